"""A measured low reaches the phone whatever else fails."""

import os
import shutil
import signal
import subprocess
import sys
import time
from contextlib import contextmanager

import pytest
from watches import NOW, kinds, monitor, poll

from glucast.inference.served_model import ServedModel
from glucast.models.policies.risk import Risk
from glucast.readers.formats.nightscout.profile import ProfileDocument
from glucast.watch import live_models
from glucast.watch import monitor as watching
from glucast.workspace import Workspace
from glucast.workspace.ledger import champion
from nightscout_site import TOKEN
from workspaces import Heard, command, rerun, user_environment, wait_until

BEDTIME = NOW - NOW % 86400 + 23 * 3600


def broken(*_, **__):
    raise ZeroDivisionError("52 mg/dL")


@pytest.mark.parametrize(
    ("owner", "name"),
    [
        (ServedModel, "latest"),
        (Risk, "assess"),
        (Risk, "night_chance"),
        (live_models, "load_group"),
    ],
)
def test_a_part_that_raises_is_told_of_once_and_costs_no_alarm(
    site, tmp_path, monkeypatch, owner, name
):
    watcher, heard = monitor(site, Workspace(tmp_path), told := Heard(), timezone="UTC"), []
    monkeypatch.setattr(owner, name, broken)
    (tmp_path / "params.yaml").write_text("alarms: {}")
    for number, value in enumerate([110, 100, 90, 80, 72, 60, 52]):
        site.add_readings(BEDTIME + 300 * number, [value])
        heard += kinds(poll(watcher, BEDTIME + 300 * number))
    heard += kinds(poll(watcher, BEDTIME + 3600))
    assert heard == ["predicted_low", "low", "low", "signal_lost"]
    (warning,) = told.warnings
    assert warning.startswith("ZeroDivisionError. ")


def test_a_damaged_workspace_at_the_start_costs_no_alarm(site, trained, tmp_path):
    workspace = Workspace(shutil.copytree(trained.root, tmp_path / "copy"))
    rerun(workspace, "register")
    for file in [*champion(workspace).folder.glob("*.npz"), *workspace.policies.iterdir()]:
        file.write_bytes(b"half a file")
    site.add_readings(NOW, [76, 72, 68])
    update = poll(monitor(site, workspace, heard := Heard(), subject="p1"), NOW)
    assert (kinds(update), update.forecast.title) == (["low"], "pretrained")
    assert any("by the shipped model" in warning for warning in heard.warnings)


def test_a_profile_that_cannot_be_read_costs_no_alarm(site, tmp_path, monkeypatch):
    def build_log(subject, file, records, *arguments, read=watching.build_log, **options):
        assert not any(isinstance(record, ProfileDocument) for record in records)
        return read(subject, file, records, *arguments, **options)

    monkeypatch.setattr(watching, "build_log", build_log)
    site.collections["profile"] = [{"store": {}}]
    site.add_readings(NOW, [76, 72, 68])
    assert kinds(monitor(site, Workspace(tmp_path)).measure(NOW)) == ["low"]


@pytest.mark.parametrize("endpoint", ["devicestatus", "treatments", "profile"])
def test_a_busy_endpoint_delays_neither_readings_nor_forecasts(site, tmp_path, endpoint):
    site.busy = [endpoint]
    site.add_readings(NOW, [76, 74, 72])
    poll(watcher := monitor(site, Workspace(tmp_path)), NOW)
    site.add_readings(NOW + 300, [68])
    update = poll(watcher, NOW + 300)
    assert (kinds(update), update.forecast is None) == (["low"], False)
    assert sum(endpoint in path for path, _ in site.requests) == 1


@contextmanager
def watch(site, folder, sabotage="", env=None, **streams):
    """The command, after some lines of Python have broken a part of it."""
    script = f"{sabotage}\nfrom glucast.cli.app import main\nmain()"
    process = subprocess.Popen(
        [sys.executable, "-c", script, "watch", site.url, "--interval=0.1"],
        cwd=folder,
        env=user_environment() | (env or {}),
        preexec_fn=lambda: signal.signal(signal.SIGHUP, signal.SIG_DFL),
        **{"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL} | streams,
    )
    try:
        yield process
    finally:
        process.kill()
        process.communicate()


def assert_a_low_is_sent(site, hook, process):
    site.add_readings(now := time.time() - 300, [82, 83, 82, 83, 80, 78])
    polls = len(site.requests)
    wait_until(lambda: len(site.requests) > polls + 30 or process.poll() is not None, 90)
    site.add_readings(now + 300, [68])
    wait_until(lambda: [sent for sent in hook.messages if sent["title"] == "glucast: low"], 60)
    process.send_signal(signal.SIGTERM)
    assert process.wait(60) == 0
    assert not [sent for sent in hook.messages if "stopped" in sent["title"]]


@pytest.mark.parametrize("output", ["unread", "closed", "full"])
def test_output_that_goes_nowhere_neither_delays_a_low_nor_ends_the_watch(
    site, hook, tmp_path, output
):
    reading, writing = os.pipe()
    if output == "unread":
        os.set_blocking(writing, False)
        with pytest.raises(BlockingIOError):
            os.write(writing, bytes(2**24)), os.write(writing, b".")
        os.set_blocking(writing, True)
    elif output == "closed":
        os.close(reading)
    elif not os.path.exists("/dev/full"):  # noqa: PTH110
        pytest.skip("needs /dev/full")
    else:
        os.dup2(os.open("/dev/full", os.O_WRONLY), writing)
    with watch(site, tmp_path, stdout=writing, stderr=writing) as process:
        assert_a_low_is_sent(site, hook, process)


def test_an_ascii_terminal_gets_the_chart_in_ascii(site, hook, tmp_path):
    with (
        (tmp_path / "shown").open("w") as shown,
        watch(site, tmp_path, env={"PYTHONIOENCODING": "ascii"}, stdout=shown) as process,
    ):
        assert_a_low_is_sent(site, hook, process)
    text = (tmp_path / "shown").read_text(encoding="ascii")
    assert ("*" in text, "?" in text, "Glucose is low: 68" in text) == (True, False, True)


def test_a_chart_that_fails_leaves_the_forecast_and_the_alarm(site, hook, tmp_path):
    sabotage = "import glucast.cli.display.chart as chart; chart._lines = None"
    with (
        (tmp_path / "shown").open("w") as shown,
        watch(site, tmp_path, sabotage, stdout=shown, stderr=shown) as process,
    ):
        assert_a_low_is_sent(site, hook, process)
    text = (tmp_path / "shown").read_text()
    assert all(part in text for part in ("+30 min", "Glucose is low: 68", "could not be shown"))


def test_a_model_and_an_endpoint_that_hang_delay_no_low(site, hook, tmp_path):
    site.hanging = ["profile"]
    with watch(site, tmp_path) as process:
        assert_a_low_is_sent(site, hook, process)
    site.hanging, site.collections["entries"], hook.messages = [], [], []
    sabotage = (
        "import time, glucast.models.policies.risk as risk\n"
        "risk.Risk.assess = lambda *_: time.sleep(9999)"
    )
    with watch(site, tmp_path, sabotage) as process:
        assert_a_low_is_sent(site, hook, process)


def test_the_phone_is_told_when_the_watch_stops_by_itself(site, hook, tmp_path):
    with watch(site, tmp_path) as process:
        wait_until(lambda: len(site.requests) > 5)
        process.send_signal(signal.SIGHUP)
        assert process.wait(60) == 1
    site.token = TOKEN
    command("glucast", "watch", site.url, cwd=tmp_path, exit_code=2)
    assert [sent["title"] for sent in hook.messages] == ["glucast: the watch has stopped"] * 2
    closed, refused = (sent["message"] for sent in hook.messages)
    assert ("terminal was closed" in closed, "answered 401" in refused) == (True, True)
