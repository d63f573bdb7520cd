"""Sharing a workspace through git, a DVC remote and a team's MLflow server."""

import json
import re
import shutil

import pytest
from mlflow import MlflowClient

from glucast.flows.launch.retrain import promote
from glucast.flows.runtime.prefect_server import free_port
from glucast.inference.forecasting import forecast
from glucast.observer import Observer
from glucast.tasks.champion.pulled import log_pulled
from glucast.tasks.cohort.raw_data import remember_source
from glucast.tasks.tracking.tracker import open_tracker
from glucast.workspace import Workspace
from glucast.workspace.ledger import champion, keep_champion
from workspaces import (
    assert_dvc_is_clean,
    command,
    contents,
    is_listening,
    mlflow_runs,
    started,
    wait_until,
)


@pytest.fixture
def committed(study, tmp_path):
    for line in (
        "git init",
        "git config user.name glucast",
        "git config user.email glucast@localhost",
        "dvc config --local --unset core.no_scm",
        f"dvc remote add --default team {tmp_path / 'remote'}",
        "git add --all",
        "git commit --message study",
    ):
        command(*line.split(), cwd=study.root)
    return study


def stages_run(done):
    return re.findall(r"Running stage '(.+)'", done.stdout)


def changes_to_commit(workspace):
    command("git", "add", "--all", cwd=workspace.root)  # Which passes over line endings.
    return command("git", "diff", "--cached", cwd=workspace.root).stdout


def test_a_clone_pulls_everything_and_a_forced_rerun_gives_the_same_metrics(committed, tmp_path):
    command("dvc", "push", cwd=committed.root)
    command("git", "clone", "--config=core.autocrlf=true", committed.root, "clone", cwd=tmp_path)
    clone = Workspace(tmp_path / "clone")
    history = command("git", "log", "--all", "--patch", cwd=clone.root).stdout
    assert not re.search(r"\bann\b|\bbob\b|2024-03", history)

    command("dvc", "pull", cwd=clone.root)
    assert contents(clone.champion) == contents(committed.champion)
    ours, theirs = (forecast(w.raw / "ann.csv", w.root)[0].table for w in (clone, committed))
    assert ours.equals(theirs)
    log_pulled(clone, Observer())  # As `glucast ui` does, every time.
    log_pulled(clone, Observer())
    (pulled,), (original,) = (mlflow_runs(own, "pipeline") for own in (clone, committed))
    assert pulled.data.metrics == original.data.metrics
    version = open_tracker(clone).client.get_model_version_by_alias("glucast", "champion")
    assert version.tags["glucast.model_id"] == champion(committed).card.id
    # The one stage that runs checks that the installed code is what made the results.
    assert list(json.loads(command("dvc", "status", "--json", cwd=clone.root).stdout)) == [
        "fingerprint"
    ]
    assert stages_run(command("dvc", "repro", cwd=clone.root)) == ["fingerprint"]
    assert changes_to_commit(clone) == ""
    assert_dvc_is_clean(clone.root)

    assert len(stages_run(command("dvc", "repro", "--force", cwd=clone.root))) == 14
    assert contents(clone.results) == contents(committed.results)
    assert changes_to_commit(clone) == ""


def test_a_promotion_in_a_fresh_clone_is_recorded_for_sharing(committed):
    shutil.rmtree(committed.internal / "code")  # Earlier versions kept it out of git.
    (committed.raw / "bob.csv").unlink()
    keep_champion(committed, "other data")
    promote(committed, 1)
    chosen = contents(committed.champion)
    shutil.rmtree(committed.champion)
    command("dvc", "checkout", "--force", "data/champion", cwd=committed.root)
    assert contents(committed.champion) == chosen
    assert "dvc.lock" in command("git", "diff", "--name-only", cwd=committed.root).stdout


def test_an_export_is_hidden_from_a_repository_that_is_made_later(study, team_server, tmp_path):
    command("git", "init", cwd=tmp_path)
    remember_source(study, tmp_path / "early")
    command("glucast", "run", cwd=study.root, env=team_server)
    offered = command("git", "add", "--dry-run", "--all", "early", "study", cwd=tmp_path).stdout
    assert "study/dvc.lock" in offered
    assert not re.search(r"\bann\b|\bbob\b", offered)


def test_an_experiment_shows_in_dvcs_metrics_and_plots(committed):
    root = committed.root
    ran = stages_run(command("dvc", "exp", "run", "-S", "models.arx.order=1", cwd=root))
    assert (ran[1], ran[-1]) == ("search@arx", "register")
    changes = json.loads(command("dvc", "metrics", "diff", "--json", cwd=root).stdout)
    assert changes["data/results/headline.json"]["arx.h30.rmse_mgdl"]["diff"] != 0
    command("dvc", "plots", "show", cwd=root)
    page = (root / "dvc_plots/index.html").read_text()
    assert all(name in page for name in ("error_by_horizon.png", "searches.png", "rmse_mgdl"))
    saved = command("git", "log", "--all", "--name-only", "--format=", cwd=root).stdout.split()
    assert {name for name in saved if name.startswith("data/")} == {
        "data/.gitignore",
        "data/raw.dvc",
    }
    assert "dvc_plots" not in command("git", "status", "--porcelain", cwd=root).stdout


def test_a_teams_mlflow_server_gets_the_run_and_the_champion(study, team_server, tmp_path):
    port, quiet = free_port(), {"MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false"}
    url = f"http://127.0.0.1:{port}"
    server = ["mlflow", "server", "--host", "127.0.0.1", "--port", port, "--workers", "1"]
    with started(*server, "--uvicorn-opts", "--log-level warning", cwd=tmp_path, env=quiet):
        wait_until(lambda: is_listening(port))
        team = team_server | {"MLFLOW_TRACKING_URI": url}
        done = command("glucast", "run", "--set", "tracking.model=clinic", cwd=study.root, env=team)
        assert "with patient data" in done.stderr
        client = MlflowClient(url, url)
        assert client.get_model_version_by_alias("clinic", "champion").tags["family"] == "arx"
        assert "version 1" in command("glucast", "promote", 1, cwd=study.root, env=team).stdout
        runs = client.search_runs([client.get_experiment_by_name("glucast").experiment_id])
    kinds = {run.data.tags["glucast.kind"] for run in runs}
    assert kinds == {"pipeline", "family", "decision"}
