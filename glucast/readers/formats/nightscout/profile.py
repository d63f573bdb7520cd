"""Nightscout's profiles: the time zone and the schedules in force at each moment."""

import math
import re
from bisect import bisect_left, bisect_right
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Self
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from glucast.arrays import Floats, Ints
from glucast.readers.formats.nightscout.entries import entry_s
from glucast.readers.formats.nightscout.treatments import Timed, duration_min
from glucast.readers.log import no_events, seconds
from glucast.readers.parsing.json_records import Record, as_records, epoch_s, nested, number
from glucast.recording import MGDL_PER_MMOL, PROFILE

DAY_S, HOUR_S = 24 * 3600, 3600
SWITCH = "Profile Switch"
PLACEHOLDER = {"basal": 0.1, "sens": 100, "carbratio": 30, "target_low": 0, "target_high": 0}
"""What Nightscout's editor starts from. A small child may have any one of these."""
SCHEDULES = dict(zip(("basal", "sens", "carbratio"), PROFILE, strict=True))
LEAST_SENSITIVITY_MGDL = 10
LOOPS, ANDROIDAPS = re.compile("loop|trio|aps"), re.compile("androidaps|aaps")
ECHO_S = 60  # AndroidAPS notes each switch again when the pump has taken it.


@dataclass(frozen=True)
class Profile:
    start_s: float
    zone: ZoneInfo | None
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
        dated = sorted(((start_s(own), own) for own in documents), key=lambda pair: pair[0])
        faults["profiles that are Nightscout's own default, so they give no basal rate"] = sum(
            _is_placeholder(_stored(document, {})) for document in documents
        )
        switches = [pair for pair in treatments if pair[1].get("eventType") == SWITCH]
        signed = [*dated, *treatments, *((entry_s(e), e) for e in entries)] if switches else []
        history = _History(dated, switches, sorted(_uploads(signed)))
        return cls([history.in_force(moment) for moment in history.turning_points()])

    @property
    def zoned(self) -> bool:
        return any(profile.zone for profile in self.profiles)

    def in_zone(self, zone: ZoneInfo) -> Self:
        return replace(self, profiles=[replace(profile, zone=zone) for profile in self.profiles])

    def offsets_min(self, times: pd.Index) -> pd.Series:
        times_s, offsets = seconds(times), np.zeros(len(times), np.int64)
        for profile, own in self._shares(times_s):
            offsets[own] = (self._local_s(profile, times_s[own]) - times_s[own]) // 60
        return pd.Series(offsets, times)

    def scheduled(self, key: str, near_s: Sequence[float]) -> pd.Series:
        """A schedule's changes, minute by minute, on the days around these times."""
        if not any(profile.schedules[key].size for profile in self.profiles):
            return no_events()
        days = np.unique(np.array(near_s, np.int64) // DAY_S + np.array([[-1], [0], [1]]))
        times_s = (DAY_S * days[:, None] + np.arange(0, DAY_S, 60)).ravel()
        rates = np.full(len(times_s), np.nan)
        for profile, own in self._shares(times_s):
            from_s, values = profile.schedules[key]
            if len(from_s):
                clock_s = (self._local_s(profile, times_s[own]) - profile.shift_s) % DAY_S
                rates[own] = values[np.searchsorted(from_s, clock_s, "right") - 1]
        changed = np.diff(np.nan_to_num(rates, nan=-1), prepend=-1) != 0
        return pd.Series(rates[changed], times_s[changed].astype("datetime64[s]"))

    def _shares(self, ordered_s: Ints) -> Iterator[tuple[Profile, slice]]:
        """Which of some times fall to each profile."""
        starts = np.searchsorted(ordered_s, [profile.start_s for profile in self.profiles[1:]])
        for profile, first, end in zip(
            self.profiles, [0, *starts], [*starts, len(ordered_s)], strict=True
        ):
            if first < end:
                yield profile, slice(first, end)

    def _local_s(self, profile: Profile, times_s: Ints) -> Ints:
        zone = profile.zone or next((other.zone for other in self.profiles if other.zone), "UTC")
        times = pd.DatetimeIndex(times_s.astype("datetime64[s]"), tz="UTC")
        return seconds(times.tz_convert(zone).tz_localize(None))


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
    return _only(document, "startDate", "defaultProfile", "enteredBy", "app") | {"store": store}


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
    zone = entry.get("timezone") or named.get("timezone")
    if _is_placeholder(entry):
        entry, zone = {}, None if zone == "UTC" else zone
    percentage, shift = number(switch.get("percentage")), number(switch.get("timeshift"))
    # AndroidAPS 2 gives the shift in hours, and AndroidAPS 3 in milliseconds.
    shift_s = HOUR_S * shift if abs(shift) <= 24 else float(np.nan_to_num(shift)) / 1000
    scale = percentage / 100 if percentage > 0 else 1
    schedules = {key: _schedule(entry, key) for key in SCHEDULES}
    sensitivities = schedules["sens"][1]
    units = str(entry.get("units") or document.get("units") or "").lower()
    if "mmol" in units or (not units and (sensitivities < LEAST_SENSITIVITY_MGDL).all()):
        sensitivities *= MGDL_PER_MMOL
    for key, schedule in schedules.items():
        schedule[1] *= scale if key == "basal" else 1 / scale
    return Profile(moment_s, _zone(zone), schedules, shift_s)


def _schedule(entry: Record, key: str) -> Floats:
    steps = [(_clock_s(step), number(step.get("value"))) for step in as_records(entry.get(key))]
    sound = (s for s in steps if min(s) >= 0 and math.isfinite(sum(s)) and (s[1] or key == "basal"))
    return np.array(sorted(sound), float).reshape(-1, 2).T


def _clock_s(step: Record) -> float:
    clock = re.match(r"(\d{1,2}):(\d\d)", str(step.get("time")))
    return 3600 * int(clock[1]) + 60 * int(clock[2]) if clock else number(step.get("timeAsSeconds"))


def _zone(name: object) -> ZoneInfo | None:
    try:
        return ZoneInfo(str(name).replace("ETC/", "Etc/"))  # As some uploaders spell it.
    except (KeyError, OSError, ValueError):
        return None
