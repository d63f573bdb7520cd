"""Nightscout's profiles: the schedules in force at each moment, and their zone and unit."""

import math
import re
from bisect import bisect_left, bisect_right
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Self

import numpy as np
import pandas as pd

from glucast.arrays import Floats
from glucast.readers.formats.nightscout.entries import entry_s
from glucast.readers.formats.nightscout.treatments import SWITCH as SWITCH
from glucast.readers.formats.nightscout.treatments import Timed, duration_min, is_effective_switch
from glucast.readers.formats.nightscout.zone import Clock, Zones, spans, zone_named
from glucast.readers.log import no_events
from glucast.readers.parsing.json_records import Record, as_records, epoch_s, nested, number
from glucast.readers.parsing.unit_names import with_latin_units
from glucast.recording import MGDL_PER_MMOL, PROFILE
from glucast.units import Unit

DAY_S, HOUR_S = 24 * 3600, 3600
PLACEHOLDER = {"basal": 0.1, "sens": 100, "carbratio": 30, "target_low": 0, "target_high": 0}
"""What Nightscout's editor starts from. A small child may have any one of these."""
SCHEDULES = dict(zip(("basal", "sens", "carbratio"), PROFILE, strict=True))
LEAST_SENSITIVITY_MGDL = 10
LOOPS, ANDROIDAPS = re.compile("loop|trio|aps"), re.compile("androidaps|aaps")
ECHO_S = 60  # AndroidAPS notes each switch again when the pump has taken it.


@dataclass(frozen=True)
class Profile:
    start_s: float
    stored_zone: object
    switch_zone: object
    """The names of the time zone in the profile's document, and in the switch to it."""
    unit: Unit | None
    schedules: dict[str, Floats]
    """By key, two rows: when each value starts, in seconds of the local day, and the values."""
    shift_s: float
    """How much later each rate starts."""


@dataclass(frozen=True)
class Profiles:
    """In time order. Each holds until the next."""

    profiles: list[Profile]

    @classmethod
    def of(
        cls, documents: list[Record], treatments: Timed, entries: list[Record], faults: Counter[str]
    ) -> Self:
        dated = sorted(((start_s(d), d) for d in documents), key=lambda pair: pair[0])
        faults["profiles that are Nightscout's own default, so they give no basal rate"] = sum(
            _is_placeholder(_stored(document, {})) for document in documents
        )
        switches = [pair for pair in treatments if pair[1].get("eventType") == SWITCH]
        # Where the switch itself is older than the records, the note of its effect stands in.
        first_s = switches[0][0] if switches else math.inf
        switches[:0] = [(s, r) for s, r in treatments if s < first_s and is_effective_switch(r)]
        signed = [*dated, *treatments, *((entry_s(e), e) for e in entries)] if switches else []
        history = _History(dated, switches, sorted(_uploads(signed)))
        return cls([history.in_force(moment) for moment in history.turning_points()])

    @property
    def unit(self) -> Unit | None:
        """The one that the person reads now."""
        return next((profile.unit for profile in reversed(self.profiles) if profile.unit), None)

    def zones(self, faults: Counter[str]) -> tuple[Zones, Zones]:
        """Those that the documents name, and those that the switches do."""
        stored = [(p.start_s, zone_named(p.stored_zone, faults)) for p in self.profiles]
        switched = [(p.start_s, zone_named(p.switch_zone, Counter())) for p in self.profiles]
        return [(s, zone) for s, zone in stored if zone], [(s, z) for s, z in switched if z]

    def scheduled(self, near_s: Sequence[float], clock: Clock) -> dict[str, pd.Series]:
        """Each schedule's changes, minute by minute, on the days around these times."""
        changes = {name: no_events() for name in SCHEDULES.values()}
        keys = [key for key in SCHEDULES if any(p.schedules[key].size for p in self.profiles)]
        if not keys:
            return changes
        days = np.unique(np.array(near_s, np.int64) // DAY_S + np.array([[-1], [0], [1]]))
        times_s = (DAY_S * days[:, None] + np.arange(0, DAY_S, 60)).ravel()
        local_s = times_s + clock.offsets_s(times_s)
        for key in keys:
            rates = np.full(len(times_s), np.nan)
            for place, span in spans([profile.start_s for profile in self.profiles], times_s):
                from_s, values = self.profiles[place].schedules[key]
                if len(from_s):
                    clock_s = (local_s[span] - self.profiles[place].shift_s) % DAY_S
                    rates[span] = values[np.searchsorted(from_s, clock_s, "right") - 1]
            changed = np.diff(np.nan_to_num(rates, nan=-1), prepend=-1) != 0
            changes[SCHEDULES[key]] = pd.Series(
                rates[changed], times_s[changed].astype("datetime64[s]")
            )
        return changes


@dataclass(frozen=True)
class _History:
    documents: Timed
    switches: Timed
    uploads: list[tuple[float, bool]]
    """When a closed-loop app uploaded something, and whether that was AndroidAPS."""

    def turning_points(self) -> list[float]:
        moments = {-math.inf, *(start for start, _ in (*self.documents, *self.switches))}
        moments |= {start + 60 * duration_min(switch) for start, switch in self.switches}
        moments |= {now[0] for before, now in pairwise(self.uploads) if now[1] != before[1]}
        for start, _ in self.documents:
            after = bisect_left(self.uploads, (start, False))
            moments |= {time for time, _ in self.uploads[after : after + 1]}
        return sorted(moments)

    def in_force(self, moment_s: float) -> Profile:
        """The first document also holds before its start."""
        stored_s, document = _last(self.documents, moment_s)
        switched_s, switch = _last(self.switches, moment_s)
        if 0 < 60 * duration_min(switch) <= moment_s - switched_s:
            lasting = [pair for pair in self.switches if not duration_min(pair[1])]
            switched_s, switch = _last(lasting, moment_s)
        # A newer document ends a switch, except for AndroidAPS, which keeps running its own.
        since_s = max(stored_s - HOUR_S, switched_s + ECHO_S)
        if switched_s < stored_s and not self._is_androidaps(since_s, moment_s):
            switch = {}
        first = self.documents[0][1] if self.documents else {}
        return _profile(moment_s, document or first, switch)

    def _is_androidaps(self, since_s: float, moment_s: float) -> bool:
        """Whether it made the last upload between two times."""
        count = bisect_right(self.uploads, (moment_s, True))
        return count > 0 and self.uploads[count - 1][0] > since_s and self.uploads[count - 1][1]


def start_s(document: Record) -> float:
    return float(np.nan_to_num(epoch_s(document.get("startDate"))))


def used_fields(document: Record) -> Record:
    """Uploaders keep other things in a profile too, such as Loop's token for remote commands."""

    def schedule(steps: object) -> list[Record]:
        return [_only(step, "time", "timeAsSeconds", "value") for step in as_records(steps)]

    store = {
        name: _only(entry, "timezone", "units")
        | {key: schedule(entry[key]) for key in PLACEHOLDER if key in entry}
        for name, entry in _store(document).items()
    }
    fields = _only(document, "startDate", "defaultProfile", "enteredBy", "app", "units")
    return fields | {"store": store}


def unit_named(name: object) -> Unit | None:
    """Loop writes it in the phone's language."""
    latin = with_latin_units(str(name)).lower()
    return "mmol/L" if "mmol" in latin else "mg/dL" if "mg" in latin else None


def _only(record: Record, *keys: str) -> Record:
    return {key: record[key] for key in keys if key in record}


def _uploads(records: Timed) -> Iterator[tuple[float, bool]]:
    for time_s, record in records:
        app = str(record.get("enteredBy") or record.get("app") or record.get("device")).lower()
        if math.isfinite(time_s) and LOOPS.search(app):
            yield time_s, bool(ANDROIDAPS.search(app))


def _last(records: Timed, moment_s: float) -> tuple[float, Record]:
    count = bisect_right(records, moment_s, key=lambda pair: pair[0])
    return records[count - 1] if count else (-math.inf, {})


def _store(document: Record) -> dict[str, Record]:
    store = document["store"] if isinstance(document.get("store"), dict) else {}
    return {name: entry for name, entry in store.items() if isinstance(entry, dict)}


def _stored(document: Record, switch: Record) -> Record:
    """The entry that a switch names, perhaps with a label like `Usual (150%)`, or the default."""
    store, label = _store(document), str(switch.get("profile"))
    names = (label, re.sub(r"\s*\(.*\)$", "", label), str(document.get("defaultProfile")), *store)
    return next((store[name] for name in names if name in store), {})


def _is_placeholder(entry: Record) -> bool:
    return all(
        [number(step.get("value")) for step in as_records(entry.get(key))] == [value]
        for key, value in PLACEHOLDER.items()
    )


def _profile(moment_s: float, document: Record, switch: Record) -> Profile:
    named = _stored(document, switch)
    entry = next(iter(as_records(nested(switch.get("profileJson")))), named)
    stored_zone = named.get("timezone")
    if stored_zone == "UTC" and _is_placeholder(named):
        stored_zone = None
    switch_zone = None if entry is named else entry.get("timezone")
    entry_unit, document_unit = unit_named(entry.get("units")), unit_named(document.get("units"))
    if _is_placeholder(entry):
        entry, switch_zone = {}, None
    percentage, shift = number(switch.get("percentage")), number(switch.get("timeshift"))
    # AndroidAPS 2 gives the shift in hours, and AndroidAPS 3 in milliseconds.
    shift_s = HOUR_S * shift if abs(shift) <= 24 else float(np.nan_to_num(shift)) / 1000
    scale = percentage / 100 if percentage > 0 else 1
    schedules = {key: _schedule(entry, key) for key in SCHEDULES}
    sensitivities = schedules["sens"][1]
    unit = entry_unit or document_unit
    if not unit and sensitivities.size and (sensitivities < LEAST_SENSITIVITY_MGDL).all():
        unit = "mmol/L"
    if unit == "mmol/L":
        sensitivities *= MGDL_PER_MMOL
    for key, schedule in schedules.items():
        schedule[1] *= scale if key == "basal" else 1 / scale
    # The document has the unit on the person's screen. tconnectsync's schedules are always mg/dL.
    shown = "mmol/L" if document_unit == "mmol/L" else unit
    return Profile(moment_s, stored_zone, switch_zone, shown, schedules, shift_s)


def _schedule(entry: Record, key: str) -> Floats:
    steps = [(_clock_s(step), number(step.get("value"))) for step in as_records(entry.get(key))]
    sound = (s for s in steps if min(s) >= 0 and math.isfinite(sum(s)) and (s[1] or key == "basal"))
    return np.array(sorted(sound), float).reshape(-1, 2).T


def _clock_s(step: Record) -> float:
    clock = re.match(r"(\d{1,2}):(\d\d)", str(step.get("time")))
    return 3600 * int(clock[1]) + 60 * int(clock[2]) if clock else number(step.get("timeAsSeconds"))
