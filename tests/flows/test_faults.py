"""What is left when a run is killed, the disk fills up, a file is damaged or a server is down."""

import os
import shutil
import signal
import sqlite3
import subprocess
import sys
from contextlib import closing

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


def assert_nothing_is_lost(workspace, *sources):
    assert contents(workspace.raw) in [contents(workspace.root / ".." / name) for name in sources]
    champion(workspace).verify()
    assert forecast(workspace.raw / "ann.csv", workspace.root)[0].table["lower_mgdl"].notna().all()
    open_tracker(workspace)  # As the next command would.
    with closing(sqlite3.connect(workspace.mlflow_database)) as database:
        assert ("RUNNING",) not in list(database.execute("SELECT status FROM runs"))


def test_a_retraining_that_is_killed_again_and_again_goes_on_where_it_was(study, team_server):
    def attempt(module, function, call):
        """How many calls it made, and the stages that it finished."""
        killing = [sys.executable, ROOT / "tests/killing.py", module, function, call]
        ending = -signal.SIGKILL if call else 0
        done = command(
            *killing, "retrain", "../later", cwd=study.root, env=team_server, exit_code=ending
        )
        assert_nothing_is_lost(study, "later")
        steps = [line.split()[1] for line in done.stderr.splitlines() if line.startswith("✓")]
        return done.stdout.count("called"), [s for s in steps if s not in ("check", "start")]

    assert attempt("stages.search", "validate", 5) == (4, ["ingest", "fill", "window"])
    finished = (study.optuna / "arx.log").read_text()
    assert stored_trials(study) == 4
    assert attempt("stages.search", "write_record", 1) == (0, [])
    assert stored_trials(study) == 6
    assert (study.optuna / "arx.log").read_text().startswith(finished)

    assert attempt("families.training", "_save", 2) == (1, ["search@arx"])
    assert (
        attempt("champion.ledger", "_write", 1)[1][0] == "train@arx"
    )  # Just before the promotion.
    assert len(read_ledger(study).champions) == 1
    assert attempt("execution.dvc_pipeline", "dump_yaml", 1) == (0, [])  # Just after it.
    assert len(read_ledger(study).champions) == 2
    assert attempt("stages.search", "validate", 0) == (0, ["contest", "register"])

    version = open_tracker(study).client.get_model_version_by_alias("glucast", "champion")
    assert version.tags["glucast.model_id"] == champion(study).card.id
    assert [run.info.status for run in mlflow_runs(study, "decision")[1:]] == ["KILLED"] * 2
    assert not list(study.root.rglob(".*.draft.*"))
    assert_dvc_is_clean(study.root)
    resumed = contents(study.searches)
    rerun(study, "search@arx")
    assert contents(study.searches) == resumed


def test_a_folder_that_was_killed_halfway_through_its_swap_is_put_back(tmp_path):
    for name in (".12.old.raw/a", ".12.draft.raw/a", ".13.old.done/a", "done/a", ".1.hidden/a"):
        (tmp_path / name).parent.mkdir()
        (tmp_path / name).write_text(name)
    clear_drafts(tmp_path)
    kept = {"raw/a": b".12.old.raw/a", "done/a": b"done/a", ".1.hidden/a": b".1.hidden/a"}
    assert contents(tmp_path) == kept


@pytest.mark.parametrize(("stop", "send"), [(signal.SIGINT, os.killpg), (signal.SIGKILL, os.kill)])
def test_an_interrupted_run_leaves_no_server_and_no_worker(study, stop, send):
    changes = ["--set", "search.trials=5000", "--set", "workers=2"]
    with started("glucast", "run", *changes, cwd=study.root) as run:
        wait_until(lambda: stored_trials(study) > 6)
        children = psutil.Process(run.pid).children(recursive=True)
        send(run.pid, stop)  # A terminal sends Ctrl-C to the workers too.
        assert run.wait(120) in (130, -signal.SIGKILL)
        _, alive = psutil.wait_procs(children, 10)
        assert [child.cmdline() for child in alive if child.status() != psutil.STATUS_ZOMBIE] == []
    assert_server_stops(study.prefect_home)
    assert_nothing_is_lost(study, "early")
    assert mlflow_runs(study, "pipeline")[-1].info.status == "KILLED"


def test_under_dvc_a_run_shows_its_trials_as_they_end_and_then_that_it_was_killed(study):
    study.params.write_text(study.params.read_text().replace("trials: 3", "trials: 5000", 1))
    tracker = open_tracker(study)
    with started("dvc", "repro", cwd=study.root):
        wait_until(lambda: len(tracker.trials.find("trial")) > 6)
        running = [own for own in mlflow_runs(study) if own.info.status == "RUNNING"]
        assert [own.info.run_name for own in running] == ["pipeline 2", "arx"]
        assert running[0].data.tags["changed"] == "search.trials: 3 → 5000"
    assert [own.info.status for own in mlflow_runs(study)[-2:]] == ["KILLED"] * 2


@pytest.mark.parametrize("second", [["run"], ["retrain"], ["rollback"], ["stage", "fill"]])
def test_a_second_run_in_one_workspace_is_refused(study, second):
    with FileLock(study.run_lock):
        done = command("glucast", *second, cwd=study.root, exit_code=1)
    assert "another run is using" in done.stderr


def test_a_full_disk_is_named_and_the_next_run_goes_on(study, team_server, tmp_path):
    """On a small disk that only these commands see."""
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
    trial = "unshare --user --map-root-user --mount mount -t tmpfs tmpfs ."
    if subprocess.run(trial, shell=True, cwd=tmp_path, capture_output=True).returncode:
        pytest.skip("needs user namespaces, to mount a small disk")
    done = command("unshare", "-rm", "sh", "-c", script, cwd=tmp_path, env=team_server)
    assert done.stdout.startswith("exit 1\nexit 1\nPromoted arx")
    assert done.stderr.count("error: the disk is full") == 2
    assert "Traceback" not in done.stderr
    assert_nothing_is_lost(Workspace(tmp_path / "full"), "later")


@pytest.mark.parametrize("file", ["*/ann.npz", "*/card.json", "ledger.json"])
def test_a_damaged_champion_is_named_and_never_recorded(study, file):
    (path,) = study.champion.glob(file)
    path.write_bytes(path.read_bytes()[:50])
    with pytest.raises(InputError, match=f"{path.name}: is damaged.*dvc checkout --force"):
        forecast(study.raw / "ann.csv", study.root)
    with pytest.raises(InputError, match="damaged"):
        rerun(study, "register")
    command("dvc", "checkout", "--force", "data/champion", cwd=study.root)
    assert_nothing_is_lost(study, "early")


def test_a_lost_ledger_is_not_taken_for_a_workspace_without_a_champion(study):
    study.ledger.unlink()
    before = contents(study.champion)
    with pytest.raises(InputError, match=r"ledger.json: is missing.*dvc checkout --force"):
        rerun(study, "register")
    assert contents(study.champion) == before


@pytest.mark.parametrize("variable", ["PREFECT_API_URL", "MLFLOW_TRACKING_URI"])
def test_a_server_that_is_down_is_reported_before_any_work(study, team_server, variable):
    down = team_server | {variable: f"http://me:hunter2@127.0.0.1:{free_port()}/api"}
    done = command("glucast", "retrain", "../later", cwd=study.root, env=down, exit_code=1)
    assert f"{variable} does not answer" in done.stderr
    assert not any(word in done.stderr for word in ("Traceback", "hunter2", "ingest"))
    assert_nothing_is_lost(study, "later")


def test_a_failed_stage_stops_the_run_and_is_logged(study, team_server):
    shutil.rmtree(study.results)
    study.results.write_text("in the way")
    done = command("glucast", "run", cwd=study.root, env=team_server, exit_code=1)
    assert "Traceback" not in done.stderr
    failed = mlflow_runs(study, "pipeline")[-1]
    assert (failed.info.status, failed.data.tags["glucast.failed_stage"]) == ("FAILED", "replay")
