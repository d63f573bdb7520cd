"""The scores of 90% intervals."""

import numpy as np
import pytest
from sklearn.metrics import mean_pinball_loss

from glucast.scoring.intervals import interval_scores


def test_the_interval_score_is_twenty_times_the_two_pinball_losses():
    actual, lower, width = np.random.default_rng(0).uniform(50, 200, (3, 500))
    upper = lower + width
    lower_loss = mean_pinball_loss(actual, lower, alpha=0.05)
    upper_loss = mean_pinball_loss(actual, upper, alpha=0.95)
    scores = interval_scores(actual, lower, lower, upper)
    assert scores["interval_score_mgdl"] == pytest.approx(20 * (lower_loss + upper_loss))


def test_lows_are_scored_apart_and_missing_readings_not_at_all():
    actual = np.array([60, 79, 80, 120, np.nan])
    scores = interval_scores(actual, actual, np.full(5, 70.0), np.array([90, 100, 110, 120, 600.0]))
    assert (scores["coverage_pct"], scores["width_mgdl"]) == (75, 35)
    assert scores["low_targets"] == 2
    assert (scores["low_coverage_pct"], scores["low_width_mgdl"]) == (50, 25)


def test_perfect_intervals_cover_90_at_every_level_of_the_forecast_but_not_of_the_reading():
    random = np.random.default_rng(0)
    predicted = random.normal(140, 30, 100_000)
    actual = predicted + random.normal(0, 30, len(predicted))
    scores = interval_scores(actual, predicted, predicted - 49.35, predicted + 49.35)
    for level in ("low", "mid", "high"):
        assert scores[f"forecast_{level}_coverage_pct"] == pytest.approx(90, abs=1)
    assert scores["forecast_low_targets"] == np.sum(predicted < 100)
    assert scores["low_coverage_pct"] < 75
