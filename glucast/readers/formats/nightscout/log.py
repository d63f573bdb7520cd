"""Putting the records of all of Nightscout's collections together into one person's log."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable
from itertools import chain
from operator import attrgetter
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from glucast.arrays import Floats
from glucast.readers.formats.nightscout import pump
from glucast.readers.formats.nightscout.app_forecasts import UploadedForecasts, read_app_forecasts
from glucast.readers.formats.nightscout.basal import basal_u_per_h
from glucast.readers.formats.nightscout.doses import read_doses
from glucast.readers.formats.nightscout.entries import Entry, read_entries
from glucast.readers.formats.nightscout.fields import time_series
from glucast.readers.formats.nightscout.meals import read_meals
from glucast.readers.formats.nightscout.profile import ProfileDocument
from glucast.readers.formats.nightscout.profile_history import ProfileHistory
from glucast.readers.formats.nightscout.records import (
    DeviceStatus,
    ParsedRecord,
    Treatment,
    UnknownRecord,
)
from glucast.readers.formats.nightscout.treatments import DUPLICATES
from glucast.readers.formats.nightscout.zone import find_clock
from glucast.readers.log import AppForecast, Log, count_warnings
from glucast.units import Unit

NAME = "nightscout"


def build_log(
    subject: str,
    file: Path,
    records: Iterable[ParsedRecord],
    until_s: float = -math.inf,
    *,
    timezone: str | None = None,
) -> Log:
    """Build a person's log from records that `records.parse_record` has parsed.

    The scheduled basal rate is worked out up to the last reading, or to `until_s` if that is later.
    `timezone` is the zone that the user named, which outranks any in the records.
    """
    faults: Counter[str] = Counter()
    by_type: dict[type, list[Any]] = defaultdict(list)
    for record in records:
        by_type[type(record)].append(record)
    faults["records of no known kind, left out"] = len(by_type[UnknownRecord])

    readings, streams = read_entries(by_type[Entry], faults)
    treatments = _valid_treatments(by_type[Treatment], faults)
    profiles = ProfileHistory.of(
        by_type[ProfileDocument],
        [treatment.switch for treatment in treatments if treatment.switch],
        chain(treatments, by_type[Entry]),
        faults,
    )
    profile_zones, switch_zones = profiles.zones(faults)
    clock, zone_warning = find_clock(
        timezone, profile_zones, (by_type[Entry], treatments), switch_zones
    )
    times_s = np.append(readings.times_s, until_s) if math.isfinite(until_s) else readings.times_s
    schedules = profiles.scheduled(times_s, clock)
    therapy = _therapy(treatments, schedules["scheduled_u_per_h"], faults)

    warnings = count_warnings(faults)
    if zone_warning and len(readings.times_s):
        warnings += (zone_warning,)
    return Log(
        subject,
        file,
        NAME,
        readings_mgdl=time_series(*readings),
        streams_mgdl=tuple(time_series(*stream) for stream in streams),
        utc_offset_min=clock.offsets_min(times_s),
        zoned=True,
        profile=schedules,
        pump_silence_min=_pump_silence_min(by_type[DeviceStatus], treatments, readings.times_s),
        app_forecasts=_app_forecasts(by_type[DeviceStatus], readings.times_s),
        unit=profiles.unit or _latest_meter_unit(treatments),
        warnings=warnings,
        **therapy,
    )


def _valid_treatments(treatments: list[Treatment], faults: Counter[str]) -> list[Treatment]:
    """Return the valid treatments in time order. Of those that share an id, the first is kept."""
    earlier_ids: set[str] = set()
    valid = []
    for treatment in treatments:
        if not treatment.is_valid:
            faults["treatments that were withdrawn or have no time, left out"] += 1
        elif not earlier_ids.isdisjoint(treatment.ids):
            faults[DUPLICATES] += 1
        else:
            earlier_ids.update(treatment.ids)
            valid.append(treatment)
            if treatment.has_unreadable_amount:
                faults["amounts that are not numbers, left out"] += 1
    return sorted(valid, key=attrgetter("time_s"))


def _therapy(
    treatments: list[Treatment], scheduled_u_per_h: pd.Series, faults: Counter[str]
) -> dict[str, Any]:
    """Return the insulin and the meals, by the names of a log's fields."""
    insulin = read_doses([treatment.dose for treatment in treatments if treatment.dose], faults)
    faults.update(filter(None, (treatment.reason_if_unused for treatment in treatments)))
    meals = [treatment.meal for treatment in treatments if treatment.meal]
    carbs_g, absorption_min = read_meals(meals, faults)
    pump_events = [treatment.pump_event for treatment in treatments if treatment.pump_event]
    return {
        **insulin._asdict(),
        "carbs_g": carbs_g,
        "absorption_min": absorption_min,
        "basal_u_per_h": basal_u_per_h(scheduled_u_per_h, pump_events, faults),
    }


def _pump_silence_min(
    statuses: list[DeviceStatus], treatments: list[Treatment], readings_s: Floats
) -> pd.Series:
    links = [pump.PumpStatus(status.time_s, status.link) for status in statuses]
    contacts_s = [treatment.time_s for treatment in treatments if treatment.is_pump_contact]
    return pump.silence_min(links, contacts_s, readings_s)


def _app_forecasts(statuses: list[DeviceStatus], readings_s: Floats) -> tuple[AppForecast, ...]:
    uploads = [
        UploadedForecasts(status.time_s, status.forecasts)
        for status in statuses
        if status.forecasts
    ]
    return read_app_forecasts(uploads, readings_s)


def _latest_meter_unit(treatments: list[Treatment]) -> Unit | None:
    units = (treatment.meter_unit for treatment in reversed(treatments))
    return next(filter(None, units), None)
