"""The types and tests that both ways of finding a clock change share."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from glucast.arrays import Bools, Floats, Ints
from glucast.readers.log import DAY_S, HOUR_S, to_seconds

MAX_REPEAT_S = 14 * HOUR_S
MAX_STEP_S = 20 * 60
"""No sensor leaves longer than this between two readings."""
CLOCK_DRIFT_S = 120
DISTINCT_MGDL = 10
"""Two readings that differ by more than this are unlikely to be from the same moment."""
MIN_READINGS_TO_COMPARE = 3
SUNDAY = 6

Rows = Ints | list[int]
"""Positions in a `Trace`."""


class Repeat(NamedTuple):
    """A stretch of the clock's time that passed twice."""

    start_s: int
    length_s: int

    def contains(self, times_s: Ints) -> Bools:
        """Mark the times that lie in this stretch."""
        return (self.start_s <= times_s) & (times_s < self.start_s + self.length_s)

    def overlaps(self, other: "Repeat") -> bool:
        """Return whether two stretches have any time in common."""
        return -self.length_s < self.start_s - other.start_s < other.length_s


class Passes(NamedTuple):
    """A repeat, and the rows that were recorded in it before the clock was put back."""

    repeat: Repeat
    first_pass_rows: Ints
    record_end_s: float = math.inf
    """The clock's time when the record ends, if that is in the second pass."""


@dataclass(frozen=True, repr=False)
class Trace:
    """The clock time and glucose of a file's rows, in the file's order."""

    times_s: Ints
    glucose_mgdl: Floats
    """NaN for a row that has no reading."""

    @cached_property
    def reading_rows(self) -> Ints:
        """The rows that have a reading."""
        return np.flatnonzero(np.isfinite(self.glucose_mgdl))

    def with_readings(self, rows: Ints) -> Ints:
        """Return those of `rows` that have a reading."""
        return rows[np.isfinite(self.glucose_mgdl[rows])]

    def rows_in(self, repeat: Repeat, rows: Ints) -> Ints:
        """Return those of `rows` whose times lie in a repeat."""
        return rows[repeat.contains(self.times_s[rows])]

    def points(self, rows: Rows) -> list[tuple[int, float]]:
        """Return each row's time and value."""
        return list(zip(self.times_s[rows], self.glucose_mgdl[rows], strict=True))

    def compare_passes(self, first: Rows, second: Rows) -> "PassComparison":
        """Compare two runs of readings that may be the two passes of a repeat."""
        times_s, glucose_mgdl = self.times_s, self.glucose_mgdl
        first_at_same_times = np.interp(times_s[second], times_s[first], glucose_mgdl[first])
        return PassComparison(
            jump_mgdl=abs(glucose_mgdl[second[0]] - glucose_mgdl[first[-1]]),
            differences_mgdl=glucose_mgdl[second] - first_at_same_times,
        )


class PassComparison(NamedTuple):
    """How a second run of readings relates to a first one that covers the same clock times."""

    jump_mgdl: float
    """The size of the step from the first run's last reading to the second run's first."""
    differences_mgdl: Floats
    """How far each of the second run's readings is from the first run, at the same clock time."""

    def suggests_second_pass(self) -> bool:
        """Return whether the second run looks like a continuation, and not a second sensor."""
        return self._starts_where_first_ends() or self._moves_independently()

    def _starts_where_first_ends(self) -> bool:
        is_distinct = np.abs(self.differences_mgdl).max() > DISTINCT_MGDL
        is_closer_to_end = self.jump_mgdl < max(abs(self.differences_mgdl[0]), DISTINCT_MGDL) / 2
        return bool(is_distinct and is_closer_to_end)

    def _moves_independently(self) -> bool:
        # Two sensors on one person may be far apart, but they rise and fall together.
        has_enough = len(self.differences_mgdl) >= MIN_READINGS_TO_COMPARE
        return has_enough and bool(self.differences_mgdl.std() > DISTINCT_MGDL)


def daylight_saving_repeats(times_s: Ints) -> Iterator[Repeat]:
    """Yield the hours, on the days of these times, in which daylight saving time ends somewhere.

    It ends at night on the last Sunday of October in Europe, on the first of November in America,
    and on the first of April in the south.
    """
    days = pd.DatetimeIndex(np.unique(times_s // DAY_S).astype("datetime64[D]"))
    is_late_october = (days.month == 10) & (days.day >= 25)
    is_early_april_or_november = days.month.isin([4, 11]) & (days.day <= 7)
    is_change_day = (is_late_october | is_early_april_or_november) & (days.day_of_week == SUNDAY)
    for midnight_s in to_seconds(days[is_change_day]):
        for hour in (1, 2, 3):
            yield Repeat(int(midnight_s) + hour * HOUR_S, HOUR_S)
