"""Put a log on an even grid, to make a recording.

Every event moves to the next slot, never to an earlier one, so that no slot holds its future.
Below, `grid_s` has the slots' times, and `edges_s` has one more, for the start of the first slot.
"""

from typing import Any

import numpy as np
import pandas as pd

from glucast.arrays import Floats, Ints
from glucast.errors import InputError, TooLittleDataError
from glucast.readers.assembly.cleaning import clean_log, stretch_numbers
from glucast.readers.assembly.streams import streams_beside_grid
from glucast.readers.log import AMOUNTS, HOUR_S, YEAR_S, Log, count_warnings, date_text, to_seconds
from glucast.recording import USUAL_ABSORPTION_MIN, Recording

STEPS_MIN = (1, 3, 5, 15)
MAX_SPAN_YEARS = 30
MAX_SENSOR_INTERVAL_MIN = 30
# The grid is chosen from this share of the record's time, but from at least this many readings.
EARLY_SHARE, MIN_EARLY_READINGS = 0.4, 48
MIN_ADJACENT_SHARE = 0.2


def to_grid(
    log: Log, until: pd.Timestamp | None = None, step_min: int | None = None
) -> tuple[Recording, list[str]]:
    """Clean a log and put it on a grid. Return the recording, and a warning for each kind of fault.

    If the readings stop before `until`, which stands for the present, the recording goes on to it.
    The step is found from the readings unless it is given.
    """
    log = clean_log(log, until.timestamp() if until and log.zoned else None)
    return grid_clean_log(log, until, step_min)


def grid_clean_log(
    log: Log, until: pd.Timestamp | None = None, step_min: int | None = None
) -> tuple[Recording, list[str]]:
    """Do as `to_grid` does, for a log that has been cleaned already."""
    if log.readings_mgdl.empty:
        raise TooLittleDataError("there is no glucose reading")
    times_s = to_seconds(log.readings_mgdl.index)
    early_s = _early_readings(times_s)
    step_min = step_min or _table_step_min(log, early_s) or sensor_step_min(early_s)
    grid_s = _slot_times(log, times_s, 60 * step_min, until)
    edges_s = np.append(grid_s[0] - 60 * step_min, grid_s)
    reading_slots = _reading_slots(grid_s, times_s, 60 * step_min)
    glucose_mgdl = _last_in_each_slot(log.readings_mgdl, reading_slots, len(grid_s))

    latest_values: dict[str, Any] = {
        name: _latest_at(grid_s, values)
        for name, values in (log.profile | {"pump_silence_min": log.pump_silence_min}).items()
    }
    recording = Recording(
        log.subject,
        np.datetime64(int(grid_s[0]), "s"),
        step_min,
        glucose_mgdl=glucose_mgdl,
        measured=np.isfinite(glucose_mgdl),
        basal_u_per_h=_basal_u_per_h(log, edges_s),
        bolus_u=_bolus_u(log, edges_s),
        long_acting_u=_sum_in_each_slot(log.long_acting_u, edges_s),
        carbs_g=_sum_in_each_slot(log.carbs_g, edges_s),
        absorption_min=_absorption_min(log, edges_s),
        utc_offset_min=None if log.utc_offset_min is None else log.offsets_at(grid_s),
        zoned=log.zoned,
        test_start=None if log.test_start is None else _slot_of(log.test_start, grid_s),
        streams=streams_beside_grid(log, grid_s[reading_slots]),
        **latest_values,
    )
    return recording, [*log.warnings, *count_warnings(_count_losses(log, reading_slots, edges_s))]


def sensor_step_min(times_s: Ints) -> int:
    """Find a sensor's interval from its readings' sorted times, rounded up to one of `STEPS_MIN`.

    The commonest gap between readings would be wrong, since scans or a second stream split the
    gaps. Instead, for each interval, we count the readings that have another one that much later.
    Every multiple of the true interval has a high count, so we take the shortest with a high one.
    """
    if len(times_s) < 2:
        raise TooLittleDataError(f"{len(times_s)} usable glucose readings")
    match_counts = _count_intervals(times_s)
    if match_counts.max() < len(times_s) / 4:
        raise TooLittleDataError("the readings are too sparse or irregular to be a sensor's")
    interval_min = np.argmax(match_counts >= 0.7 * match_counts.max())
    return next((step for step in STEPS_MIN if step >= interval_min), STEPS_MIN[-1])


def _count_intervals(times_s: Ints) -> Ints:
    """For each number of minutes, count the readings that have another one that much later."""
    counts = np.zeros(MAX_SENSOR_INTERVAL_MIN + 1, np.int64)
    later_s = np.append(times_s, times_s[-1] + YEAR_S)  # So that every search finds a time.
    origins_s, intervals_min = times_s, np.zeros(len(times_s), np.int64)
    # Each round goes on from every origin to the next interval that has a reading.
    while len(origins_s):
        next_s = later_s[np.searchsorted(later_s, origins_s + 60 * intervals_min + 30)]
        intervals_min = (next_s - origins_s + 30) // 60
        in_range = intervals_min <= MAX_SENSOR_INTERVAL_MIN
        origins_s, intervals_min = origins_s[in_range], intervals_min[in_range]
        counts += np.bincount(intervals_min, minlength=len(counts))
    return counts


def _table_step_min(log: Log, readings_s: Ints) -> int | None:
    """Return the step of a table with a row for each slot, unless its readings are far sparser."""
    if log.row_times is None or len(readings_s) < 2:
        return None
    rows_s = _distinct_row_times_s(log.row_times)
    step_s, *other_steps_s = np.unique(np.diff(rows_s[rows_s <= readings_s[-1]]))
    is_even = not other_steps_s and step_s / 60 in STEPS_MIN
    adjacent_share = np.mean(np.diff(readings_s) == step_s)
    return int(step_s // 60) if is_even and adjacent_share >= MIN_ADJACENT_SHARE else None


def _distinct_row_times_s(row_times: pd.DatetimeIndex) -> Ints:
    return np.sort(to_seconds(row_times.unique()))  # This is several times as fast as `np.unique`.


def _early_readings(times_s: Ints) -> Ints:
    """Return the times that choose the grid: the early ones, so that the test period has no say."""
    if len(times_s) <= MIN_EARLY_READINGS:
        return times_s
    count = np.searchsorted(times_s, times_s[0] + EARLY_SHARE * (times_s[-1] - times_s[0]))
    return times_s[: max(int(count), MIN_EARLY_READINGS)]


def _slot_times(log: Log, readings_s: Ints, step_s: int, until: pd.Timestamp | None) -> Ints:
    """Return the slots' times: those of the readings if they are even, otherwise round times."""
    first_s, last_s = readings_s[0], readings_s[-1]
    if log.row_times is not None:  # Empty rows next to the readings belong to the record.
        rows_s = _distinct_row_times_s(log.row_times)
        numbers = stretch_numbers(rows_s, HOUR_S)
        first_stretch, last_stretch = numbers[np.searchsorted(rows_s, [first_s, last_s])]
        first_s, last_s = rows_s[numbers == first_stretch][0], rows_s[numbers == last_stretch][-1]
    end_s = last_s if until is None else max(last_s, int(until.timestamp()))
    if end_s - first_s > MAX_SPAN_YEARS * YEAR_S:
        raise InputError(
            f"{log.file}: the readings run from {date_text(first_s)} to {date_text(end_s)}, over "
            f"{MAX_SPAN_YEARS} years. Correct the dates"
        )
    phases_s = _early_readings(readings_s) % step_s
    phase_s = phases_s[0] if (phases_s == phases_s[0]).all() else 0
    start_s = first_s + (phase_s - first_s) % step_s
    return np.arange(start_s, max(last_s + step_s, end_s + 1), step_s)


def _reading_slots(grid_s: Ints, times_s: Ints, step_s: int) -> Ints:
    """Return each reading's slot.

    Readings that jitter around the slots' border would pair up in some slots and leave others
    empty. So one that comes a step after the last, just before its slot ends, may take the next.
    """
    slots, jitter_s = np.searchsorted(grid_s, times_s), step_s // 10
    is_on_time = np.abs(np.diff(times_s, prepend=times_s[0]) - step_s) <= jitter_s
    is_near_border = grid_s[slots] - times_s <= jitter_s
    if (np.diff(slots) == 0).any():
        for reading in np.flatnonzero(is_on_time & is_near_border):
            if slots[reading] == slots[reading - 1] < len(grid_s) - 1:
                slots[reading] += 1
    return slots


def _count_losses(log: Log, reading_slots: Ints, edges_s: Ints) -> dict[str, int]:
    """Count what the grid has no place for, by the warning that explains it."""
    filled_slot_count = int(np.count_nonzero(np.bincount(reading_slots)))
    losses = {"readings that share a slot with a later one": len(reading_slots) - filled_slot_count}
    for name in AMOUNTS:
        times_s = to_seconds(getattr(log, name).index)
        is_outside = (times_s <= edges_s[0]) | (times_s > edges_s[-1])
        losses[f"{name} entries outside the sensor's record, left out"] = is_outside.sum()
    losses["extended boluses that reach outside the sensor's record, cut"] = sum(
        bolus.start.timestamp() < edges_s[0] or bolus.end.timestamp() > edges_s[-1]
        for bolus in log.extended_boluses
    )
    return losses


def _slot_of(time: pd.Timestamp, grid_s: Ints) -> int:
    return int(np.searchsorted(grid_s, to_seconds(pd.DatetimeIndex([time])))[0])


def _last_in_each_slot(values: pd.Series, slots: Ints, slot_count: int) -> Floats:
    """Return the last value in each slot, with NaN for a slot that has none."""
    last_values, is_inside = np.full(slot_count, np.nan), slots < slot_count
    last_values[slots[is_inside]] = values.to_numpy()[is_inside]  # The last assignment wins.
    return last_values


def _sum_in_each_slot(amounts: pd.Series, edges_s: Ints) -> Floats:
    """Add up the doses or meals in each slot, with NaN for a slot that has none."""
    if amounts.empty:
        return np.full(len(edges_s) - 1, np.nan)
    slots = np.searchsorted(edges_s, to_seconds(amounts.index)) - 1
    return amounts.groupby(slots).sum().reindex(range(len(edges_s) - 1)).to_numpy()


def _latest_at(grid_s: Ints, values: pd.Series) -> Floats | None:
    """Return the latest value at each slot, with NaN before the first, or None if there is none."""
    if values.empty:
        return None
    times_s = to_seconds(values.index)
    order = np.argsort(times_s, kind="stable")
    counts_so_far = np.searchsorted(times_s[order], grid_s, "right")
    return np.append(np.nan, values.to_numpy()[order])[counts_so_far]


def _basal_u_per_h(log: Log, edges_s: Ints) -> Floats:
    """Return each slot's mean basal rate, or NaN where it is unknown."""
    rates = log.basal_u_per_h.sort_index(kind="stable")
    if rates.empty:
        return np.full(len(edges_s) - 1, np.nan)
    if log.row_times is not None:
        return _rates_of_rows(rates, edges_s)
    return _time_weighted_rates(rates, edges_s)


def _rates_of_rows(rates: pd.Series, edges_s: Ints) -> Floats:
    """Take each row's rate for the slot that it ends. A slot with no rate keeps the last one."""
    slots = np.searchsorted(edges_s, to_seconds(rates.index))
    # Infinity stands for an unknown rate here, so that it too is carried forward.
    last_rates = _last_in_each_slot(rates.fillna(np.inf), slots, len(edges_s))
    carried_rates = pd.Series(last_rates).ffill().replace(np.inf, np.nan)
    mean_rates = rates.groupby(slots).mean().reindex(carried_rates.index)
    return np.asarray(mean_rates.fillna(carried_rates)[1:], float)


def _time_weighted_rates(rates: pd.Series, edges_s: Ints) -> Floats:
    """Average rates that each hold until the next, over the part of a slot where they are known."""
    times_s, rates_u_per_h = to_seconds(rates.index), rates.to_numpy(float)
    change_times_s = np.append(times_s, max(times_s[-1], edges_s[-1]))
    durations_s = np.diff(change_times_s)

    def integral_over_each_slot(values: Floats) -> Floats:
        running_total = np.append(0, np.cumsum(values * durations_s))
        return np.diff(np.interp(edges_s, change_times_s, running_total))

    is_known = ~np.isnan(rates_u_per_h)
    known_s = integral_over_each_slot(is_known.astype(float))
    integrals = integral_over_each_slot(np.where(is_known, rates_u_per_h, 0))
    mean_rates = integrals / np.where(known_s > 1e-3, known_s, np.nan)
    return mean_rates.round(6)  # Differences of a running total carry its rounding errors.


def _bolus_u(log: Log, edges_s: Ints) -> Floats:
    """Return each slot's bolus insulin, with extended boluses spread evenly over their time."""
    immediate_u = _sum_in_each_slot(log.bolus_u, edges_s)
    extended_u = np.zeros(len(immediate_u))
    for bolus in log.extended_boluses:
        span_s = bolus.start.timestamp(), bolus.end.timestamp()
        first, last = np.searchsorted(edges_s, span_s)
        first = max(first - 1, 0)
        delivered_so_far_u = np.interp(edges_s[first : last + 1], span_s, [0, bolus.dose_u])
        extended_u[first:last] += np.diff(delivered_so_far_u)
    return np.where(extended_u > 0, np.nan_to_num(immediate_u) + extended_u, immediate_u)


def _absorption_min(log: Log, edges_s: Ints) -> Floats | None:
    """Return each slot's absorption time. Meals that share a slot are weighted by their grams."""
    if log.absorption_min.empty:
        return None
    grams = log.carbs_g
    stated_min = log.absorption_min.groupby(level=0).mean().reindex(grams.index)
    slots = np.searchsorted(edges_s, to_seconds(grams.index)) - 1
    weighted_min = grams * stated_min.fillna(USUAL_ABSORPTION_MIN).to_numpy()
    mean_min = weighted_min.groupby(slots).sum() / grams.groupby(slots).sum()
    is_stated = stated_min.notna().groupby(slots).any()
    return np.asarray(mean_min[is_stated].reindex(range(len(edges_s) - 1)), float)
