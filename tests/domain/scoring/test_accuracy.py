"""The numerical scores, against scikit-learn and worked values."""

import numpy as np
import pytest
from sklearn import metrics

from glucast.scoring import score
from glucast.scoring.accuracy import clinical_weight, time_gain_min
from synthetic import person

GLUCOSE_MGDL = person().glucose_mgdl


def test_scores_match_scikit_learn_on_the_measured_targets():
    predicted = GLUCOSE_MGDL + np.random.default_rng(0).normal(4, 15, len(GLUCOSE_MGDL))
    actual = GLUCOSE_MGDL.copy()
    actual[:50] = np.nan
    scores = score(actual, predicted, step_min=5, horizon_min=30)
    pair = GLUCOSE_MGDL[50:], predicted[50:]
    expected = {
        "rmse_mgdl": metrics.root_mean_squared_error(*pair),
        "mae_mgdl": metrics.mean_absolute_error(*pair),
        "mape_pct": 100 * metrics.mean_absolute_percentage_error(*pair),
        "vaf_pct": 100 * metrics.explained_variance_score(*pair),
        "r2": metrics.r2_score(*pair),
        "grmse_mgdl": np.sqrt(np.mean(clinical_weight(*pair) * (pair[0] - pair[1]) ** 2)),
    }
    assert {name: scores[name] for name in expected} == pytest.approx(expected)
    for grid in ("clarke", "parkes"):
        assert sum(scores[f"{grid}_{zone}_pct"] for zone in "abcde") == pytest.approx(100)


@pytest.mark.parametrize(
    ("actual", "predicted", "weight"),
    [(50, 80, 2.5), (70, 100, 1.75), (200, 160, 1.4009), (260, 200, 2), (60, 45, 1)],
)
def test_clinical_weights_are_del_faveros(actual, predicted, weight):
    assert clinical_weight(np.array(actual), np.array(predicted)) == pytest.approx(weight, abs=1e-4)


@pytest.mark.parametrize(("late_slots", "gain_min"), [(0, 30), (2, 20), (6, 0)])
def test_time_gain_is_the_horizon_less_the_delay(late_slots, gain_min):
    assert time_gain_min(GLUCOSE_MGDL, np.roll(GLUCOSE_MGDL, late_slots), 5, 30) == gain_min


@pytest.mark.parametrize("level", [50, 150, 300])
def test_a_constant_forecast_gains_no_time(level):
    assert time_gain_min(GLUCOSE_MGDL, np.full(len(GLUCOSE_MGDL), level), 5, 60) == 0


def test_a_flat_trace_has_no_variance_to_explain_and_no_time_to_gain():
    scores = score(np.full(40, 100.1), np.full(40, 100.1), 5, 30)
    assert np.isnan([scores["r2"], scores["vaf_pct"]]).all()
    assert scores["rmse_mgdl"] == scores["time_gain_min"] == 0
