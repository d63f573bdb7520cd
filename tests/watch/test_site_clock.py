"""A wrong clock, on the machine or on the phone, delays no low."""

import pytest
from watches import NOW, STEADY, kinds, monitor, poll

from glucast.alarms.settings import AlarmSettings
from glucast.inference.site_clock import SiteClock
from glucast.readers.formats.nightscout.entries import parse_entry
from glucast.workspace import Workspace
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


def upload(site, time_s, value, device="live"):
    site.collections["entries"].append({"sgv": value, "date": 1000 * time_s, "device": device})


def test_one_future_reading_that_arrives_alone_does_not_take_over(site, tmp_path):
    site.add_readings(NOW, [66, 62, 58])
    poll(watcher := monitor(site, Workspace(tmp_path)), NOW)
    site.add_readings(NOW + 4 * HOUR_S, [120])
    assert poll(watcher, NOW + 60).forecast is None
    site.add_readings(NOW + 300, [57])
    update = poll(watcher, NOW + 300)
    assert (kinds(update), update.forecast.recording.last_reading_mgdl[-1]) == ([], 57)


def test_a_late_copy_hides_no_lost_signal_and_raises_no_old_low(site, tmp_path):
    watcher, heard = monitor(site, Workspace(tmp_path)), {}
    for minute in range(0, 90, 5):
        upload(site, NOW + 60 * minute - 3 * HOUR_S, 120 - minute, "copy")
        if minute <= 20:
            upload(site, NOW + 60 * minute, 120 + minute % 2)
        heard |= dict.fromkeys(kinds(watcher.measure(NOW + 60 * minute + 10)), minute)
    assert heard == {"signal_lost": 40}


@pytest.mark.parametrize("higher", ["live", "ahead"])
@pytest.mark.parametrize("apart_s", [0, 120])
def test_a_low_sounds_once_with_a_second_uploader_that_is_ahead(site, tmp_path, higher, apart_s):
    watcher, heard = monitor(site, Workspace(tmp_path)), []
    for number, value in enumerate([80, 79, 78, 72, 66, 65, 66, 65]):
        for device, after_s, wrong_s in (("live", 0, 0), ("ahead", apart_s, HOUR_S)):
            true_s = NOW + 300 * number + after_s
            upload(site, true_s + wrong_s, value + 25 * (device == higher), device)
            if device == "ahead" or apart_s:
                heard += [(number, kind) for kind in kinds(watcher.measure(true_s + 10))]
    assert heard == [(4, "low")]


def test_a_late_source_under_the_same_name_does_not_move_the_clock(site):
    clock = SiteClock()
    for minute in range(30):
        upload(site, NOW + 60 * minute - HOUR_S, 100)
        if minute % 5 == 0:
            upload(site, NOW + 60 * minute, 120)
        clock.observe(
            list(map(parse_entry, site.collections["entries"])),
            NOW + 60 * minute + 10,
            NOW,
            AlarmSettings(),
        )
        assert clock.offset_s == 0


def test_setting_the_machines_clock_right_does_not_move_the_readings_clock(site):
    site.add_readings(NOW, [100, 101])
    (clock := SiteClock()).observe(
        list(map(parse_entry, site.collections["entries"])), NOW - DAY_S, NOW, AlarmSettings()
    )
    assert clock.offset_s == DAY_S
    clock.machine_moved(DAY_S)
    assert clock.offset_s == 0
