"""Named scenarios, with the policies that need no fitting."""

import sys
from dataclasses import replace

import numpy as np
import pytest
from pydantic import ValidationError

from glucast.alarms.engine import AlarmEngine
from glucast.alarms.policy import Threshold, Trend
from glucast.alarms.settings import AlarmSettings
from glucast.recording import MGDL_PER_MMOL
from synthetic import glucose_only
from workspaces import command

POLICIES = [Threshold(), Trend()]


def steady(level, slots=24):
    """Return readings that stay at a level, with just enough change not to look stuck."""
    return level + np.resize([0, 1], slots)


def trace(*stretches, step_min=5, **therapy):
    """Join stretches of readings into a recording."""
    return replace(glucose_only(np.hstack(stretches), step_min=step_min), **therapy)


def raised(recording, kind=None, policy=POLICIES[1], **settings):
    """Return the slot and the kind of each alarm, or only the slots of the alarms of one kind."""
    alarms = AlarmEngine(policy, AlarmSettings(**settings)).feed(recording)
    if kind is None:
        return slots_and_kinds(alarms)
    return [alarm.slot for alarm in alarms if alarm.kind == kind]


def slots_and_kinds(alarms):
    return [(alarm.slot, alarm.kind) for alarm in alarms]


def feed_live(engine, recording):
    return slots_and_kinds(engine.feed(recording, live_slot=len(recording) - 1))


def test_a_steady_fall_is_predicted_once_and_then_measured():
    recording = trace(steady(120), np.arange(115, 60, -5))
    assert raised(recording) == [(30, "predicted_low"), (34, "low")]
    predicted, low = AlarmEngine(Trend()).feed(recording)
    assert (predicted.level, low.level) == ("medium", "high")
    assert low.message == "Glucose is low: 65 mg/dL"
    assert low.time.isoformat() == "2024-03-01T02:50:00"


def test_no_alarm_speaks_of_acting_on_insulin():
    alarms = AlarmEngine(Trend()).feed(trace(np.arange(150, 400, 10), [900], [np.nan] * 5))
    assert {alarm.level for alarm in alarms} == {"low", "medium", "high"}
    assert {alarm.as_row()["action"] for alarm in alarms} == {"alert only"}


def test_without_a_policy_only_what_is_measured_sounds():
    assert raised(trace(steady(120), np.arange(115, 60, -5)), policy=None) == [(34, "low")]


def test_a_low_within_five_minutes_is_high_risk():
    (alarm,) = AlarmEngine(Threshold()).feed(trace(steady(110), [103, 94, 84, 74]))
    assert (alarm.kind, alarm.level) == ("predicted_low", "high")


def test_a_low_sounds_again_when_it_persists_or_deepens_and_not_otherwise():
    assert raised(trace(steady(72), steady(66, 14)), "low") == [24, 30, 36]
    assert raised(trace(steady(72), [68, 66, 64, 60, 57, 53, 52]), "low") == [24, 27, 29]


def test_hovering_around_the_limit_is_one_low_and_a_later_dip_is_another():
    assert raised(trace(steady(72), [69, 71, 69, 71, 69], steady(75, 4), [68]), "low") == [24, 33]


def test_a_measured_low_is_not_silenced_by_other_alarms():
    recording = trace(steady(82), [76], [np.nan] * 4, [66])
    expected = [(24, "predicted_low"), (28, "signal_lost"), (29, "low")]
    assert raised(recording, policy=Threshold()) == expected


@pytest.mark.parametrize("policy", POLICIES)
def test_no_low_is_predicted_while_glucose_recovers(policy):
    assert raised(trace(np.arange(58, 100, 2)), "predicted_low", policy) == []


@pytest.mark.parametrize("policy", POLICIES)
@pytest.mark.parametrize(
    ("level", "spike"), [(110, 55), (95, 75), (150, 230), (100, 170), (165, 110)]
)
def test_one_noisy_spike_raises_nothing(policy, level, spike):
    assert raised(trace(steady(level), [spike], steady(level)), policy=policy) == []


def test_a_sudden_low_that_lasts_sounds_at_the_next_reading():
    assert raised(trace(steady(95), steady(60, 3)), "low") == [25]


@pytest.mark.parametrize(("step_min", "before"), [(5, 76), (1, 90), (15, 170)])
def test_a_sudden_urgent_low_sounds_at_once_as_unconfirmed(step_min, before):
    engine = AlarmEngine(None)
    (first,) = engine.feed(trace(steady(before), [50], step_min=step_min))
    assert (first.slot, first.kind, first.urgent, engine.active) == (24, "low", True, [first])
    assert first.message.startswith("Glucose is very low: 50 mg/dL (unconfirmed")
    alarms = engine.feed(trace(steady(before), [50, 49], step_min=step_min))
    assert [alarm.message for alarm in alarms if alarm.kind == "low"] == [
        "Glucose is very low: 49 mg/dL"
    ]


def test_an_unconfirmed_low_is_over_when_the_next_reading_denies_it():
    engine = AlarmEngine(Trend())
    assert [alarm.slot for alarm in engine.feed(trace(steady(110), [50, 110]))] == [24]
    assert engine.active == []


def test_a_slow_sensors_real_fall_sounds_at_once_and_its_leap_waits():
    assert raised(trace(steady(130), [60], step_min=15), "low") == [24]
    assert raised(trace(steady(170), [60], steady(170), step_min=15)) == []
    assert raised(trace(steady(110), [np.nan] * 2, [60]), "low") == [26]


@pytest.mark.parametrize(("step_min", "missed"), [(15, 1), (5, 3), (5, 8), (1, 16)])
def test_missing_readings_are_not_calm(step_min, missed):
    high = steady(210, 3)
    assert raised(trace(high, [np.nan] * missed, high, step_min=step_min), "high") == [0]


def test_a_high_gets_a_reminder_only_once_it_has_stopped_falling():
    falling = trace(steady(300, 20), np.arange(292, 220, -8), steady(226, 6))
    assert raised(falling, "high") == [0, 30]
    assert raised(trace(np.arange(240, 200, -1)), "high") == [0, 24]


@pytest.mark.parametrize("limits", [{}, {"low": 3.9, "high": 10, "urgent_high": 13.9}])
def test_a_reading_at_a_limit_is_not_past_it_in_either_unit(limits):
    def active(glucose_mgdl):
        engine = AlarmEngine(Trend(), AlarmSettings(**limits))
        engine.feed(trace([glucose_mgdl]))
        return [alarm.message.partition(":")[0] for alarm in engine.active if "_" not in alarm.kind]

    mmol = MGDL_PER_MMOL
    assert [active(level) for level in (70, 3.9 * mmol, 180, 10 * mmol)] == [[]] * 4
    assert active(69) == active(3.8 * mmol) == ["Glucose is low"]
    assert active(181) == active(10.1 * mmol) == active(13.9 * mmol) == ["Glucose is high"]
    assert active(251) == active(14 * mmol) == ["Glucose is very high"]


def test_highs_mirror_lows_and_sound_again_at_the_urgent_limit():
    alarms = raised(trace(steady(140), np.arange(145, 270, 10)))
    assert alarms == [(26, "predicted_high"), (28, "high"), (35, "high")]


@pytest.mark.parametrize(
    ("stretch", "slot"),
    [
        pytest.param([900, 120], 24, id="impossible"),
        pytest.param([123] * 30, 36, id="stuck"),
        pytest.param(steady(175), 25, id="leap"),
        pytest.param([200, 290, 350, 240, 120], 25, id="mountain"),
        pytest.param([134, 160, 200, 250, 310], 27, id="ramp"),
        pytest.param([175, 120, 121] * 5, 30, id="spikes"),
    ],
)
def test_a_faulty_sensor_is_reported_once(stretch, slot):
    assert raised(trace(steady(120), stretch), "sensor_fault") == [slot]


def test_a_sensor_at_its_limit_is_not_stuck():
    assert raised(trace([400] * 40), "sensor_fault") == []


@pytest.mark.parametrize(("step_min", "missed"), [(5, 4), (15, 2)])
def test_silence_is_reported_once_and_then_nothing_is_said_about_glucose(step_min, missed):
    engine = AlarmEngine(Trend())
    recording = trace(steady(60, 2), [np.nan] * 50, step_min=step_min)
    assert slots_and_kinds(engine.feed(recording)) == [(0, "low"), (1 + missed, "signal_lost")]
    assert [alarm.kind for alarm in engine.active] == ["signal_lost"]


def test_insulin_out_of_bounds_is_reported():
    slots = np.arange(60)
    stacked = trace(steady(120, 60), bolus_u=np.where(np.isin(slots, [10, 12]), 18.0, np.nan))
    assert raised(stacked) == [(12, "insulin")]
    assert raised(stacked, most_bolus_u=15, most_on_board_u=99) == [(10, "insulin")]
    huge_rate = trace(steady(120, 60), basal_u_per_h=np.where(slots == 9, 40.0, 1))
    assert raised(huge_rate) == [(9, "insulin")]


def test_a_reading_that_arrives_after_its_slot_has_passed_is_still_checked():
    engine = AlarmEngine(Trend())
    assert engine.feed(trace(steady(78), [np.nan] * 2)) == []
    assert slots_and_kinds(engine.feed(trace(steady(78), [68, np.nan]))) == [(24, "low")]


def test_what_holds_is_checked_again_when_readings_fill_slots_that_have_passed():
    engine = AlarmEngine(Trend())
    engine.feed(trace(steady(78), [np.nan] * 5))
    engine.feed(trace(steady(78), [74, 70, 66, 62, 58]))
    assert [alarm.kind for alarm in engine.active] == ["low"]


def test_live_alarms_equal_a_replays_while_each_reading_is_on_time():
    recording = trace(steady(120), np.arange(115, 45, -5), steady(52, 8), np.arange(60, 280, 10))
    engine, live_alarms = AlarmEngine(Trend()), []
    for slots in range(1, len(recording) + 1):
        live_alarms += feed_live(engine, recording.head(slots))
    assert live_alarms == raised(recording)
    assert {kind for _, kind in live_alarms} == {"predicted_low", "low", "predicted_high", "high"}


def test_a_live_alarm_that_nobody_heard_starts_no_quiet_period():
    back_filled = trace(steady(72), [68, 67, 66])
    assert raised(back_filled, policy=None) == [(24, "low")]
    engine = AlarmEngine(None)
    assert feed_live(engine, back_filled) == [(26, "low")]
    assert feed_live(engine, back_filled) == []


def test_polling_one_calm_reading_many_times_does_not_end_a_low():
    engine = AlarmEngine(None)
    assert feed_live(engine, trace(steady(72), [68])) == [(24, "low")]
    for _ in range(5):
        assert feed_live(engine, trace(steady(72), [68, 71])) == []
    assert feed_live(engine, trace(steady(72), [68, 71, 68])) == []


def test_the_alarms_import_no_large_library(tmp_path):
    script = "import sys, glucast.alarms.engine, glucast.alarms.nights; print(*sys.modules)"
    modules = set(command(sys.executable, "-c", script, cwd=tmp_path).stdout.split())
    assert "numpy" in modules
    assert not modules & {"pandas", "scipy", "numba"}


def test_limits_may_be_set_and_shown_in_mmol():
    settings = AlarmSettings(low="4.5 mmol/L", high=10)
    assert (settings.low, settings.high) == pytest.approx((81.07, 180.16), abs=0.01)
    (alarm,) = AlarmEngine(Trend(), settings, "mmol/L").feed(trace([80]))
    assert alarm.message == "Glucose is low: 4.4 mmol/L"


@pytest.mark.parametrize(
    "limits", [{"low": "70 mmol/L"}, {"low": "soon"}, {"low": 200}, {"high": True}]
)
def test_a_limit_that_cannot_be_right_is_refused(limits):
    with pytest.raises(ValidationError):
        AlarmSettings(**limits)


def test_levels_that_are_out_of_order_are_given_in_both_units():
    with pytest.raises(ValidationError, match=r"54, 50, 180 and 250 mg/dL, or 3.0, 2.8, 10.0 and"):
        AlarmSettings(low=50)


def test_the_night_can_have_its_own_limit():
    day = trace(np.resize([76, 77], 288))  # It starts at midnight.
    alarms = AlarmEngine(Trend(), AlarmSettings(night={"low": 80, "until": "00:20"})).feed(day)
    assert [f"{alarm.time:%H:%M} {alarm.kind}" for alarm in alarms] == [
        "00:00 low",
        "23:00 low",
        "23:30 low",
    ]


@pytest.mark.parametrize("night", [{"low": 50}, {"bedtime": "25:00"}, {"high": 60}])
def test_a_night_that_cannot_be_right_is_refused(night):
    with pytest.raises(ValidationError, match=r"also at night|time of day"):
        AlarmSettings(night=night)
