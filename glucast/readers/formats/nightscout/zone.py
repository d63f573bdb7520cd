"""The person's time zone. Nightscout's records are in UTC, and only some of them name a zone."""

import math
import re
import time
from bisect import bisect_left
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta, timezone, tzinfo
from functools import cache
from itertools import groupby, pairwise
from typing import Protocol
from zoneinfo import ZoneInfo, available_timezones

import numpy as np
import pandas as pd

from glucast.arrays import Floats, Ints
from glucast.readers.log import DAY_S
from glucast.readers.parsing.json_records import Record, as_number

LARGEST_OFFSET_MIN = 14 * 60
LATEST_S = 2**34  # In the year 2514. Not every system can convert a time that is later still.
OFFSET = r"([+-])(\d\d):?([0-5]\d)"
OFFSET_AS_NAME = re.compile(f"(?:GMT|UTC)?{OFFSET}")
OFFSET_AFTER_TIME = re.compile(rf":[\d.]+ ?{OFFSET}$")
REMEDY = "If the person lives elsewhere, name their zone: --read timezone=Europe/Berlin"

Zones = list[tuple[float, tzinfo]]
"""Zones with their start times, in order. The first also holds before its start."""


class RecordWithOffset(Protocol):
    """An entry or a treatment, which may state its UTC offset."""

    @property
    def time_s(self) -> float: ...

    @property
    def utc_offset_min(self) -> float: ...

    @property
    def uploader(self) -> str: ...


@dataclass(frozen=True)
class LocalClock:
    """The clock on the person's wall, which may have moved between time zones."""

    zones: Zones
    """If there is none, the machine's zone is used."""

    def offsets_s(self, ordered_s: Ints) -> Ints:
        """Return the UTC offset at each of some times, which must be in order."""
        if not self.zones:
            return _zone_offsets_s(None, ordered_s)
        offsets_s = np.zeros(len(ordered_s), np.int64)
        for index, period in split_into_periods([start_s for start_s, _ in self.zones], ordered_s):
            offsets_s[period] = _zone_offsets_s(self.zones[index][1], ordered_s[period])
        return offsets_s

    def offsets_min(self, times_s: Floats) -> pd.Series:
        """Return the UTC offsets, indexed by time. Even with no times, there is one offset."""
        ordered_s = np.sort(np.ceil(times_s if len(times_s) else [0])).astype(np.int64)
        ordered_s = _without_repeats(ordered_s)
        return pd.Series(self.offsets_s(ordered_s) // 60, ordered_s.astype("datetime64[s]"))


def split_into_periods(starts_s: list[float], ordered_s: Ints) -> Iterator[tuple[int, slice]]:
    """Yield the index of each period that holds any of the times, and the slice of those times.

    A period lasts until the next one starts. The first also takes the times before its start.
    """
    borders = [0, *np.searchsorted(ordered_s, starts_s[1:]).tolist(), len(ordered_s)]
    for index, (first, end) in enumerate(pairwise(borders)):
        if first < end:
            yield index, slice(first, end)


def find_clock(
    users_zone: str | None,
    profile_zones: Zones,
    collections: Iterable[Sequence[RecordWithOffset]],
    switch_zones: Zones,
) -> tuple[LocalClock, str | None]:
    """Return the person's clock, and a warning if its zone is only a guess.

    The arguments are tried in order, and the first that gives a zone is used.

    Profile switches come last, since AndroidAPS names any zone that has the right offset that day.
    """
    if users_zone:
        return LocalClock([(-math.inf, ZoneInfo(users_zone))]), None
    if profile_zones:
        return LocalClock(_only_changes(profile_zones)), None
    for records in collections:
        if zones := _stated_zones(records):
            return LocalClock(_only_changes(zones)), None
    if switch_zones:
        guess = f"only a profile switch names a time zone, {switch_zones[-1][1]}, and it is used"
        return LocalClock(_only_changes(switch_zones)), f"{guess}. {REMEDY}"
    guess = f"no profile or record names a time zone, so this machine's ({time.tzname[0]}) is used"
    return LocalClock([]), f"{guess}. {REMEDY}"


@cache
def zone_named(name: str) -> tzinfo | None:
    """Return the zone that a profile names, or None if it is not known.

    Loop writes an offset of whole hours with its sign reversed, so `ETC/GMT+5` is west of UTC. Any
    other offset has the usual sign, so `GMT+0530` is east.
    """
    name = name.strip()
    if offset := OFFSET_AS_NAME.fullmatch(name):
        offset_min = _offset_min(offset)
        return _fixed_zone(offset_min) if abs(offset_min) <= LARGEST_OFFSET_MIN else None
    try:
        return ZoneInfo(name.replace("ETC/", "Etc/"))
    except (KeyError, OSError, ValueError):
        for proper_name in available_timezones():
            if proper_name.lower() == name.lower():
                return ZoneInfo(proper_name)
        return None


def stated_offset_min(record: Record) -> float:
    """Return the UTC offset that a record states, or NaN.

    A server moves a time's offset into `utcOffset`. Old servers left it in the time's text.
    """
    offset_min = as_number(record.get("utcOffset"))
    if abs(offset_min) > 0:
        return offset_min
    for key in ("dateString", "created_at", "sysTime", "timestamp"):
        offset = OFFSET_AFTER_TIME.search(str(record[key])) if key in record else None
        if offset and _offset_min(offset):
            return _offset_min(offset)
    return offset_min


def _stated_zones(records: Sequence[RecordWithOffset]) -> Zones:
    """Return a fixed zone for each record that states a believable offset.

    Many uploaders write 0 wherever they are. So 0 counts only from an uploader that also gives
    other offsets, as one in London does in summer.
    """
    offsets = [
        (record.time_s, record.utc_offset_min, record.uploader)
        for record in records
        if abs(record.utc_offset_min) <= LARGEST_OFFSET_MIN and math.isfinite(record.time_s)
    ]
    reliable_uploaders = {uploader for _, minutes, uploader in offsets if minutes and uploader}
    return [
        (time_s, _fixed_zone(round(minutes)))
        for time_s, minutes, uploader in sorted(offsets)
        if minutes or uploader in reliable_uploaders
    ]


def _zone_offsets_s(zone: tzinfo | None, ordered_s: Ints) -> Ints:
    """Return a zone's UTC offset at each time, or the machine's if the zone is None.

    Asking the zone about each time would be slow, so it is asked about each day.
    """
    ordered_s = ordered_s.clip(0, LATEST_S)
    starts_s = []
    for day in _without_repeats(ordered_s // DAY_S).tolist():
        starts_s += _offset_starts_s(zone, day)
    counts = np.diff(np.searchsorted(ordered_s, starts_s), append=len(ordered_s))
    return np.repeat(np.array([_offset_s(zone, start_s) for start_s in starts_s], np.int64), counts)


def _offset_starts_s(zone: tzinfo | None, day: int) -> list[int]:
    """Return the start of a day since 1970, and any time when the clocks change that day."""
    times_s = range(day * DAY_S, (day + 1) * DAY_S)
    first_offset_s = _offset_s(zone, times_s[0])

    def has_changed(time_s: int) -> bool:
        return _offset_s(zone, time_s) != first_offset_s

    if not has_changed(times_s[-1]):
        return [times_s[0]]
    return [times_s[0], times_s[bisect_left(times_s, True, key=has_changed)]]


def _offset_s(zone: tzinfo | None, time_s: int) -> int:
    if zone is None:
        return time.localtime(time_s).tm_gmtoff
    offset = datetime.fromtimestamp(time_s, zone).utcoffset() or timedelta()
    return int(offset.total_seconds())


def _without_repeats(ordered: Ints) -> Ints:
    return ordered[np.diff(ordered, prepend=ordered[:1] - 1) != 0]


def _offset_min(offset: re.Match[str]) -> int:
    sign, hours, minutes = offset.groups()
    size_min = 60 * int(hours) + int(minutes)
    return -size_min if sign == "-" else size_min


@cache
def _fixed_zone(offset_min: int) -> tzinfo:
    return timezone(timedelta(minutes=offset_min))


def _only_changes(zones: Zones) -> Zones:
    return [next(run) for _, run in groupby(zones, key=lambda start_and_zone: start_and_zone[1])]
