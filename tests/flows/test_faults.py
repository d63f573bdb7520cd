"""What is left when a run is killed, the disk fills up, a file is damaged or a server is down."""

import os
import shutil
import signal
import sqlite3
import subprocess
import sys
from contextlib import closing
from urllib.error import HTTPError

import psutil
import pytest
from filelock import FileLock

from glucast.errors import InputError
from glucast.files import clear_drafts
from glucast.flows.runtime.prefect_server import free_port
from glucast.inference.forecasting import forecast
from glucast.tasks.tracking.tracker import open_tracker
from glucast.workspace import Workspace
from glucast.workspace.ledger import champion, read_ledger
from workspaces import (
    ROOT,
    ask_prefect,
    assert_all_end,
    assert_dvc_is_clean,
    assert_server_stops,
    champion_version,
    change_params,
    command,
    contents,
    dvc_repository,
    finished_steps,
    glucast,
    mlflow_runs,
    prefect_port,
    rerun,
    set_options,
    start_in_background,
    stored_trials,
    wait_until,
)


def assert_nothing_is_lost(workspace, source_name):
    """Check the raw data against a folder of exports, the champion, and that no run is open."""
    assert contents(workspace.raw) == contents(workspace.root / ".." / source_name)
    champion(workspace).verify()
    (latest,) = forecast(workspace.raw / "ann.csv", workspace.root)
    assert latest.table["lower_mgdl"].notna().all()
    open_tracker(workspace)  # As the next command would.
    with closing(sqlite3.connect(workspace.mlflow_database)) as database:
        assert ("RUNNING",) not in list(database.execute("SELECT status FROM runs"))


@pytest.mark.slow
def test_a_retraining_that_is_killed_again_and_again_goes_on_where_it_was(study, team_server):
    def retrain_until_it_writes(pattern, count=1):
        """Return the steps that it finished before it was killed."""
        killing = [sys.executable, ROOT / "tests/killing.py", pattern, count, "retrain", "../later"]
        result = command(*killing, cwd=study.root, env=team_server, exit_code=-signal.SIGKILL)
        assert_nothing_is_lost(study, "later")
        return finished_steps(result)

    trial_log = study.optuna / "arx.log"  # Each finished trial adds a line to it.
    assert retrain_until_it_writes("*/arx.log", count=5) == ["ingest", "fill", "window"]
    assert 0 < stored_trials(study) < 6
    first_trials = trial_log.read_text()
    assert retrain_until_it_writes("*studies.json") == []
    assert stored_trials(study) == 6
    all_trials = trial_log.read_text()
    assert all_trials.startswith(first_trials)
    assert retrain_until_it_writes("*/models/*.npz", count=2) == ["search@arx"]

    assert retrain_until_it_writes("*ledger.json")[0] == "train@arx"  # Just before the promotion.
    assert len(read_ledger(study).champions) == 1
    assert retrain_until_it_writes("*dvc.lock") == []  # Just after it.
    assert len(read_ledger(study).champions) == 2
    last_attempt = glucast("retrain", "../later", cwd=study.root, env=team_server)
    assert finished_steps(last_attempt) == ["contest", "register"]

    assert_nothing_is_lost(study, "later")
    assert stored_trials(study) == 6
    assert champion_version(study) == 2
    assert [run.info.status for run in mlflow_runs(study, "decision")[1:]] == ["KILLED", "KILLED"]
    assert not list(study.root.rglob(".*.draft.*"))
    assert_dvc_is_clean(study.root)
    resumed_search = contents(study.searches)
    rerun(study, "search@arx")
    assert contents(study.searches) == resumed_search


def test_a_folder_that_was_killed_halfway_through_its_swap_is_put_back(tmp_path):
    for name in (".12.old.raw/a", ".12.draft.raw/a", ".13.old.done/a", "done/a", ".1.hidden/a"):
        (tmp_path / name).parent.mkdir()
        (tmp_path / name).write_text(name)
    clear_drafts(tmp_path)
    expected = {"raw/a": b".12.old.raw/a", "done/a": b"done/a", ".1.hidden/a": b".1.hidden/a"}
    assert contents(tmp_path) == expected


@pytest.mark.slow
@pytest.mark.parametrize(
    ("send", "signal_number"),
    [(os.killpg, signal.SIGINT), (os.kill, signal.SIGKILL)],  # Ctrl-C reaches the workers too.
    ids=["ctrl-c", "kill"],
)
def test_an_interrupted_run_leaves_no_server_and_no_worker(study, send, signal_number):
    options = set_options("search.trials=5000", "workers=2")
    with start_in_background("glucast", "run", *options, cwd=study.root) as run:
        wait_until(lambda: stored_trials(study) > 6)
        assert_server_needs_the_workspaces_password(study)
        children = psutil.Process(run.pid).children(recursive=True)
        send(run.pid, signal_number)
        assert run.wait(120) in (130, -signal.SIGKILL)
        assert_all_end(children)
    assert_server_stops(study)
    assert_nothing_is_lost(study, "early")
    assert mlflow_runs(study, "pipeline")[-1].info.status == "KILLED"


def assert_server_needs_the_workspaces_password(workspace):
    """Check the Prefect server of a workspace's first run, while that run lasts."""
    server = {
        "PREFECT_API_URL": f"http://127.0.0.1:{prefect_port(workspace)}/api",
        "PREFECT_API_AUTH_STRING": workspace.prefect_secret.read_text(),
    }
    assert ask_prefect(server, "flow_runs/count") == 1
    with pytest.raises(HTTPError, match="401"):
        ask_prefect(server | {"PREFECT_API_AUTH_STRING": "glucast:guess"}, "flow_runs/count")


@pytest.mark.slow
def test_under_dvc_a_run_shows_its_trials_as_they_end_and_then_that_it_was_killed(study):
    change_params(study, "search.trials=5000")
    trials = open_tracker(study).trials
    with start_in_background("dvc", "repro", cwd=study.root):
        wait_until(lambda: stored_trials(study) > 6)  # This is cheaper to ask than MLflow is.
        wait_until(lambda: len(trials.find("trial")) > 6)
        open_runs = [run for run in mlflow_runs(study) if run.info.status == "RUNNING"]
        assert [run.info.run_name for run in open_runs] == ["pipeline 2", "arx"]
        assert open_runs[0].data.tags["changed"] == "search.trials: 3 → 5000"
    assert [run.info.status for run in mlflow_runs(study)[-2:]] == ["KILLED", "KILLED"]


@pytest.mark.parametrize("arguments", [["run"], ["retrain"], ["rollback"], ["stage", "fill"]])
def test_a_second_run_in_one_workspace_is_refused(study, arguments):
    with FileLock(study.run_lock):
        result = glucast(*arguments, cwd=study.root, exit_code=1)
    assert "another run is using" in result.stderr


@pytest.mark.slow
def test_a_full_disk_is_named_and_the_next_run_goes_on(study, team_server, tmp_path):
    """Only these commands see the small disk. It has no room, then a little, and then enough."""
    script = """
        mkdir disk && mount -t tmpfs -o size=80m tmpfs disk
        cp -a study later early disk && cd disk
        for room in 0 1500; do
            head -c 99M /dev/zero > filler 2> /dev/null; truncate -s -${room}K filler
            glucast retrain later --workdir study; echo "exit $?"; rm filler
        done
        cp -a study ../full
        glucast retrain later --workdir study
    """
    probe = "unshare --user --map-root-user --mount mount -t tmpfs tmpfs ."
    if subprocess.run(probe, shell=True, cwd=tmp_path, capture_output=True).returncode:
        pytest.skip("needs user namespaces, to mount a small disk")
    result = command("unshare", "-rm", "sh", "-c", script, cwd=tmp_path, env=team_server)
    assert result.stdout.startswith("exit 1\nexit 1\nPromoted arx")
    assert result.stderr.count("error: the disk is full") == 2
    assert "Traceback" not in result.stderr
    assert_nothing_is_lost(Workspace(tmp_path / "full"), "later")


@pytest.mark.parametrize("pattern", ["*/ann.npz", "*/card.json", "ledger.json"])
def test_a_damaged_champion_is_named_and_never_recorded(study, pattern):
    (path,) = study.champion.glob(pattern)
    path.write_bytes(path.read_bytes()[:50])
    with pytest.raises(InputError, match=f"{path.name}: is damaged.*dvc checkout --force"):
        forecast(study.raw / "ann.csv", study.root)
    with pytest.raises(InputError, match="damaged"):
        rerun(study, "register")
    with dvc_repository(study.root) as repository:
        repository.checkout("data/champion", force=True)
    assert_nothing_is_lost(study, "early")


def test_a_lost_ledger_is_not_taken_for_a_workspace_without_a_champion(study):
    study.ledger.unlink()
    before = contents(study.champion)
    with pytest.raises(InputError, match=r"ledger.json: is missing.*dvc checkout --force"):
        rerun(study, "register")
    assert contents(study.champion) == before


@pytest.mark.parametrize("variable", ["PREFECT_API_URL", "MLFLOW_TRACKING_URI"])
def test_a_server_that_is_down_is_reported_before_any_work(study, team_server, variable):
    environment = team_server | {
        variable: f"http://me:hunter2@127.0.0.1:{free_port()}/api",
        "MLFLOW_HTTP_REQUEST_BACKOFF_FACTOR": "0",  # Or MLflow waits seconds between its tries.
    }
    result = glucast("retrain", "../later", cwd=study.root, env=environment, exit_code=1)
    assert f"{variable} does not answer" in result.stderr
    assert not any(word in result.stderr for word in ("Traceback", "hunter2", "ingest"))
    assert_nothing_is_lost(study, "later")


def test_a_failed_stage_stops_the_run_and_is_logged(study, team_server):
    shutil.rmtree(study.results)
    study.results.write_text("in the way")
    assert "Traceback" not in glucast("run", cwd=study.root, env=team_server, exit_code=1).stderr
    run = mlflow_runs(study, "pipeline")[-1]
    assert run.info.status == "FAILED"
    assert run.data.tags["glucast.failed_stage"] == "replay"
