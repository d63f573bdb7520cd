"""A wrong clock, on the machine or on the phone, delays no low."""

import pytest
from watches import DAY_S, HOUR_S, NOW_S, STEADY_MGDL, kinds, monitor, poll

from glucast.alarms.settings import AlarmSettings
from glucast.inference.site_clock import SiteClock
from glucast.readers.formats.nightscout.entries import parse_entry
from glucast.workspace import Workspace
from workspaces import MessageCollector

FALL_MGDL = [112, 103, 94, 85, 76, 67, 65]
FIRST_LOW = FALL_MGDL.index(67)


def watch_a_fall(site, watcher, machine_error_s=0, phone_error_s=0):
    """Upload a fall after `NOW_S`, and return the update for each of its readings."""
    updates = []
    for number, value in enumerate(FALL_MGDL, start=1):
        true_s = NOW_S + 300 * number
        site.add_readings(true_s + phone_error_s, [value])
        updates.append(poll(watcher, true_s + 20 + machine_error_s))
    return updates


def indices_of_lows(updates):
    return [index for index, update in enumerate(updates) if "low" in kinds(update)]


def entry(time_s, value, device="live"):
    return {"sgv": value, "date": 1000 * time_s, "device": device}


@pytest.mark.parametrize("error_s", [HOUR_S, -HOUR_S, 600, -9 * HOUR_S, 40 * DAY_S, -400 * DAY_S])
def test_a_machine_with_the_wrong_time_announces_the_low_at_once(site, tmp_path, error_s):
    site.add_readings(NOW_S, STEADY_MGDL)
    observer = MessageCollector()
    watcher = monitor(site, Workspace(tmp_path), observer)
    poll(watcher, NOW_S + 20 + error_s)
    updates = watch_a_fall(site, watcher, machine_error_s=error_s)
    assert indices_of_lows(updates) == [FIRST_LOW]
    assert any("predicted_low" in kinds(update) for update in updates)
    assert all(update.forecast for update in updates[1:])
    warnings = [warning for warning in observer.warnings if "clocks disagree" in warning]
    assert len(warnings) == (1 if abs(error_s) > 600 else 0)


def test_the_first_new_reading_of_a_fast_machine_is_announced_if_it_is_low(site, tmp_path):
    site.add_readings(NOW_S, [78, 76, 74])
    watcher = monitor(site, Workspace(tmp_path))
    assert kinds(poll(watcher, NOW_S + 3 * HOUR_S)) == ["signal_lost"]
    site.add_readings(NOW_S + 300, [68])
    assert kinds(poll(watcher, NOW_S + 300 + 3 * HOUR_S)) == ["low"]


def test_the_servers_time_shows_at_the_first_poll_that_the_machine_is_fast(site, tmp_path):
    site.add_readings(NOW_S, [76, 72, 68])
    site.now_s = NOW_S + 60
    assert kinds(poll(monitor(site, Workspace(tmp_path)), NOW_S + HOUR_S)) == ["low"]


@pytest.mark.parametrize(("before_h", "after_h"), [(0, 1), (1, 0), (0, -1), (-1, 0), (1, 1)])
@pytest.mark.parametrize("device", ["phone", "machine"])
def test_a_clock_that_is_set_during_the_watch_delays_no_low(
    site, tmp_path, device, before_h, after_h
):
    phone_error_s = before_h * HOUR_S if device == "phone" else 0
    machine_error_s = before_h * HOUR_S if device == "machine" else 0
    watcher = monitor(site, Workspace(tmp_path), policy="trend")
    site.add_readings(NOW_S - 900 + phone_error_s, STEADY_MGDL)
    for true_s in (NOW_S - 600, NOW_S - 300, NOW_S):
        site.add_readings(true_s + phone_error_s, [120])
        watcher.measure(true_s + 20 + machine_error_s)
    updates = watch_a_fall(site, watcher, **{f"{device}_error_s": after_h * HOUR_S})
    assert indices_of_lows(updates) == [FIRST_LOW]


@pytest.mark.parametrize("ahead_s", [HOUR_S, 3 * DAY_S, 20_000 * DAY_S])
def test_one_reading_dated_in_the_future_hides_no_low(site, tmp_path, ahead_s):
    site.add_readings(NOW_S, [76, 72, 68])
    site.add_readings(NOW_S + ahead_s, [120])
    observer = MessageCollector()
    update = poll(monitor(site, Workspace(tmp_path), observer), NOW_S)
    assert kinds(update) == ["low"]
    assert update.forecast.recording.last_reading_mgdl[-1] == 68
    assert any("dated in the future" in warning for warning in observer.warnings)


def test_a_signal_is_lost_on_time_although_the_phone_is_fast(site, tmp_path):
    site.add_readings(NOW_S + HOUR_S, STEADY_MGDL)
    watcher = monitor(site, Workspace(tmp_path))
    alarm_minutes = [
        minute for minute in range(0, 90, 5) if watcher.measure(NOW_S + 60 * minute).alarms
    ]
    assert alarm_minutes == [20]


def test_one_future_reading_that_arrives_alone_does_not_take_over(site, tmp_path):
    site.add_readings(NOW_S, [66, 62, 58])
    watcher = monitor(site, Workspace(tmp_path))
    poll(watcher, NOW_S)
    site.add_readings(NOW_S + 4 * HOUR_S, [120])
    assert poll(watcher, NOW_S + 60).forecast is None
    site.add_readings(NOW_S + 300, [57])
    update = poll(watcher, NOW_S + 300)
    assert kinds(update) == []
    assert update.forecast.recording.last_reading_mgdl[-1] == 57


def test_a_late_copy_hides_no_lost_signal_and_raises_no_old_low(site, tmp_path):
    watcher, alarms = monitor(site, Workspace(tmp_path)), []
    for minute in range(0, 90, 5):
        now_s = NOW_S + 60 * minute
        site.collections["entries"].append(entry(now_s - 3 * HOUR_S, 120 - minute, "copy"))
        if minute <= 20:
            site.collections["entries"].append(entry(now_s, 120 + minute % 2))
        alarms += [(minute, kind) for kind in kinds(watcher.measure(now_s + 10))]
    assert alarms == [(40, "signal_lost")]


@pytest.mark.parametrize(("live_bias_mgdl", "ahead_bias_mgdl"), [(25, 0), (0, 25)])
@pytest.mark.parametrize("apart_s", [0, 120])
def test_a_low_sounds_once_with_a_second_uploader_that_is_ahead(
    site, tmp_path, live_bias_mgdl, ahead_bias_mgdl, apart_s
):
    watcher, alarms = monitor(site, Workspace(tmp_path)), []
    entries = site.collections["entries"]
    for number, value in enumerate([80, 79, 78, 72, 66, 65, 66, 65]):
        true_s = NOW_S + 300 * number
        entries.append(entry(true_s, value + live_bias_mgdl))
        if apart_s:
            alarms += [(number, kind) for kind in kinds(watcher.measure(true_s + 10))]
        entries.append(entry(true_s + apart_s + HOUR_S, value + ahead_bias_mgdl, "ahead"))
        alarms += [(number, kind) for kind in kinds(watcher.measure(true_s + apart_s + 10))]
    assert alarms == [(4, "low")]


def test_a_late_source_under_the_same_name_does_not_move_the_clock():
    clock, entries = SiteClock(), []
    for minute in range(30):
        now_s = NOW_S + 60 * minute
        entries.append(parse_entry(entry(now_s - HOUR_S, 100)))
        if minute % 5 == 0:
            entries.append(parse_entry(entry(now_s, 120)))
        clock.observe(entries, now_s + 10, NOW_S, AlarmSettings())
        assert clock.offset_s == 0


def test_setting_the_machines_clock_right_does_not_move_the_readings_clock():
    entries = [parse_entry(entry(NOW_S - 300, 100)), parse_entry(entry(NOW_S, 101))]
    clock = SiteClock()
    clock.observe(entries, NOW_S - DAY_S, NOW_S, AlarmSettings())
    assert clock.offset_s == DAY_S
    clock.machine_moved(DAY_S)
    assert clock.offset_s == 0
