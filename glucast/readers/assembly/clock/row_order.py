"""Find the clock changes in rows that are in the order they were recorded, or its reverse."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from glucast.arrays import Ints
from glucast.readers.assembly.clock.repeats import (
    CLOCK_DRIFT_S,
    DISTINCT_MGDL,
    MAX_REPEAT_S,
    MAX_STEP_S,
    Passes,
    Repeat,
    Trace,
    daylight_saving_repeats,
)
from glucast.readers.log import HOUR_S

ROWS_PER_STEP_BACK = 100


def is_shuffled(steps_back: int, row_count: int) -> bool:
    """Return whether a file steps back in time so often that its rows' order means nothing."""
    return steps_back > 1 + row_count // ROWS_PER_STEP_BACK


def passes_from_row_order(trace: Trace, rows: Ints) -> Iterator[Passes]:
    """Yield a repeat for each step back in these rows' times that looks like a clock change."""
    times_s = trace.times_s
    is_newest_first = np.sign(np.diff(times_s[rows])).sum() < 0
    if is_newest_first:
        rows = rows[::-1]
    steps_back = np.flatnonzero(np.diff(times_s[rows]) < 0)
    if is_shuffled(len(steps_back), len(rows)):
        return
    for before, after in pairwise(np.split(rows, steps_back + 1)):
        start_s = times_s[after[0]]
        step_back_s = times_s[before[-1]] - start_s
        repeat = Repeat(int(start_s), int(step_back_s // HOUR_S + 1) * HOUR_S)
        first, second = trace.rows_in(repeat, before), trace.rows_in(repeat, after)
        if repeat.length_s > MAX_REPEAT_S or not _are_two_passes(trace, first, second):
            continue
        is_whole_hours = repeat.length_s - step_back_s <= MAX_STEP_S
        shorter_pass_s = min(np.ptp(times_s[first]), np.ptp(times_s[second]))
        if _ends_in_second_pass(trace, trace.with_readings(before), trace.with_readings(after)):
            yield Passes(repeat, first, _record_end_s(trace, after))
        elif is_whole_hours and shorter_pass_s >= step_back_s / 2:
            yield Passes(repeat, first)


def _are_two_passes(trace: Trace, first: Ints, second: Ints) -> bool:
    """Return whether two runs of rows over the same clock times are two passes.

    They are not if the second is a copy of the first, or if one lists the other's doses and meals.
    """
    first_readings = set(trace.points(trace.with_readings(first)))
    second_readings = set(trace.points(trace.with_readings(second)))
    if first_readings and second_readings:
        return not second_readings <= first_readings
    # Without readings in both, they are passes only if they are the same closely spaced slots. Rows
    # of doses and meals may share their times too, but they lie further apart.
    first_s, second_s = trace.times_s[first], trace.times_s[second]
    are_slots = len(first) > 1 and np.diff(first_s).max() <= MAX_STEP_S
    return bool(are_slots) and np.array_equal(first_s, second_s)


def _ends_in_second_pass(trace: Trace, before: Ints, after: Ints) -> bool:
    """Return whether the readings after a step back are the newest, though not the latest dated.

    They could also be readings that arrived late, or another device's view of the same hours.
    """
    if len(before) < 2 or not len(after):
        return False
    before_s, after_s = trace.times_s[before], trace.times_s[after]
    latest_s = trace.times_s[trace.reading_rows].max()
    if not before_s[0] <= after_s[0] <= after_s[-1] < before_s[-1] == latest_s:
        return False
    step_s = float(np.median(np.diff(before_s)))
    if _fill_a_gap_from_its_start(before_s, after_s, step_s):
        return False
    comparison = trace.compare_passes(before, after)
    is_on_schedule = 0 < (after_s[0] - before_s[-1]) % HOUR_S <= step_s + CLOCK_DRIFT_S
    is_seasonal = any(hour.contains(after_s).all() for hour in daylight_saving_repeats(after_s))
    if is_on_schedule or is_seasonal:
        mean_difference_mgdl = np.abs(comparison.differences_mgdl).mean()
        return mean_difference_mgdl > min(DISTINCT_MGDL, comparison.jump_mgdl)
    # Readings were missed as the clock was set, or the zones are not whole hours apart.
    has_earlier_readings = before_s[0] < after_s[0] - step_s
    return has_earlier_readings and comparison.suggests_second_pass()


def _fill_a_gap_from_its_start(record_s: Ints, late_s: Ints, step_s: float) -> bool:
    """Return whether the late readings follow on from the start of a gap, and end inside it."""
    gap_end = np.searchsorted(record_s, late_s[0])
    since_gap_start_s = late_s[0] - record_s[max(gap_end - 1, 0)]
    until_gap_end_s = record_s[gap_end] - late_s[-1]
    return step_s / 2 < since_gap_start_s <= 1.5 * step_s and until_gap_end_s > step_s / 2


def _record_end_s(trace: Trace, rows: Ints) -> int:
    """Return the last reading's time, or that of the empty slots which follow it without a gap."""
    last_reading = np.flatnonzero(np.isfinite(trace.glucose_mgdl[rows]))[-1]
    trailing_s = trace.times_s[rows[last_reading:]]
    return int(trailing_s[np.argmax(np.diff(trailing_s, append=np.inf) > MAX_STEP_S)])
