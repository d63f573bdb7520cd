"""LightGBM as glucast uses it: on one thread, repeatably, and stored as its own text format.

Glucose is noisy and overlapping windows repeat each other, so the trees are kept from fitting
detail: their splits are drawn at random, and the loss is Huber's.
"""

from typing import Any

import lightgbm
import numpy as np
from numpy.typing import NDArray

Trees = NDArray[np.uint8]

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
    categories = [name for name in names if name == "person"]
    data = lightgbm.Dataset(inputs, targets, feature_name=names, categorical_feature=categories)
    booster = lightgbm.train(COMMON | own | {"seed": seed % 2**31}, data, count)
    return np.frombuffer(booster.model_to_string().encode(), np.uint8)


def as_booster(trees: Trees) -> lightgbm.Booster:
    return lightgbm.Booster(model_str=trees.tobytes().decode())
