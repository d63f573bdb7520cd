"""Clocks that were put back, in files whose times have no UTC offset.

The repeated hour holds two passes of readings. Telling them apart, and adding the hour to all
that follows, makes time run evenly. A clock that is put forward loses nothing, and shows as a gap.

A record may end in the second pass. Its latest reading is then not the one with the latest time.
"""

import math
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
DRIFT_S = 120
LEAST_UNLIKE_READINGS = 3
KEPT_GUESSES = 16


class Repeat(NamedTuple):
    """A stretch of the clock's time that passed twice."""

    start_s: int
    length_s: int

    def holds(self, times_s: Ints) -> Bools:
        return (self.start_s <= times_s) & (times_s < self.start_s + self.length_s)

    def overlaps(self, other: "Repeat") -> bool:
        return -self.length_s < self.start_s - other.start_s < other.length_s


class Passes(NamedTuple):
    """A repeat, and which rows were recorded in it before the clock was put back."""

    repeat: Repeat
    first: Ints
    stops_s: float = math.inf
    """The clock's time at the record's end, if that is in the second pass."""


@dataclass(frozen=True)
class Clock:
    repeats: list[Repeat]
    first_pass: Bools
    """For each row. What cannot be placed counts as the second pass, so as never to be early."""
    stops_s: float = math.inf
    """Where the record ends in a second pass. What the clock dates well after it came before."""

    @classmethod
    def of(cls, times: pd.Series, glucose: pd.Series, announced: Sequence[Repeat] = ()) -> Self:
        """Rows in their file's order show a repeat themselves. Sorted ones hold it in pairs."""
        times_s, values = seconds(times), glucose.to_numpy(float)
        repeats: list[Repeat] = []
        first_pass = np.zeros(len(times_s), bool)
        readings = np.flatnonzero(np.isfinite(values))

        def is_new(repeat: Repeat) -> bool:
            return all(abs(repeat.start_s - other.start_s) >= other.length_s for other in repeats)

        found = [
            passes
            for rows in (np.arange(len(times_s)), readings)
            for passes in _steps_back(times_s, values, rows)
        ]
        last = _last_pairs(times_s, values, readings, announced)
        if last and not any(passes.repeat.overlaps(last.repeat) for passes in found):
            found.append(last)
        for passes in found:
            first_pass[passes.first] = True
            if is_new(passes.repeat):
                repeats.append(passes.repeat)
        unfinished = {p.repeat: p.stops_s for p in found[::-1] if math.isfinite(p.stops_s)}
        doubled = _doubled_hours(times_s[readings], values[readings])
        for repeat in (*announced, *_autumn_nights(times_s[readings]), *doubled):
            if is_new(repeat) and not any(repeat.overlaps(other) for other in unfinished):
                earlier = _earlier_of_pairs(times_s, values, readings, repeat)
                if len(earlier) or repeat in announced:
                    inside = readings[repeat.holds(times_s[readings])]
                    first_pass[earlier if len(earlier) else inside] = True
                    repeats.append(repeat)
        return cls(sorted(repeats), first_pass, max(unfinished.values(), default=math.inf))

    def even(self, times: pd.Series, first_pass: Bools | None = None) -> pd.Series:
        times_s, shift_s = seconds(times), np.zeros(len(times), np.int64)
        placed = self.first_pass if first_pass is None else first_pass
        for repeat in self.repeats:
            early = repeat.holds(times_s) & (placed | (times_s > self.stops_s + LONGEST_STEP_S))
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


def _steps_back(times_s: Ints, values: Floats, rows: Ints) -> Iterator[Passes]:
    """Each repeat that the order of these rows shows."""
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
        if repeat.length_s > LONGEST_S or not _are_two_passes(times_s, values, first, second):
            continue
        if _ends_in_second_pass(times_s, values, before, after):
            yield Passes(repeat, first, _end_s(times_s[after], values[after]))
        elif whole_hours and covered:
            yield Passes(repeat, first)


def _ends_in_second_pass(times_s: Ints, values: Floats, before: Ints, after: Ints) -> bool:
    """Whether the readings after a step back are the newest, though they stop short of the rest.

    They could also be late news of a gap, or another device's view of the same trace.
    """
    before, after = (rows[np.isfinite(values[rows])] for rows in (before, after))
    if len(before) < 2 or not len(after):
        return False
    before_s, after_s = times_s[before], times_s[after]
    latest_s = times_s[np.isfinite(values)].max()
    if not before_s[0] <= after_s[0] <= after_s[-1] < before_s[-1] == latest_s:
        return False
    place = np.searchsorted(before_s, after_s[0])
    step_s, pause_s = np.median(np.diff(before_s)), after_s[0] - before_s[max(place - 1, 0)]
    if pause_s <= 1.5 * step_s and before_s[place] - after_s[-1] > step_s / 2 < pause_s:
        return False  # They fill a gap, from its start.
    gaps_mgdl = values[after] - np.interp(after_s, before_s, values[before])
    jump_mgdl = abs(values[after[0]] - values[before[-1]])
    on_time = 0 < (after_s[0] - before_s[-1]) % HOUR_S <= step_s + DRIFT_S
    if on_time or any(hour.holds(after_s).all() for hour in _autumn_nights(after_s)):
        return np.abs(gaps_mgdl).mean() > min(UNLIKE_MGDL, jump_mgdl)
    # Readings were missed as the clock was set, or the zones are not whole hours apart.
    has_lead_in = before_s[0] < after_s[0] - step_s
    return has_lead_in and (_takes_over(jump_mgdl, gaps_mgdl) or _are_unrelated(gaps_mgdl))


def _takes_over(jump_mgdl: float, gaps_mgdl: Floats) -> bool:
    """Whether a second trace starts where the first ends, rather than beside it."""
    is_apart = np.abs(gaps_mgdl).max() > UNLIKE_MGDL
    return bool(is_apart and jump_mgdl < max(abs(gaps_mgdl[0]), UNLIKE_MGDL) / 2)


def _are_unrelated(gaps_mgdl: Floats) -> bool:
    """Two sensors on one person may be far apart, but they rise and fall together."""
    return len(gaps_mgdl) >= LEAST_UNLIKE_READINGS and bool(gaps_mgdl.std() > UNLIKE_MGDL)


def _end_s(times_s: Ints, values: Floats) -> int:
    """The last reading's time, or that of the empty slots which follow it without a pause."""
    later_s = times_s[np.flatnonzero(np.isfinite(values))[-1] :]
    return int(later_s[np.argmax(np.diff(later_s, append=np.inf) > LONGEST_STEP_S)])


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
            if abs(length_s - hours * HOUR_S) < DRIFT_S and 1 < hours <= LONGEST_S // HOUR_S:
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
    if not step_s or sum(len(pair) == 2 for pair in pairs) < max(2, 0.6 * length_s / step_s):
        return near[:0]
    lead_in = outside[times_s[outside] < start_s]
    trace, earlier = list(values[lead_in[-2:] if len(lead_in) else pairs[0][:1]]), []
    for pair in pairs:
        expected = trace[-1] + (trace[-1] - trace[-2]) / 2 if len(trace) > 1 else trace[-1]
        earlier.append(pair[np.abs(values[pair] - expected).argmin()])
        trace.append(values[earlier[-1]])
    return np.array(earlier)


def _last_pairs(
    times_s: Ints, values: Floats, readings: Ints, announced: Sequence[Repeat]
) -> Passes | None:
    """In a sorted file that ends in a second pass, the pairs stop before the rows do."""
    latest_s = times_s[readings].max(initial=0)
    near = readings[times_s[readings] > latest_s - LONGEST_S - HOUR_S]
    near = near[np.unique(np.column_stack([times_s[near], values[near]]), True, axis=0)[1]]
    if (doubled := _last_doubled_slots(times_s, near)) is None:
        return None
    lead_in, slots, rest, step_s = doubled
    pairs = np.array([slot for slot in slots if len(slot) == 2])
    if len(pairs) > 1 and pairs.min(axis=1).max() < pairs.max(axis=1).min():
        return None  # One trace is listed after the other, so the rows' order has had its say.
    guesses = _smooth_guesses(values, lead_in, slots)
    first, second = min(guesses, key=lambda two: _roughness(values, [*two[0], *rest, *two[1]]))
    start_s = int(times_s[slots[0][0]])
    span_s = latest_s + step_s - start_s
    usual = (*announced, *_autumn_nights(times_s[near]))
    if known := next((hour for hour in usual if hour.holds(times_s[slots[0]]).all()), None):
        repeat = known if known in announced else Repeat(start_s, known.length_s)
        fits = (
            latest_s < known.start_s + known.length_s and span_s >= repeat.length_s - LONGEST_STEP_S
        )
    else:  # On any other day a second device is as likely, so times and values must both fit.
        repeat = Repeat(start_s, round(2 * span_s / HOUR_S) * HOUR_S // 2)
        whole = [*first, *rest]
        gaps_mgdl = values[second] - np.interp(times_s[second], times_s[whole], values[whole])
        jump_mgdl = abs(values[second[0]] - values[whole[-1]])
        finished = min(_roughness(values, [*early, *late, *rest]) for early, late in guesses)
        fits = (
            HOUR_S <= repeat.length_s <= LONGEST_S
            and abs(span_s - repeat.length_s) < DRIFT_S
            and (_takes_over(jump_mgdl, gaps_mgdl) or _are_unrelated(gaps_mgdl))
            and _roughness(values, [*whole, *second]) <= finished
        )
    if not fits:
        return None
    # By time and value, so that the copies of a row go with it.
    later = set(zip(times_s[second], values[second], strict=True))
    inside = readings[repeat.holds(times_s[readings])]
    is_first = [(times_s[row], values[row]) not in later for row in inside]
    return Passes(repeat, inside[is_first], int(times_s[second[-1]]))


def _last_doubled_slots(times_s: Ints, rows: Ints) -> tuple[Ints, list[Ints], Ints, int] | None:
    """The rows before the last run of pairs, its slots, the rows after it, and their step."""
    intervals_s = np.diff(times_s[rows])
    if not intervals_s.any():
        return None
    # Not the median, since the two readings of a pair may be seconds apart.
    step_s = int(np.quantile(intervals_s[intervals_s > 0], 0.75, method="lower"))
    slots = np.split(rows, np.flatnonzero(intervals_s >= step_s / 2) + 1)
    paired = np.flatnonzero([len(slot) == 2 for slot in slots])
    if not len(paired):
        return None
    paired_s = times_s[[slots[place][0] for place in paired]]
    paired = paired[np.flatnonzero(np.diff(paired_s, prepend=-np.inf) > HOUR_S)[-1] :]
    start, stop = paired[0], paired[-1] + 1
    if start < 2 or 2 * len(paired) < stop - start or max(map(len, slots[start:stop])) > 2:
        return None
    rest = np.concatenate([rows[:0], *slots[stop:]])
    return np.concatenate(slots[:start]), slots[start:stop], rest, step_s


def _smooth_guesses(
    values: Floats, lead_in: Ints, slots: list[Ints]
) -> list[tuple[list[int], list[int]]]:
    """The smoothest ways to share the slots' rows between two passes, by a beam search.

    Each first pass starts with the end of `lead_in`.
    """
    guesses: list[tuple[float, list[int], list[int]]] = [(0, lead_in[-2:].tolist(), [])]
    for slot in slots:
        one, other = slot[:1].tolist(), slot[1:].tolist()
        best: dict[tuple[int, ...], tuple[float, list[int], list[int]]] = {}
        for cost, first, second in guesses:
            for early, late in ((one, other), (other, one)):
                added = _roughness(values, first[-2:] + early)
                added += _roughness(values, second[-2:] + late)
                guess = cost + added, first + early, second + late
                # Of guesses that start and end alike, only the best can win.
                ends = (*guess[1][-2:], *guess[2][:1], *guess[2][-2:])
                best[ends] = min(best.get(ends, guess), guess)
        guesses = sorted(best.values())[:KEPT_GUESSES]
    return [(first, second) for _, first, second in guesses]


def _roughness(values: Floats, rows: list[int]) -> float:
    """By how much each change along these rows differs from half of the one before."""
    changes = np.diff(values[rows])
    return float(np.square(changes[1:] - changes[:-1] / 2).sum())
