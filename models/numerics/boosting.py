"""LightGBM as glucast uses it: on one thread, repeatably, and stored as its own text format.

Glucose is noisy and overlapping windows repeat each other, so the trees are kept from fitting
detail: their splits are drawn at random, and the loss is Huber's.
"""

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from glucast.arrays import Floats
from glucast.installation import require_packages

if TYPE_CHECKING:
    from lightgbm import Booster

Trees = NDArray[np.uint8]

CACHED_TREES, FEW_ROWS = 100, 32

COMMON = {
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


def boost(
    inputs: NDArray[Any], names: list[str], targets: NDArray[Any], count: int, seed: int, **own: Any
) -> Trees:
    """Fit `count` trees. A column named `person` is a category."""
    import lightgbm

    categories = [name for name in names if name == "person"]
    data = lightgbm.Dataset(inputs, targets, feature_name=names, categorical_feature=categories)
    booster = lightgbm.train(COMMON | own | {"seed": seed % 2**31}, data, count)
    return np.frombuffer(booster.model_to_string().encode(), np.uint8)


def as_booster(trees: Trees) -> "Booster":
    require_packages(["lightgbm"], "a stored model of boosted trees")
    import lightgbm

    return lightgbm.Booster(model_str=trees.tobytes().decode())


def predict(booster: "Booster", rows: Floats) -> Floats:
    """Each row walks every tree, which is quicker with no more trees than stay in the cache."""
    count = booster.num_trees()
    batch = CACHED_TREES if len(rows) > FEW_ROWS else count
    parts = [booster.predict(rows, first, batch, num_threads=1) for first in range(0, count, batch)]
    return np.sum(np.array(parts), axis=0)
