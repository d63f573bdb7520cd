"""The features of the pooled models and of the risk policy."""

import numpy as np
import pandas as pd
import pytest

from glucast.models.features.averages import Averager
from glucast.models.features.columns import compute_features
from glucast.models.features.extremes import compute_risk_features
from synthetic import glucose_only, person, with_gaps


@pytest.mark.parametrize("first_slot", [0, 480])
def test_a_running_mean_matches_that_of_pandas(first_slot):
    readings = with_gaps(person(days=2), (100, 30), (490, 5)).readings_mgdl
    expected = pd.Series(readings).ewm(alpha=1 - np.exp(-5 / 60)).mean()
    means = Averager(5, first_slot).running_mean(readings, memory_min=60, prior_weight=0)
    np.testing.assert_allclose(means, expected[first_slot:])


@pytest.mark.parametrize("step_min", [1, 5, 15])
@pytest.mark.parametrize("hours", [1, 4, 26, 33, 100])
def test_live_features_equal_those_of_a_backtest(step_min, hours):
    """Live origins lie near the recording's end, where the older past is summed in one step."""
    hour_slots = 60 // step_min
    gaps = [(2 * hour_slots, hour_slots), (25 * hour_slots, 7 * hour_slots)]
    recording = with_gaps(person(days=5, step_min=step_min), *gaps)
    live_recording = recording.head(hours * hour_slots)
    origins = np.arange(max(0, hours - 3) * hour_slots, len(live_recording))
    origins = origins[recording.measured[origins]]

    live = compute_risk_features(live_recording, origins)
    backtest = compute_risk_features(recording, origins)
    assert list(live) == list(backtest)
    for name in live:
        np.testing.assert_allclose(live[name], backtest[name], rtol=0, atol=1e-11, err_msg=name)


def test_a_habit_is_what_earlier_days_did_next():
    """Glucose rises by 30 mg/dL an hour from 07:00 to 09:00 every day."""
    hour_of_day = np.arange(20 * 288) / 12 % 24
    recording = glucose_only(120 + 60 * np.interp(hour_of_day, [7, 9, 14, 24], [0, 1, 1, 0]))
    last_day = 19 * 288 + np.arange(288)
    rate_in_75_min = compute_features(recording, last_day)["habit_rate_75"] * 15
    assert rate_in_75_min.argmax() / 12 == pytest.approx(8 - 1.25, abs=0.1)
    assert rate_in_75_min.max() == pytest.approx(30, rel=0.15)
