"""`gbm`'s two ways to predict, in NumPy and in LightGBM, against each other."""

import sys

import numpy as np
import pytest

from glucast.errors import NotInstalledError
from glucast.models import family, load
from glucast.models.numerics.boosting import PERSON_COLUMN, as_booster, fit_trees
from glucast.models.numerics.forest import Forest
from synthetic import person


@pytest.mark.parametrize("people", [1, 5, 70])
@pytest.mark.parametrize("is_flat", [False, True])
def test_numpy_predicts_exactly_what_lightgbm_does(people, is_flat):
    random = np.random.default_rng(0)
    x, y = random.normal(size=(2, 8000))
    y[y < 0] = 0  # Like most doses, so that some splits lie at zero.
    persons = random.integers(people, size=8000)
    targets = np.zeros(8000) if is_flat else np.sin(x) + y + 5 * random.normal(size=people)[persons]
    inputs = np.column_stack([x, y, persons])
    trees = fit_trees(inputs, ["x", "y", PERSON_COLUMN], targets, tree_count=40, seed=0)
    forest = Forest.parse(trees.tobytes().decode())
    assert bool(forest.left_categories) == (people > 1 and not is_flat)

    rows = np.vstack([inputs[:300], [0, 0, 1000]])  # The last is a person whom it has not seen.
    assert [forest.predict(row) for row in rows] == as_booster(trees).predict(rows).tolist()


def test_a_stored_model_forecasts_without_lightgbm_but_cannot_be_fitted(tmp_path, monkeypatch):
    recording = person(days=3)
    model = family("gbm")(trees=50).fit([recording])
    model.save(tmp_path / "gbm.npz")
    request = recording, np.arange(500, 600), [15, 60]
    expected = model.forecast(*request)

    monkeypatch.setitem(sys.modules, "lightgbm", None)
    np.testing.assert_allclose(load(tmp_path / "gbm.npz").forecast(*request), expected, atol=1e-9)
    with pytest.raises(NotInstalledError, match="fitting gbm needs the full install"):
        model.fit([recording])
