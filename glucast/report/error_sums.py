"""Summing squared errors, so that an RMSE can be pooled over people or taken for one day."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from glucast.arrays import Floats


def error_sums(errors: pd.DataFrame) -> Floats:
    """Sum some rows of `ScoredPeriod.errors`.

    Returns the number of targets, the best model's sum of squared errors, and persistence's.
    """
    squared_errors = errors[["error_mgdl", "baseline_error_mgdl"]].to_numpy() ** 2
    return np.array([len(errors), *squared_errors.sum(axis=0)])


@dataclass(frozen=True)
class RmsePair:
    """The best model's RMSE and persistence's on the same targets, or None if there are none."""

    target_count: int
    rmse_mgdl: float | None
    baseline_rmse_mgdl: float | None

    @classmethod
    def of(cls, sums: Floats) -> Self:
        """Compute both from `error_sums`, or from a total of several."""
        target_count = int(sums[0])
        if not target_count:
            return cls(0, None, None)
        rmse_mgdl, baseline_rmse_mgdl = np.sqrt(sums[1:] / target_count).tolist()
        return cls(target_count, rmse_mgdl, baseline_rmse_mgdl)
