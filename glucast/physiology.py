"""Insulin and carbohydrate that have been taken and have yet to act.

Both pass through two equal compartments (Sun et al., 2020, eq. 1-3):

    dC1/dt = u - K C1,    dC2/dt = K (C1 - C2),    on board = C1 + C2
"""

import numpy as np

from glucast.arrays import Floats, decayed_sum
from glucast.recording import DAY_MIN, Recording

INSULIN_RATE_PER_MIN = 0.0182
CARB_RATE_PER_MIN = 1 / 40  # Absorption peaks 40 min after a meal, as in Hovorka's model.


def compartments(amounts: Floats, step_min: int, rate_per_min: float) -> tuple[Floats, Floats]:
    """C1 and C2 at the end of each slot: exact, when a slot's amount enters evenly over it."""
    decay = rate_per_min * step_min
    kept = np.exp(-decay)
    into_first = (1 - kept) / decay
    first = decayed_sum(into_first * amounts, kept)
    inflow = (into_first - kept) * amounts + decay * kept * np.append(0, first)[:-1]
    return first, decayed_sum(inflow, kept)


def rapid_insulin_u(recording: Recording) -> Floats:
    """The basal and bolus insulin known to have been given in each slot."""
    basal_u = np.nan_to_num(recording.basal_u_per_h) * recording.step_min / 60
    return np.nan_to_num(recording.bolus_u) + basal_u


def usual_basal_u_per_h(recording: Recording) -> float:
    """The mean basal rate where it is known. NaN without a pump log."""
    known = recording.basal_u_per_h[np.isfinite(recording.basal_u_per_h)]
    return float(known.mean()) if len(known) else np.nan


def extra_basal_u(recording: Recording, usual_u_per_h: float) -> Floats:
    """Basal insulin above the usual in each slot. An unknown rate is taken to be the usual."""
    # Rounded, so that a constant rate less its own mean is exactly nothing.
    extra_u_per_h = np.nan_to_num(recording.basal_u_per_h - usual_u_per_h).round(9)
    return extra_u_per_h * recording.step_min / 60


def extra_insulin_u(recording: Recording, usual_u_per_h: float) -> Floats:
    """Boluses, and basal insulin above the usual, in each slot."""
    return np.nan_to_num(recording.bolus_u) + extra_basal_u(recording, usual_u_per_h)


def insulin_range_u(extra_u: Floats) -> Floats:
    """The least and the most extra insulin in any slot. It always spans zero, the usual."""
    return np.array([extra_u.min(initial=0), extra_u.max(initial=0)])


def daily_insulin_u(recording: Recording) -> float:
    """Mean insulin a day, of every kind that was logged."""
    total_u = rapid_insulin_u(recording).sum() + np.nansum(recording.long_acting_u)
    return float(total_u * DAY_MIN / (len(recording) * recording.step_min))


def insulin_on_board_u(recording: Recording) -> Floats:
    """Logged basal and bolus insulin that has yet to act. Long-acting insulin is not counted."""
    first, second = compartments(
        rapid_insulin_u(recording), recording.step_min, INSULIN_RATE_PER_MIN
    )
    return first + second


def insulin_to_act_u(given_u: Floats, step_min: int, within_min: int) -> Floats:
    """How much of the insulin on board at each slot acts within the next minutes."""
    first, second = compartments(given_u, step_min, INSULIN_RATE_PER_MIN)
    decay = INSULIN_RATE_PER_MIN * within_min
    return first + second - np.exp(-decay) * (first * (1 + decay) + second)


def correction_mgdl_per_u(daily_insulin_u: float) -> float:
    """The expected fall in glucose from a unit of insulin: the "1800 rule"."""
    return 1800 / daily_insulin_u


def carbs_on_board_g(recording: Recording) -> Floats:
    """Logged carbohydrate that has yet to be absorbed."""
    first, second = compartments(
        np.nan_to_num(recording.carbs_g), recording.step_min, CARB_RATE_PER_MIN
    )
    return first + second
