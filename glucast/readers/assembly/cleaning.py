"""Leaving out readings that cannot be right, and counting them."""

import time
from dataclasses import replace
from datetime import UTC, datetime

import numpy as np
import pandas as pd

from glucast.arrays import Bools, Floats, Ints
from glucast.readers.log import Log, counted, seconds
from glucast.units import is_below

POSSIBLE_MGDL = (10, 1000)
HOUR_S = 3600
DAY_S = 24 * HOUR_S
YEAR_S = 365 * DAY_S
STRAY_READINGS, STRAY_SHARE = 12, 0.01
PAUSE_S = 35 * 60  # More than a 15-minute sensor leaves when it misses a reading.
LONG_PAUSE_S = 12 * HOUR_S
BRIEF_S = 12 * 60
CLOCK_SKEW_S = 10 * 60
LOW_MGDL = 70


def cleaned(log: Log, now_s: float | None = None) -> Log:
    """With its readings, and each device's, in time order. Cleaning again changes nothing.

    `now_s` is the present in seconds since 1970, by default on the machine's clock. It serves only
    to judge the few readings that may follow a pause at the record's end.
    """
    readings, faults = _distinct(log.readings_mgdl)
    streams = [_distinct(stream)[0] for stream in log.streams_mgdl]
    # All devices together, since one of them may have nothing but a stray, or be newly back in use.
    lowest = pd.concat([readings, *streams]).groupby(level=0).min() if streams else readings
    times_s, values = seconds(lowest.index), lowest.to_numpy()
    present_s = _on_the_logs_clock(log, time.time() if now_s is None else now_s)
    remote = _remote(times_s, values, present_s)
    kept_s, values = times_s[~remote], values[~remote]
    count, doubts = _believable(kept_s, values, present_s)
    kept_s, stray_s = kept_s[:count], kept_s[count:]

    def kept(series: pd.Series) -> pd.Series:
        return series[np.isin(seconds(series.index), kept_s)]

    readings_s = seconds(readings.index)
    faults["readings with an impossible date, over a year from the rest, left out"] = int(
        np.isin(readings_s, times_s[remote]).sum()
    )
    future = readings_s > present_s + CLOCK_SKEW_S
    stray = np.isin(readings_s, stray_s)
    faults["readings dated in the future, apart from the rest, left out"] = (stray & future).sum()
    faults["stray readings, long after the rest, left out"] = (stray & ~future).sum()
    faults["low readings whose date is in doubt, apart from the rest, kept"] = doubts
    # A new pump dates its first rows years back, and that rate must not hold until the record.
    basal = log.basal_u_per_h
    if len(kept_s):
        basal = basal.mask(seconds(basal.index) < kept_s[0] - YEAR_S)
    rows = log.rows
    if rows is not None and len(stray_s):  # Or empty rows would lead up to the stray's time.
        rows = rows[seconds(rows) <= kept_s[-1]]
    return replace(
        log,
        readings_mgdl=kept(readings),
        streams_mgdl=tuple(stream for stream in map(kept, streams) if len(stream)),
        basal_u_per_h=basal,
        rows=rows,
        warnings=(*log.warnings, *(new for new in counted(faults) if new not in log.warnings)),
    )


def stretches(times_s: Ints, longest_pause_s: int) -> Ints:
    """Number the stretches between pauses, and give each time its stretch's number."""
    return np.cumsum(np.diff(times_s, prepend=times_s[:1]) > longest_pause_s)


def _distinct(readings: pd.Series) -> tuple[pd.Series, dict[str, int]]:
    """The possible values in time order, one for each time, and counts of the others."""
    # By value too, so that the order of a file's rows never decides which of two is kept.
    readings = readings.iloc[np.lexsort([readings.to_numpy(), seconds(readings.index)])]
    possible = readings.between(*POSSIBLE_MGDL)
    readings = readings[possible]
    repeated = readings.index.duplicated()
    differs = repeated & (np.abs(np.diff(readings, prepend=0)) > 1)
    return readings[~repeated], {
        "impossible glucose values, left out": (~possible).sum(),
        "duplicate readings, with a repeated time, left out": (repeated & ~differs).sum(),
        "readings with another's time and a higher value, as from a second stream or a clock "
        "that was put back, left out": differs.sum(),
    }


def _on_the_logs_clock(log: Log, now_s: float) -> float:
    """A record with no UTC offsets is taken to end in the machine's time zone."""
    if log.zoned:
        return now_s
    wall_s = datetime.fromtimestamp(now_s).replace(tzinfo=UTC).timestamp()
    return wall_s - 60 * int(log.offsets_at(np.array([int(wall_s) + DAY_S]))[0])


def _is_recent(time_s: int, now_s: float) -> bool:
    return now_s - DAY_S <= time_s <= now_s + CLOCK_SKEW_S


def _remote(times_s: Ints, values: Floats, now_s: float) -> Bools:
    """A few readings over a year from the rest, unless someone may have taken up a sensor again."""
    numbers = stretches(times_s, YEAR_S)
    sizes = np.bincount(numbers, minlength=1)
    few = sizes < min(max(STRAY_READINGS, STRAY_SHARE * len(times_s)), sizes.max())
    for number in np.flatnonzero(few):
        last_s = times_s[numbers == number][-1]
        is_low = is_below(values[numbers == number], LOW_MGDL).any()
        may_be_new = _is_recent(last_s, now_s) or (is_low and last_s < now_s + YEAR_S)
        few[number] = number < sizes.argmax() or not may_be_new
    return few[numbers]


def _believable(times_s: Ints, values: Floats, now_s: float) -> tuple[int, int]:
    """How many readings come before the strays at the end, and how many lows are kept in doubt.

    A new sensor's first readings look like strays, and the clock that tells them apart may be
    wrong. So a stretch with a low in it is always kept.
    """
    starts = np.flatnonzero(np.diff(times_s, prepend=-np.inf) > PAUSE_S)
    stops = np.append(starts, len(times_s))[1:]
    lengths_s = times_s[stops - 1] - times_s[starts]
    end = len(times_s)
    # Strays lie apart from a proper record, so there must be one before them.
    for place in range(len(starts) - 1, min(np.flatnonzero(lengths_s > BRIEF_S), default=end), -1):
        start, last_s = starts[place], times_s[end - 1]
        earlier = np.flatnonzero(lengths_s[:place] > BRIEF_S)
        record_end_s = times_s[stops[earlier[-1]] - 1]
        # If the record itself is ahead of the clock, it is the clock that is in doubt.
        ahead_s = times_s[start] - now_s if record_end_s <= now_s + CLOCK_SKEW_S else 0
        if lengths_s[place] <= BRIEF_S:
            is_late = times_s[start] - record_end_s > LONG_PAUSE_S and not _is_recent(last_s, now_s)
            is_stray = (is_late and start >= STRAY_READINGS) or ahead_s > CLOCK_SKEW_S
        else:
            is_stray = lengths_s[place] <= HOUR_S and ahead_s > DAY_S
        if not is_stray:
            break
        if lows := np.count_nonzero(is_below(values[start:end], LOW_MGDL)):
            return end, int(lows)
        end = int(start)
    return end, 0
