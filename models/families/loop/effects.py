"""Loop's four effects, on its 5-minute grid, from a reading.

    G(t) = G(t - 5) + w(t) 5 m + (1 - w(t)) (dI + dC + dRC),    w = 1, 1/2 and then 0

The equations are those of LoopKit's LoopAlgorithm, with the adult curve for rapid-acting insulin.
We depart from it twice. A meal follows the static curve, where Loop also shortens one that is seen
to be absorbed early. And the correction never gives back more than a dose has left to lower: in
Loop, more insulin hours ago can raise the forecast a little.
"""

from typing import NamedTuple

import numpy as np

from glucast.arrays import Bools, Floats, Ints, lagged
from glucast.recording import Recording

GRID_MIN, DELAY_MIN = 5, 10
INSULIN_MIN, INSULIN_PEAK_MIN, MEAL_MIN = 360, 75, 270
AHEAD_MIN = np.arange(0, INSULIN_MIN + DELAY_MIN + 1, GRID_MIN)
MOMENTUM_MIN, FASTEST_RISE_MGDL_PER_MIN = 15, 4
CORRECTION_MIN, CORRECTED_MIN = 30, 55
LARGEST_JUMP_MGDL = 40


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


def carbs_absorbed(age_min: Floats) -> Floats:
    """The share of a meal. Its rate rises for 15% of the time, holds until half, and falls."""
    x, s = np.clip((age_min - DELAY_MIN) / MEAL_MIN, 0, 1), 2 / 1.35
    return np.select([x < 0.15, x < 0.5], [s * x**2 / 0.3, s * (x - 0.075)], 1 - s * (1 - x) ** 2)


def effects(
    recording: Recording, readings: Ints, bolus_mgdl: Floats, basal_mgdl: Floats, carbs_mgdl: Floats
) -> Effects:
    """The amounts are what each slot's bolus, net basal and meal will do in all, without a sign."""
    step = recording.step_min
    span = recording.slots(CORRECTION_MIN) + 1
    recent = lagged(np.append(np.nan, recording.readings_mgdl), readings + 1, span + 1)
    slope = _momentum(recent[:, -recording.slots(MOMENTUM_MIN) - 1 :], step)
    spans = _corrected_slots(recent)
    ages_min = (step * np.arange(recording.slots(AHEAD_MIN[-1]) + span)[::-1]).astype(np.float64)
    # A slot's basal is given in 5-minute pieces, each acting from its own start.
    sources = (
        (-1, bolus_mgdl, insulin_acted, ages_min),
        (-1, basal_mgdl, insulin_acted, ages_min + (step + min(step, GRID_MIN)) / 2),
        (1, carbs_mgdl, carbs_absorbed, ages_min),
    )
    t = np.minimum(AHEAD_MIN, CORRECTED_MIN)
    fading = t * (115 - t) / 110 / CORRECTION_MIN
    found = Effects(*np.zeros((4, len(readings), len(AHEAD_MIN))))
    for moving, slots in set(zip(np.isfinite(slope).tolist(), spans.tolist(), strict=True)):
        rows = np.flatnonzero((np.isfinite(slope) == moving) & (spans == slots))
        weights = moving * np.clip((15 - AHEAD_MIN) / 10, 0, 1) * (AHEAD_MIN > 0)
        share = _blended(fading, weights)
        found.momentum[rows] = np.outer(np.nan_to_num(slope[rows]), GRID_MIN * weights.cumsum())
        found.correction[rows] = np.outer(recent[rows, -1] - recent[rows, -1 - slots], share)
        for sign, amounts, done, ages in sources:
            given = sign * lagged(np.append(0, amounts), readings[rows] + 1, len(ages))
            ahead = _blended(done(ages[:, None] + AHEAD_MIN), weights)
            explained = np.outer(done(ages) - done(ages - slots * step), share)
            (found.carbs if sign > 0 else found.insulin)[rows] += given @ ahead
            found.correction[rows] -= given @ (
                explained if sign > 0 else np.minimum(explained, ahead)
            )
    return found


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
