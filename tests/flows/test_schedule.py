"""Retraining on a schedule."""

import os
import signal
import time
from datetime import UTC, datetime, timedelta
from types import SimpleNamespace
from unittest import mock

import psutil
import pytest

from glucast.tasks.champion.status import status
from glucast.tasks.champion.timetable import Timetable
from glucast.tasks.cohort.raw_data import remember_source
from webhook import SECRET
from workspaces import (
    ask_prefect,
    assert_all_end,
    assert_server_stops,
    champion_version,
    change_params,
    contents,
    glucast,
    mlflow_runs,
    start_in_background,
    stored_trials,
    wait_until,
)

NIGHTLY = "0 3 * * *"
HOUR_S = 3600


def wait_for_line(process, words):
    """Read a process's output up to the first line that has these words, and return that line."""
    return next(line for line in process.stdout if words in line)


@pytest.mark.slow
def test_a_schedule_that_has_missed_many_runs_catches_up_once_and_promotes(study, hook):
    remember_source(study, study.root / "../later")
    Timetable(NIGHTLY, "UTC", time.time() - 5 * 24 * HOUR_S).save(study)
    with start_in_background("glucast", "schedule", "--cron", NIGHTLY, cwd=study.root) as schedule:
        assert "http://127.0.0.1:" in wait_for_line(schedule, "Prefect is")
        assert "once now, for all that was missed" in next(schedule.stdout)
        second_schedule = glucast("schedule", "--cron", NIGHTLY, cwd=study.root, exit_code=1)
        assert "another schedule is using" in second_schedule.stderr
        assert "error has drifted up" in next(schedule.stdout)
        assert "Promoted arx" in next(schedule.stdout)
        wait_until(lambda: Timetable.read(study).outcome == "finished")
        assert "The next run is at" in status(study)["Schedule"]
        schedule.terminate()
        assert "Traceback" not in schedule.communicate(timeout=120)[0]
    titles = {message["title"] for message in hook.messages}
    assert titles == {"glucast: a new champion", "glucast: drift"}
    assert not any(SECRET.encode() in content for content in contents(study.root).values())
    assert "is stopped" in status(study)["Schedule"]
    assert champion_version(study) == 2
    assert len(mlflow_runs(study, "decision")) == 2
    assert_server_stops(study, "schedule")


@pytest.mark.slow
def test_a_schedule_is_a_deployment_on_a_teams_server_and_ctrl_c_stops_its_run(study, team_server):
    def deployment():
        deployments = ask_prefect(team_server, "deployments/filter")
        (ours,) = [item for item in deployments if item["parameters"]["root"] == str(study.root)]
        return ours

    remember_source(study, study.root / "../later")
    change_params(study, "search.trials=5000")
    arguments = ["--cron", NIGHTLY, "--timezone", "Europe/London"]
    with start_in_background(
        "glucast", "schedule", *arguments, cwd=study.root, env=team_server
    ) as schedule:
        wait_for_line(schedule, "Retraining at")
        assert deployment()["schedules"][0]["schedule"]["timezone"] == "Europe/London"
        assert not deployment()["paused"]
        run_now = f"deployments/{deployment()['id']}/create_flow_run"
        ask_prefect(team_server, run_now, {"state": {"type": "SCHEDULED"}})
        wait_until(lambda: deployment()["status"] == "READY")
        wait_until(lambda: stored_trials(study) > 6)

        children = psutil.Process(schedule.pid).children(recursive=True)
        os.killpg(schedule.pid, signal.SIGINT)
        assert "Traceback" not in schedule.communicate(timeout=120)[0]
        assert_all_end(children)
    assert schedule.returncode == 0
    assert deployment()["paused"]
    assert not study.prefect_home.exists()


def test_runs_that_fell_due_in_a_sleep_are_skipped_once_one_has_begun(study, monkeypatch):
    from glucast.flows import scheduled_retraining as module

    retrain = mock.Mock(return_value=module.Completed())
    monkeypatch.setattr(module, "_retrain", retrain)
    Timetable("0 * * * *", "UTC", time.time() - 4 * HOUR_S).save(study)
    for hours_ago in (3, 2, 1):
        due_time = datetime.now(UTC) - timedelta(hours=hours_ago)
        monkeypatch.setattr(module, "flow_run", SimpleNamespace(scheduled_start_time=due_time))
        module.scheduled_retraining.fn(str(study.root))
    assert retrain.call_count == 1


def test_a_scheduled_run_that_fails_is_notified_without_its_cause(study, hook):
    from glucast.flows.scheduled_retraining import scheduled_retraining

    remember_source(study, study.root / "ann-smith")
    assert scheduled_retraining.fn(str(study.root)).is_failed()
    (message,) = hook.messages
    assert message["title"] == "glucast: retraining failed"
    assert "smith" not in message["message"]
