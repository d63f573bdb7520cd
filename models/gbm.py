"""Gradient-boosted trees (LightGBM), pooled over people: a booster for each knot ahead.

    g(t + k) - g(t) = sum of trees(features at t, the person)

Glucose is noisy and overlapping windows repeat each other, so the trees are kept from fitting
detail: their splits are drawn at random, and the loss is Huber's.
"""

import lightgbm
import numpy as np
from joblib import Parallel, delayed
from pydantic import Field

from glucast.arrays import Floats
from glucast.models.shared.forecaster import Range
from glucast.models.shared.pooled import Examples, PooledForecaster
from glucast.models.shared.storage import State

HUBER_MGDL = 40
LOWERING = ("bolus_", "basal_", "since_carbs")
RAISING = ("carbs_", "uncovered_carbs_", "since_bolus")


class BoostedTrees(PooledForecaster):
    name = "gbm"
    spacing_min = 10

    trees: int = Field(default=700, ge=1)
    """For 50,000 windows. It scales with the square root of their number."""
    learning_rate: float = Field(default=0.03, gt=0, le=1)
    leaves: int = Field(default=40, ge=2, le=1024)
    least_leaf_rows: int = Field(default=50, ge=1)
    monotone: bool = False
    """Whether insulin may only lower a forecast, and carbohydrate only raise it."""

    def search_space(self) -> dict[str, Range]:
        return {
            "learning_rate": Range(0.015, 0.06, log=True),
            "leaves": Range(16, 64, log=True),
            "least_leaf_rows": Range(20, 120, log=True),
        }

    def _fit_examples(self, examples: Examples, seed: int) -> State:
        knots = range(len(examples.knots_min))
        settings = self.unfitted()
        texts = Parallel()(delayed(settings._boost)(examples, knot, seed) for knot in knots)
        return {f"booster.{k}": np.frombuffer(texts[k].encode(), np.uint8) for k in knots}

    def _boost(self, examples: Examples, knot: int, seed: int) -> str:
        changes = examples.changes_mgdl[:, knot]
        measured = np.isfinite(changes)
        inputs = np.column_stack([examples.inputs, examples.people.astype(np.float32)])[measured]
        names = [*examples.names, "person"]
        directions = [name.startswith(RAISING) - name.startswith(LOWERING) for name in names]
        # Knots past the longest horizon serve only inside gaps, and get fewer, bolder trees.
        haste = 1 if examples.knots_min[knot] <= examples.future_min else 5
        parameters = {
            "objective": "huber",
            "alpha": HUBER_MGDL,
            "learning_rate": min(self.learning_rate * haste, 1),
            "num_leaves": self.leaves,
            "min_data_in_leaf": self.least_leaf_rows,
            "monotone_constraints": directions if self.monotone else [],
            "extra_trees": True,
            "feature_fraction": 0.3,
            "lambda_l2": 10,
            "max_bin": 63,
            "seed": seed % 2**31,
            "num_threads": 1,
            "force_col_wise": True,
            "deterministic": True,
            "verbosity": -1,
        }
        data = lightgbm.Dataset(
            inputs, changes[measured], feature_name=names, categorical_feature=["person"]
        )
        trees = max(1, round(self.trees * examples.effort / haste))
        return lightgbm.train(parameters, data, trees).model_to_string()

    def _unpack(self, state: State) -> list[lightgbm.Booster]:
        texts = (state[f"booster.{knot}"] for knot in range(len(state["knots_min"])))
        return [lightgbm.Booster(model_str=text.tobytes().decode()) for text in texts]

    def _predict(
        self, unpacked: list[lightgbm.Booster], inputs: Floats, person: int
    ) -> tuple[Floats, None]:
        rows = np.column_stack([inputs, np.full(len(inputs), person)])
        changes = [np.asarray(booster.predict(rows, num_threads=1)) for booster in unpacked]
        return np.column_stack(changes), None


FAMILY = BoostedTrees
