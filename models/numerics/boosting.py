"""Fitting and running LightGBM on one thread, repeatably, with models stored in its text format.

Glucose is noisy and overlapping windows repeat each other. To keep the trees from overfitting, we
depart from LightGBM's defaults: splits are drawn at random, and the loss is Huber's.
"""

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from glucast.arrays import Floats
from glucast.installation import require_packages

if TYPE_CHECKING:
    from lightgbm import Booster

Trees = NDArray[np.uint8]
"""A booster in LightGBM's text format, as an array of bytes that a model file can hold."""

PERSON_COLUMN = "person"

# Each row walks every tree. With many rows, it is quicker to take only as many trees at a time as
# stay in the processor's cache.
TREES_PER_BATCH = 100
MAX_UNBATCHED_ROWS = 32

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


def predict(booster: "Booster", rows: Floats) -> Floats:
    """Return the booster's prediction for each row."""
    tree_count = booster.num_trees()
    batch_size = TREES_PER_BATCH if len(rows) > MAX_UNBATCHED_ROWS else tree_count
    partial_sums = [
        booster.predict(rows, start_iteration=first_tree, num_iteration=batch_size, num_threads=1)
        for first_tree in range(0, tree_count, batch_size)
    ]
    return np.sum(np.array(partial_sums), axis=0)
