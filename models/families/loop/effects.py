"""Loop's four effects on glucose after a reading, on its 5-minute grid.

    G(t) = G(t - 5) + w(t) 5 m + (1 - w(t)) (dI + dC + dRC),    w = 1, 2/3, 1/3 and then 0

m is the momentum, the slope of the latest readings. dI, dC and dRC are one step's effects of
insulin, carbohydrate and retrospective correction. The correction carries forward the part of the
last half hour's change that insulin and carbohydrate do not explain.

The equations are those of LoopKit's LoopAlgorithm, with the adult curve for rapid-acting insulin.
Loop's weights w differ for a reading that falls exactly on a five-minute mark of the clock. That is
rare, so we always use the ones above. Where else we depart from Loop:

- Readings, doses and meals take the times of their slots.
- A temporary basal rate counts only up to the reading, where Loop counts it to its planned end.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from glucast.arrays import Bools, Floats, Ints, lagged
from glucast.models.families.loop import carbs
from glucast.recording import Recording

GRID_MIN = 5
INSULIN_DELAY_MIN = 10
INSULIN_PEAK_MIN = 75
INSULIN_DURATION_MIN = 360
AHEAD_MIN = np.arange(0, INSULIN_DURATION_MIN + INSULIN_DELAY_MIN + 1, GRID_MIN)
"""The times after a reading at which the effects are computed."""

MOMENTUM_WINDOW_MIN = 15
MAX_MOMENTUM_MGDL_PER_MIN = 4
MOMENTUM_END_MIN = 20
STATIC_MOMENTUM_END_MIN = 15

CORRECTION_WINDOW_MIN = 30
CORRECTION_END_MIN = 55

MAX_JUMP_MGDL = 40
"""After a larger jump between two readings, there is no momentum and no correction."""


class TotalEffects(NamedTuple):
    """For each slot, the total fall from its bolus and its net basal, and rise from its meal."""

    bolus_mgdl: Floats
    basal_mgdl: Floats
    carbs_mgdl: Floats


class Doses(NamedTuple):
    """The boluses, or the net basal, of a recording."""

    total_effect_mgdl: Floats
    """How far each slot's dose will lower glucose in all."""
    ages_min: Floats
    """At a reading, the age of the dose in each of the slots up to it, oldest first."""


class Effects(NamedTuple):
    """Each effect's part of the change in glucose, in mg/dL, by origin and by time ahead."""

    insulin: Floats
    carbs: Floats
    momentum: Floats
    correction: Floats


def insulin_acted(age_min: Floats) -> Floats:
    """Return the share of a dose that has acted by each age, on Loop's exponential curve."""
    td, tp = INSULIN_DURATION_MIN, INSULIN_PEAK_MIN
    t = np.clip(age_min - INSULIN_DELAY_MIN, 0, td)
    tau = tp * (1 - tp / td) / (1 - 2 * tp / td)
    a = 2 * tau / td
    s = 1 / (1 - a + (1 + a) * np.exp(-td / tau))
    return s * (1 - a) * ((t**2 / (tau * td * (1 - a)) - t / tau - 1) * np.exp(-t / tau) + 1)


def effects_on_grid(
    recording: Recording, reading_slots: Ints, totals: TotalEffects, *, dynamic: bool
) -> Effects:
    """Return the four effects after each reading, at the times `AHEAD_MIN`.

    Without `dynamic`, this is the simpler forecast that some stored models were scored on. There,
    all meals follow one curve, momentum's weights are 1, 1/2 and 0, and the correction never gives
    back more than a dose has left to lower.
    """
    recent_mgdl = _recent_readings_mgdl(recording, reading_slots)
    slopes = _momentum_mgdl_per_min(recent_mgdl, recording)
    has_momentum = np.isfinite(slopes)
    lookbacks = _correction_lookback_slots(recent_mgdl)
    doses = _boluses_and_basal(recording, totals)
    carb_effect = _carb_effect(recording, reading_slots, totals, doses, lookbacks, dynamic)

    # Readings with the same use of momentum and the same lookback share their curves, so they are
    # computed together.
    effects = Effects(*np.zeros((4, len(reading_slots), len(AHEAD_MIN))))
    for uses_momentum, lookback in set(zip(has_momentum.tolist(), lookbacks.tolist(), strict=True)):
        rows = np.flatnonzero((has_momentum == uses_momentum) & (lookbacks == lookback))
        weights = np.zeros(len(AHEAD_MIN))
        if uses_momentum:
            weights = _momentum_weights(dynamic)
            effects.momentum[rows] = np.outer(slopes[rows], GRID_MIN * weights.cumsum())
        effects.carbs[rows] = _blend_with_momentum(carb_effect.ahead_mgdl[rows], weights)

        if lookback:
            change_mgdl = recent_mgdl[rows, -1] - recent_mgdl[rows, -1 - lookback]
            effects.correction[rows] = np.outer(
                change_mgdl - carb_effect.past_mgdl[rows], _correction_curve(weights)
            )
        for dose in doses:
            fall_mgdl, correction_mgdl = _dose_effects_mgdl(
                dose, reading_slots[rows], lookback * recording.step_min, weights, dynamic
            )
            effects.insulin[rows] -= fall_mgdl
            effects.correction[rows] += correction_mgdl
    return effects


def _recent_readings_mgdl(recording: Recording, reading_slots: Ints) -> Floats:
    """Return the readings in the correction's window up to each reading, and one slot before it."""
    padded_mgdl = np.append(np.nan, recording.readings_mgdl)  # `lagged` repeats the first value.
    return lagged(padded_mgdl, reading_slots + 1, recording.slots(CORRECTION_WINDOW_MIN) + 2)


def _boluses_and_basal(recording: Recording, totals: TotalEffects) -> tuple[Doses, Doses]:
    step_min = recording.step_min
    slot_count = recording.slots(AHEAD_MIN[-1]) + recording.slots(CORRECTION_WINDOW_MIN) + 1
    bolus_ages_min = step_min * np.arange(slot_count, dtype=np.float64)[::-1]
    # A slot's basal is given in 5-minute pieces, each acting from its own start.
    basal_ages_min = bolus_ages_min + (step_min + min(step_min, GRID_MIN)) / 2
    return Doses(totals.bolus_mgdl, bolus_ages_min), Doses(totals.basal_mgdl, basal_ages_min)


def _dose_effects_mgdl(
    doses: Doses, reading_slots: Ints, lookback_min: int, momentum_weights: Floats, dynamic: bool
) -> tuple[Floats, Floats]:
    """Return how far the doses lower glucose after each reading, and their part of the correction.

    The fall that they caused in the last `lookback_min` is explained, so the correction adds it
    back to the change that was observed.
    """
    ages_min = doses.ages_min
    total_mgdl = lagged(np.append(0, doses.total_effect_mgdl), reading_slots + 1, len(ages_min))
    fall = _blend_with_momentum(insulin_acted(ages_min[:, None] + AHEAD_MIN), momentum_weights)
    past_fall = insulin_acted(ages_min) - insulin_acted(ages_min - lookback_min)
    correction = np.outer(past_fall, _correction_curve(momentum_weights))
    if not dynamic:
        correction = np.minimum(correction, fall)
    return total_mgdl @ fall, total_mgdl @ correction


def _carb_effect(
    recording: Recording,
    reading_slots: Ints,
    totals: TotalEffects,
    doses: Iterable[Doses],
    lookback_slots: Ints,
    dynamic: bool,
) -> carbs.CarbEffect:
    """Return the effect of meals before and after each reading, by either model of absorption."""
    step_min = recording.step_min
    lookback_min = (step_min * lookback_slots).astype(np.float64)
    if not dynamic:
        meals = carbs.Meals.before(reading_slots, totals.carbs_mgdl, None, step_min)
        return carbs.static_effect(meals, lookback_min, AHEAD_MIN)
    meals = carbs.Meals.before(reading_slots, totals.carbs_mgdl, recording.absorption_min, step_min)
    counteraction = _counteraction(recording, reading_slots, doses)
    return carbs.dynamic_effect(meals, counteraction, lookback_min, AHEAD_MIN)


def _counteraction(
    recording: Recording, reading_slots: Ints, doses: Iterable[Doses]
) -> carbs.Counteraction:
    """Return how glucose changed beyond insulin's effect, in the hours before each reading."""
    lowered_mgdl = np.zeros(len(recording))
    for total_effect_mgdl, ages_min in doses:
        share_by_slot = np.diff(insulin_acted(ages_min[::-1]), prepend=0)
        lowered_mgdl += np.convolve(total_effect_mgdl, share_by_slot)[: len(recording)].cumsum()
    without_insulin_mgdl = np.append(np.nan, recording.readings_mgdl + lowered_mgdl)

    # Loop skips readings that are 4 minutes apart or less, so a fast sensor is thinned.
    stride = math.ceil(GRID_MIN / recording.step_min)
    lags = np.arange(0, recording.slots(carbs.HISTORY_MIN) + 1, stride)
    lags_min = (recording.step_min * lags).astype(np.float64)
    levels_mgdl = without_insulin_mgdl[np.maximum(reading_slots + 1 - lags[:, None], 0)]

    # Rows run back in time. So the interval that starts in a row ends in the nearest row above it
    # that has a reading.
    rows_with_reading = np.where(np.isfinite(levels_mgdl), np.arange(len(lags))[:, None], 0)
    end_rows = np.maximum.accumulate(rows_with_reading)[:-1]
    change_mgdl = np.take_along_axis(levels_mgdl, end_rows, axis=0) - levels_mgdl[1:]
    return carbs.Counteraction(
        change_mgdl=change_mgdl[::-1],
        start_ago_min=lags_min[1:][::-1],
        end_ago_min=lags_min[end_rows][::-1],
    )


def _momentum_weights(dynamic: bool) -> Floats:
    """Return w at the times `AHEAD_MIN`."""
    end_min = MOMENTUM_END_MIN if dynamic else STATIC_MOMENTUM_END_MIN
    weights = np.clip((end_min - AHEAD_MIN) / (end_min - GRID_MIN), 0, 1)
    weights[0] = 0  # No step ends at the reading itself.
    return weights


def _blend_with_momentum(curve: Floats, momentum_weights: Floats) -> Floats:
    """Return a curve's change from its start, less the part of each step that momentum replaces."""
    steps = np.diff(curve, prepend=curve[..., :1])
    return np.cumsum(steps * (1 - momentum_weights), axis=-1)


def _correction_curve(momentum_weights: Floats) -> Floats:
    """Return the correction at the times `AHEAD_MIN`, for a discrepancy of 1 mg/dL.

    Its rate starts as the discrepancy's, and falls linearly to zero after `CORRECTION_END_MIN`.
    """
    t = np.minimum(AHEAD_MIN, CORRECTION_END_MIN)
    effective_min = t * (2 * CORRECTION_END_MIN + GRID_MIN - t) / (2 * CORRECTION_END_MIN)
    return _blend_with_momentum(effective_min / CORRECTION_WINDOW_MIN, momentum_weights)


def _momentum_mgdl_per_min(recent_mgdl: Floats, recording: Recording) -> Floats:
    """Return the least-squares slope of the latest readings in each row.

    The slope is NaN unless there are three readings with no gap and no jump between them.
    """
    window_mgdl = recent_mgdl[:, -recording.slots(MOMENTUM_WINDOW_MIN) - 1 :]
    times_min = recording.step_min * np.arange(window_mgdl.shape[1])
    is_measured = np.isfinite(window_mgdl)
    counts = is_measured.sum(axis=1)

    mean_time_min = is_measured @ times_min / counts
    centred_min = np.where(is_measured, times_min - mean_time_min[:, None], 0)
    sum_of_squares = np.maximum((centred_min**2).sum(axis=1), 1e-9)
    slopes = np.nansum(centred_min * window_mgdl, axis=1) / sum_of_squares

    span_min = times_min[-1] - times_min[is_measured.argmax(axis=1)]
    is_usable = (counts >= 3) & (span_min < GRID_MIN * counts) & _has_no_jump(window_mgdl)
    return np.where(is_usable, np.minimum(slopes, MAX_MOMENTUM_MGDL_PER_MIN), np.nan)


def _correction_lookback_slots(recent_mgdl: Floats) -> Ints:
    """Return how many slots back each row's first reading lies, or 0 if it gets no correction."""
    is_measured = np.isfinite(recent_mgdl)
    is_usable = (is_measured[:, 1:].sum(axis=1) >= 2) & _has_no_jump(recent_mgdl[:, 1:])
    return np.where(is_usable, recent_mgdl.shape[1] - 1 - is_measured.argmax(axis=1), 0)


def _has_no_jump(readings_mgdl: Floats) -> Bools:
    """Return, for each row, whether every reading is close to the one before it."""
    measured_columns = np.where(np.isfinite(readings_mgdl), np.arange(readings_mgdl.shape[1]), 0)
    latest_columns = np.maximum.accumulate(measured_columns, axis=1)
    held_mgdl = np.take_along_axis(readings_mgdl, latest_columns, axis=1)
    jump_counts = np.sum(np.abs(np.diff(held_mgdl)) > MAX_JUMP_MGDL, axis=1)
    return jump_counts == 0
