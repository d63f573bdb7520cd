"""Numerical scores of forecasts against readings."""

import numpy as np

from glucast.arrays import Floats


def accuracy(actual_mgdl: Floats, predicted_mgdl: Floats) -> dict[str, float]:
    """The error measures. VAF and R² are NaN for a flat trace, which has nothing to explain."""
    error = predicted_mgdl - actual_mgdl
    variance = actual_mgdl.var() if np.ptp(actual_mgdl) else np.nan
    weights = clinical_weight(actual_mgdl, predicted_mgdl)
    return {
        "rmse_mgdl": float(np.sqrt(np.mean(error**2))),
        "mae_mgdl": float(np.mean(np.abs(error))),
        "mape_pct": float(100 * np.mean(np.abs(error) / actual_mgdl)),
        "vaf_pct": float(100 * (1 - error.var() / variance)),
        "r2": float(1 - np.mean(error**2) / variance),
        "grmse_mgdl": float(np.sqrt(np.mean(weights * error**2))),
    }


def clinical_weight(actual_mgdl: Floats, predicted_mgdl: Floats) -> Floats:
    """The weight of a squared error in the glucose-specific RMSE (Del Favero et al., 2012).

    It rises to 2.5 for overestimating a low, and to 2 for underestimating a high.
    """
    overestimate = predicted_mgdl - actual_mgdl
    missed_low = _ramp((85 - actual_mgdl) / 30) * _ramp(overestimate / 10)
    missed_high = _ramp((actual_mgdl - 155) / 100) * _ramp(-overestimate / 20)
    return 1 + 1.5 * missed_low + missed_high


def _ramp(x: Floats) -> Floats:
    """A smooth step from 0 at x = 0 to 1 at x = 1."""
    u = 2 * np.clip(x, 0, 1) - 1
    return 0.5 + u - u**3 + np.sign(u) * u**4 / 2


def time_gain_min(
    actual_mgdl: Floats, predicted_mgdl: Floats, step_min: int, horizon_min: int
) -> float:
    """The horizon less the forecasts' delay: the shift that best aligns them with the readings.

    Both series are indexed by target slot. A tie goes to the longer delay.
    """
    steps = horizon_min // step_min
    # Every shift is judged on the same readings, or the record's edges would decide.
    slots = np.flatnonzero(np.isfinite(actual_mgdl[:-steps]))
    mismatch = [
        np.sum((predicted_mgdl[slots + steps - gain] - actual_mgdl[slots]) ** 2)
        for gain in range(steps + 1)
    ]
    return float(step_min * np.argmin(mismatch))
