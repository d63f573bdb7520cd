import numpy as np
import pytest
from sklearn.metrics import mean_pinball_loss

from glucast.scoring.intervals import interval_scores


def test_the_interval_score_is_twenty_times_the_two_pinball_losses():
    actual, lower, reach = np.random.default_rng(0).uniform(50, 200, (3, 500))
    losses = [
        mean_pinball_loss(actual, q, alpha=a) for q, a in ((lower, 0.05), (lower + reach, 0.95))
    ]
    scores = interval_scores(actual, lower, lower + reach)
    assert scores["interval_score_mgdl"] == pytest.approx(20 * sum(losses))


def test_lows_are_scored_apart_and_missing_readings_not_at_all():
    actual = np.array([60, 79, 80, 120, np.nan])
    scores = interval_scores(actual, np.full(5, 70.0), np.array([90, 100, 110, 120, 600.0]))
    assert (scores["coverage_pct"], scores["width_mgdl"]) == (75, 35)
    assert [scores[f"low_{key}"] for key in ("targets", "coverage_pct", "width_mgdl")] == [
        2,
        50,
        25,
    ]
