"""Reading one Nightscout profile, as it is stored or as a profile switch changes it."""

import math
import re
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from glucast.arrays import Floats
from glucast.readers.formats.nightscout.fields import loop_app_of, unit_named
from glucast.readers.formats.nightscout.treatments import (
    PROFILE_SWITCH,
    duration_min,
    is_switch_note,
)
from glucast.readers.log import HOUR_S
from glucast.readers.parsing.json_records import Record, as_number, as_records, epoch_s, nested_json
from glucast.recording import MGDL_PER_MMOL
from glucast.units import Unit

SCHEDULE_KEYS = ("basal", "sens", "carbratio")
PLACEHOLDER = {"basal": 0.1, "sens": 100, "carbratio": 30, "target_low": 0, "target_high": 0}
"""The defaults in Nightscout's profile editor.

Any one of them may be a small child's real setting, so a placeholder must have them all.
"""
LEAST_SENSITIVITY_MGDL = 10


class Schedule(NamedTuple):
    """A setting that changes over the day."""

    starts_s: Floats
    """When each value starts, in seconds of the local day."""
    values: Floats


@dataclass(frozen=True)
class Profile:
    """The settings that are in force at some time."""

    schedules: dict[str, Schedule]
    """One for each of `SCHEDULE_KEYS`, which may be empty. Sensitivity is in mg/dL."""
    shift_s: float
    """How much later each value starts than its schedule says."""
    unit: Unit | None
    """The unit on the person's screen."""
    document_zone: str | None
    """The name of the time zone in the profile's document."""
    switch_zone: str | None
    """The name of the time zone in the switch to the profile."""


@dataclass(frozen=True, eq=False)
class ProfileSwitch:
    """A treatment that switches to a profile, or AndroidAPS's note that the pump has taken one."""

    time_s: float
    duration_min: float
    """0 if it lasts until the next switch."""
    is_note: bool
    record: Record


class ProfileDocument:
    """A record of the collection `profile`, which stores one or more profiles by name."""

    def __init__(self, record: Record) -> None:
        self.time_s = start_s(record)
        self.loop_app = loop_app_of(record)
        self.is_placeholder = _is_placeholder(_named_profile(record, {}))
        self._record = record
        self._profiles: dict[ProfileSwitch | None, Profile] = {}

    def profile(self, switch: ProfileSwitch | None) -> Profile:
        """Return the profile that a switch selects and changes, or with no switch the default."""
        if switch not in self._profiles:  # A watch asks again at each poll.
            self._profiles[switch] = _read_profile(self._record, switch.record if switch else {})
        return self._profiles[switch]


def parse_switch(time_s: float, record: Record) -> ProfileSwitch | None:
    """Read a treatment as a profile switch, if it is one."""
    is_note = is_switch_note(record)
    if is_note or record.get("eventType") == PROFILE_SWITCH:
        return ProfileSwitch(time_s, duration_min(record), is_note, record)
    return None


def start_s(document: Record) -> float:
    """Return when a profile document starts to hold. One with no date starts in 1970."""
    time_s = epoch_s(document.get("startDate"))
    return 0.0 if math.isnan(time_s) else time_s


def used_fields(document: Record) -> Record:
    """Cut a profile document down to the fields that glucast uses.

    Uploaders keep other things in it too, such as Loop's token for remote commands.
    """
    store = {}
    for name, profile in _profiles_by_name(document).items():
        store[name] = _only(profile, "timezone", "units")
        for key in PLACEHOLDER:
            if key in profile:
                steps = as_records(profile[key])
                store[name][key] = [_only(step, "time", "timeAsSeconds", "value") for step in steps]
    fields = _only(document, "startDate", "defaultProfile", "enteredBy", "app", "units")
    return fields | {"store": store}


def _only(record: Record, *keys: str) -> Record:
    return {key: record[key] for key in keys if key in record}


def _profiles_by_name(document: Record) -> dict[str, Record]:
    store = document["store"] if isinstance(document.get("store"), dict) else {}
    return {name: profile for name, profile in store.items() if isinstance(profile, dict)}


def _named_profile(document: Record, switch: Record) -> Record:
    """Return the profile that a switch names, or else the default, or else the first."""
    profiles = _profiles_by_name(document)
    label = str(switch.get("profile"))
    bare_label = re.sub(r"\s*\(.*\)$", "", label)  # A switch may add to it, as in `Usual (150%)`.
    names = (label, bare_label, str(document.get("defaultProfile")), *profiles)
    return next((profiles[name] for name in names if name in profiles), {})


def _is_placeholder(profile: Record) -> bool:
    return all(
        [as_number(step.get("value")) for step in as_records(profile.get(key))] == [value]
        for key, value in PLACEHOLDER.items()
    )


def _read_profile(document: Record, switch: Record) -> Profile:
    """Read the profile that a switch carries with it, or else the one in the document."""
    stored = _named_profile(document, switch)
    embedded = as_records(nested_json(switch.get("profileJson")))
    profile = embedded[0] if embedded else stored
    document_unit = unit_named(document.get("units"))
    unit = unit_named(profile.get("units")) or document_unit
    if _is_placeholder(profile):
        profile = {}

    basal, sensitivity, carb_ratio = (_read_schedule(profile, key) for key in SCHEDULE_KEYS)
    if not unit and sensitivity.values.size and sensitivity.values.max() < LEAST_SENSITIVITY_MGDL:
        unit = "mmol/L"
    if unit == "mmol/L":
        sensitivity = _scaled(sensitivity, MGDL_PER_MMOL)
    percentage = as_number(switch.get("percentage"))
    insulin_scale = percentage / 100 if percentage > 0 else 1

    has_default_zone = stored.get("timezone") == "UTC" and _is_placeholder(stored)
    return Profile(
        schedules={
            "basal": _scaled(basal, insulin_scale),
            "sens": _scaled(sensitivity, 1 / insulin_scale),
            "carbratio": _scaled(carb_ratio, 1 / insulin_scale),
        },
        shift_s=_shift_s(switch),
        # The document has the unit on the screen. tconnectsync's schedules are always in mg/dL.
        unit="mmol/L" if document_unit == "mmol/L" else unit,
        document_zone=None if has_default_zone else _zone_name(stored),
        switch_zone=_zone_name(profile) if embedded else None,
    )


def _zone_name(profile: Record) -> str | None:
    return str(profile["timezone"]) if profile.get("timezone") else None


def _shift_s(switch: Record) -> float:
    """Return a switch's time shift. AndroidAPS 2 gives hours, and AndroidAPS 3 milliseconds."""
    shift = as_number(switch.get("timeshift"))
    if math.isnan(shift):
        return 0
    return HOUR_S * shift if abs(shift) <= 24 else shift / 1000


def _read_schedule(profile: Record, key: str) -> Schedule:
    """Read a schedule's valid steps. Only a basal rate can be zero."""
    steps = []
    for step in as_records(profile.get(key)):
        time_s, value = _time_of_day_s(step), as_number(step.get("value"))
        if time_s >= 0 and (value > 0 or (value == 0 and key == "basal")):
            steps.append((time_s, value))
    return Schedule(*np.array(sorted(steps), float).reshape(-1, 2).T)


def _scaled(schedule: Schedule, factor: float) -> Schedule:
    return Schedule(schedule.starts_s, schedule.values * factor)


def _time_of_day_s(step: Record) -> float:
    if time := re.match(r"(\d{1,2}):(\d\d)", str(step.get("time"))):
        return HOUR_S * int(time[1]) + 60 * int(time[2])
    return as_number(step.get("timeAsSeconds"))
