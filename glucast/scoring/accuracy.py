"""Numerical scores of forecasts against readings."""

import numpy as np

from glucast.arrays import Floats


def accuracy_scores(actual_mgdl: Floats, predicted_mgdl: Floats) -> dict[str, float]:
    """Compute RMSE, MAE, MAPE, variance accounted for (VAF), R² and glucose-specific RMSE.

    VAF and R² are NaN if all readings are equal, since there is then no variance to explain.
    """
    errors_mgdl = predicted_mgdl - actual_mgdl
    variance = actual_mgdl.var() if np.ptp(actual_mgdl) else np.nan
    weights = clinical_weight(actual_mgdl, predicted_mgdl)
    return {
        "rmse_mgdl": float(np.sqrt(np.mean(errors_mgdl**2))),
        "mae_mgdl": float(np.mean(np.abs(errors_mgdl))),
        "mape_pct": float(100 * np.mean(np.abs(errors_mgdl) / actual_mgdl)),
        "vaf_pct": float(100 * (1 - errors_mgdl.var() / variance)),
        "r2": float(1 - np.mean(errors_mgdl**2) / variance),
        "grmse_mgdl": float(np.sqrt(np.mean(weights * errors_mgdl**2))),
    }


def clinical_weight(actual_mgdl: Floats, predicted_mgdl: Floats) -> Floats:
    """Return each squared error's weight in the glucose-specific RMSE (Del Favero et al., 2012).

    The weight is normally 1. It rises to 2.5 for overestimating a low, and to 2 for
    underestimating a high.
    """
    overestimate_mgdl = predicted_mgdl - actual_mgdl
    missed_low = _smooth_step((85 - actual_mgdl) / 30) * _smooth_step(overestimate_mgdl / 10)
    missed_high = _smooth_step((actual_mgdl - 155) / 100) * _smooth_step(-overestimate_mgdl / 20)
    return 1 + 1.5 * missed_low + missed_high


def _smooth_step(x: Floats) -> Floats:
    """Rise smoothly from 0 at x = 0 to 1 at x = 1."""
    u = 2 * np.clip(x, 0, 1) - 1
    return 0.5 + u - u**3 + np.sign(u) * u**4 / 2


def time_gain_min(
    actual_mgdl: Floats, predicted_mgdl: Floats, step_min: int, horizon_min: int
) -> float:
    """Return the time gain: the horizon, less the delay by which forecasts lag the readings.

    The delay is the shift that best aligns the two series, which are both indexed by target slot.
    Of two shifts that are equally good, the longer delay is taken.
    """
    horizon_slots = horizon_min // step_min
    # Every shift is judged on the same readings, or the record's edges would decide.
    slots = np.flatnonzero(np.isfinite(actual_mgdl[:-horizon_slots]))
    squared_errors_by_gain = []
    for gain_slots in range(horizon_slots + 1):
        delay_slots = horizon_slots - gain_slots
        errors_mgdl = predicted_mgdl[slots + delay_slots] - actual_mgdl[slots]
        squared_errors_by_gain.append(np.sum(errors_mgdl**2))
    return float(step_min * np.argmin(squared_errors_by_gain))
