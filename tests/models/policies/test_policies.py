"""The alarm policies that are fitted to data: `risk` and `kalman`."""

import re
from dataclasses import replace

import numpy as np
import pytest
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import log_loss

from glucast.alarms.engine import AlarmEngine
from glucast.alarms.events import Tally, event_scores, event_starts_within, find_events
from glucast.alarms.policy import Threshold, Trend
from glucast.alarms.settings import AlarmSettings
from glucast.models.checks import with_other_future
from glucast.models.families.kalman import Kalman
from glucast.models.policies.kalman import KalmanPolicy
from glucast.models.policies.risk import (
    HORIZONS_MIN,
    PENALTY_PER_HORIZON_MIN,
    Risk,
    RiskExamples,
    fit_correction,
)
from synthetic import glucose_only, person, with_gaps

LOW, HIGH = AlarmSettings().sides


def person_with_lows(subject="p1", days=20, seed=0, step_min=5):
    """Return someone who has a low every few days."""
    recording = person(subject, days, step_min, seed)
    return replace(recording, glucose_mgdl=np.maximum(recording.glucose_mgdl * 1.1 - 40, 41))


def with_one_bolus(recording, slot, bolus_u):
    return replace(recording, bolus_u=np.where(np.arange(len(recording)) == slot, bolus_u, np.nan))


def predicted_low_scores(policy, recording):
    alarms = AlarmEngine(policy).feed(recording)
    slots = np.array([alarm.slot for alarm in alarms if alarm.kind == "predicted_low"], int)
    return event_scores(Tally.of(recording, find_events(recording, LOW), slots, 0))


@pytest.fixture(scope="module")
def risk():
    return Risk.fit([person_with_lows(), person_with_lows("p2", seed=1, step_min=15)])


@pytest.fixture(scope="module")
def policies(risk):
    kalman = KalmanPolicy(Kalman().fit([person_with_lows(days=5)]))
    return {"risk": risk, "kalman": kalman, "threshold": Threshold(), "trend": Trend()}


def eventful_recording():
    """Return 150 slots with lows, highs, sensor faults, gaps, a silent pump and a huge bolus."""
    slots = np.arange(150)
    glucose = 125 + 85 * np.sin(slots / 11)
    glucose[[70, 74, 77]] += 60
    glucose[5] += 800
    recording = replace(
        with_gaps(glucose_only(glucose), (20, 2), (95, 9)),
        basal_u_per_h=np.full(len(slots), 0.8),
        pump_silence_min=np.where(slots // 10 == 12, 5.0 * (slots - 119), 0),
    )
    return with_one_bolus(recording, slot=40, bolus_u=35.0)


@pytest.mark.parametrize("name", ["risk", "kalman", "threshold", "trend"])
def test_feeding_one_reading_at_a_time_equals_a_whole_replay(policies, name):
    recording = eventful_recording()
    replay_engine, live_engine = AlarmEngine(policies[name]), AlarmEngine(policies[name])
    replay_alarms, live_alarms = replay_engine.feed(recording), []
    for length in range(1, len(recording) + 1):
        live_alarms += live_engine.feed(recording.head(length))
    assert live_alarms == replay_alarms
    assert live_engine.active == replay_engine.active
    assert len({alarm.kind for alarm in replay_alarms} - {"predicted_high"}) == 7


def test_risk_keeps_to_its_budget_on_new_days_and_warns_earlier_with_a_larger_one(risk):
    new_days = person_with_lows(days=40, seed=7)
    strict_policy = Risk.fit([person_with_lows()], AlarmSettings(false_alarms_per_day=0.2))
    default_scores = predicted_low_scores(risk, new_days)
    strict_scores = predicted_low_scores(strict_policy, new_days)
    assert strict_scores["false_per_day"] < 0.5
    assert default_scores["false_per_day"] < 1.5
    assert default_scores["caught_pct"] > 85
    assert default_scores["median_lead_min"] > strict_scores["median_lead_min"]


@pytest.mark.parametrize("side", [LOW, HIGH])
def test_fitting_brings_its_chances_nearer_to_what_happens_on_new_days(risk, side):
    new_days = person_with_lows(days=60, seed=8)
    origins = np.flatnonzero(side.distance_past_mgdl(new_days.glucose_mgdl) <= 0)
    outcomes = event_starts_within(find_events(new_days, side), origins, 6)
    fitted_chances = risk.assess(new_days, origins, side).probability
    shipped_chances = Risk.pretrained().assess(new_days, origins, side).probability
    assert log_loss(outcomes, fitted_chances) < log_loss(outcomes, shipped_chances)


def test_the_correction_is_a_ridge_logistic_regression_on_the_known_outcomes():
    """With pre-trained log odds of zero there is no offset, so scikit-learn can check it."""
    random = np.random.default_rng(0)
    inputs = random.normal(size=(2000, 4))
    outcomes = (inputs @ [2, -1, 0, 1] + random.logistic(size=2000) > 0).astype(float)
    outcomes[::10] = np.nan
    people = [
        RiskExamples(inputs[rows], np.zeros((1000, 1)), outcomes[rows, None])
        for rows in (slice(0, 1000), slice(1000, 2000))
    ]
    is_known = np.isfinite(outcomes)
    penalty = PENALTY_PER_HORIZON_MIN * HORIZONS_MIN[0]
    reference = LogisticRegression(C=1 / penalty, fit_intercept=False, tol=1e-10)
    reference.fit(inputs[is_known], outcomes[is_known])
    assert fit_correction(people, horizon_index=0) == pytest.approx(reference.coef_[0], abs=1e-5)


def test_without_any_low_to_learn_from_it_still_warns_of_one():
    steady = replace(person(), glucose_mgdl=person().glucose_mgdl / 4 + 90)
    policy = Risk.fit([steady])
    falling = glucose_only(np.append(np.full(9, 130), np.arange(128, 60, -4)))
    assert [alarm.kind for alarm in AlarmEngine(policy).feed(falling)] == ["predicted_low", "low"]
    assert [alarm for alarm in AlarmEngine(policy).feed(steady) if "low" in alarm.kind] == []


def test_a_saved_policy_raises_the_same_alarms(risk, tmp_path):
    risk.save(tmp_path / "risk.npz")
    loaded, recording = Risk.load(tmp_path / "risk.npz"), person_with_lows(days=3)
    assert AlarmEngine(loaded).feed(recording) == AlarmEngine(risk).feed(recording)


@pytest.mark.parametrize("limit_mgdl", [60, 75, 90, 115])
def test_it_warns_before_any_limit_even_one_that_it_has_not_learnt(limit_mgdl):
    falling = glucose_only(np.concatenate([[170, 171] * 12, np.arange(168, 40, -4)]))
    warning, low, *_ = AlarmEngine(Risk.pretrained(), AlarmSettings(low=limit_mgdl)).feed(falling)
    assert (warning.kind, low.kind) == ("predicted_low", "low")
    assert 15 <= 5 * (low.slot - warning.slot) <= 45


def test_a_persons_threshold_follows_their_false_alarms_and_changes_once_a_day():
    """Glucose dips three times a day, and always stops short of a low."""
    one_dip = np.interp(np.arange(96), [0, 30, 48, 56, 95], [140, 140, 82, 120, 140])
    recording = glucose_only(np.tile(one_dip, 60) + np.random.default_rng(0).normal(0, 1, 5760))
    danger = Risk.pretrained().assess(recording, np.arange(len(recording)), LOW).danger
    thresholds = Risk.pretrained().scored_readings(recording, LOW).scores - danger
    thresholds_by_day = thresholds.reshape(-1, 288)
    assert np.ptp(thresholds_by_day, axis=1).max() < 1e-9
    assert thresholds_by_day[-1, 0] != pytest.approx(thresholds_by_day[0, 0], abs=0.1)
    assert np.ptp(thresholds) <= 2 + 1e-9


def test_nothing_later_changes_an_alarm_or_a_nights_chance(risk):
    recording = person_with_lows(days=18)
    last_origin = 17 * 288 + 3  # This is just after the threshold was set anew.
    origins = np.arange(last_origin - 400, last_origin + 1)
    changed = with_other_future(recording, last_origin)
    for side in (LOW, HIGH):
        expected = risk.assess(recording, np.arange(len(recording)), side).danger[origins]
        np.testing.assert_allclose(risk.assess(changed, origins, side).danger, expected, atol=1e-9)
    np.testing.assert_array_equal(
        risk.night_chance(changed, origins, LOW), risk.night_chance(recording, origins, LOW)
    )


def test_an_alarm_gives_the_level_trend_insulin_and_chance():
    falling = glucose_only(np.concatenate([[130, 131] * 9, np.arange(128, 72, -4)]))
    chance = r"\), and the chance of a low within 30 min is \d+%"
    (alarm,) = AlarmEngine(Risk.pretrained()).feed(falling)
    assert re.fullmatch(rf"Glucose is \d+ mg/dL \(down 12 in 15 min{chance}", alarm.message)
    (alarm,) = AlarmEngine(Risk.pretrained()).feed(with_one_bolus(falling, slot=15, bolus_u=3.0))
    assert re.search(rf", [12]\.\d U on board{chance}", alarm.message)


def test_insulin_on_board_warns_while_glucose_is_still_level(policies):
    level = glucose_only(110 + np.resize([0, 1], 60))
    assert AlarmEngine(policies["kalman"]).feed(level) == []
    (alarm,) = AlarmEngine(policies["kalman"]).feed(with_one_bolus(level, 50, 8.0).head(55))
    assert (alarm.slot, alarm.kind) == (50, "predicted_low")
    assert "once insulin on board is counted" in alarm.message
