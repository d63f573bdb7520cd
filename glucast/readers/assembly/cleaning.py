"""Remove the readings that cannot be right, and count them in warnings."""

import time
from dataclasses import replace
from datetime import UTC, datetime

import numpy as np
import pandas as pd

from glucast.arrays import Bools, Floats, Ints
from glucast.readers.log import DAY_S, HOUR_S, YEAR_S, Log, count_warnings, to_seconds
from glucast.units import is_below

MIN_POSSIBLE_MGDL, MAX_POSSIBLE_MGDL = 10, 1000
LOW_MGDL = 70
CLOCK_SKEW_S = 10 * 60
GAP_S = 35 * 60  # This is more than a 15-minute sensor leaves when it misses a reading.
LONG_GAP_S = 12 * HOUR_S
BRIEF_STRETCH_S = 12 * 60
# Readings are few if there are fewer than this count, or than this share of the record.
FEW_READINGS, FEW_READINGS_SHARE = 12, 0.01


def clean_log(log: Log, now_s: float | None = None) -> Log:
    """Return a log with its readings in time order, less the impossible, repeated and misdated.

    Each device's stream is cleaned likewise. Cleaning a log again changes nothing.

    `now_s` is the present in seconds since 1970, by default on the machine's clock. It serves only
    to judge the few readings that may follow a gap at the record's end.
    """
    readings, faults = _possible_and_distinct(log.readings_mgdl)
    streams = [_possible_and_distinct(stream)[0] for stream in log.streams_mgdl]
    # Dates are judged over all devices together, since one of them may have nothing but a stray
    # reading, or be newly back in use.
    lowest = pd.concat([readings, *streams]).groupby(level=0).min() if streams else readings
    times_s, values_mgdl = to_seconds(lowest.index), lowest.to_numpy()
    present_s = _on_clock_of_log(log, time.time() if now_s is None else now_s)

    is_remote = _are_years_from_the_rest(times_s, values_mgdl, present_s)
    remote_s = times_s[is_remote]
    times_s, values_mgdl = times_s[~is_remote], values_mgdl[~is_remote]
    first_stray, doubtful_lows = _find_trailing_strays(times_s, values_mgdl, present_s)
    good_s, stray_s = times_s[:first_stray], times_s[first_stray:]
    faults |= _count_misdated(to_seconds(readings.index), remote_s, stray_s, present_s)
    faults["low readings whose date is in doubt, apart from the rest, kept"] = doubtful_lows

    if len(remote_s) or len(stray_s):
        readings = _only_at(good_s, readings)
        streams = [_only_at(good_s, stream) for stream in streams]
    row_times = log.row_times
    if row_times is not None and len(stray_s):
        # Otherwise the record would go on in empty rows, up to the stray's time.
        row_times = row_times[to_seconds(row_times) <= good_s[-1]]
    new_warnings = [warning for warning in count_warnings(faults) if warning not in log.warnings]
    return replace(
        log,
        readings_mgdl=readings,
        streams_mgdl=tuple(stream for stream in streams if len(stream)),
        basal_u_per_h=_without_misdated_rates(log.basal_u_per_h, good_s),
        row_times=row_times,
        warnings=(*log.warnings, *new_warnings),
    )


def stretch_numbers(times: Ints, max_gap: int) -> Ints:
    """Split sorted times at each gap longer than `max_gap`, and number each time by its stretch."""
    return np.cumsum(np.diff(times, prepend=times[:1]) > max_gap)


def _possible_and_distinct(readings: pd.Series) -> tuple[pd.Series, dict[str, int]]:
    """Return the possible readings in time order, one for each time, and counts of the others."""
    times_s, values_mgdl = to_seconds(readings.index), readings.to_numpy()
    is_possible = (values_mgdl >= MIN_POSSIBLE_MGDL) & (values_mgdl <= MAX_POSSIBLE_MGDL)
    order = np.flatnonzero(is_possible)
    if (np.diff(times_s) <= 0).any():
        # By value too, so that the order of a file's rows never decides which of two is kept.
        order = order[np.lexsort([values_mgdl[order], times_s[order]])]
    is_repeat = np.diff(times_s[order], prepend=-np.inf) == 0
    is_higher = is_repeat & (np.diff(values_mgdl[order], prepend=0) > 1)
    return readings.iloc[order[~is_repeat]], {
        "impossible glucose values, left out": (~is_possible).sum(),
        "duplicate readings, with a repeated time, left out": (is_repeat & ~is_higher).sum(),
        "readings with another's time and a higher value, as from a second stream or a clock "
        "that was put back, left out": is_higher.sum(),
    }


def _only_at(times_s: Ints, readings: pd.Series) -> pd.Series:
    return readings[np.isin(to_seconds(readings.index), times_s)]


def _count_misdated(times_s: Ints, remote_s: Ints, stray_s: Ints, now_s: float) -> dict[str, int]:
    """Count the readings at `times_s` that are left out for their dates, by the reason."""
    is_remote, is_stray = np.isin(times_s, remote_s), np.isin(times_s, stray_s)
    is_future = times_s > now_s + CLOCK_SKEW_S
    return {
        "readings with an impossible date, over a year from the rest, left out": is_remote.sum(),
        "readings dated in the future, apart from the rest, left out": (is_stray & is_future).sum(),
        "stray readings, long after the rest, left out": (is_stray & ~is_future).sum(),
    }


def _without_misdated_rates(basal_u_per_h: pd.Series, reading_times_s: Ints) -> pd.Series:
    """Make the rates unknown that were set over a year before the first reading.

    A new pump dates its first rows years back, and such a rate must not hold until the record.
    """
    if not len(reading_times_s):
        return basal_u_per_h
    is_misdated = to_seconds(basal_u_per_h.index) < reading_times_s[0] - YEAR_S
    return basal_u_per_h.mask(is_misdated) if is_misdated.any() else basal_u_per_h


def _on_clock_of_log(log: Log, now_s: float) -> float:
    """Convert the present to a log's time.

    A log with no UTC offsets is taken to end in the machine's time zone.
    """
    if log.zoned:
        return now_s
    wall_clock_s = datetime.fromtimestamp(now_s).replace(tzinfo=UTC).timestamp()
    (offset_min,) = log.offsets_at(np.array([int(wall_clock_s) + DAY_S]))
    return wall_clock_s - 60 * int(offset_min)


def _is_recent(time_s: int, now_s: float) -> bool:
    return now_s - DAY_S <= time_s <= now_s + CLOCK_SKEW_S


def _are_years_from_the_rest(times_s: Ints, values_mgdl: Floats, now_s: float) -> Bools:
    """Mark the small groups of readings that lie over a year from any others.

    A group after the main record is kept if it is recent or has a low, since the person may have
    taken up a sensor again.
    """
    numbers = stretch_numbers(times_s, YEAR_S)
    sizes = np.bincount(numbers, minlength=1)
    is_remote = sizes < min(max(FEW_READINGS, FEW_READINGS_SHARE * len(times_s)), sizes.max())
    for number in np.flatnonzero(is_remote):
        last_s = times_s[numbers == number][-1]
        has_low = is_below(values_mgdl[numbers == number], LOW_MGDL).any()
        may_be_new = _is_recent(last_s, now_s) or (has_low and last_s < now_s + YEAR_S)
        if may_be_new and number > sizes.argmax():
            is_remote[number] = False
    return is_remote[numbers]


def _find_trailing_strays(times_s: Ints, values_mgdl: Floats, now_s: float) -> tuple[int, int]:
    """Return where the stray readings at a record's end start, and how many lows are in doubt.

    A new sensor's first readings look like strays, and the clock that tells them apart may be
    wrong. So a stretch with a low in it is always kept, and its lows are counted as in doubt.
    """
    starts = np.flatnonzero(np.diff(times_s, prepend=-np.inf) > GAP_S)
    stops = np.append(starts, len(times_s))[1:]
    durations_s = times_s[stops - 1] - times_s[starts]
    long_stretches = np.flatnonzero(durations_s > BRIEF_STRETCH_S)
    end = len(times_s)
    for stretch in reversed(range(len(starts))):
        earlier_long_stretches = long_stretches[long_stretches < stretch]
        if not len(earlier_long_stretches):
            break  # Strays lie apart from a proper record, so there must be one before them.
        start, record_end_s = int(starts[stretch]), times_s[stops[earlier_long_stretches[-1]] - 1]
        if not _is_stray(times_s[start:end], start, record_end_s, now_s):
            break
        if low_count := np.count_nonzero(is_below(values_mgdl[start:end], LOW_MGDL)):
            return end, int(low_count)
        end = start
    return end, 0


def _is_stray(stretch_s: Ints, readings_before: int, record_end_s: int, now_s: float) -> bool:
    """Return whether a short stretch is long after the proper record, or dated in the future."""
    first_s, last_s = stretch_s[0], stretch_s[-1]
    # If the record itself is ahead of the clock, it is the clock that is in doubt.
    ahead_s = first_s - now_s if record_end_s <= now_s + CLOCK_SKEW_S else 0
    if last_s - first_s > BRIEF_STRETCH_S:
        return last_s - first_s <= HOUR_S and ahead_s > DAY_S
    is_late = first_s - record_end_s > LONG_GAP_S and not _is_recent(last_s, now_s)
    return (is_late and readings_before >= FEW_READINGS) or ahead_s > CLOCK_SKEW_S
