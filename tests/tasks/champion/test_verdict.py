"""The rules by which a challenger wins a contest."""

from types import SimpleNamespace

import numpy as np
import pytest

from glucast.models.interface.forecasts import Forecasts
from glucast.tasks.champion.verdict import PersonErrors, judge
from glucast.workspace.params.schema import RetrainingSettings
from synthetic import glucose_only

CARD_WITHOUT_ERRORS = SimpleNamespace(test_rmse_mgdl={})


def errors_of(champion, challenger, readings_mgdl=(70, 150)):
    """One person's result, given each model's errors at a low reading and at a usual one."""
    errors_mgdl = {"champion": champion, "challenger": challenger, "persistence": (30, 30)}
    recording = glucose_only([100, *readings_mgdl], "ann")
    forecasts = {}
    for model, errors in errors_mgdl.items():
        predicted_mgdl = np.add(readings_mgdl, errors)[:, None]
        forecasts[model] = Forecasts(recording, np.arange(2), np.array([5]), predicted_mgdl)
    return PersonErrors.of(forecasts)


@pytest.mark.parametrize(
    ("outcomes", "promoted", "reason"),
    [
        ([errors_of((10, 20), (10, 19))], True, "is no worse, but its gain is within the noise"),
        ([errors_of((10, 20), (11, 5))], False, "worse on lows"),
        ([errors_of((10, 20), (5, 25))], False, "not better"),
        ([errors_of((10, 20), (10, 20))], False, "not better"),
        ([errors_of((10, 20), (11, 5), readings_mgdl=(90, 150))], True, "No reading was below 80"),
        ([errors_of((10, 20), (1, 1)), "unknown to the challenger"], False, "no forecast for 1"),
        ([errors_of((10, 20), (10, 21)), "unknown to the champion"], False, "not better"),
        (["no unseen reading", "unknown to the champion"], False, "no reading that neither"),
        (["unknown to the champion"], True, "can forecast for nobody"),
    ],
)
def test_only_a_better_challenger_that_is_no_worse_on_lows_wins(outcomes, promoted, reason):
    verdict = judge(outcomes, CARD_WITHOUT_ERRORS, RetrainingSettings())
    assert verdict.promoted == promoted
    assert reason in verdict.reason


@pytest.mark.parametrize(
    ("gains_mgdl", "wording"),
    [
        ([2, 2.2, 1.8, 2.1] * 2, "is better"),
        ([2, -1.9, 1.5, -1.4] * 2, "is no worse, but its gain"),
    ],
)
def test_a_gain_is_called_better_only_if_its_interval_is_above_zero(gains_mgdl, wording):
    people = [errors_of((10, 20), (10, 20 - gain)) for gain in gains_mgdl]
    verdict = judge(people, CARD_WITHOUT_ERRORS, RetrainingSettings())
    assert verdict.promoted
    assert verdict.reason.startswith(f"the challenger {wording}")
    low, high = verdict.figures["gain_low_mgdl"], verdict.figures["gain_high_mgdl"]
    assert "RMSE at 5 min is" in verdict.reason
    assert f"(95% interval {low:.2f} to {high:.2f})" in verdict.reason


def test_a_gain_can_be_too_small():
    settings = RetrainingSettings(least_gain_pct=5)
    verdict = judge([errors_of((10, 20), (10, 19))], CARD_WITHOUT_ERRORS, settings)
    assert not verdict.promoted
    assert "not better by 5%" in verdict.reason
