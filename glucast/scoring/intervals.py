"""Scores of 90% intervals."""

import numpy as np

from glucast.arrays import Floats

MISSED_SHARE = 0.1
LOW_MGDL = 80


def interval_scores(
    actual_mgdl: Floats, lower_mgdl: Floats, upper_mgdl: Floats
) -> dict[str, float]:
    """Coverage, width and interval score: overall, and as `low_*` for readings below 80.

    The interval score (Gneiting and Raftery, 2007) is the width plus 20 times any miss. Only the
    true 5% and 95% quantiles minimise it. Slots where `actual_mgdl` is NaN are not scored.
    """
    width = upper_mgdl - lower_mgdl
    miss = np.maximum(lower_mgdl - actual_mgdl, 0) + np.maximum(actual_mgdl - upper_mgdl, 0)
    measures = {
        "coverage_pct": 100.0 * (miss == 0),
        "width_mgdl": width,
        "interval_score_mgdl": width + 2 / MISSED_SHARE * miss,
    }
    low = actual_mgdl < LOW_MGDL
    return {"low_targets": int(low.sum())} | {
        f"{prefix}{name}": float(values[chosen].mean()) if chosen.any() else np.nan
        for prefix, chosen in (("", np.isfinite(actual_mgdl)), ("low_", low))
        for name, values in measures.items()
    }
