"""Insulin and carbohydrate on board, and a person's usual doses.

Both insulin and carbohydrate pass through two equal compartments (Sun et al., 2020, eq. 1-3):

    dC1/dt = u - K C1,    dC2/dt = K (C1 - C2),    on board = C1 + C2
"""

import numpy as np

from glucast.arrays import Floats, decayed_sum
from glucast.recording import DAY_MIN, Recording

INSULIN_RATE_PER_MIN = 0.0182
CARB_RATE_PER_MIN = 1 / 40  # Absorption peaks 40 min after a meal, as in Hovorka's model.
MIN_DAILY_INSULIN_U = 5  # A log with less is too patchy to give a correction factor.


def compartments(amounts: Floats, step_min: int, rate_per_min: float) -> tuple[Floats, Floats]:
    """Return C1 and C2 at the end of each slot, taking a slot's amount to enter evenly over it."""
    rate_per_slot = rate_per_min * step_min
    decay = np.exp(-rate_per_slot)
    fraction_in_first = (1 - decay) / rate_per_slot
    first = decayed_sum(fraction_in_first * amounts, decay)
    first_at_slot_start = np.append(0, first)[:-1]
    inflow = (fraction_in_first - decay) * amounts + rate_per_slot * decay * first_at_slot_start
    return first, decayed_sum(inflow, decay)


def insulin_on_board_u(recording: Recording) -> Floats:
    """Return the basal and bolus insulin that has yet to act. Long-acting insulin is left out."""
    insulin_u = rapid_insulin_u(recording)
    first, second = compartments(insulin_u, recording.step_min, INSULIN_RATE_PER_MIN)
    return first + second


def carbs_on_board_g(recording: Recording) -> Floats:
    """Return the logged carbohydrate that has yet to be absorbed, at each slot."""
    carbs_g = np.nan_to_num(recording.carbs_g)
    first, second = compartments(carbs_g, recording.step_min, CARB_RATE_PER_MIN)
    return first + second


def insulin_to_act_u(insulin_u: Floats, step_min: int, within_min: int) -> Floats:
    """Return how much of the insulin on board at each slot will act within the next minutes."""
    first, second = compartments(insulin_u, step_min, INSULIN_RATE_PER_MIN)
    time_constants = INSULIN_RATE_PER_MIN * within_min
    later_on_board_u = np.exp(-time_constants) * (first * (1 + time_constants) + second)
    return first + second - later_on_board_u


def rapid_insulin_u(recording: Recording) -> Floats:
    """Return the basal and bolus insulin that was logged in each slot."""
    basal_u = np.nan_to_num(recording.basal_u_per_h) * recording.step_min / 60
    return np.nan_to_num(recording.bolus_u) + basal_u


def usual_basal_u_per_h(recording: Recording) -> float:
    """Return the mean of the logged basal rates, or NaN without a pump log."""
    logged_u_per_h = recording.basal_u_per_h[np.isfinite(recording.basal_u_per_h)]
    return float(logged_u_per_h.mean()) if len(logged_u_per_h) else np.nan


def extra_basal_u(recording: Recording, usual_u_per_h: float) -> Floats:
    """Return each slot's basal insulin above the usual. An unknown rate counts as the usual."""
    # Rounding makes a constant rate, less its mean, exactly zero.
    extra_u_per_h = np.nan_to_num(recording.basal_u_per_h - usual_u_per_h).round(9)
    return extra_u_per_h * recording.step_min / 60


def extra_insulin_u(recording: Recording, usual_u_per_h: float) -> Floats:
    """Return each slot's boluses, plus its basal insulin above the usual."""
    return np.nan_to_num(recording.bolus_u) + extra_basal_u(recording, usual_u_per_h)


def insulin_range_u(extra_u: Floats) -> Floats:
    """Return the least and the most extra insulin in any slot, widened to include zero."""
    return np.array([extra_u.min(initial=0), extra_u.max(initial=0)])


def daily_insulin_u(recording: Recording) -> float:
    """Return the insulin of every kind that was logged, as a mean over the recording's days."""
    total_u = rapid_insulin_u(recording).sum() + np.nansum(recording.long_acting_u)
    return float(total_u * DAY_MIN / (len(recording) * recording.step_min))


def estimated_daily_insulin_u(recording: Recording) -> float:
    """Estimate the total daily dose that a person takes, or return 0 if no insulin is logged.

    Unlike `daily_insulin_u`, this makes up for what is missing from the log. Days without a dose
    are left out, and basal insulin that is never logged is taken to be half of the total.
    """
    bolus_u = _median_of_logged_days(recording, recording.bolus_u)
    pump_basal_u = 24 * float(np.nan_to_num(usual_basal_u_per_h(recording)))
    basal_u = pump_basal_u + _median_of_logged_days(recording, recording.long_acting_u)
    if basal_u == 0:
        basal_u = bolus_u
    if bolus_u + basal_u == 0:
        return 0.0
    return max(bolus_u + basal_u, MIN_DAILY_INSULIN_U)


def _median_of_logged_days(recording: Recording, doses_u: Floats) -> float:
    """Return the median of the daily totals that are above zero, or 0 if none is."""
    days = np.arange(len(recording)) // recording.slots(DAY_MIN)
    totals_u = np.bincount(days, np.nan_to_num(doses_u))
    return float(np.median(totals_u[totals_u > 0])) if totals_u.any() else 0.0


def correction_mgdl_per_u(daily_insulin_u: float) -> float:
    """Return the expected fall in glucose from one unit of insulin, by the "1800 rule"."""
    return 1800 / daily_insulin_u
