"""Undo the clock changes in files whose times have no UTC offset.

When a clock is put back, a stretch of its time passes twice. That stretch is a *repeat*, and it
holds two *passes* of readings. Telling the passes apart, and adding the repeat's length to
everything from the second pass on, gives *even times*, in which no moment occurs twice. A clock
that is put forward loses nothing, and shows as a gap.

A file whose rows are in the order they were recorded shows a repeat as a step back in time
(`row_order`). A file that was sorted by time shows it as pairs of readings (`sorted_pairs`).

A record may end in a second pass. Its latest reading is then not the one with the latest time.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from glucast.arrays import Bools
from glucast.readers.assembly.clock.repeats import (
    MAX_STEP_S,
    Passes,
    Repeat,
    Trace,
    daylight_saving_repeats,
)
from glucast.readers.assembly.clock.row_order import passes_from_row_order
from glucast.readers.assembly.clock.sorted_pairs import (
    doubled_hours,
    first_pass_of_pairs,
    unfinished_passes,
)
from glucast.readers.log import count_warnings, to_seconds


@dataclass(frozen=True)
class Clock:
    """The times when a device's clock was put back, and which rows came before each change."""

    repeats: list[Repeat]
    is_first_pass: Bools
    """A flag for each row. A row in doubt counts as the second pass, so that it is never early."""
    record_end_s: float = math.inf
    """The clock's time when the record ends, if that is in a second pass.

    Anything in that repeat which is dated well after this must belong to the first pass.
    """

    @classmethod
    def detect(
        cls, times: pd.Series, glucose: pd.Series, logged_repeats: Sequence[Repeat] = ()
    ) -> Self:
        """Find the repeats in a file's rows. `logged_repeats` are those that the file reports."""
        trace = Trace(to_seconds(times), glucose.to_numpy(float))
        repeats: list[Repeat] = []
        is_first_pass = np.zeros(len(times), bool)

        def is_new(repeat: Repeat) -> bool:
            return all(abs(repeat.start_s - other.start_s) >= other.length_s for other in repeats)

        unfinished_ends_s: dict[Repeat, float] = {}
        for passes in _evident_passes(trace, logged_repeats):
            is_first_pass[passes.first_pass_rows] = True
            if is_new(passes.repeat):
                repeats.append(passes.repeat)
            if math.isfinite(passes.record_end_s):
                unfinished_ends_s.setdefault(passes.repeat, passes.record_end_s)

        # Any other repeat is one that a sorted file holds whole, in pairs of readings.
        readings = trace.reading_rows
        seasonal_repeats = daylight_saving_repeats(trace.times_s[readings])
        for repeat in (*logged_repeats, *seasonal_repeats, *doubled_hours(trace)):
            if not is_new(repeat) or any(map(repeat.overlaps, unfinished_ends_s)):
                continue
            first_pass_rows = first_pass_of_pairs(trace, repeat)
            if not len(first_pass_rows):
                if repeat not in logged_repeats:
                    continue
                first_pass_rows = trace.rows_in(repeat, readings)
            is_first_pass[first_pass_rows] = True
            repeats.append(repeat)
        record_end_s = max(unfinished_ends_s.values(), default=math.inf)
        return cls(sorted(repeats), is_first_pass, record_end_s)

    @classmethod
    def unchanged(cls) -> Self:
        """Return a clock that was never put back."""
        return cls([], np.zeros(0, bool))

    def even_times(self, times: pd.Series) -> pd.Series:
        """Convert the times of the rows that this clock was detected in."""
        return self._shift(times, self.is_first_pass)

    def even_times_of_other_rows(self, times: pd.Series) -> pd.Series:
        """Convert the times of another table. In a repeat, they count as the second pass."""
        return self._shift(times, np.zeros(len(times), bool))

    @property
    def warnings(self) -> tuple[str, ...]:
        """A warning that counts the repeats, if there are any."""
        return count_warnings(
            {"times that the clock was put back, with both passes kept": len(self.repeats)}
        )

    @property
    def offsets_min(self) -> pd.Series | None:
        """The minutes to add to an even time to get the time that the clock showed.

        The index has the even time from which each offset holds. With no repeats, this is None.
        """
        if not self.repeats:
            return None
        starts_s, lengths_s = np.transpose(self.repeats)
        changes_s = np.append(starts_s[0], starts_s + lengths_s.cumsum())
        return pd.Series(np.append(0, -lengths_s.cumsum() // 60), changes_s.astype("datetime64[s]"))

    def _shift(self, times: pd.Series, is_first_pass: Bools) -> pd.Series:
        times_s, shifts_s = to_seconds(times), np.zeros(len(times), np.int64)
        is_after_end = times_s > self.record_end_s + MAX_STEP_S
        for repeat in self.repeats:
            is_before_change = repeat.contains(times_s) & (is_first_pass | is_after_end)
            shifts_s[(times_s >= repeat.start_s) & ~is_before_change] += repeat.length_s
        return times + shifts_s.astype("timedelta64[s]")


def _evident_passes(trace: Trace, logged_repeats: Sequence[Repeat]) -> list[Passes]:
    """Find the repeats that show in the order of the rows, and any in which a sorted file ends."""
    all_passes = [
        *passes_from_row_order(trace, np.arange(len(trace.times_s))),
        *passes_from_row_order(trace, trace.reading_rows),
    ]
    final_passes = unfinished_passes(trace, logged_repeats)
    if final_passes and not any(other.repeat.overlaps(final_passes.repeat) for other in all_passes):
        all_passes.append(final_passes)
    return all_passes
