"""A measured low is announced, whichever part of the site or the workspace fails."""

import shutil

import pytest
from watches import BEDTIME_S, HOUR_S, NOW_S, STEADY_MGDL, kinds, monitor, poll

from glucast.inference.served_model import ServedModel
from glucast.models import family
from glucast.models.policies.risk import Risk
from glucast.readers.formats.nightscout import profile_history
from glucast.watch import live_models
from glucast.workspace import Workspace
from glucast.workspace.ledger import champion
from nightscout_site import TOKEN, iso
from workspaces import MessageCollector, rerun

FALL_TO_A_LOW_MGDL = [76, 72, 68]


def raise_error(*arguments, **options):
    raise ZeroDivisionError("52 mg/dL")


@pytest.fixture(scope="module")
def with_champion(trained_workspace, build_once):
    """The folder of a trained workspace that has a champion. Copy it before changing it."""

    def register(folder):
        shutil.copytree(trained_workspace.root, folder, dirs_exist_ok=True)
        rerun(Workspace(folder), "register")

    return build_once("watched-champion", register)


@pytest.mark.parametrize(
    ("owner", "name"),
    [
        (ServedModel, "latest"),
        (Risk, "assess"),
        (Risk, "night_chance"),
        (live_models, "load_group"),
    ],
)
def test_a_part_that_raises_is_reported_once_and_costs_no_alarm(
    site, tmp_path, monkeypatch, owner, name
):
    observer = MessageCollector()
    watcher = monitor(site, Workspace(tmp_path), observer, timezone="UTC")
    monkeypatch.setattr(owner, name, raise_error)
    (tmp_path / "params.yaml").write_text("alarms: {}")
    alarm_kinds = []
    for number, value in enumerate([110, 100, 90, 80, 72, 60, 52]):
        site.add_readings(BEDTIME_S + 300 * number, [value])
        alarm_kinds += kinds(poll(watcher, BEDTIME_S + 300 * number))
    alarm_kinds += kinds(poll(watcher, BEDTIME_S + HOUR_S))
    assert alarm_kinds == ["predicted_low", "low", "low", "signal_lost"]
    (warning,) = observer.warnings
    assert warning.startswith("ZeroDivisionError. ")


@pytest.mark.parametrize("model", [None, "gbm"], ids=["the champion", "a named model"])
def test_a_model_that_needs_the_full_install_is_reported_in_one_line_and_costs_no_alarm(
    site, with_champion, monkeypatch, model
):
    name = model or champion(Workspace(with_champion)).forecaster("p1").name
    monkeypatch.setattr(family(name), "required_packages", ("absent",))
    observer = MessageCollector()
    watcher = monitor(
        site, Workspace(with_champion), observer, subject="p1", model=model, timezone="UTC"
    )
    site.add_readings(NOW_S, FALL_TO_A_LOW_MGDL)
    update = poll(watcher, NOW_S)
    assert kinds(update) == ["low"]
    assert update.forecast.title == "pretrained"
    site.add_readings(NOW_S + 300, [60])
    assert kinds(poll(watcher, NOW_S + 300)) == ["low"]
    (warning,) = observer.warnings
    assert warning.startswith("forecasts are by the shipped model: the stored ")
    assert "needs the full install of glucast, for absent. To get it, run: pip install" in warning
    assert "\n" not in warning


def test_a_damaged_workspace_at_the_start_costs_no_alarm(site, with_champion, tmp_path):
    workspace = Workspace(shutil.copytree(with_champion, tmp_path / "copy"))
    for file in [*champion(workspace).folder.glob("*.npz"), *workspace.policies.iterdir()]:
        file.write_bytes(b"half a file")
    site.add_readings(NOW_S, FALL_TO_A_LOW_MGDL)
    observer = MessageCollector()
    update = poll(monitor(site, workspace, observer, subject="p1"), NOW_S)
    assert kinds(update) == ["low"]
    assert update.forecast.title == "pretrained"
    assert any("by the shipped model" in warning for warning in observer.warnings)


def test_a_watch_loads_new_models_and_outlasts_a_broken_setting(site, with_champion, tmp_path):
    site.add_readings(NOW_S, [78, 74, 70, 66])
    workspace, observer = Workspace(tmp_path), MessageCollector()
    watcher = monitor(site, workspace, observer, subject="p1")
    assert kinds(poll(watcher, NOW_S)) == ["low"]
    assert watcher.models.model.name == "pretrained"

    shutil.copytree(with_champion, tmp_path, dirs_exist_ok=True)
    assert kinds(poll(watcher, NOW_S + 60)) == []
    assert champion(workspace).card.title in observer.notes[-1]

    workspace.params.write_text("alarms: {low: 5000}")
    site.add_readings(NOW_S + 300, [60])
    assert kinds(poll(watcher, NOW_S + 300)) == ["low"]
    assert "goes on as it was" in observer.warnings[-1]


def test_a_policy_that_was_fitted_for_another_sensor_costs_no_alarm(site, trained_workspace):
    site.add_readings(NOW_S, [110, 100, 88, 76, 64], step_s=900)
    observer = MessageCollector()
    watcher = monitor(site, trained_workspace, observer, subject="p1", policy="kalman")
    assert kinds(poll(watcher, NOW_S)) == ["low"]
    assert watcher.models.policy == "trend"
    assert any("fitted for 5-min steps" in warning for warning in observer.warnings)


def test_a_profile_that_cannot_be_read_costs_no_alarm(site, tmp_path, monkeypatch):
    monkeypatch.setattr(profile_history, "zone_named", raise_error)
    site.collections["profile"] = [{"store": {"usual": {"timezone": "UTC"}}}]
    site.add_readings(NOW_S, FALL_TO_A_LOW_MGDL)
    observer = MessageCollector()
    assert kinds(monitor(site, Workspace(tmp_path), observer).measure(NOW_S)) == ["low"]
    assert observer.warnings == ["ZeroDivisionError. Measured alarms go on without the profile"]


@pytest.mark.parametrize("endpoint", ["devicestatus", "treatments", "profile"])
def test_a_busy_endpoint_delays_neither_readings_nor_forecasts(site, tmp_path, endpoint):
    site.busy = [endpoint]
    site.add_readings(NOW_S, [76, 74, 72])
    watcher = monitor(site, Workspace(tmp_path))
    poll(watcher, NOW_S)
    site.add_readings(NOW_S + 300, [68])
    update = poll(watcher, NOW_S + 300)
    assert kinds(update) == ["low"]
    assert update.forecast is not None
    assert sum(endpoint in path for path, _ in site.requests) == 1


@pytest.mark.parametrize("fault", [500, 401, 404, "garbage", "hang", "hang up"])
def test_an_outage_is_survived_and_raises_signal_lost_without_the_token(
    site, tmp_path, monkeypatch, fault
):
    monkeypatch.setenv("NIGHTSCOUT_TOKEN", TOKEN)
    site.token, observer = TOKEN, MessageCollector()
    site.add_readings(NOW_S, STEADY_MGDL)
    timeout_s = 0.5 if fault == "hang" else 20
    watcher = monitor(site, Workspace(tmp_path), observer, timeout_s=timeout_s, timezone="UTC")
    assert poll(watcher, NOW_S).forecast is not None

    site.fault = fault
    updates = [poll(watcher, NOW_S + 60 * minutes) for minutes in (10, 21, 40)]
    assert list(map(kinds, updates)) == [[], ["signal_lost"], []]
    assert not any(update.forecast for update in updates)
    (warning,) = observer.warnings
    assert TOKEN not in warning + updates[1].alarms[0].message

    site.fault = None
    site.add_readings(NOW_S + 2700, [114, 108, 100, 92, 84, 76, 69, 66, 64])
    update = poll(watcher, NOW_S + 2710)
    assert [alarm.message for alarm in update.alarms] == ["Glucose is low: 64 mg/dL"]
    assert update.forecast is not None


def test_a_site_that_never_answers_is_a_lost_signal_only_after_the_usual_wait(site, tmp_path):
    site.fault, observer = "hang up", MessageCollector()
    watcher = monitor(site, Workspace(tmp_path), observer, timezone="Asia/Tokyo")
    updates = [poll(watcher, NOW_S + 60 * minute) for minute in (0, 19, 20, 21)]
    assert list(map(kinds, updates)) == [[], [], ["signal_lost"], []]
    assert "the site cannot be reached" in observer.warnings[0]
    (message,) = watcher.messages(updates[2])
    assert "T15:30" in iso(NOW_S + 1200)
    assert message.body.startswith("00:30 No sensor reading in the 20 min since the watch began")
    assert "The site cannot be reached" in message.body


def test_a_fault_in_the_sites_data_is_reported_once(site, tmp_path):
    site.add_readings(NOW_S, STEADY_MGDL)
    site.collections["treatments"].append({"carbs": -5, "created_at": iso(NOW_S - 400)})
    observer = MessageCollector()
    watcher = monitor(site, Workspace(tmp_path), observer)
    poll(watcher, NOW_S)
    poll(watcher, NOW_S + 60)
    assert sum("negative" in warning for warning in observer.warnings) == 1
