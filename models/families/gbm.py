"""Gradient-boosted trees (LightGBM), trained on everyone.

    g(t + k) - g(t) = the sum of trees_k(the features at t, the person)

Each knot k has its own booster. `glucast.models.interface.pooled` explains the knots, and
`glucast.models.numerics.boosting` says where we depart from LightGBM's defaults. Training needs
LightGBM, and forecasting does not.
"""

import numpy as np
from pydantic import Field

from glucast.arrays import Floats
from glucast.installation import require_packages
from glucast.models.interface.forecaster import Range
from glucast.models.interface.pooled import Examples, PooledForecaster
from glucast.models.interface.storage import State
from glucast.models.numerics.boosting import PERSON_COLUMN, TreePredictor, Trees, fit_trees

HUBER_THRESHOLD_MGDL = 40

# Knots past the longest horizon are used only inside gaps. To save time, they get this many times
# fewer trees, and a learning rate this many times higher.
GAP_KNOT_SPEEDUP = 5

# With `monotone`, features with these prefixes may only lower a forecast, or only raise it.
LOWERING_FEATURES = ("bolus_", "basal_", "since_carbs")
RAISING_FEATURES = ("carbs_", "uncovered_carbs_", "since_bolus")


class BoostedTrees(PooledForecaster):
    """A pooled forecaster with a LightGBM booster for each knot ahead."""

    name = "gbm"

    trees: int = Field(default=700, ge=1)
    """The number of trees for 50,000 windows. It grows with the square root of their number."""
    learning_rate: float = Field(default=0.03, gt=0, le=1)
    leaves: int = Field(default=40, ge=2, le=1024)
    least_leaf_rows: int = Field(default=50, ge=1)
    monotone: bool = False
    """Whether insulin may only lower a forecast, and carbohydrate only raise it."""

    def search_space(self) -> dict[str, Range]:
        """Return the ranges of the learning rate and of the trees' size."""
        return {
            "learning_rate": Range(0.015, 0.06, log=True),
            "leaves": Range(16, 64, log=True),
            "least_leaf_rows": Range(20, 120, log=True),
        }

    def fit_examples(self, examples: Examples, seed: int) -> State:
        """Fit every knot's booster, in parallel if the caller has configured joblib for that."""
        require_packages(("joblib", "lightgbm"), f"fitting {self.name}")
        from joblib import Parallel, delayed

        fit_knot = delayed(self.unfitted()._fit_knot)  # So that no earlier fit is sent to workers.
        knots = range(len(examples.knots_min))
        boosters = Parallel()(fit_knot(examples, knot, seed) for knot in knots)
        return {f"booster.{knot}": boosters[knot] for knot in knots}

    def predict_changes(
        self, unpacked: list[TreePredictor], inputs: Floats, person: int
    ) -> tuple[Floats, None]:
        """Return each booster's predicted change. The trees give no estimate of their error."""
        rows = np.column_stack([inputs, np.full(len(inputs), person)])
        return np.column_stack([predictor.predict(rows) for predictor in unpacked]), None

    def _fit_knot(self, examples: Examples, knot: int, seed: int) -> Trees:
        """Fit one knot's booster, on the examples that have a reading at that knot."""
        changes_mgdl = examples.changes_mgdl[:, knot]
        is_measured = np.isfinite(changes_mgdl)
        inputs = np.column_stack([examples.inputs, examples.people.astype(np.float32)])
        names = [*examples.names, PERSON_COLUMN]
        speedup = GAP_KNOT_SPEEDUP if examples.knots_min[knot] > examples.future_min else 1
        return fit_trees(
            inputs[is_measured],
            names,
            changes_mgdl[is_measured],
            tree_count=max(1, round(self.trees * examples.effort / speedup)),
            seed=seed,
            alpha=HUBER_THRESHOLD_MGDL,
            learning_rate=min(self.learning_rate * speedup, 1),
            num_leaves=self.leaves,
            min_data_in_leaf=self.least_leaf_rows,
            monotone_constraints=list(map(_monotone_constraint, names)) if self.monotone else [],
        )

    def _unpack(self, state: State) -> list[TreePredictor]:
        knots = range(len(state["knots_min"]))
        return [TreePredictor(state[f"booster.{knot}"]) for knot in knots]


def _monotone_constraint(feature: str) -> int:
    """Return LightGBM's code for the direction in which a feature may move a forecast."""
    if feature.startswith(RAISING_FEATURES):
        return 1
    if feature.startswith(LOWERING_FEATURES):
        return -1
    return 0


FAMILY = BoostedTrees
