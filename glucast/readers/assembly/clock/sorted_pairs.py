"""Find the clock changes in a file that was sorted by time.

Such a file has a pair of readings in each slot of a repeat, and does not say which came first. We
choose the order that makes the smoothest trace.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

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

MIN_PAIRED_SHARE = 0.6
BEAM_WIDTH = 16


class PairedStretch(NamedTuple):
    """A stretch in which most slots have two readings, and the rows on either side of it."""

    rows_before: Ints
    slots: list[Ints]
    """The one or two rows of each slot."""
    rows_after: Ints
    step_s: int


class Assignment(NamedTuple):
    """One way to share the rows of a paired stretch between the two passes."""

    roughness: float
    first_pass: list[int]
    """The first pass's rows, preceded by the last two rows before the stretch."""
    second_pass: list[int]


def doubled_hours(trace: Trace) -> Iterator[Repeat]:
    """Yield the runs of whole hours with two distinct readings at each time, as after a flight."""
    rows = trace.reading_rows[np.argsort(trace.times_s[trace.reading_rows], kind="stable")]
    repeats_a_time = np.diff(trace.times_s[rows]) == 0
    pair_times_s = trace.times_s[rows][1:][repeats_a_time]
    differences_mgdl = np.abs(np.diff(trace.glucose_mgdl[rows]))[repeats_a_time]
    run_starts = np.flatnonzero(np.diff(pair_times_s) > MAX_STEP_S) + 1
    for run in np.split(np.arange(len(pair_times_s)), run_starts):
        if len(run) <= 2 or np.median(differences_mgdl[run]) <= DISTINCT_MGDL:
            continue
        length_s = np.ptp(pair_times_s[run]) + np.median(np.diff(pair_times_s[run]))
        hours = round(length_s / HOUR_S)
        if abs(length_s - hours * HOUR_S) < CLOCK_DRIFT_S and 1 < hours <= MAX_REPEAT_S // HOUR_S:
            yield Repeat(int(pair_times_s[run[0]]), hours * HOUR_S)


def first_pass_of_pairs(trace: Trace, repeat: Repeat) -> Ints:
    """Return the row of each pair in a repeat that continues the trace before it.

    The result is empty unless the repeat, and not the hours around it, has its readings in pairs.
    """
    inside, outside = _readings_in_and_around(trace, repeat)
    no_rows = inside[:0]
    if len(outside) < 3:
        return no_rows
    step_s = float(np.median(np.diff(trace.times_s[outside])))
    slots = _split_into_slots(trace, inside, step_s)
    pair_count = sum(len(slot) == 2 for slot in slots)
    if not step_s or pair_count < max(2, MIN_PAIRED_SHARE * repeat.length_s / step_s):
        return no_rows
    rows_before = outside[trace.times_s[outside] < repeat.start_s]
    so_far_mgdl = list(trace.glucose_mgdl[rows_before[-2:] if len(rows_before) else slots[0][:1]])
    first_pass = []
    for slot in slots:
        expected_mgdl = so_far_mgdl[-1]
        if len(so_far_mgdl) > 1:
            expected_mgdl += (so_far_mgdl[-1] - so_far_mgdl[-2]) / 2
        nearest_row = slot[np.abs(trace.glucose_mgdl[slot] - expected_mgdl).argmin()]
        first_pass.append(nearest_row)
        so_far_mgdl.append(trace.glucose_mgdl[nearest_row])
    return np.array(first_pass)


def unfinished_passes(trace: Trace, logged_repeats: Sequence[Repeat]) -> Passes | None:
    """Find the passes of a repeat, if the record ends during its second pass.

    In the sorted file, the pairs are then followed by single readings: the rest of the first pass.
    """
    last_rows = _last_distinct_readings(trace)
    stretch = _last_paired_stretch(trace, last_rows)
    if stretch is None or _is_listed_pass_by_pass(stretch):
        return None
    assignments = _smoothest_assignments(trace, stretch)
    _, first_pass, second_pass = min(
        assignments, key=lambda assignment: _roughness_if_unfinished(trace, stretch, assignment)
    )

    first_slot_s = trace.times_s[stretch.slots[0]]
    start_s, latest_s = int(first_slot_s[0]), trace.times_s[last_rows].max()
    span_s = latest_s + stretch.step_s - start_s
    likely_repeats = (*logged_repeats, *daylight_saving_repeats(trace.times_s[last_rows]))
    likely_repeat = next(
        (candidate for candidate in likely_repeats if candidate.contains(first_slot_s).all()), None
    )
    if likely_repeat:
        if likely_repeat in logged_repeats:
            repeat = likely_repeat
        else:
            repeat = Repeat(start_s, likely_repeat.length_s)
        if (
            latest_s >= likely_repeat.start_s + likely_repeat.length_s
            or span_s < repeat.length_s - MAX_STEP_S
        ):
            return None
    else:
        # On any other day a second device is as likely, so the times and the values must both fit.
        repeat = Repeat(start_s, round(2 * span_s / HOUR_S) * HOUR_S // 2)  # In whole half hours.
        times_fit = (
            HOUR_S <= repeat.length_s <= MAX_REPEAT_S
            and abs(span_s - repeat.length_s) < CLOCK_DRIFT_S
        )
        whole_first_pass = [*first_pass, *stretch.rows_after]
        if not (
            times_fit
            and trace.compare_passes(whole_first_pass, second_pass).suggests_second_pass()
            and _is_smoothest_unfinished(trace, stretch, assignments)
        ):
            return None
    return Passes(
        repeat, _other_readings_in(trace, repeat, second_pass), int(trace.times_s[second_pass[-1]])
    )


def _readings_in_and_around(trace: Trace, repeat: Repeat) -> tuple[Ints, Ints]:
    """Return the readings in a repeat, and those in the hour on either side, in time order."""
    surroundings = Repeat(repeat.start_s - HOUR_S, repeat.length_s + 2 * HOUR_S)
    rows = trace.rows_in(surroundings, trace.reading_rows)
    rows = rows[np.lexsort([trace.glucose_mgdl[rows], trace.times_s[rows]])]
    is_copy = np.zeros(len(rows), bool)
    is_copy[1:] = (np.diff(trace.times_s[rows]) == 0) & (np.diff(trace.glucose_mgdl[rows]) == 0)
    is_inside = repeat.contains(trace.times_s[rows])
    # Two passes may have equal readings by chance, so copies within the repeat are kept, unless the
    # file seems to duplicate its rows in general.
    repeats_rows = is_copy[~is_inside].any() or 2 * is_copy[is_inside].sum() >= is_inside.sum()
    inside = rows[is_inside & ~is_copy] if repeats_rows else rows[is_inside]
    return inside, rows[~is_inside & ~is_copy]


def _split_into_slots(trace: Trace, rows: Ints, step_s: float) -> list[Ints]:
    """Group rows in time order that are less than half a step apart."""
    return np.split(rows, np.flatnonzero(np.diff(trace.times_s[rows]) >= step_s / 2) + 1)


def _last_distinct_readings(trace: Trace) -> Ints:
    """Return the readings that a repeat at the record's end could reach, sorted, with no copies."""
    rows = trace.reading_rows
    latest_s = trace.times_s[rows].max(initial=0)
    rows = rows[trace.times_s[rows] > latest_s - MAX_REPEAT_S - HOUR_S]
    points = np.column_stack([trace.times_s[rows], trace.glucose_mgdl[rows]])
    _, first_of_each = np.unique(points, return_index=True, axis=0)
    return rows[first_of_each]


def _last_paired_stretch(trace: Trace, rows: Ints) -> PairedStretch | None:
    """Find the last stretch of these sorted rows in which at least half of the slots are pairs."""
    intervals_s = np.diff(trace.times_s[rows])
    if not intervals_s.any():
        return None
    # Not the median, since the two readings of a pair may be seconds apart.
    step_s = int(np.quantile(intervals_s[intervals_s > 0], 0.75, method="lower"))
    slots = _split_into_slots(trace, rows, step_s)
    paired_slots = np.flatnonzero([len(slot) == 2 for slot in slots])
    if not len(paired_slots):
        return None
    paired_s = trace.times_s[[slots[slot][0] for slot in paired_slots]]
    last_run_start = np.flatnonzero(np.diff(paired_s, prepend=-np.inf) > HOUR_S)[-1]
    paired_slots = paired_slots[last_run_start:]
    start, stop = paired_slots[0], paired_slots[-1] + 1
    if start < 2 or 2 * len(paired_slots) < stop - start or max(map(len, slots[start:stop])) > 2:
        return None
    rows_after = np.concatenate([rows[:0], *slots[stop:]])
    return PairedStretch(np.concatenate(slots[:start]), slots[start:stop], rows_after, step_s)


def _is_listed_pass_by_pass(stretch: PairedStretch) -> bool:
    """Return whether the file lists one trace after the other, so that its order should decide."""
    pairs = np.array([slot for slot in stretch.slots if len(slot) == 2])
    return len(pairs) > 1 and pairs.min(axis=1).max() < pairs.max(axis=1).min()


def _smoothest_assignments(trace: Trace, stretch: PairedStretch) -> list[Assignment]:
    """Find the smoothest ways to share a stretch's rows between two passes, by a beam search."""
    beam = [Assignment(0, stretch.rows_before[-2:].tolist(), [])]
    for slot in stretch.slots:
        one, other = slot[:1].tolist(), slot[1:].tolist()
        best_by_ends: dict[tuple[int, ...], Assignment] = {}
        for roughness, first_pass, second_pass in beam:
            for to_first, to_second in ((one, other), (other, one)):
                added_roughness = _roughness(trace, first_pass[-2:] + to_first)
                added_roughness += _roughness(trace, second_pass[-2:] + to_second)
                new = Assignment(
                    roughness + added_roughness, first_pass + to_first, second_pass + to_second
                )
                # Of the assignments that start and end alike, only the smoothest can win.
                ends = (*new.first_pass[-2:], *new.second_pass[:1], *new.second_pass[-2:])
                best_by_ends[ends] = min(best_by_ends.get(ends, new), new)
        beam = sorted(best_by_ends.values())[:BEAM_WIDTH]
    return beam


def _is_smoothest_unfinished(
    trace: Trace, stretch: PairedStretch, assignments: list[Assignment]
) -> bool:
    """Return whether the trace is smoothest if the unpaired rows at its end are a first pass."""
    unfinished = min(_roughness_if_unfinished(trace, stretch, each) for each in assignments)
    finished = min(
        _roughness(trace, [*first_pass, *second_pass, *stretch.rows_after])
        for _, first_pass, second_pass in assignments
    )
    return unfinished <= finished


def _roughness_if_unfinished(trace: Trace, stretch: PairedStretch, assignment: Assignment) -> float:
    return _roughness(trace, [*assignment.first_pass, *stretch.rows_after, *assignment.second_pass])


def _roughness(trace: Trace, rows: list[int]) -> float:
    """Sum the squared errors of predicting each change in glucose as half of the one before."""
    changes_mgdl = np.diff(trace.glucose_mgdl[rows])
    return float(np.square(changes_mgdl[1:] - changes_mgdl[:-1] / 2).sum())


def _other_readings_in(trace: Trace, repeat: Repeat, excluded_rows: list[int]) -> Ints:
    """Return the readings in a repeat, except for some rows and any copies of them."""
    excluded_points = set(trace.points(excluded_rows))
    rows = trace.rows_in(repeat, trace.reading_rows)
    return rows[[point not in excluded_points for point in trace.points(rows)]]
