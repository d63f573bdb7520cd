"""From a log to an even grid. Everything moves to the next slot, never to an earlier one."""

from typing import Any

import numpy as np
import pandas as pd

from glucast.arrays import Floats, Ints
from glucast.errors import InputError, TooLittleDataError
from glucast.readers.assembly.cleaning import YEAR_S, cleaned, stretches
from glucast.readers.assembly.streams import streams_beside_grid
from glucast.readers.log import AMOUNTS, Log, counted, seconds
from glucast.recording import USUAL_ABSORPTION_MIN, Recording

STEPS_MIN = (1, 3, 5, 15)
LONGEST_SPAN_YEARS = 30
HOUR_S = 3600
OPENING_SHARE, LEAST_OPENING_READINGS = 0.4, 48
LEAST_ADJACENT_SHARE = 0.2


def to_grid(
    log: Log, until: pd.Timestamp | None = None, step_min: int | None = None
) -> tuple[Recording, list[str]]:
    """The recording, and a warning for each kind of thing that was wrong or left out.

    It goes on to `until`, which stands for the present, if the readings stop earlier. The step is
    found unless it is given.
    """
    log = cleaned(log, until.timestamp() if until and log.zoned else None)
    readings, faults = log.readings_mgdl, {}
    times = seconds(readings.index)
    if readings.empty:
        raise TooLittleDataError("there is no glucose reading")
    opening = _opening(times)
    step_min = step_min or _table_step_min(log, opening) or sensor_step_min(opening)
    grid = _grid(log, times, 60 * step_min, until)
    reading_slots = _reading_slots(grid, times, 60 * step_min)
    last_in_slot = readings.groupby(reading_slots).last()
    faults["readings that share a slot with a later one"] = len(readings) - len(last_in_slot)
    glucose = last_in_slot.reindex(range(len(grid))).to_numpy()

    edges = np.append(grid[0] - 60 * step_min, grid)
    amounts = {}
    for name in AMOUNTS:
        events = getattr(log, name)
        slots = np.searchsorted(edges, seconds(events.index)) - 1
        inside = (slots >= 0) & (slots < len(grid))
        faults[f"{name} entries outside the sensor's record, left out"] = (~inside).sum()
        amounts[name] = events.groupby(slots).sum().reindex(range(len(grid))).to_numpy()

    faults["extended boluses that reach outside the sensor's record, cut"] = sum(
        bolus.start.timestamp() < edges[0] or bolus.end.timestamp() > edges[-1]
        for bolus in log.extended_boluses
    )

    reported: dict[str, Any] = log.profile | {"pump_silence_min": log.pump_silence_min}
    reported = {name: _latest(own, grid) for name, own in reported.items()}
    recording = Recording(
        log.subject,
        np.datetime64(int(grid[0]), "s"),
        step_min,
        glucose_mgdl=glucose,
        measured=np.isfinite(glucose),
        basal_u_per_h=_basal_u_per_h(log, edges),
        bolus_u=_with_extended(amounts["bolus_u"], log, edges),
        long_acting_u=amounts["long_acting_u"],
        carbs_g=amounts["carbs_g"],
        absorption_min=_absorption_min(log, edges),
        utc_offset_min=None if log.utc_offset_min is None else log.offsets_at(grid),
        zoned=log.zoned,
        test_start=None if log.test_start is None else _slot(grid, log.test_start),
        streams=streams_beside_grid(log, grid[reading_slots]),
        **reported,
    )
    return recording, [*log.warnings, *counted(faults)]


def sensor_step_min(times_s: Ints) -> int:
    """The sensor's own step, rounded up to one of `STEPS_MIN`.

    The commonest interval will not do: scans, or a second stream, split the sensor's intervals.
    So we ask which interval most readings have another reading at, and take the shortest that
    does about as well as the best, since its multiples all do.
    """
    if len(times_s) < 2:
        raise TooLittleDataError(f"{len(times_s)} usable glucose readings")
    intervals = np.arange(1, 31)
    matches = np.array(
        [
            np.count_nonzero(
                np.searchsorted(times_s, times_s + 60 * interval + 30)
                - np.searchsorted(times_s, times_s + 60 * interval - 30)
            )
            for interval in intervals
        ]
    )
    if matches.max() < len(times_s) / 4:
        raise TooLittleDataError("the readings are too sparse or irregular to be a sensor's")
    interval = intervals[matches >= 0.7 * matches.max()][0]
    return next((step for step in STEPS_MIN if step >= interval), STEPS_MIN[-1])


def _table_step_min(log: Log, readings_s: Ints) -> int | None:
    """A table with a row a slot keeps its step, unless its readings are plainly sparser."""
    if log.rows is None or len(readings_s) < 2:
        return None
    rows_s = np.unique(seconds(log.rows))
    step_s, *others = np.unique(np.diff(rows_s[rows_s <= readings_s[-1]]))
    even = not others and step_s / 60 in STEPS_MIN
    adjacent = np.mean(np.diff(readings_s) == step_s)
    return int(step_s // 60) if even and adjacent >= LEAST_ADJACENT_SHARE else None


def _opening(times_s: Ints) -> Ints:
    """The early readings. They alone choose the grid, so that the test period has no say in it."""
    if len(times_s) <= LEAST_OPENING_READINGS:
        return times_s
    count = np.searchsorted(times_s, times_s[0] + OPENING_SHARE * (times_s[-1] - times_s[0]))
    return times_s[: max(int(count), LEAST_OPENING_READINGS)]


def _reading_slots(grid: Ints, times_s: Ints, step_s: int) -> Ints:
    """Each reading's slot.

    Readings that jitter around the slots' border would pair up in some slots and leave others
    empty. So one that comes a step after the last, just before its slot ends, may take the next.
    """
    slots, jitter_s = np.searchsorted(grid, times_s), step_s // 10
    on_time = np.abs(np.diff(times_s, prepend=times_s[0]) - step_s) <= jitter_s
    for reading in np.flatnonzero(on_time & (grid[slots] - times_s <= jitter_s)):
        if slots[reading] == slots[reading - 1] < len(grid) - 1:
            slots[reading] += 1
    return slots


def _latest(values: pd.Series, grid: Ints) -> Floats | None:
    """The last value known at each slot, or None if there never is one."""
    ordered = values.sort_index(kind="stable")
    places = np.searchsorted(seconds(ordered.index), grid, "right")
    return np.append(np.nan, ordered)[places] if len(values) else None


def _slot(grid: Ints, time: pd.Timestamp) -> int:
    return int(np.searchsorted(grid, seconds(pd.DatetimeIndex([time])))[0])


def _grid(log: Log, readings_s: Ints, step_s: int, until: pd.Timestamp | None) -> Ints:
    """The slots' times: the readings' own if they are even already, otherwise the clock's."""
    first, last = readings_s[0], readings_s[-1]
    if log.rows is not None:  # Empty rows next to the readings belong to the record.
        rows = np.unique(seconds(log.rows))
        numbers = stretches(rows, HOUR_S)
        opening, closing = numbers[np.searchsorted(rows, [first, last])]
        first, last = rows[numbers == opening][0], rows[numbers == closing][-1]
    end = last if until is None else max(last, int(until.timestamp()))
    if end - first > LONGEST_SPAN_YEARS * YEAR_S:
        dates = " to ".join(str(np.datetime64(int(time), "s"))[:10] for time in (first, end))
        raise InputError(
            f"{log.file}: the readings run from {dates}, over {LONGEST_SPAN_YEARS} years. "
            "Correct the dates"
        )
    phases = np.unique(_opening(readings_s) % step_s)
    phase = phases[0] if len(phases) == 1 else 0
    return np.arange(first + (phase - first) % step_s, max(last + step_s, end + 1), step_s)


def _basal_u_per_h(log: Log, edges: Ints) -> Floats:
    """Each slot's mean rate, over the part of it where the rate is known."""
    rates = log.basal_u_per_h.sort_index(kind="stable")
    times = seconds(rates.index)
    if log.rows is not None:  # A row gives the rate of the slot that it ends.
        slots = np.searchsorted(edges, times)
        last = rates.fillna(np.inf).groupby(slots).last()  # Infinity carries an unknown rate on.
        held = last.reindex(range(len(edges))).ffill().replace(np.inf, np.nan)
        return np.asarray(rates.groupby(slots).mean().reindex(held.index).fillna(held)[1:], float)
    if rates.empty:
        return np.full(len(edges) - 1, np.nan)

    durations = np.diff(times, append=max(times[-1], edges[-1]))
    knots = np.append(times, times[-1] + durations[-1])

    def slot_totals(per_second: Floats) -> Floats:
        running = np.append(0, np.cumsum(per_second * durations))
        return np.diff(np.interp(edges, knots, running))

    known_s = slot_totals(rates.notna().to_numpy(float))
    mean = slot_totals(rates.fillna(0).to_numpy()) / np.where(known_s > 1e-3, known_s, np.nan)
    return mean.round(6)  # Differences of a running sum carry its rounding errors.


def _absorption_min(log: Log, edges: Ints) -> Floats | None:
    """Meals that share a slot become one, with the mean of their times by weight."""
    if log.absorption_min.empty:
        return None
    grams = log.carbs_g
    stated_min = log.absorption_min.groupby(level=0).mean().reindex(grams.index)
    slots = np.searchsorted(edges, seconds(grams.index)) - 1
    weighted = grams * stated_min.fillna(USUAL_ABSORPTION_MIN).to_numpy()
    mean_min = weighted.groupby(slots).sum() / grams.groupby(slots).sum()
    is_stated = stated_min.notna().groupby(slots).any()
    return np.asarray(mean_min[is_stated].reindex(range(len(edges) - 1)), float)


def _with_extended(bolus_u: Floats, log: Log, edges: Ints) -> Floats:
    extended_u = np.zeros(len(bolus_u))
    for bolus in log.extended_boluses:
        span = bolus.start.timestamp(), bolus.end.timestamp()
        first, last = np.searchsorted(edges, span)
        first = max(first - 1, 0)
        extended_u[first:last] += np.diff(
            np.interp(edges[first : last + 1], span, [0, bolus.dose_u])
        )
    return np.where(extended_u > 0, np.nan_to_num(bolus_u) + extended_u, bolus_u)
