"""Gradient-boosted trees (LightGBM), pooled over people: a booster for each knot ahead.

g(t + k) - g(t) = sum of trees(features at t, the person)
"""

from typing import TYPE_CHECKING

import numpy as np
from pydantic import Field

from glucast.arrays import Floats
from glucast.installation import require_packages
from glucast.models.interface.forecaster import Range
from glucast.models.interface.pooled import Examples, PooledForecaster
from glucast.models.interface.storage import State
from glucast.models.numerics.boosting import Trees, as_booster, boost, predict

if TYPE_CHECKING:
    from lightgbm import Booster

HUBER_MGDL = 40
LOWERING = ("bolus_", "basal_", "since_carbs")
RAISING = ("carbs_", "uncovered_carbs_", "since_bolus")


class BoostedTrees(PooledForecaster):
    name = "gbm"
    required_packages = ("lightgbm",)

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

    def fit_examples(self, examples: Examples, seed: int) -> State:
        require_packages(("joblib", "lightgbm"), f"fitting {self.name}")
        from joblib import Parallel, delayed

        knots = range(len(examples.knots_min))
        settings = self.unfitted()
        boosted = Parallel()(delayed(settings._boost)(examples, knot, seed) for knot in knots)
        return {f"booster.{knot}": boosted[knot] for knot in knots}

    def _boost(self, examples: Examples, knot: int, seed: int) -> Trees:
        changes = examples.changes_mgdl[:, knot]
        measured = np.isfinite(changes)
        inputs = np.column_stack([examples.inputs, examples.people.astype(np.float32)])
        names = [*examples.names, "person"]
        directions = [name.startswith(RAISING) - name.startswith(LOWERING) for name in names]
        # Knots past the longest horizon serve only inside gaps, and get fewer, bolder trees.
        haste = 1 if examples.knots_min[knot] <= examples.future_min else 5
        return boost(
            inputs[measured],
            names,
            changes[measured],
            max(1, round(self.trees * examples.effort / haste)),
            seed,
            alpha=HUBER_MGDL,
            learning_rate=min(self.learning_rate * haste, 1),
            num_leaves=self.leaves,
            min_data_in_leaf=self.least_leaf_rows,
            monotone_constraints=directions if self.monotone else [],
        )

    def _unpack(self, state: State) -> list["Booster"]:
        return [as_booster(state[f"booster.{knot}"]) for knot in range(len(state["knots_min"]))]

    def predict_changes(
        self, unpacked: list["Booster"], inputs: Floats, person: int
    ) -> tuple[Floats, None]:
        rows = np.column_stack([inputs, np.full(len(inputs), person)])
        return np.column_stack([predict(booster, rows) for booster in unpacked]), None


FAMILY = BoostedTrees
