"""Nightscout's profiles: the time zone and the basal schedule in force at each moment."""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Self
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from glucast.arrays import Floats, Ints
from glucast.readers.log import no_events, seconds
from glucast.readers.records import Record, as_records, epoch_s, nested, number

DAY_S = 24 * 3600


@dataclass(frozen=True)
class Profile:
    start_s: float
    zone: ZoneInfo | None
    from_s: Floats
    """When each rate starts, in seconds of the local day."""
    rates_u_per_h: Floats
    shift_s: float


@dataclass(frozen=True)
class Profiles:
    """In time order. Each holds until the next, and the first also before its start."""

    profiles: list[Profile]

    @classmethod
    def of(cls, documents: list[Record], treatments: list[tuple[float, Record]]) -> Self:
        dated = [(_start_s(document), document) for document in documents]
        dated.sort(key=lambda pair: pair[0])
        switches = [pair for pair in treatments if pair[1].get("eventType") == "Profile Switch"]
        ends = [start + 60 * number(switch.get("duration")) for start, switch in switches]
        moments = {start for start, _ in (*dated, *switches)} | set(filter(math.isfinite, ends))
        return cls([_in_force(moment, dated, switches) for moment in sorted(moments)])

    @property
    def zoned(self) -> bool:
        return any(profile.zone for profile in self.profiles)

    def offsets_min(self, times: pd.Index) -> pd.Series:
        times_s, offsets = seconds(times), np.zeros(len(times), np.int64)
        for profile, own in self._shares(times_s):
            offsets[own] = (self._local_s(profile, times_s[own]) - times_s[own]) // 60
        return pd.Series(offsets, times)

    def scheduled_u_per_h(self, near_s: Sequence[float]) -> pd.Series:
        """The rate's changes, minute by minute, on the days around these times."""
        if not any(len(profile.from_s) for profile in self.profiles):
            return no_events()
        days = np.unique(np.array(near_s, np.int64) // DAY_S + np.array([[-1], [0], [1]]))
        times_s = (DAY_S * days[:, None] + np.arange(0, DAY_S, 60)).ravel()
        rates = np.full(len(times_s), np.nan)
        for profile, own in self._shares(times_s):
            if len(profile.from_s):
                clock_s = (self._local_s(profile, times_s[own]) + profile.shift_s) % DAY_S
                rates[own] = profile.rates_u_per_h[
                    np.searchsorted(profile.from_s, clock_s, "right") - 1
                ]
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


def _start_s(document: Record) -> float:
    start_s = epoch_s(document.get("startDate"))
    return 0 if math.isnan(start_s) else start_s


def _in_force(
    moment_s: float, dated: list[tuple[float, Record]], switches: list[tuple[float, Record]]
) -> Profile:
    documents = [document for start, document in dated if start <= moment_s]
    document = documents[-1] if documents else dated[0][1] if dated else {}
    switch: Record = {}
    for start, candidate in switches:
        minutes = number(candidate.get("duration"))
        if start <= moment_s and not (minutes > 0 and start + 60 * minutes <= moment_s):
            switch = candidate
    store = document["store"] if isinstance(document.get("store"), dict) else {}
    names = (str(switch.get("profile")), str(document.get("defaultProfile")), *store)
    named: Record = next((store[name] for name in names if isinstance(store.get(name), dict)), {})
    entry = next(iter(as_records(nested(switch.get("profileJson")))), named)

    steps = [(_clock_s(step), number(step.get("value"))) for step in as_records(entry.get("basal"))]
    from_s, rates = (
        np.array(sorted(s for s in steps if min(s) >= 0 and math.isfinite(sum(s)))).reshape(-1, 2).T
    )
    scale, shift_h = 1.0, 0.0
    if switch.get("CircadianPercentageProfile"):
        scale = np.nan_to_num(number(switch.get("percentage")) / 100, nan=1)
        shift_h = np.nan_to_num(number(switch.get("timeshift")))
    return Profile(
        moment_s,
        _zone(entry.get("timezone") or named.get("timezone")),
        from_s,
        scale * rates,
        3600 * shift_h,
    )


def _clock_s(step: Record) -> float:
    clock = re.match(r"(\d{1,2}):(\d\d)", str(step.get("time")))
    return 3600 * int(clock[1]) + 60 * int(clock[2]) if clock else number(step.get("timeAsSeconds"))


def _zone(name: object) -> ZoneInfo | None:
    try:
        return ZoneInfo(str(name).replace("ETC/", "Etc/"))  # As some uploaders spell it.
    except (KeyError, OSError, ValueError):
        return None
