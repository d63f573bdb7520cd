"""Scoring 90% prediction intervals: their coverage, width and interval score."""

import numpy as np

from glucast.arrays import Floats

ALPHA = 0.1
"""The share of readings that a 90% interval is meant to miss."""
LOW_MGDL = 80
FORECAST_LEVEL_EDGES_MGDL = (100, 180)
TARGET_GROUPS = ("forecast_low", "forecast_mid", "forecast_high", "low")
"""The groups of targets that are also scored apart. Each name is the prefix of its scores."""


def interval_scores(
    actual_mgdl: Floats, predicted_mgdl: Floats, lower_mgdl: Floats, upper_mgdl: Floats
) -> dict[str, float]:
    """Compute coverage, width and interval score, overall and for each of `TARGET_GROUPS`.

    The interval score (Gneiting and Raftery, 2007) is the width plus 20 times any miss. Only the
    true 5% and 95% quantiles minimise it. Slots where `actual_mgdl` is NaN are not scored.

    The groups `forecast_*` are by the level of the forecast. The group `low` is of readings below
    80 mg/dL, and is here only because stored metrics have it. It selects on the outcome, so even
    perfect intervals fall short there.
    """
    width_mgdl = upper_mgdl - lower_mgdl
    miss_mgdl = np.maximum(lower_mgdl - actual_mgdl, 0) + np.maximum(actual_mgdl - upper_mgdl, 0)
    values_by_score = {
        "coverage_pct": np.where(miss_mgdl == 0, 100.0, 0.0),
        "width_mgdl": width_mgdl,
        "interval_score_mgdl": width_mgdl + 2 / ALPHA * miss_mgdl,
    }

    has_reading = np.isfinite(actual_mgdl)
    level = np.digitize(predicted_mgdl, FORECAST_LEVEL_EDGES_MGDL)
    group_masks = {
        "forecast_low_": has_reading & (level == 0),
        "forecast_mid_": has_reading & (level == 1),
        "forecast_high_": has_reading & (level == 2),
        "low_": actual_mgdl < LOW_MGDL,
    }
    scores: dict[str, float] = {}
    for prefix, mask in group_masks.items():
        scores[f"{prefix}targets"] = int(mask.sum())
    for prefix, mask in {"": has_reading, **group_masks}.items():
        for name, values in values_by_score.items():
            scores[f"{prefix}{name}"] = float(values[mask].mean()) if mask.any() else np.nan
    return scores
