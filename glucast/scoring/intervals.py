"""Scores of 90% intervals."""

import numpy as np

from glucast.arrays import Floats

MISSED_SHARE = 0.1
LOW_MGDL = 80
LEVEL_EDGES_MGDL = (100, 180)
LEVELS = ("forecast_low", "forecast_mid", "forecast_high")
GROUPS = (*LEVELS, "low")
"""The prefixes of the scores that are for some of the targets."""


def interval_scores(
    actual_mgdl: Floats, predicted_mgdl: Floats, lower_mgdl: Floats, upper_mgdl: Floats
) -> dict[str, float]:
    """Coverage, width and interval score: overall, and by the level of the forecast.

    The interval score (Gneiting and Raftery, 2007) is the width plus 20 times any miss. Only the
    true 5% and 95% quantiles minimise it. Slots where `actual_mgdl` is NaN are not scored.

    `low_*` is for readings below 80, and is kept only because stored metrics have it. It selects
    on the outcome, so even perfect intervals fall short there.
    """
    width = upper_mgdl - lower_mgdl
    miss = np.maximum(lower_mgdl - actual_mgdl, 0) + np.maximum(actual_mgdl - upper_mgdl, 0)
    measures = {
        "coverage_pct": 100.0 * (miss == 0),
        "width_mgdl": width,
        "interval_score_mgdl": width + 2 / MISSED_SHARE * miss,
    }
    scored, level = np.isfinite(actual_mgdl), np.digitize(predicted_mgdl, LEVEL_EDGES_MGDL)
    groups = {f"{name}_": scored & (level == number) for number, name in enumerate(LEVELS)}
    groups["low_"] = actual_mgdl < LOW_MGDL
    return {f"{prefix}targets": int(chosen.sum()) for prefix, chosen in groups.items()} | {
        f"{prefix}{name}": float(values[chosen].mean()) if chosen.any() else np.nan
        for prefix, chosen in ({"": scored} | groups).items()
        for name, values in measures.items()
    }
