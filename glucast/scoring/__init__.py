"""Scoring forecasts: numerical errors, clinical error grids and the time gained."""

import numpy as np

from glucast.arrays import Floats
from glucast.scoring.accuracy import accuracy_scores, time_gain_min
from glucast.scoring.grids import ZONES, clarke_zones, dts_zones, parkes_zones

__all__ = ["clarke_zones", "parkes_zones", "score"]

GRIDS = {"clarke": clarke_zones, "parkes": parkes_zones, "dts": dts_zones}


def score(
    actual_mgdl: Floats, predicted_mgdl: Floats, step_min: int, horizon_min: int
) -> dict[str, float]:
    """Compute every score of one horizon's forecasts, such as `rmse_mgdl` and `clarke_a_pct`.

    Both arrays must be for consecutive slots. Slots where `actual_mgdl` is NaN are not scored.
    """
    has_reading = np.isfinite(actual_mgdl)
    readings_mgdl, forecasts_mgdl = actual_mgdl[has_reading], predicted_mgdl[has_reading]
    scores = accuracy_scores(readings_mgdl, forecasts_mgdl)
    scores["time_gain_min"] = time_gain_min(actual_mgdl, predicted_mgdl, step_min, horizon_min)
    for grid, find_zones in GRIDS.items():
        zones = find_zones(readings_mgdl, forecasts_mgdl)
        for zone in ZONES:
            scores[f"{grid}_{zone.lower()}_pct"] = float(100 * np.mean(zones == zone))
    return scores
