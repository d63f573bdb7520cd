"""Loop's four effects, on its 5-minute grid, from a reading.

    G(t) = G(t - 5) + w(t) 5 m + (1 - w(t)) (dI + dC + dRC),    w = 1, 2/3, 1/3 and then 0

The equations are those of LoopKit's LoopAlgorithm, with the adult curve for rapid-acting insulin.
These weights are the ones for a reading that is not exactly on the clock's five minutes, as hardly
any is. We depart from it in that readings, doses and meals take the times of their slots, and
that a temporary basal rate counts only up to the reading, where Loop counts it to its planned end.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from glucast.arrays import Bools, Floats, Ints, lagged
from glucast.models.families.loop import carbs
from glucast.recording import Recording

GRID_MIN, DELAY_MIN = 5, 10
INSULIN_MIN, INSULIN_PEAK_MIN = 360, 75
AHEAD_MIN = np.arange(0, INSULIN_MIN + DELAY_MIN + 1, GRID_MIN)
MOMENTUM_MIN, FASTEST_RISE_MGDL_PER_MIN = 15, 4
BLEND_END_MIN, STATIC_BLEND_END_MIN = 20, 15
CORRECTION_MIN, CORRECTED_MIN = 30, 55
LARGEST_JUMP_MGDL = 40


class Amounts(NamedTuple):
    """What each slot's bolus, net basal and meal will do in all, in mg/dL, without a sign."""

    bolus: Floats
    basal: Floats
    carbs: Floats


class Doses(NamedTuple):
    size_mgdl: Floats
    """One for each slot."""
    ages_min: Floats
    """How old a dose is in each of the slots up to a reading, oldest first."""


class Effects(NamedTuple):
    """Each one's part of the change, in mg/dL: a row an origin, and a column a time ahead."""

    insulin: Floats
    carbs: Floats
    momentum: Floats
    correction: Floats


def insulin_acted(age_min: Floats) -> Floats:
    """The share of a dose that has acted."""
    td, tp, u = INSULIN_MIN, INSULIN_PEAK_MIN, np.clip(age_min - DELAY_MIN, 0, INSULIN_MIN)
    tau = tp * (1 - tp / td) / (1 - 2 * tp / td)
    a = 2 * tau / td
    s = 1 / (1 - a + (1 + a) * np.exp(-td / tau))
    return s * (1 - a) * ((u**2 / (tau * td * (1 - a)) - u / tau - 1) * np.exp(-u / tau) + 1)


def effects(recording: Recording, readings: Ints, amounts: Amounts, *, dynamic: bool) -> Effects:
    """Without `dynamic`, this is the simpler forecast that some stored models were scored on.

    There, all meals follow one curve, momentum's weights are 1, 1/2 and 0, and the correction
    never gives back more than a dose has left to lower.
    """
    step = recording.step_min
    span = recording.slots(CORRECTION_MIN) + 1
    recent = lagged(np.append(np.nan, recording.readings_mgdl), readings + 1, span + 1)
    slope = _momentum(recent[:, -recording.slots(MOMENTUM_MIN) - 1 :], step)
    spans = _corrected_slots(recent)
    ages_min = (step * np.arange(recording.slots(AHEAD_MIN[-1]) + span)[::-1]).astype(np.float64)
    # A slot's basal is given in 5-minute pieces, each acting from its own start.
    doses = (
        Doses(amounts.bolus, ages_min),
        Doses(amounts.basal, ages_min + (step + min(step, GRID_MIN)) / 2),
    )
    back_min = (step * spans).astype(np.float64)
    if dynamic:
        meals = carbs.Meals.before(readings, amounts.carbs, recording.absorption_min, step)
        counteraction = _counteraction(recording, readings, doses)
        carb_effect = carbs.dynamic_effect(meals, counteraction, back_min, AHEAD_MIN)
    else:
        meals = carbs.Meals.before(readings, amounts.carbs, None, step)
        carb_effect = carbs.static_effect(meals, back_min, AHEAD_MIN)
    end_min = BLEND_END_MIN if dynamic else STATIC_BLEND_END_MIN
    blend = np.where(AHEAD_MIN > 0, np.clip((end_min - AHEAD_MIN) / (end_min - GRID_MIN), 0, 1), 0)

    t = np.minimum(AHEAD_MIN, CORRECTED_MIN)
    fading = t * (115 - t) / 110 / CORRECTION_MIN
    found = Effects(*np.zeros((4, len(readings), len(AHEAD_MIN))))
    for moving, slots in set(zip(np.isfinite(slope).tolist(), spans.tolist(), strict=True)):
        rows = np.flatnonzero((np.isfinite(slope) == moving) & (spans == slots))
        weights = blend if moving else np.zeros_like(blend)
        share = _blended(fading, weights)
        found.momentum[rows] = np.outer(np.nan_to_num(slope[rows]), GRID_MIN * weights.cumsum())
        found.carbs[rows] = _blended(carb_effect.ahead[rows], weights)
        if slots:
            change_mgdl = recent[rows, -1] - recent[rows, -1 - slots]
            found.correction[rows] = np.outer(change_mgdl - carb_effect.past[rows], share)
        for size_mgdl, ages in doses:
            given = lagged(np.append(0, size_mgdl), readings[rows] + 1, len(ages))
            ahead = _blended(insulin_acted(ages[:, None] + AHEAD_MIN), weights)
            explained = np.outer(insulin_acted(ages) - insulin_acted(ages - slots * step), share)
            found.insulin[rows] -= given @ ahead
            found.correction[rows] += given @ (
                explained if dynamic else np.minimum(explained, ahead)
            )
    return found


def _counteraction(
    recording: Recording, readings: Ints, doses: Iterable[Doses]
) -> carbs.Counteraction:
    """Loop skips readings that are not over 4 minutes apart, so a fast sensor is thinned."""
    lowered_mgdl = np.zeros(len(recording))
    for size_mgdl, ages_min in doses:
        acting = np.diff(insulin_acted(ages_min[::-1]), prepend=0)
        lowered_mgdl += np.convolve(size_mgdl, acting)[: len(recording)].cumsum()
    without_insulin_mgdl = np.append(np.nan, recording.readings_mgdl + lowered_mgdl)

    stride = math.ceil(GRID_MIN / recording.step_min)
    lags = np.arange(0, recording.slots(carbs.HISTORY_MIN) + 1, stride)
    levels = without_insulin_mgdl[np.maximum(readings + 1 - lags[:, None], 0)]
    # Rows run back from the reading, so an interval ends in the last row before it with a reading.
    ends = np.maximum.accumulate(np.where(np.isfinite(levels), np.arange(len(lags))[:, None], 0))
    change_mgdl = np.take_along_axis(levels, ends[:-1], axis=0) - levels[1:]
    ages_min = (recording.step_min * lags).astype(np.float64)
    return carbs.Counteraction(change_mgdl[::-1], ages_min[:0:-1], ages_min[ends[:-1]][::-1])


def _blended(course: Floats, momentum_weights: Floats) -> Floats:
    """Its change from now, less the part of each step that momentum replaces."""
    return np.cumsum(np.diff(course, prepend=course[..., :1]) * (1 - momentum_weights), axis=-1)


def _momentum(recent: Floats, step_min: int) -> Floats:
    """The least-squares slope, or NaN without three readings that are close and smooth."""
    known = np.isfinite(recent)
    count, minutes = known.sum(axis=1), step_min * np.arange(recent.shape[1])
    centred = known * (minutes - (known @ minutes / count)[:, None])
    slope = np.nansum(centred * recent, axis=1) / np.maximum((centred**2).sum(axis=1), 1e-9)
    spanned_min = minutes[-1] - minutes[known.argmax(axis=1)]
    usable = (count >= 3) & (spanned_min < GRID_MIN * count) & _is_smooth(recent)
    return np.where(usable, np.minimum(slope, FASTEST_RISE_MGDL_PER_MIN), np.nan)


def _corrected_slots(recent: Floats) -> Ints:
    """How far back the discrepancy is summed, or 0 where there is no correction."""
    known = np.isfinite(recent)
    usable = (known[:, 1:].sum(axis=1) >= 2) & _is_smooth(recent[:, 1:])
    return usable * (recent.shape[1] - 1 - known.argmax(axis=1))


def _is_smooth(recent: Floats) -> Bools:
    latest = np.maximum.accumulate(np.isfinite(recent) * np.arange(recent.shape[1]), axis=1)
    held = np.take_along_axis(recent, latest, axis=1)
    return np.sum(np.abs(np.diff(held)) > LARGEST_JUMP_MGDL, axis=1) == 0
