"""What a watch raises, forecasts and sends, as readings arrive on a site."""

import gc
import json
import tracemalloc

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from watches import BEDTIME_S, DAY_S, HOUR_S, NOW_S, STEADY_MGDL, kinds, monitor, poll

from glucast.inference.forecasting import forecast, replay
from glucast.readers.formats.nightscout.site import Site
from glucast.watch.mirror import Mirror
from glucast.workspace import Workspace
from nightscout_site import iso
from workspaces import MessageCollector


@pytest.fixture
def untrained(tmp_path):
    """An empty workspace, for which a watch uses the shipped models."""
    return Workspace(tmp_path)


def test_watching_raises_what_a_replay_does(site, trained_workspace, tmp_path):
    site.add_readings(NOW_S, STEADY_MGDL)
    watcher, live_rows = monitor(site, trained_workspace), []
    for number, value in enumerate([120, *range(115, 45, -5), 52, 55, 62, 70, 78, 86], start=1):
        site.add_readings(NOW_S + 300 * number, [value])
        update = poll(watcher, NOW_S + 300 * number + 20)
        assert update.forecast.table["model"][0] == "pretrained"
        live_rows += [alarm.as_row() for alarm in update.alarms]
    (tmp_path / "entries.json").write_text(json.dumps(site.collections["entries"]))
    replay_rows = replay(tmp_path, trained_workspace.root)
    assert [{key: row[key] for key in live_rows[0]} for row in replay_rows] == live_rows
    assert {row["kind"] for row in live_rows} == {"predicted_low", "low"}


def test_a_repeated_reading_or_poll_says_nothing_twice(site, untrained):
    site.add_readings(NOW_S, [75, 72, 68])
    watcher = monitor(site, untrained)
    first = poll(watcher, NOW_S + 10)
    assert kinds(first) == ["low"]
    assert first.forecast is not None
    site.add_readings(NOW_S + 3, [68])
    second = poll(watcher, NOW_S + 70)
    assert kinds(second) == []
    assert second.forecast is None


def test_a_low_that_is_back_filled_after_a_quiet_spell_is_announced_at_once(site, untrained):
    site.add_readings(NOW_S, STEADY_MGDL)
    watcher = monitor(site, untrained)
    updates = [poll(watcher, NOW_S + 60 * minute) for minute in range(0, 36, 5)]
    assert [kind for update in updates for kind in kinds(update)] == ["signal_lost"]
    site.add_readings(NOW_S + 2100, [110, 100, 90, 80, 70, 60, 50])
    (low,) = poll(watcher, NOW_S + 2160).alarms
    assert low.message == "Glucose is very low: 50 mg/dL"


@st.composite
def uploads_with_lows(draw):
    """Draw a sensor's two steps, and each reading's minute, value and minute of arrival.

    The sensor changes its step at minute 0. Its uploads are delayed, and stop for a while.
    """
    steps_min = draw(st.tuples(*[st.sampled_from([1, 5, 15])] * 2))
    minutes = np.array([*range(-180, 0, steps_min[0]), *range(0, 150, steps_min[1])])
    minutes = minutes + draw(st.integers(0, 899)) / 60
    dips_mgdl = draw(st.lists(st.integers(45, 90), min_size=4, max_size=4))
    values_mgdl = np.interp(minutes, [-1, 30, 55, 80, 105, 130], [100, 60, *dips_mgdl]).round()

    arrival_minutes = minutes + draw(st.sampled_from([0, 1, 4, 12, 26]))
    outage_start = draw(st.integers(0, 90))
    outage_end = outage_start + draw(st.integers(0, 50))
    held_back = np.flatnonzero((outage_start <= arrival_minutes) & (arrival_minutes < outage_end))
    # After the outage, the newest reading may come some minutes before the others.
    arrival_minutes[held_back] = outage_end + draw(st.sampled_from([0, 4]))
    arrival_minutes[held_back[-1:]] = outage_end
    return steps_min, minutes, values_mgdl, arrival_minutes


def low_grade(glucose_mgdl):
    """Return 1 for a reading just below 70 mg/dL, and one more for each 8 mg/dL below that."""
    return np.ceil((70 - glucose_mgdl) / 8)


def low_must_sound(steps_min, minutes, values_mgdl, last_alarm_minute, last_alarm_grade):
    """Tell whether a low in the last of these readings is worse, overdue, or a new episode."""
    is_worse = low_grade(values_mgdl[-1]) > last_alarm_grade
    is_overdue = minutes[-1] - last_alarm_minute >= 30 + steps_min[0]
    marks = "".join(
        "." if value >= 70 else "L" for value in values_mgdl[minutes > last_alarm_minute]
    )
    calm_readings_to_end = 15 // min(steps_min) + 15 // steps_min[1]
    return is_worse or is_overdue or "." * calm_readings_to_end in marks


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture], max_examples=15)
@given(uploads=uploads_with_lows(), restart_minute=st.integers(0, 200))
def test_a_low_that_holds_has_been_announced_however_its_readings_arrive(
    site, untrained, uploads, restart_minute
):
    steps_min, all_minutes, all_values_mgdl, arrival_minutes = uploads
    watcher, last_alarm_minute, last_alarm_grade = None, -np.inf, 0
    for now_minute in range(0, 150, 3):
        has_arrived = arrival_minutes <= now_minute
        minutes, values_mgdl = all_minutes[has_arrived], all_values_mgdl[has_arrived]
        site.collections["entries"] = [
            {"sgv": value, "date": int(1000 * (NOW_S + 60 * minute))}
            for minute, value in zip(minutes, values_mgdl, strict=True)
        ]
        if watcher is None or now_minute - 3 < restart_minute <= now_minute:
            watcher, last_alarm_minute = monitor(site, untrained), -np.inf

        is_low = values_mgdl[-1] < 70
        if "low" in kinds(watcher.measure(NOW_S + 60 * now_minute)):
            assert is_low
            last_alarm_minute, last_alarm_grade = minutes[-1], low_grade(values_mgdl[-1])
        elif is_low and now_minute - minutes[-1] < 55:
            assert not low_must_sound(
                steps_min, minutes, values_mgdl, last_alarm_minute, last_alarm_grade
            ), now_minute


def test_a_corrected_reading_is_checked_again(site, untrained):
    site.add_readings(NOW_S, [78, 77, 75, 73])
    watcher = monitor(site, untrained)
    poll(watcher, NOW_S)
    site.collections["entries"][0]["sgv"] = 66
    assert kinds(poll(watcher, NOW_S + 60)) == ["low"]


def test_uploads_that_are_barely_too_late_lose_the_signal_once(site, untrained):
    site.add_readings(NOW_S, STEADY_MGDL)
    watcher, alarm_kinds = monitor(site, untrained), []
    delay_min = 17
    for minute in range(60):
        if minute > 0 and minute % 5 == 0:
            site.add_readings(NOW_S + 60 * minute, [120 + minute % 2])
        alarm_kinds += kinds(poll(watcher, NOW_S + 60 * (minute + delay_min)))
    assert alarm_kinds == ["signal_lost"]


def test_a_pump_is_lost_although_its_profile_gives_a_rate(site, untrained):
    site.collections["profile"] = [{"store": {"a": {"basal": [{"time": "00:00", "value": 1}]}}}]
    site.add_readings(NOW_S, STEADY_MGDL)
    watcher, alarms = monitor(site, untrained), []
    last_answer_s = NOW_S + 600
    for minute in range(0, 60, 5):
        now_s = NOW_S + 60 * minute
        pump = {"clock": iso(now_s), "status": {"timestamp": iso(min(now_s, last_answer_s))}}
        site.collections["devicestatus"].append({"created_at": iso(now_s), "pump": pump})
        site.add_readings(now_s, [120 + minute % 2])
        alarms += [(minute, kind) for kind in kinds(poll(watcher, now_s + 5))]
    assert alarms == [(40, "pump_lost")]


def test_a_low_that_was_over_before_it_arrived_is_not_raised(site, untrained):
    site.add_readings(NOW_S, [90, 80, 68, 62, 68, 78, 88, 98, 104, 108])
    assert kinds(poll(monitor(site, untrained), NOW_S)) == []


def test_uploads_that_always_run_late_still_raise_a_low(site, untrained):
    site.add_readings(NOW_S, [78, 77, 78])
    watcher = monitor(site, untrained, policy="trend")
    poll(watcher, NOW_S + 660)
    site.add_readings(NOW_S + 300, [67])
    assert kinds(poll(watcher, NOW_S + 960)) == ["low"]


def test_old_readings_give_signal_lost_and_no_forecast(site, untrained):
    site.add_readings(NOW_S - 2 * HOUR_S, [80, 72, 65])
    update = poll(monitor(site, untrained), NOW_S)
    assert kinds(update) == ["signal_lost"]
    assert update.forecast is None


@pytest.mark.parametrize(
    ("endpoint", "answer"),
    [
        ("status", {"settings": {"units": "mmol"}}),
        ("profile", [{"defaultProfile": "a", "store": {"a": {"units": "mmol"}}}]),
    ],
)
def test_a_site_in_mmol_gets_mmol_on_the_phone_from_the_first_alarm(
    site, untrained, endpoint, answer
):
    site.collections[endpoint] = answer
    site.add_readings(NOW_S, [75, 72, 68])
    watcher = monitor(site, untrained, timezone="UTC")
    update = watcher.measure(NOW_S)
    (message,) = watcher.messages(update)
    assert message.body == "15:10 Glucose is low: 3.8 mmol/L."
    assert update.alarms[0].message_mgdl == "Glucose is low: 68 mg/dL"


def test_a_forecast_in_a_low_says_what_it_assumes_and_the_nights_chance_waits(site, untrained):
    site.add_readings(BEDTIME_S, [48, 46, 47])
    watcher = monitor(site, untrained, timezone="UTC")
    in_the_low = poll(watcher, BEDTIME_S)
    assert "assumes that the low is treated" in in_the_low.forecast.remark
    assert in_the_low.night is None
    site.add_readings(BEDTIME_S + 1800, [55, 65, 77, 90, 102, 112])
    after_the_low = poll(watcher, BEDTIME_S + 1800)
    assert after_the_low.forecast.remark == ""
    assert after_the_low.night is not None


def test_a_second_sensor_that_reads_higher_hides_no_low(site, untrained):
    watcher, alarms = monitor(site, untrained), []
    for number, value in enumerate(range(90, 44, -6)):
        time_s = NOW_S + 300 * number
        site.collections["entries"] += [
            {"sgv": value, "date": 1000 * time_s, "device": "one"},
            {"sgv": value + 25, "date": 1000 * (time_s + 150), "device": "two"},
        ]
        alarms += poll(watcher, time_s + 160).alarms
    assert [alarm.message for alarm in alarms if alarm.kind == "low"] == [
        "Glucose is low: 66 mg/dL",
        "Glucose is low: 60 mg/dL",
        "Glucose is very low: 48 mg/dL",
    ]


def test_a_bolus_that_is_logged_late_is_still_checked(site, untrained):
    site.add_readings(NOW_S, STEADY_MGDL)
    watcher = monitor(site, untrained, policy="trend")
    poll(watcher, NOW_S)
    site.collections["treatments"].append({"insulin": 28, "created_at": iso(NOW_S - 400)})
    site.add_readings(NOW_S + 300, [120])
    assert kinds(poll(watcher, NOW_S + 300)) == ["insulin"]


def test_without_a_workspace_the_pretrained_model_forecasts_from_the_first_reading(site, untrained):
    site.add_readings(NOW_S, [60])
    update = poll(monitor(site, untrained), NOW_S)
    assert kinds(update) == ["low"]
    assert update.forecast.table["model"][0] == "pretrained"


@pytest.mark.parametrize(
    ("now_s", "last_mgdl", "levels"),
    [
        pytest.param(NOW_S, 66, ["high"], id="a low by day"),
        pytest.param(BEDTIME_S + 2 * HOUR_S, 66, [], id="a low at night"),
        pytest.param(BEDTIME_S + 2 * HOUR_S, 52, ["urgent"], id="an urgent low at night"),
    ],
)
def test_a_quiet_night_still_lets_an_urgent_low_and_a_lost_signal_through(
    site, untrained, now_s, last_mgdl, levels
):
    untrained.params.write_text("notify: {night: urgent}")
    site.add_readings(now_s, [last_mgdl + 9, last_mgdl + 6, last_mgdl + 3, last_mgdl])
    watcher = monitor(site, untrained, timezone="UTC")
    assert [message.level for message in watcher.messages(poll(watcher, now_s))] == levels
    (message,) = watcher.messages(poll(watcher, now_s + 1500))
    assert message.title == "glucast: signal lost"


def test_the_nights_chance_is_given_once_at_bedtime_as_a_forecast_gives_it(site, untrained):
    untrained.params.write_text("{notify: {bedtime_chance_pct: 0}, input: {timezone: UTC}}")
    site.add_readings(BEDTIME_S - 600, STEADY_MGDL)
    watcher, updates = monitor(site, untrained, timezone="UTC"), []
    for now_s in range(BEDTIME_S - 300, BEDTIME_S + 900, 300):
        site.add_readings(now_s, [120 + now_s % 7])
        updates.append(poll(watcher, now_s))
    assert [update.night is not None for update in updates] == [False, True, False, False]
    (message,) = watcher.messages(updates[1])
    assert message.body.startswith("23:00 The chance of a low below 70 mg/dL within 7 hours is")

    export = untrained.root / "entries.json"
    export.write_text(json.dumps(site.collections["entries"]))
    (at_bedtime,) = forecast(export, untrained.root, at=updates[1].night.time)
    assert at_bedtime.night.probability == pytest.approx(updates[1].night.probability)


def test_memory_stays_flat_once_three_weeks_are_held(site, untrained):
    site.add_readings(NOW_S, [120, 124] * 1300, step_s=900)
    watcher, sizes = monitor(site, untrained), []
    tracemalloc.start()
    try:
        for day in range(-5, 1):
            poll(watcher, NOW_S + DAY_S * day)
            site.requests.clear()
            gc.collect()
            sizes.append(tracemalloc.get_traced_memory()[0])
    finally:
        tracemalloc.stop()
    assert sizes[-1] < 1.02 * sizes[2]


def test_a_profile_switch_outlasts_the_day_that_is_dropped_with_it(site):
    midnight_s = NOW_S - NOW_S % DAY_S
    switch_s = midnight_s - 21.5 * DAY_S
    site.collections["treatments"] = [{"eventType": "Profile Switch", "created_at": iso(switch_s)}]
    mirror = Mirror(Site(site.url), MessageCollector())
    assert {record.time_s for record in mirror.fetch_history(midnight_s - 60)} == {switch_s}
    assert [record.time_s for record in mirror.fetch_history(midnight_s + 60)] == [switch_s]
