import gc
import json
import shutil
import signal
import subprocess
import time
import tracemalloc

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from watches import NOW, STEADY, kinds, monitor, poll

from glucast.errors import InputError
from glucast.inference.forecasting import forecast, replay
from glucast.inference.stored_models import StoredModels
from glucast.readers.formats.nightscout.site import Site
from glucast.watch.mirror import Mirror
from glucast.watch.monitor import Monitor
from glucast.workspace import Workspace
from glucast.workspace.ledger import champion
from nightscout_site import TOKEN, iso
from workspaces import BIN, Heard, command, rerun, user_environment


def test_watching_raises_what_a_replay_does(site, trained, tmp_path):
    site.add_readings(NOW, STEADY)
    watcher, live = monitor(site, trained), []
    for number, value in enumerate([120, *range(115, 45, -5), 52, 55, 62, 70, 78, 86]):
        site.add_readings(NOW + 300 * (number + 1), [value])
        update = poll(watcher, NOW + 300 * (number + 1) + 20)
        assert update.forecast.table["model"][0] == "pretrained"
        live += [alarm.as_row() for alarm in update.alarms]
    (tmp_path / "entries.json").write_text(json.dumps(site.collections["entries"]))
    replayed = replay(tmp_path, trained.root)
    assert [{key: row[key] for key in live[0]} for row in replayed] == live
    assert {"predicted_low", "low"} == {row["kind"] for row in live}


def test_a_repeated_reading_or_poll_says_nothing_twice(site, trained):
    site.add_readings(NOW, [75, 72, 68])
    watcher = monitor(site, trained)
    first = poll(watcher, NOW + 10)
    site.add_readings(NOW + 3, [68])
    second = poll(watcher, NOW + 70)
    assert (kinds(first), kinds(second), second.forecast) == (["low"], [], None)
    assert first.forecast is not None


@pytest.mark.parametrize("fault", [500, 401, 404, "garbage", "hang", "hang up"])
def test_an_outage_is_survived_and_raises_signal_lost_without_the_token(
    site, trained, monkeypatch, fault
):
    monkeypatch.setenv("NIGHTSCOUT_TOKEN", TOKEN)
    site.token, heard = TOKEN, Heard()
    site.add_readings(NOW, STEADY)
    watcher = monitor(site, trained, heard)
    assert poll(watcher, NOW).forecast is not None
    site.fault = fault
    updates = [poll(watcher, NOW + minutes * 60) for minutes in (10, 21, 40)]
    assert [(kinds(u), u.forecast) for u in updates] == [
        ([], None),
        (["signal_lost"], None),
        ([], None),
    ]
    (warning,) = [warning for warning in heard.warnings if "time zone" not in warning]
    assert TOKEN not in warning

    site.fault = None
    site.add_readings(NOW + 2700, [114, 108, 100, 92, 84, 76, 69, 66, 64])
    back = poll(watcher, NOW + 2710)
    assert (kinds(back), back.forecast is None) == (["low"], False)
    assert "64 mg/dL" in back.alarms[0].message


def test_a_low_that_is_back_filled_after_a_quiet_spell_is_announced_at_once(site, tmp_path):
    site.add_readings(NOW, STEADY)
    watcher = monitor(site, Workspace(tmp_path))
    quiet = [kind for minute in range(36) for kind in kinds(poll(watcher, NOW + 60 * minute))]
    site.add_readings(NOW + 2100, [110, 100, 90, 80, 70, 60, 50])
    (low,) = poll(watcher, NOW + 2160).alarms
    assert (quiet, low.message) == (["signal_lost"], "Glucose is very low: 50 mg/dL")


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture], max_examples=15)
@given(
    steps_min=st.tuples(*[st.sampled_from([1, 5, 15])] * 2),
    phase_s=st.integers(0, 899),
    delay_min=st.sampled_from([0, 1, 4, 12, 26]),
    outage_min=st.tuples(st.integers(0, 90), st.integers(0, 50)),
    newest_first=st.booleans(),
    restart_min=st.integers(0, 200),
    dips=st.lists(st.integers(45, 90), min_size=4, max_size=4),
)
def test_a_low_that_holds_has_been_announced_however_its_readings_arrive(
    site, tmp_path, steps_min, phase_s, delay_min, outage_min, newest_first, restart_min, dips
):
    """The sensor changes its step at minute 0. The oracle is the readings that have arrived."""
    minutes = np.array([*range(-180, 0, steps_min[0]), *range(0, 150, steps_min[1])]) + phase_s / 60
    values = np.interp(minutes, [-1, 30, 55, 80, 105, 130], [100, 60, *dips]).round()
    arrivals, (quiet, back) = minutes + delay_min, np.cumsum(outage_min)
    held = np.flatnonzero((quiet <= arrivals) & (arrivals < back))
    arrivals[held] = back + 4 * newest_first
    arrivals[held[-1:]] = back

    site.collections["entries"] = []
    heard_min, heard_band, watcher = -np.inf, 0, None
    for minute in range(0, 150, 3):
        arrived = np.flatnonzero(arrivals <= minute)
        site.collections["entries"] = [
            {"sgv": values[n], "date": int(1000 * (NOW + 60 * minutes[n]))} for n in arrived
        ]
        if watcher is None or minute - 3 < restart_min <= minute:
            watcher, heard_min = monitor(site, Workspace(tmp_path)), -np.inf
        announced = "low" in kinds(poll(watcher, NOW + 60 * minute))
        latest, band = minutes[arrived[-1]], np.ceil((70 - values[arrived[-1]]) / 8)
        assert band > 0 or not announced
        if band > 0 and minute - latest < 55:
            since = arrived[minutes[arrived] > heard_min]
            calm = "".join("c" if values[n] >= 70 else "L" for n in since)
            was_over = "c" * (15 // min(steps_min) + 15 // steps_min[1]) in calm
            overdue = latest - heard_min >= 30 + steps_min[0]
            assert announced or not (overdue or was_over or band > heard_band), minute
        if announced:
            heard_min, heard_band = latest, band


def test_a_corrected_reading_is_judged_again(site, tmp_path):
    site.add_readings(NOW, [78, 77, 75, 73])
    watcher = monitor(site, Workspace(tmp_path))
    poll(watcher, NOW)
    site.collections["entries"][0]["sgv"] = 66
    assert kinds(poll(watcher, NOW + 60)) == ["low"]


def test_a_feed_that_is_barely_too_late_loses_its_signal_once(site, tmp_path):
    site.add_readings(NOW, STEADY)
    watcher, heard = monitor(site, Workspace(tmp_path)), []
    for minute in range(17, 77):
        if minute % 5 == 2 and minute > 17:
            site.add_readings(NOW + 60 * (minute - 17), [120 + minute % 2])
        heard += kinds(poll(watcher, NOW + 60 * minute))
    assert heard == ["signal_lost"]


def test_a_policy_that_cannot_take_the_sensor_does_not_cost_a_low(site, trained):
    site.add_readings(NOW, [110, 100, 88, 76, 64], step_s=900)
    heard = Heard()
    watcher = Monitor(Site(site.url), StoredModels(trained), heard, subject="p1", policy="kalman")
    assert (kinds(poll(watcher, NOW)), watcher.models.policy) == (["low"], "trend")
    assert any("fitted for 5-min steps" in warning for warning in heard.warnings)


def test_a_pump_is_lost_although_its_profile_gives_a_rate(site, tmp_path):
    site.collections["profile"] = [{"store": {"a": {"basal": [{"time": "00:00", "value": 1}]}}}]
    site.add_readings(NOW, STEADY)
    watcher, heard = monitor(site, Workspace(tmp_path)), {}
    for minute in range(0, 60, 5):
        now_s = NOW + 60 * minute
        pump = {"clock": iso(now_s), "status": {"timestamp": iso(min(now_s, NOW + 600))}}
        site.collections["devicestatus"].append({"created_at": iso(now_s), "pump": pump})
        site.add_readings(now_s, [120 + minute % 2])
        heard |= dict.fromkeys(kinds(poll(watcher, now_s + 5)), minute)
    assert heard == {"pump_lost": 40}


def test_a_fault_in_the_sites_data_is_told_once(site, tmp_path):
    site.add_readings(NOW, STEADY)
    site.collections["treatments"].append({"carbs": -5, "created_at": iso(NOW - 400)})
    heard = Heard()
    watcher = monitor(site, Workspace(tmp_path), heard)
    for seconds in (0, 60):
        poll(watcher, NOW + seconds)
    assert sum("negative" in warning for warning in heard.warnings) == 1


def test_a_low_that_was_over_before_it_arrived_is_not_raised(site, trained):
    site.add_readings(NOW, [90, 80, 68, 62, 68, 78, 88, 98, 104, 108])
    assert kinds(poll(monitor(site, trained), NOW)) == []


def test_a_feed_that_always_runs_late_still_alarms(site, trained):
    site.add_readings(NOW, [78, 77, 78])
    watcher = monitor(site, trained, policy="trend")
    poll(watcher, NOW + 660)
    site.add_readings(NOW + 300, [67])
    assert kinds(poll(watcher, NOW + 960)) == ["low"]


def test_old_readings_give_signal_lost_and_no_forecast(site, trained):
    site.add_readings(NOW - 7200, [80, 72, 65])
    update = poll(monitor(site, trained), NOW)
    assert (kinds(update), update.forecast) == (["signal_lost"], None)


def test_a_site_that_never_answers_is_a_lost_signal_only_after_the_usual_wait(site, tmp_path):
    site.fault, heard = "hang up", Heard()
    watcher = monitor(site, Workspace(tmp_path), heard, timezone="Asia/Tokyo")
    updates = [poll(watcher, NOW + 60 * minute) for minute in (0, 19, 20, 21)]
    assert list(map(kinds, updates)) == [[], [], ["signal_lost"], []]
    assert "the site cannot be reached" in heard.warnings[0]
    (message,) = watcher.messages(updates[2])
    assert iso(NOW + 1200)[11:16] == "15:30"
    assert message.body.startswith("00:30 No sensor reading in the 20 min since the watch began")
    assert "The site cannot be reached" in message.body


@pytest.mark.parametrize("where", ["status", "profile"])
def test_a_site_in_mmol_gets_mmol_on_the_phone_from_the_first_alarm(site, tmp_path, where):
    site.collections[where] = {
        "status": {"settings": {"units": "mmol"}},
        "profile": [{"defaultProfile": "a", "store": {"a": {"units": "mmol"}}}],
    }[where]
    site.add_readings(NOW, [75, 72, 68])
    watcher = monitor(site, Workspace(tmp_path))
    update = watcher.measure(NOW)
    assert [message.body[6:] for message in watcher.messages(update)] == [
        "Glucose is low: 3.8 mmol/L."
    ]
    assert update.alarms[0].message_mgdl == "Glucose is low: 68 mg/dL"


def test_a_forecast_in_a_low_says_what_it_assumes_and_the_night_waits(site, tmp_path):
    site.add_readings(BEDTIME, [48, 46, 47])
    watcher = monitor(site, Workspace(tmp_path), timezone="UTC")
    update = poll(watcher, BEDTIME)
    assert ("assumes that the low is treated" in update.forecast.remark, update.night) == (
        True,
        None,
    )
    site.add_readings(BEDTIME + 1800, [55, 65, 77, 90, 102, 112])
    update = poll(watcher, BEDTIME + 1800)
    assert (update.forecast.remark, update.night is None) == ("", False)


def test_a_second_sensor_that_reads_higher_hides_no_low(site, tmp_path):
    watcher, heard = monitor(site, Workspace(tmp_path)), []
    for number, value in enumerate([*range(90, 44, -6)]):
        for device, after_s, level in (("one", 0, value), ("two", 150, value + 25)):
            date = 1000 * (NOW + 300 * number + after_s)
            site.collections["entries"].append({"sgv": level, "date": date, "device": device})
        alarms = poll(watcher, NOW + 300 * number + 160).alarms
        heard += [alarm.message.split(": ")[1] for alarm in alarms if alarm.kind == "low"]
    assert heard == ["66 mg/dL", "60 mg/dL", "48 mg/dL"]


def test_a_bolus_that_is_logged_late_is_still_checked(site, trained):
    site.add_readings(NOW, STEADY)
    watcher = monitor(site, trained, policy="trend")
    poll(watcher, NOW)
    site.collections["treatments"].append({"insulin": 28, "created_at": iso(NOW - 400)})
    site.add_readings(NOW + 300, [120])
    assert kinds(poll(watcher, NOW + 300)) == ["insulin"]


def test_without_a_workspace_the_pretrained_model_speaks_from_the_first_reading(site, tmp_path):
    site.add_readings(NOW, [60])
    update = poll(monitor(site, Workspace(tmp_path)), NOW)
    assert (kinds(update), update.forecast.table["model"][0]) == (["low"], "pretrained")


@pytest.mark.parametrize("ending", [f"/?token={TOKEN}", f":x/{TOKEN}"])
def test_a_url_with_a_token_is_refused_without_repeating_it(site, ending):
    with pytest.raises(InputError) as error:
        Site(site.url + ending)
    assert TOKEN not in str(error.value)


def test_a_wrong_token_ends_the_command_at_the_start(site, trained):
    site.token = TOKEN
    wrong = {"NIGHTSCOUT_TOKEN": "not-this-one"}
    done = command("glucast", "watch", site.url, cwd=trained.root, env=wrong, exit_code=2)
    assert "answered 401" in done.stderr
    assert "not-this-one" not in done.stderr


def test_the_command_prints_json_lines_until_it_is_stopped(site, trained):
    site.add_readings(time.time(), [90, 84, 78, 72, 66])
    arguments = [BIN / "glucast", "watch", site.url, "--json", "--interval", "0.2"]
    with subprocess.Popen(
        arguments, cwd=trained.root, env=user_environment(), stdout=subprocess.PIPE, text=True
    ) as watch:
        try:
            rows = (row for row in map(json.loads, watch.stdout) if row["type"] != "night")
            lines = [next(rows) for _ in range(5)]
        finally:
            watch.send_signal(signal.SIGTERM)
    assert watch.returncode == 0
    assert [line.get("horizon_min") or line["kind"] for line in lines] == ["low", 15, 30, 45, 60]


BEDTIME = NOW - NOW % 86400 + 23 * 3600


@pytest.mark.parametrize(
    ("now", "last", "sent"),
    [(NOW, 66, ["high"]), (BEDTIME + 7200, 66, []), (BEDTIME + 7200, 52, ["urgent"])],
)
def test_a_quiet_night_still_lets_an_urgent_low_and_a_lost_signal_through(
    site, tmp_path, now, last, sent
):
    (tmp_path / "params.yaml").write_text("notify: {night: urgent}")
    site.add_readings(now, [last + 9, last + 6, last + 3, last])
    watcher = monitor(site, Workspace(tmp_path))
    assert [own.level for own in watcher.messages(poll(watcher, now))] == sent
    assert [own.title for own in watcher.messages(poll(watcher, now + 1500))] == [
        "glucast: signal lost"
    ]


def test_the_nights_chance_is_given_once_at_bedtime_as_a_forecast_gives_it(site, tmp_path):
    (tmp_path / "params.yaml").write_text("notify: {bedtime_chance_pct: 0}")
    site.add_readings(BEDTIME - 600, STEADY)
    watcher, updates = monitor(site, Workspace(tmp_path)), []
    for now in range(BEDTIME - 300, BEDTIME + 900, 300):
        site.add_readings(now, [120 + now % 7])
        updates.append(poll(watcher, now))
    assert [own.night is not None for own in updates] == [False, True, False, False]
    (message,) = watcher.messages(updates[1])
    assert message.body.startswith("23:00 The chance of a low below 70 mg/dL within 7 hours is")
    (tmp_path / "entries.json").write_text(json.dumps(site.collections["entries"]))
    (then,) = forecast(tmp_path / "entries.json", tmp_path, at=updates[1].night.time)
    assert then.night.probability == pytest.approx(updates[1].night.probability)


def test_it_takes_up_new_models_and_outlasts_a_broken_setting(site, trained, tmp_path):
    site.add_readings(NOW, [78, 74, 70, 66])
    workspace, heard = Workspace(tmp_path), Heard()
    watcher = Monitor(Site(site.url), StoredModels(workspace), heard, subject="p1")
    assert (kinds(poll(watcher, NOW)), watcher.models.model.name) == (["low"], "pretrained")
    shutil.copytree(trained.root, tmp_path, dirs_exist_ok=True)
    rerun(workspace, "register")
    assert kinds(poll(watcher, NOW + 60)) == []
    assert champion(workspace).card.title in heard.notes[-1]
    workspace.params.write_text("alarms: {low: 5000}")
    site.add_readings(NOW + 300, [60])
    assert kinds(poll(watcher, NOW + 300)) == ["low"]
    assert "goes on as it was" in heard.warnings[-1]


def test_memory_stays_flat_once_three_weeks_are_held(site, tmp_path):
    site.add_readings(NOW, [120, 124] * 1300, step_s=900)
    watcher, sizes = monitor(site, Workspace(tmp_path)), []
    tracemalloc.start()
    for day in range(-5, 1):
        poll(watcher, NOW + 86400 * day)
        site.requests.clear()
        gc.collect()
        sizes.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert sizes[-1] < 1.02 * sizes[2]


def test_a_profile_switch_outlasts_the_day_that_is_dropped_with_it(site):
    midnight = NOW - NOW % 86400
    switch = {"eventType": "Profile Switch", "created_at": iso(midnight - 21.5 * 86400)}
    site.collections["treatments"] = [switch]
    mirror = Mirror(Site(site.url), Heard())
    assert len(mirror.fetch_history(midnight - 60)) >= 1
    assert len(mirror.fetch_history(midnight + 60)) == 1
