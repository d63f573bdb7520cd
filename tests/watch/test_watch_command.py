"""`glucast watch` as a process: its output, its signals, and the messages that reach the phone."""

import json
import os
import signal
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from itertools import islice
from pathlib import Path

import pytest

from nightscout_site import TOKEN
from webhook import SECRET
from workspaces import glucast, user_environment, wait_until

LOW_TITLE = "glucast: low"
STOPPED_TITLE = "glucast: the watch has stopped"


@contextmanager
def watch_process(site, folder, *options, setup_code="", env=None, **streams):
    """Run the command, after some lines of Python that may break a part of it."""
    script = f"{setup_code}\nfrom glucast.cli.app import main\nmain()"
    process = subprocess.Popen(
        [sys.executable, "-c", script, "watch", site.url, "--interval=0.1", *options],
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


def wait_for_polls(site, process, count):
    def polls():
        return sum("entries" in path for path, _ in site.requests)

    target = polls() + count
    wait_until(lambda: polls() >= target or process.poll() is not None, 90)


def assert_a_low_is_sent(site, hook, process, shows_a_forecast=lambda: True):
    """Upload normal readings and then a low, expect one message, and stop the watch."""
    now_s = time.time()
    site.add_readings(now_s - 300, [82, 83, 82, 83, 80, 78])
    wait_for_polls(site, process, 8)
    wait_until(shows_a_forecast, 60)
    site.add_readings(now_s, [68])
    wait_until(lambda: hook.messages_titled(LOW_TITLE), 60)
    wait_for_polls(site, process, 3)
    process.send_signal(signal.SIGTERM)
    assert process.wait(60) == 0
    (message,) = hook.messages_titled(LOW_TITLE)
    assert message["type"] == "failure"
    assert message["message"].endswith(" Glucose is low: 68 mg/dL.")
    assert not hook.messages_titled(STOPPED_TITLE)


def output_around_a_low(site, hook, folder, **options):
    """Run a watch until it has sent a low, and return all that it printed."""
    path = folder / "output"
    with (
        path.open("w") as file,
        watch_process(site, folder, stdout=file, stderr=file, **options) as process,
    ):
        assert_a_low_is_sent(site, hook, process, lambda: b"+30 min" in path.read_bytes())
    return path.read_bytes()


def test_a_low_on_the_site_is_shown_and_reaches_the_webhook_once(site, hook, tmp_path):
    output = output_around_a_low(site, hook, tmp_path, env={"PYTHONIOENCODING": "utf-8"}).decode()
    assert "Glucose is low: 68" in output
    assert "does not replace the sensor's own alarms" in output
    assert "●" in output
    assert SECRET not in output


def test_a_wrong_token_ends_the_command_at_the_start_and_the_phone_is_told(site, hook, tmp_path):
    site.token = TOKEN
    wrong_token = {"NIGHTSCOUT_TOKEN": "not-this-one"}
    result = glucast("watch", site.url, cwd=tmp_path, env=wrong_token, exit_code=2)
    assert "answered 401" in result.stderr
    assert "not-this-one" not in result.stderr
    (message,) = hook.messages_titled(STOPPED_TITLE)
    assert "answered 401" in message["message"]


@pytest.mark.slow
def test_the_command_prints_json_lines_until_it_is_stopped(site, trained_workspace):
    site.add_readings(time.time(), [90, 84, 78, 72, 66])
    with watch_process(site, trained_workspace.root, "--json", stdout=subprocess.PIPE) as process:
        rows = (row for row in map(json.loads, process.stdout) if row["type"] != "night")
        alarm, *forecasts = islice(rows, 5)
        process.send_signal(signal.SIGTERM)
        assert process.wait(60) == 0
    assert alarm["kind"] == "low"
    assert [forecast["horizon_min"] for forecast in forecasts] == [15, 30, 45, 60]


@contextmanager
def useless_output(kind):
    """Open a file that takes no text: a pipe that is unread or closed, or a full disk."""
    if kind == "full":
        if not Path("/dev/full").exists():
            pytest.skip("needs /dev/full")
        with Path("/dev/full").open("wb") as device:
            yield device
        return
    read_end, write_end = os.pipe()
    with os.fdopen(read_end, "rb") as reader, os.fdopen(write_end, "wb") as writer:
        if kind == "closed":
            reader.close()
        else:
            os.set_blocking(write_end, False)
            with suppress(BlockingIOError):
                while True:
                    os.write(write_end, bytes(2**16))
            os.set_blocking(write_end, True)
        yield writer


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["unread", "closed", "full"])
def test_output_that_goes_nowhere_neither_delays_a_low_nor_ends_the_watch(
    site, hook, tmp_path, kind
):
    with (
        useless_output(kind) as output,
        watch_process(site, tmp_path, stdout=output, stderr=output) as process,
    ):
        assert_a_low_is_sent(site, hook, process)


@pytest.mark.slow
def test_an_ascii_terminal_gets_the_chart_in_ascii(site, hook, tmp_path):
    output = output_around_a_low(site, hook, tmp_path, env={"PYTHONIOENCODING": "ascii"})
    text = output.decode("ascii")
    assert "*" in text
    assert "?" not in text
    assert "Glucose is low: 68" in text


@pytest.mark.slow
def test_a_chart_that_fails_leaves_the_forecast_and_the_alarm(site, hook, tmp_path):
    break_chart = "from glucast.cli.display import chart; chart.show_chart = lambda *_, **__: 1 / 0"
    output = output_around_a_low(site, hook, tmp_path, setup_code=break_chart)
    assert b"Glucose is low: 68" in output
    assert b"could not be shown" in output


@pytest.mark.slow
def test_an_endpoint_that_hangs_delays_no_low(site, hook, tmp_path):
    site.hanging = ["profile"]
    with watch_process(site, tmp_path) as process:
        assert_a_low_is_sent(site, hook, process)


@pytest.mark.slow
def test_a_model_that_hangs_delays_no_low(site, hook, tmp_path):
    hang_policy = (
        "import time, glucast.models.policies.risk as risk\n"
        "risk.Risk.assess = lambda *_: time.sleep(9999)"
    )
    with watch_process(site, tmp_path, setup_code=hang_policy) as process:
        assert_a_low_is_sent(site, hook, process)


@pytest.mark.slow
def test_the_phone_is_told_when_the_terminal_closes(site, hook, tmp_path):
    with watch_process(site, tmp_path) as process:
        wait_for_polls(site, process, 2)
        process.send_signal(signal.SIGHUP)
        assert process.wait(60) == 1
    (message,) = hook.messages
    assert message["title"] == STOPPED_TITLE
    assert "terminal was closed" in message["message"]
