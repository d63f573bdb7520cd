"""A wrong clock, on the machine or on the phone, delays no low."""

import pytest
from watches import NOW, STEADY, kinds, monitor, poll

from glucast.inference.site_clock import SiteClock
from glucast.tasks.workspace import Workspace
from workspaces import Heard

HOUR_S, DAY_S = 3600, 86400
FALL = [112, 103, 94, 85, 76, 67, 65]
LOW_AT = FALL.index(67)


def watch_a_fall(site, watcher, machine_s=lambda _: 0, phone_s=lambda _: 0):
    """The update for each reading, given by how much each clock is wrong at that reading."""
    updates = []
    for number, value in enumerate(FALL):
        true_s = NOW + 300 * (number + 1)
        site.add_readings(true_s + phone_s(number), [value])
        updates.append(poll(watcher, true_s + 20 + machine_s(number)))
    return updates


def lows(updates):
    return [number for number, update in enumerate(updates) if "low" in kinds(update)]


@pytest.mark.parametrize("wrong_s", [HOUR_S, -HOUR_S, 600, -9 * HOUR_S, 40 * DAY_S, -400 * DAY_S])
def test_a_machine_with_the_wrong_time_announces_the_low_at_once(site, tmp_path, wrong_s):
    site.add_readings(NOW, STEADY)
    watcher = monitor(site, Workspace(tmp_path), heard := Heard())
    poll(watcher, NOW + 20 + wrong_s)
    updates = watch_a_fall(site, watcher, machine_s=lambda _: wrong_s)
    assert lows(updates) == [LOW_AT]
    assert any("predicted_low" in kinds(update) for update in updates)
    assert all(update.forecast for update in updates[1:])
    told = sum("clocks disagree" in warning for warning in heard.warnings)
    assert told == (abs(wrong_s) > 600)


def test_the_first_new_reading_of_a_fast_machine_is_announced_if_it_is_low(site, tmp_path):
    site.add_readings(NOW, [78, 76, 74])
    watcher = monitor(site, Workspace(tmp_path))
    assert kinds(poll(watcher, NOW + 3 * HOUR_S)) == ["signal_lost"]
    site.add_readings(NOW + 300, [68])
    assert kinds(poll(watcher, NOW + 300 + 3 * HOUR_S)) == ["low"]


def test_the_servers_time_shows_at_the_first_poll_that_the_machine_is_fast(site, tmp_path):
    site.add_readings(NOW, [76, 72, 68])
    site.now_s = NOW + 60
    assert kinds(poll(monitor(site, Workspace(tmp_path)), NOW + HOUR_S)) == ["low"]


@pytest.mark.parametrize(("before_s", "after_s"), [(0, 1), (1, 0), (0, -1), (-1, 0), (1, 1)])
@pytest.mark.parametrize("which", ["phone_s", "machine_s"])
def test_a_clock_that_is_set_during_the_watch_delays_no_low(
    site, tmp_path, which, before_s, after_s
):
    before_s, after_s = (hours * HOUR_S for hours in (before_s, after_s))
    phone_s, machine_s = (before_s, 0) if which == "phone_s" else (0, before_s)
    watcher = monitor(site, Workspace(tmp_path))
    site.add_readings(NOW - 900 + phone_s, STEADY)
    for true_s in (NOW - 600, NOW - 300, NOW):
        site.add_readings(true_s + phone_s, [120])
        poll(watcher, true_s + 20 + machine_s)
    assert lows(watch_a_fall(site, watcher, **{which: lambda _: after_s})) == [LOW_AT]


@pytest.mark.parametrize("ahead_s", [HOUR_S, 3 * DAY_S, 20_000 * DAY_S])
def test_one_reading_dated_in_the_future_hides_no_low(site, tmp_path, ahead_s):
    site.add_readings(NOW, [76, 72, 68])
    site.add_readings(NOW + ahead_s, [120])
    update = poll(monitor(site, Workspace(tmp_path), heard := Heard()), NOW)
    assert (kinds(update), update.forecast.recording.last_reading_mgdl[-1]) == (["low"], 68)
    assert any("dated in the future" in warning for warning in heard.warnings)


def test_a_signal_is_lost_on_time_although_the_phone_is_fast(site, tmp_path):
    site.add_readings(NOW + HOUR_S, STEADY)
    watcher = monitor(site, Workspace(tmp_path))
    lost = [minute for minute in range(0, 90, 5) if kinds(watcher.measure(NOW + 60 * minute))]
    assert lost == [20]


def test_a_second_source_that_runs_late_does_not_move_the_clock():
    clock, readings = SiteClock(), set()
    for minute in range(30):
        readings = readings | {(NOW + 60 * minute - HOUR_S, 100.0)}
        if minute % 5 == 0:
            readings |= {(NOW + 60 * minute, 120.0)}
        clock.observe(readings, NOW + 60 * minute + 10, 1200, NOW)
        assert clock.offset_s == 0


def test_setting_the_machines_clock_right_does_not_move_the_readings_clock():
    clock = SiteClock()
    clock.observe({(NOW - 300, 100.0), (NOW, 100.0)}, NOW - DAY_S, 1200, NOW)
    assert clock.offset_s == DAY_S
    clock.machine_moved(DAY_S)
    assert clock.offset_s == 0
