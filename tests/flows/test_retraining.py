"""The registry, retraining and the schedule, on the real tools."""

import json
import os
import re
import shutil
import signal
import sys
import time
from datetime import UTC, datetime, timedelta
from types import SimpleNamespace

import mlflow.pyfunc
import pandas as pd
import psutil
import pytest
import requests
from mlflow.exceptions import MlflowException

from glucast.errors import InputError
from glucast.flows.launch.retrain import promote, retrain, roll_back
from glucast.flows.runtime.prefect_server import free_port
from glucast.inference.forecasting import forecast
from glucast.observer import Observer
from glucast.tasks.champion.status import status
from glucast.tasks.champion.timetable import Timetable
from glucast.tasks.cohort.raw_data import remember_source
from glucast.tasks.tracking.tracker import open_tracker
from glucast.workspace.ledger import champion, predecessor
from synthetic import person, write_csv
from webhook import SECRET
from workspaces import (
    ask_prefect,
    assert_dvc_is_clean,
    assert_server_stops,
    command,
    contents,
    mlflow_runs,
    rerun,
    started,
    stored_trials,
    wait_until,
)

URI = "models:/glucast@champion"
VALUES = ["predicted_mgdl", "lower_mgdl", "upper_mgdl"]


def aliased(workspace):
    """The registry's champion, which must be the workspace's."""
    version = open_tracker(workspace).client.get_model_version_by_alias("glucast", "champion")
    assert version.tags["glucast.model_id"] == champion(workspace).card.id
    return int(version.version)


def latest(workspace):
    (own,) = forecast(workspace.root / "../later/ann.csv", workspace.root)
    return own.table[VALUES]


@pytest.fixture
def registered(study, monkeypatch):
    """The champion as MLflow loads it, and a record to give it."""
    assert aliased(study) == 1
    monkeypatch.setenv("MLFLOW_TRACKING_URI", study.tracking_uri)
    monkeypatch.setenv("MLFLOW_ALLOW_PICKLE_DESERIALIZATION", "false")
    record = pd.read_csv(study.root / "../later/ann.csv").assign(subject="ann")
    return mlflow.pyfunc.load_model(URI), record


def test_the_registered_champion_forecasts_as_the_command_does(study, registered):
    model, record = registered
    pd.testing.assert_frame_equal(model.predict(record)[VALUES], latest(study))
    assert model.predict(model.input_example)[VALUES].notna().all(axis=None)
    assert model.metadata.signature.outputs.input_names() == list(model.predict(record))
    assert not list(study.mlflow_artifacts.rglob("*.p*kl*"))
    with pytest.raises(MlflowException, match="was not fitted on 'eve'"):
        model.predict(record.assign(subject="eve"))


def test_the_served_champion_forecasts_as_the_command_does(study, registered):
    port, rows = free_port(), registered[1].to_json(orient="split", index=False)
    serve = ["mlflow", "models", "serve", "-m", URI, "--env-manager", "local", "--port", port]
    with started(*serve, cwd=study.root, env={"MLFLOW_TRACKING_URI": "sqlite:///mlruns/mlflow.db"}):
        url, body = f"http://127.0.0.1:{port}/invocations", {"dataframe_split": json.loads(rows)}
        reply = wait_until(lambda: requests.post(url, json=body, timeout=60).json())
    pd.testing.assert_frame_equal(pd.DataFrame(reply["predictions"])[VALUES], latest(study))


def test_with_no_new_data_retraining_changes_nothing_and_starts_no_tool(study):
    before = contents(study.root)
    script = (
        "import atexit, sys; atexit.register(lambda: print(*sys.modules)); "
        "from glucast.cli.app import main; main()"
    )
    said = command(sys.executable, "-c", script, "retrain", cwd=study.root).stdout
    assert said.startswith("No new data")
    assert not {"prefect", "mlflow", "dvc", "torch", "lightgbm"} & set(said.split())
    assert contents(study.root) == before


def test_a_better_challenger_is_promoted_and_can_be_rolled_back(study, team_server):
    first = latest(study)
    said = command("glucast", "retrain", "../later", cwd=study.root, env=team_server).stdout
    promoted = champion(study).card.id
    assert said.startswith(f"Promoted arx {promoted} (version 2): the challenger is better. Its")
    assert "Drift: " in said
    _, decision = mlflow_runs(study, "decision")
    assert decision.data.tags["mlflow.note.content"] == said.splitlines()[0]
    assert decision.data.metrics["gain_low_mgdl"] > 0
    assert (decision.info.status, aliased(study)) == ("FINISHED", 2)
    assert not (second := latest(study)).equals(first)
    assert_dvc_is_clean(study.root)
    shown = " ".join(command("glucast", "status", cwd=study.root).stdout.split())
    assert f"Champion arx {promoted}, for 2 people" in shown
    assert f"Promoted arx {promoted}: the challenger is better" in shown
    version = open_tracker(study).client.get_model_version("glucast", "2")
    trainings = [run for run in mlflow_runs(study, "family") if run.info.run_name == "arx"]
    assert version.run_id == trainings[-1].info.run_id
    assert version.tags["rmse_h30"] in shown

    assert "version 1" in command("glucast", "rollback", cwd=study.root).stdout
    assert (aliased(study), latest(study).equals(first)) == (1, True)
    assert retrain(study, None, Observer()).startswith("No new data")
    with pytest.raises(InputError, match="no earlier champion"):
        roll_back(study)
    with pytest.raises(InputError, match=rf"no model 9\. It has: .*{promoted} \(version 2"):
        promote(study, 9)
    promote(study, promoted[:6])
    assert (aliased(study), latest(study).equals(second)) == (2, True)
    assert_dvc_is_clean(study.root)

    (predecessor(study).folder / "ann.npz").write_bytes(b"damaged")
    with pytest.raises(InputError, match="damaged model file"):
        rerun(study, "register")
    promote(study, 2)
    assert list(study.champion.glob("*/")) == [champion(study).folder]


def test_a_rollback_stands_until_there_are_new_data(study, team_server):
    command("glucast", "run", "../later", cwd=study.root, env=team_server)
    promote(study, 2)
    roll_back(study)
    assert retrain(study, None, Observer()).startswith("No new data")


def test_new_names_do_not_spare_a_challenger_its_contest(study, team_server):
    for path in study.raw.iterdir():
        path.rename(path.with_stem(f"new-{path.stem}"))
    study.source.unlink()
    done = command("glucast", "retrain", cwd=study.root, env=team_server)
    assert "(version 2): the champion can forecast for nobody" in done.stdout
    assert "new to the defending champion: 2" in done.stderr
    assert len(mlflow_runs(study, "decision")) == 2


def test_a_run_only_registers_and_a_worse_challenger_is_refused(study, team_server):
    crippled = ["--set", "models.arx.order=1", "--set", "models.arx.penalty=1.0e+12"]
    for name in ("ann", "bob"):
        early = study.root / f"../early/{name}.csv"
        early.write_text("".join(early.read_text().splitlines(True)[:-1]))
    said = command("glucast", "run", "../early", *crippled, cwd=study.root, env=team_server).stdout
    assert re.search(
        r"Champion: still arx \w+ \(version 1\)\. This run's best is arx \w+ \(v", said
    )
    said = command("glucast", "retrain", cwd=study.root, env=team_server).stdout
    assert re.match(r"Kept arx \w+ \(version 1\): the challenger is not better", said)
    assert re.search(r"The challenger is arx \w+ \(version 2\)\.", said)
    assert aliased(study) == 1
    assert retrain(study, None, Observer()).startswith("No new data")
    command(
        "glucast", "run", write_csv(study.root.parent, person()), cwd=study.root, env=team_server
    )
    assert aliased(study) == 3  # The old champion knew none of these people.


def test_a_schedule_that_has_missed_many_runs_catches_up_once_and_promotes(study, hook):
    remember_source(study, study.root / "../later")
    Timetable("0 3 * * *", "UTC", time.time() - 5 * 86400).save(study)
    arguments = ["glucast", "schedule", "--cron", "0 3 * * *"]
    with started(*arguments, cwd=study.root) as schedule:
        assert "http://127.0.0.1:" in next(line for line in schedule.stdout if "Prefect is" in line)
        assert "once now, for all that was missed" in next(schedule.stdout)
        assert (
            "another schedule is using" in command(*arguments, cwd=study.root, exit_code=1).stderr
        )
        assert "error has drifted up" in next(schedule.stdout)
        assert "Promoted arx" in next(schedule.stdout)
        wait_until(lambda: Timetable.of(study).outcome == "finished")
        assert "The next run is at" in status(study)["Schedule"]
        os.killpg(schedule.pid, signal.SIGINT)
        assert "Traceback" not in schedule.communicate(timeout=120)[0]
    assert {own["title"] for own in hook.messages} == {"glucast: a new champion", "glucast: drift"}
    assert not any(SECRET.encode() in own for own in contents(study.root).values())
    assert "is stopped" in status(study)["Schedule"]
    assert (aliased(study), len(mlflow_runs(study, "decision"))) == (2, 2)
    assert_server_stops(study.prefect_home, "schedule")


def test_runs_that_fell_due_in_a_sleep_are_skipped_once_one_has_begun(study, monkeypatch):
    from glucast.flows import scheduled_retraining as own

    runs = []
    monkeypatch.setattr(own, "_retrain", lambda *_: runs.append(1) or own.Completed())
    Timetable("0 * * * *", "UTC", time.time() - 4 * 3600).save(study)
    for hours_ago in (3, 2, 1):
        due = datetime.now(UTC) - timedelta(hours=hours_ago)
        monkeypatch.setattr(own, "flow_run", SimpleNamespace(scheduled_start_time=due))
        own.scheduled_retraining.fn(str(study.root))
    assert runs == [1]


def test_a_scheduled_run_that_fails_is_notified_without_its_cause(study, hook):
    from glucast.flows.scheduled_retraining import scheduled_retraining

    remember_source(study, study.root / "ann-smith")
    assert scheduled_retraining.fn(str(study.root)).is_failed()
    (message,) = hook.messages
    assert (message["title"], "smith" in message["message"]) == (
        "glucast: retraining failed",
        False,
    )


def test_ctrl_c_during_a_scheduled_run_stops_everything_with_no_traceback(study, team_server):
    remember_source(study, study.root / "../later")
    study.params.write_text(study.params.read_text().replace("trials: 3", "trials: 5000", 1))
    arguments = ["glucast", "schedule", "--cron", "0 3 * * *"]
    with started(*arguments, cwd=study.root, env=team_server) as schedule:
        assert next(line for line in schedule.stdout if "Retraining at" in line)
        (own,) = [
            deployment["id"]
            for deployment in ask_prefect(team_server, "deployments/filter")
            if deployment["parameters"]["root"] == str(study.root)
        ]
        ask_prefect(
            team_server, f"deployments/{own}/create_flow_run", {"state": {"type": "SCHEDULED"}}
        )
        wait_until(lambda: stored_trials(study) > 6)
        children = psutil.Process(schedule.pid).children(recursive=True)
        os.killpg(schedule.pid, signal.SIGINT)
        assert "Traceback" not in schedule.communicate(timeout=120)[0]
        _, alive = psutil.wait_procs(children, 10)
    assert schedule.returncode == 0
    assert [child.cmdline() for child in alive if child.status() != psutil.STATUS_ZOMBIE] == []


def test_a_schedule_on_a_teams_server_is_a_deployment_there(study, team_server):
    def deployments():
        found = ask_prefect(team_server, "deployments/filter")
        return [own for own in found if own["parameters"]["root"] == str(study.root)]

    arguments = ["--cron", "0 3 * * *", "--timezone", "Europe/London"]
    with started("glucast", "schedule", *arguments, cwd=study.root, env=team_server) as schedule:
        (deployment,) = wait_until(deployments)
        assert wait_until(lambda: deployments()[0]["status"] == "READY")
        schedule.terminate()
        schedule.wait(120)
    assert deployment["schedules"][0]["schedule"]["timezone"] == "Europe/London"
    assert (deployment["paused"], deployments()[0]["paused"]) == (False, True)
    assert not study.prefect_home.exists()


def test_retraining_needs_a_workspace(study):
    shutil.rmtree(study.root)
    with pytest.raises(InputError, match="is not a workspace"):
        retrain(study, None, Observer())
    assert not study.root.exists()
