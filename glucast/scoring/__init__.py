"""How good forecasts are: numerically, clinically, and in time."""

import numpy as np

from glucast.arrays import Floats
from glucast.scoring.accuracy import accuracy, time_gain_min
from glucast.scoring.grids import ZONES, clarke_zones, dts_zones, parkes_zones

__all__ = ["clarke_zones", "parkes_zones", "score"]


def score(
    actual_mgdl: Floats, predicted_mgdl: Floats, step_min: int, horizon_min: int
) -> dict[str, float]:
    """Every score of one horizon's forecasts, given for consecutive slots.

    Only slots where `actual_mgdl` is not NaN are scored.
    """
    scored = np.isfinite(actual_mgdl)
    actual, predicted = actual_mgdl[scored], predicted_mgdl[scored]
    scores = accuracy(actual, predicted)
    scores["time_gain_min"] = time_gain_min(actual_mgdl, predicted_mgdl, step_min, horizon_min)
    for grid, zones in {"clarke": clarke_zones, "parkes": parkes_zones, "dts": dts_zones}.items():
        found = zones(actual, predicted)
        scores |= {f"{grid}_{z.lower()}_pct": float(100 * np.mean(found == z)) for z in ZONES}
    return scores
