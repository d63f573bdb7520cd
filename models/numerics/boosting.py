"""Fitting and running LightGBM on one thread, repeatably, with models stored in its text format.

Glucose is noisy and overlapping windows repeat each other. To keep the trees from overfitting, we
depart from LightGBM's defaults: splits are drawn at random, and the loss is Huber's.
"""

import sys
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from glucast.arrays import Floats
from glucast.installation import is_installed, require_packages
from glucast.models.numerics.forest import Forest

if TYPE_CHECKING:
    from lightgbm import Booster

Trees = NDArray[np.uint8]
"""A booster in LightGBM's text format, as an array of bytes that a model file can hold."""

PERSON_COLUMN = "person"

# For up to this many rows, predicting in NumPy is quicker than importing LightGBM.
MAX_FEW_ROWS = 32
# Each row walks every tree. With many rows, it is quicker to take only as many trees at a time as
# stay in the processor's cache.
TREES_PER_BATCH = 100

FIXED_PARAMETERS = {
    "objective": "huber",
    "extra_trees": True,
    "feature_fraction": 0.3,
    "lambda_l2": 10,
    "max_bin": 63,
    "num_threads": 1,
    "force_col_wise": True,
    "deterministic": True,
    "verbosity": -1,
}


def fit_trees(
    inputs: NDArray[Any],
    names: list[str],
    targets: NDArray[Any],
    tree_count: int,
    seed: int,
    **parameters: Any,
) -> Trees:
    """Fit a booster with these LightGBM parameters. The column `PERSON_COLUMN` is categorical."""
    import lightgbm

    dataset = lightgbm.Dataset(
        inputs, targets, feature_name=names, categorical_feature=[PERSON_COLUMN]
    )
    parameters = FIXED_PARAMETERS | parameters | {"seed": seed % 2**31}
    booster = lightgbm.train(parameters, dataset, tree_count)
    return np.frombuffer(booster.model_to_string().encode(), np.uint8)


def as_booster(trees: Trees) -> "Booster":
    """Load stored trees into a LightGBM booster."""
    require_packages(["lightgbm"], "a stored model of boosted trees")
    import lightgbm

    return lightgbm.Booster(model_str=trees.tobytes().decode())


@dataclass(repr=False)
class TreePredictor:
    """A predictor for stored trees, which runs them in LightGBM or else in NumPy.

    LightGBM is several times as fast. But it takes over a second to import, which one forecast
    should not wait for, and the light install lacks it. For a few rows the two agree exactly, and
    for many they differ only in rounding.
    """

    trees: Trees

    def predict(self, rows: Floats) -> Floats:
        """Return the sum of the trees' outputs for each row."""
        has_many_rows = len(rows) > MAX_FEW_ROWS
        if sys.modules.get("lightgbm") or (has_many_rows and is_installed("lightgbm")):
            tree_count = self._booster.num_trees()
            batch_size = TREES_PER_BATCH if has_many_rows else tree_count
            partial_sums = [
                self._booster.predict(
                    rows, start_iteration=first_tree, num_iteration=batch_size, num_threads=1
                )
                for first_tree in range(0, tree_count, batch_size)
            ]
            return np.sum(np.array(partial_sums), axis=0)
        return np.array([self._forest.predict(row) for row in rows])

    @cached_property
    def _forest(self) -> Forest:
        return Forest.parse(self.trees.tobytes().decode())

    @cached_property
    def _booster(self) -> "Booster":
        return as_booster(self.trees)
