"""The person's time of day. Nightscout's records are in UTC, and only some say where they are."""

import math
import re
import time
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import timedelta, timezone, tzinfo
from functools import cache
from itertools import groupby
from zoneinfo import ZoneInfo, available_timezones

import numpy as np
import pandas as pd

from glucast.arrays import Ints
from glucast.readers.log import seconds
from glucast.readers.parsing.json_records import Record, number

LARGEST_OFFSET_MIN = 14 * 60
QUARTER_S = 900  # Clocks change on a quarter of an hour.
LATEST_S = 2**34
OFFSET = r"([+-])(\d\d):?([0-5]\d)"
NAMED_OFFSET, TIME_OFFSET = re.compile(f"(?:GMT|UTC)?{OFFSET}"), re.compile(rf":[\d.]+ ?{OFFSET}$")
REMEDY = "If the person lives elsewhere, name their zone: --read timezone=Europe/Berlin"

Zones = list[tuple[float, tzinfo]]
"""In time order. Each holds until the next, and the first also before its time."""


@dataclass(frozen=True)
class Clock:
    zones: Zones
    """Without any, it is this machine's clock."""

    def offsets_s(self, ordered_s: Ints) -> Ints:
        if not self.zones:
            quarters, places = np.unique(
                ordered_s.clip(0, LATEST_S) // QUARTER_S, return_inverse=True
            )
            known = [time.localtime(QUARTER_S * quarter).tm_gmtoff for quarter in quarters.tolist()]
            return np.array(known, np.int64)[places]
        offsets = np.zeros(len(ordered_s), np.int64)
        for place, span in spans([start_s for start_s, _ in self.zones], ordered_s):
            times = pd.DatetimeIndex(ordered_s[span].astype("datetime64[s]"), tz="UTC")
            local = times.tz_convert(self.zones[place][1]).tz_localize(None)
            offsets[span] = seconds(local) - ordered_s[span]
        return offsets

    def offsets_min(self, times_s: Sequence[float]) -> pd.Series:
        ordered_s = np.unique(np.ceil(times_s or [0]).astype(np.int64))
        return pd.Series(self.offsets_s(ordered_s) // 60, ordered_s.astype("datetime64[s]"))


def spans(starts_s: list[float], ordered_s: Ints) -> Iterator[tuple[int, slice]]:
    """Which of some times fall to each period. The first period has no start."""
    borders = np.searchsorted(ordered_s, starts_s[1:]).tolist()
    for place, (first, end) in enumerate(
        zip([0, *borders], [*borders, len(ordered_s)], strict=True)
    ):
        if first < end:
            yield place, slice(first, end)


def find_clock(
    given: str | None,
    in_profiles: Zones,
    sources: Iterable[Iterable[tuple[float, Record]]],
    in_switches: Zones,
) -> tuple[Clock, str | None]:
    """The clock, by the best word that there is on it, and a warning if that is a guess.

    AndroidAPS gives a switch any zone that has the right offset that day, so it comes last.
    """
    if given:
        return Clock([(-math.inf, ZoneInfo(given))]), None
    if zones := in_profiles or next(filter(None, map(_stated_offsets, sources)), []):
        return Clock(_changes(zones)), None
    if in_switches:
        guess = f"only a profile switch names a time zone, {in_switches[-1][1]}, and it is used"
        return Clock(_changes(in_switches)), f"{guess}. {REMEDY}"
    guess = f"no profile or record names a time zone, so this machine's ({time.tzname[0]}) is used"
    return Clock([]), f"{guess}. {REMEDY}"


def zone_named(name: object, faults: Counter[str]) -> tzinfo | None:
    """Loop writes whole hours west as `ETC/GMT+5`, and any other offset east as `GMT+0530`."""
    if not name:
        return None
    if (zone := _zone(str(name).strip())) is None:
        faults["profiles whose time zone is not known, so it is not used"] = 1
    return zone


@cache
def _zone(name: str) -> tzinfo | None:
    if offset := NAMED_OFFSET.fullmatch(name):
        minutes = _minutes(offset)
        return _fixed(minutes) if abs(minutes) <= LARGEST_OFFSET_MIN else None
    try:
        return ZoneInfo(name.replace("ETC/", "Etc/"))
    except (KeyError, OSError, ValueError):
        spelt = (known for known in available_timezones() if known.lower() == name.lower())
        return next(map(ZoneInfo, spelt), None)


def _stated_offsets(records: Iterable[tuple[float, Record]]) -> Zones:
    """Many uploaders write 0 wherever they are.

    So 0 counts only from one that also gives other offsets, as in London's winter.
    """
    stated = [
        (time_s, minutes, str(record.get("device") or record.get("enteredBy") or ""))
        for time_s, record in records
        if math.isfinite(time_s) and abs(minutes := _offset_min(record)) <= LARGEST_OFFSET_MIN
    ]
    telling = {uploader for _, minutes, uploader in stated if minutes and uploader}
    return [
        (time_s, _fixed(round(minutes)))
        for time_s, minutes, uploader in sorted(stated)
        if minutes or uploader in telling
    ]


def _offset_min(record: Record) -> float:
    """A server moves a time's offset into `utcOffset`. Old ones left it in the text."""
    minutes = number(record.get("utcOffset"))
    if not abs(minutes) > 0:
        for key in ("dateString", "created_at", "sysTime", "timestamp"):
            if (offset := TIME_OFFSET.search(str(record.get(key)))) and _minutes(offset):
                return _minutes(offset)
    return minutes


def _minutes(offset: re.Match[str]) -> int:
    return int(f"{offset[1]}1") * (60 * int(offset[2]) + int(offset[3]))


@cache
def _fixed(minutes: int) -> tzinfo:
    return timezone(timedelta(minutes=minutes))


def _changes(zones: Zones) -> Zones:
    return [next(run) for _, run in groupby(zones, key=lambda pair: pair[1])]
