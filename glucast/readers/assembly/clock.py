"""Clocks that were put back, in files whose times have no UTC offset.

The repeated hour holds two passes of readings. Telling them apart, and adding the hour to all
that follows, makes time run evenly. A clock that is put forward loses nothing, and shows as a gap.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from glucast.arrays import Bools, Floats, Ints
from glucast.readers.log import counted, seconds

HOUR_S = 3600
LONGEST_S = 14 * HOUR_S
LONGEST_STEP_S = 20 * 60
UNLIKE_MGDL = 10
ROWS_PER_STEP_BACK = 100  # A file with more steps back is simply unsorted.


class Repeat(NamedTuple):
    """A stretch of the clock's time that passed twice."""

    start_s: int
    length_s: int

    def holds(self, times_s: Ints) -> Bools:
        return (self.start_s <= times_s) & (times_s < self.start_s + self.length_s)


@dataclass(frozen=True)
class Clock:
    repeats: list[Repeat]
    first_pass: Bools
    """For each row. What cannot be placed counts as the second pass, so as never to be early."""

    @classmethod
    def of(cls, times: pd.Series, glucose: pd.Series, announced: Sequence[Repeat] = ()) -> Self:
        """Rows in their file's order show a repeat themselves. Sorted ones hold it in pairs."""
        times_s, values = seconds(times), glucose.to_numpy(float)
        repeats: list[Repeat] = []
        first_pass = np.zeros(len(times_s), bool)
        readings = np.flatnonzero(np.isfinite(values))

        def is_new(repeat: Repeat) -> bool:
            return all(abs(repeat.start_s - other.start_s) >= other.length_s for other in repeats)

        for rows in (np.arange(len(times_s)), readings):
            for repeat, before in _steps_back(times_s, values, rows):
                first_pass[before] = True
                repeats += [repeat] * is_new(repeat)
        doubled = _doubled_hours(times_s[readings], values[readings])
        for repeat in (*announced, *_autumn_nights(times_s[readings]), *doubled):
            if is_new(repeat):
                earlier = _earlier_of_pairs(times_s, values, readings, repeat)
                if len(earlier) or repeat in announced:
                    inside = readings[repeat.holds(times_s[readings])]
                    first_pass[earlier if len(earlier) else inside] = True
                    repeats.append(repeat)
        return cls(sorted(repeats), first_pass)

    def even(self, times: pd.Series, first_pass: Bools | None = None) -> pd.Series:
        times_s, shift_s = seconds(times), np.zeros(len(times), np.int64)
        for repeat in self.repeats:
            early = repeat.holds(times_s) & (self.first_pass if first_pass is None else first_pass)
            shift_s += repeat.length_s * ((times_s >= repeat.start_s) & ~early)
        return times + shift_s.astype("timedelta64[s]")

    @property
    def warnings(self) -> tuple[str, ...]:
        return counted(
            {"times that the clock was put back, with both passes kept": len(self.repeats)}
        )

    @property
    def offsets_min(self) -> pd.Series | None:
        """What to add to an even time to get the clock's."""
        if not self.repeats:
            return None
        starts_s, lengths_s = np.transpose(self.repeats)
        moments_s = np.append(starts_s[0], starts_s + lengths_s.cumsum())
        return pd.Series(np.append(0, -lengths_s.cumsum() // 60), moments_s.astype("datetime64[s]"))


def _steps_back(times_s: Ints, values: Floats, rows: Ints) -> Iterator[tuple[Repeat, Ints]]:
    """Each repeat that the order of these rows shows, with the rows of its first pass."""
    if np.sign(np.diff(times_s[rows])).sum() < 0:
        rows = rows[::-1]
    ordered_s = times_s[rows]
    steps = np.flatnonzero(np.diff(ordered_s) < 0)
    if len(steps) > 1 + len(rows) // ROWS_PER_STEP_BACK:
        return
    runs = np.split(rows, steps + 1)
    for before, after in pairwise(runs):
        start_s, back_s = times_s[after[0]], times_s[before[-1]] - times_s[after[0]]
        repeat = Repeat(int(start_s), int(back_s // HOUR_S + 1) * HOUR_S)
        first, second = (run[repeat.holds(times_s[run])] for run in (before, after))
        whole_hours = repeat.length_s - back_s <= LONGEST_STEP_S
        covered = min(np.ptp(times_s[first]), np.ptp(times_s[second])) >= back_s / 2
        plausible = whole_hours and repeat.length_s <= LONGEST_S and covered
        if plausible and _are_two_passes(times_s, values, first, second):
            yield repeat, first


def _are_two_passes(times_s: Ints, values: Floats, first: Ints, second: Ints) -> bool:
    """Rather than a stretch and its copy, or readings and then the same hours' doses."""
    before, after = (
        set(zip(times_s[read], values[read], strict=True))
        for read in (rows[np.isfinite(values[rows])] for rows in (first, second))
    )
    if before and after:
        return not after <= before
    # Empty slots repeat too. Doses and meals that share their times are further apart.
    are_slots = len(first) > 1 and np.diff(times_s[first]).max() <= LONGEST_STEP_S
    return bool(are_slots) and np.array_equal(times_s[first], times_s[second])


def _autumn_nights(times_s: Ints) -> Iterator[Repeat]:
    """The hours that repeat somewhere: on Sunday nights in Europe, America and the south."""
    days = pd.DatetimeIndex(np.unique(times_s // 86_400).astype("datetime64[D]"))
    changing = (days.month == 10) & (days.day >= 25) | days.month.isin([4, 11]) & (days.day <= 7)
    for midnight_s in seconds(days[changing & (days.day_of_week == 6)]):
        yield from (Repeat(int(midnight_s) + hour * HOUR_S, HOUR_S) for hour in (1, 2, 3))


def _doubled_hours(times_s: Ints, values: Floats) -> Iterator[Repeat]:
    """Whole hours in which each time has two unlike readings, as after a flight west."""
    order = np.argsort(times_s, kind="stable")
    twins = np.diff(times_s[order]) == 0
    twins_s, gaps = times_s[order][1:][twins], np.abs(np.diff(values[order]))[twins]
    for run in np.split(
        np.arange(len(gaps)), np.flatnonzero(np.diff(twins_s) > LONGEST_STEP_S) + 1
    ):
        if len(run) > 2 and np.median(gaps[run]) > UNLIKE_MGDL:
            length_s = np.ptp(twins_s[run]) + np.median(np.diff(twins_s[run]))
            hours = round(length_s / HOUR_S)
            if abs(length_s - hours * HOUR_S) < 120 and 1 < hours <= LONGEST_S // HOUR_S:
                yield Repeat(int(twins_s[run[0]]), hours * HOUR_S)


def _earlier_of_pairs(times_s: Ints, values: Floats, readings: Ints, repeat: Repeat) -> Ints:
    """If this stretch alone has its readings in pairs: those that continue the trace before it."""
    start_s, length_s = repeat
    near = readings[Repeat(start_s - HOUR_S, length_s + 2 * HOUR_S).holds(times_s[readings])]
    near = near[np.lexsort([values[near], times_s[near]])]
    copy = np.append(False, (np.diff(times_s[near]) == 0) & (np.diff(values[near]) == 0))[
        : len(near)
    ]
    inside = repeat.holds(times_s[near])
    outside = near[~inside & ~copy]
    if len(outside) < 3:
        return near[:0]
    step_s = np.median(np.diff(times_s[outside]))
    # Where a file repeats its rows, a copy is no second reading.
    if copy[~inside].any() or 2 * copy[inside].sum() >= inside.sum():
        inside &= ~copy
    rows = near[inside]
    pairs = np.split(rows, np.flatnonzero(np.diff(times_s[rows]) >= step_s / 2) + 1)
    if sum(len(pair) == 2 for pair in pairs) < max(2, 0.6 * length_s / step_s):
        return near[:0]
    lead_in = outside[times_s[outside] < start_s]
    trace, earlier = list(values[lead_in[-2:] if len(lead_in) else pairs[0][:1]]), []
    for pair in pairs:
        expected = trace[-1] + (trace[-1] - trace[-2]) / 2 if len(trace) > 1 else trace[-1]
        earlier.append(pair[np.abs(values[pair] - expected).argmin()])
        trace.append(values[earlier[-1]])
    return np.array(earlier)
