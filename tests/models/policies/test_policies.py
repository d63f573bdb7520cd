import re
from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from sklearn.metrics import log_loss

from glucast.alarms.engine import AlarmEngine
from glucast.alarms.events import Tally, event_scores, find_events, soon_after
from glucast.alarms.policy import Threshold, Trend
from glucast.alarms.settings import AlarmSettings
from glucast.models.checks import with_other_future
from glucast.models.families.kalman import Kalman
from glucast.models.policies.kalman import KalmanPolicy
from glucast.models.policies.risk import Risk
from glucast.physiology import INSULIN_RATE_PER_MIN, compartments, insulin_to_act_u
from synthetic import glucose_only, person, with_gaps

LOW, HIGH = AlarmSettings().sides


def prone(subject="p1", days=20, seed=0, step_min=5):
    """Someone with a low every few days."""
    recording = person(subject, days, step_min, seed)
    return replace(recording, glucose_mgdl=np.maximum(recording.glucose_mgdl * 1.1 - 40, 41))


@pytest.fixture(scope="module")
def risk():
    return Risk.fit([prone(), prone("p2", seed=1, step_min=15)])


@pytest.fixture(scope="module")
def policies(risk):
    kalman = KalmanPolicy(Kalman().fit([prone(days=5)]))
    return {"risk": risk, "kalman": kalman, "threshold": Threshold(), "trend": Trend()}


def scores(policy, recording, side=LOW):
    alarms = AlarmEngine(policy).feed(recording)
    slots = np.array([a.slot for a in alarms if a.kind == f"predicted_{side.name}"], int)
    return event_scores(Tally.of(recording, find_events(recording, side), slots, 0))


@pytest.mark.parametrize("name", ["risk", "kalman", "threshold", "trend"])
def test_feeding_one_reading_at_a_time_equals_a_whole_replay(policies, name):
    slots = np.arange(150)
    glucose = 125 + 85 * np.sin(slots / 11) + 60 * np.isin(slots, [70, 74, 77]) + 800 * (slots == 5)
    recording = replace(
        with_gaps(glucose_only(glucose), (20, 2), (95, 9)),
        basal_u_per_h=np.full(len(slots), 0.8),
        pump_silence_min=np.where(slots // 10 == 12, 5.0 * (slots - 119), 0),
        bolus_u=np.where(slots == 40, 35.0, np.nan),
    )
    whole, engine = AlarmEngine(policies[name]), AlarmEngine(policies[name])
    expected = whole.feed(recording)
    assert [a for end in slots + 1 for a in engine.feed(recording.head(end))] == expected
    assert engine.active == whole.active
    assert len({alarm.kind for alarm in expected} - {"predicted_high"}) == 7


def test_risk_keeps_to_its_budget_on_new_days_and_warns_earlier_with_a_larger_one(risk):
    later = prone(days=40, seed=7)
    frugal = Risk.fit([prone()], AlarmSettings(false_alarms_per_day=0.2))
    usual, tight = scores(risk, later), scores(frugal, later)
    assert tight["false_per_day"] < 0.5
    assert usual["false_per_day"] < 1.5
    assert usual["caught_pct"] > 85
    assert usual["median_lead_min"] > tight["median_lead_min"]


@pytest.mark.parametrize("side", [LOW, HIGH])
def test_fitting_brings_its_chances_nearer_to_what_happens_on_new_days(risk, side):
    later = prone(days=60, seed=8)
    origins = np.flatnonzero(side.beyond(later.glucose_mgdl) <= 0)
    fitted, shipped = (
        own.assess(later, origins, side).probability for own in (risk, Risk.pretrained())
    )
    happened = soon_after(find_events(later, side), origins, 6)
    assert log_loss(happened, fitted) < log_loss(happened, shipped)


def test_without_any_low_to_learn_from_it_still_warns_of_one():
    calm = replace(person(), glucose_mgdl=person().glucose_mgdl / 4 + 90)
    policy, fall = (
        Risk.fit([calm]),
        glucose_only(np.append(np.full(9, 130), np.arange(128, 60, -4))),
    )
    assert [alarm.kind for alarm in AlarmEngine(policy).feed(fall)] == ["predicted_low", "low"]
    assert [own for own in AlarmEngine(policy).feed(calm) if "low" in own.kind] == []


def test_it_is_saved_whole(risk, tmp_path):
    risk.save(tmp_path / "risk.npz")
    loaded = Risk.load(tmp_path / "risk.npz")
    assert AlarmEngine(loaded).feed(prone(days=3)) == AlarmEngine(risk).feed(prone(days=3))


@pytest.mark.parametrize("limit", [60, 75, 90, 115])
def test_it_warns_before_any_limit_even_one_that_it_has_not_learnt(limit):
    fall = glucose_only(np.concatenate([[170, 171] * 12, np.arange(168, 40, -4)]))
    predicted, low, *_ = AlarmEngine(Risk.pretrained(), AlarmSettings(low=limit)).feed(fall)
    assert (predicted.kind, low.kind) == ("predicted_low", "low")
    assert 15 <= 5 * (low.slot - predicted.slot) <= 45


def test_each_persons_threshold_follows_their_own_false_alarms():
    """Dips that always stop short of a low, three times a day."""
    day = np.interp(np.arange(96), [0, 30, 48, 56, 95], [140, 140, 82, 120, 140])
    teasing = glucose_only(np.tile(day, 60) + np.random.default_rng(0).normal(0, 1, 5760))
    origins = np.arange(len(teasing))
    margins = Risk.pretrained().assess(teasing, origins, LOW).danger
    thresholds = Risk.pretrained().scored_readings(teasing, LOW).scores - margins
    days = thresholds.reshape(-1, 288)
    assert np.ptp(days, axis=1).max() < 1e-9
    assert days[-1, 0] != pytest.approx(days[0, 0], abs=0.1)
    assert np.ptp(thresholds) <= 2 + 1e-9


def test_nothing_later_changes_an_alarm_or_a_nights_chance(risk):
    recording, last = prone(days=18), 17 * 288 + 3  # Just after the threshold was set anew.
    other, origins = with_other_future(recording, last), np.arange(last - 400, last + 1)
    for side in (LOW, HIGH):
        whole = risk.assess(recording, np.arange(len(recording)), side).danger[origins]
        np.testing.assert_allclose(risk.assess(other, origins, side).danger, whole, atol=1e-9)
    chances = [risk.night_chance(own, origins, LOW) for own in (recording, other)]
    np.testing.assert_array_equal(*chances)


def test_an_alarm_gives_the_level_trend_insulin_and_chance():
    fall = glucose_only(np.concatenate([[130, 131] * 9, np.arange(128, 72, -4)]))
    dosed = replace(fall, bolus_u=np.where(np.arange(len(fall)) == 15, 3.0, np.nan))
    (bare,), (full,) = (AlarmEngine(Risk.pretrained()).feed(own) for own in (fall, dosed))
    chance = r"\), and the chance of a low within 30 min is \d+%"
    assert re.fullmatch(rf"Glucose is \d+ mg/dL \(down 12 in 15 min{chance}", bare.message)
    assert re.search(rf", [12]\.\d U on board{chance}", full.message)


def test_insulin_on_board_warns_while_glucose_is_still_level(policies):
    flat = glucose_only(110 + np.resize([0, 1], 60))
    dosed = replace(flat, bolus_u=np.where(np.arange(60) == 50, 8.0, np.nan))
    assert AlarmEngine(policies["kalman"]).feed(flat) == []
    (alarm,) = AlarmEngine(policies["kalman"]).feed(dosed.head(55))
    assert (alarm.slot, alarm.kind) == (50, "predicted_low")
    assert "once insulin on board is counted" in alarm.message


def test_the_insulin_that_will_act_matches_an_ode_solver():
    doses, rate = np.array([0, 6.0, 0, 0, 2, 0]), INSULIN_RATE_PER_MIN
    start = [content[-1] for content in compartments(doses, 5, rate)]
    solved = solve_ivp(lambda _, c: [-rate * c[0], rate * (c[0] - c[1])], (0, 30), start, rtol=1e-9)
    acted = sum(start) - solved.y[:, -1].sum()
    assert insulin_to_act_u(doses, 5, 30)[-1] == pytest.approx(acted, rel=1e-5)
