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
from glucast.workspace import Workspace
from glucast.workspace.ledger import keep_champion
from workspaces import (
    assert_dvc_is_clean,
    champion_version,
    command,
    contents,
    dvc_repository,
    glucast,
    is_listening,
    mlflow_runs,
    start_in_background,
    wait_until,
)


@pytest.fixture
def committed_study(study, tmp_path):
    """The study as a git repository with one commit, and with a DVC remote."""
    command("git", "init", cwd=study.root)
    with dvc_repository(study.root) as repository:
        with repository.config.edit("local") as config:
            del config["core"]["no_scm"]
        with repository.config.edit("repo") as config:
            config["remote"]["team"] = {"url": str(tmp_path / "remote")}
            config["core"]["remote"] = "team"
    command("git", "config", "user.name", "glucast", cwd=study.root)
    command("git", "config", "user.email", "glucast@localhost", cwd=study.root)
    command("git", "add", "--all", cwd=study.root)
    command("git", "commit", "--message", "study", cwd=study.root)
    return study


@pytest.fixture
def clone(committed_study, tmp_path):
    """A collaborator's clone, with Windows's line endings, after `dvc push` and `dvc pull`."""
    command("dvc", "push", cwd=committed_study.root)
    command("git", "clone", "--config=core.autocrlf=true", "study", "clone", cwd=tmp_path)
    command("dvc", "pull", cwd=tmp_path / "clone")
    return Workspace(tmp_path / "clone")


def changes_to_commit(workspace):
    """The diff that a commit of everything would have. Line endings alone make none."""
    command("git", "add", "--all", cwd=workspace.root)
    return command("git", "diff", "--cached", cwd=workspace.root).stdout


def stages_run_by_dvc(workspace, *arguments):
    """Run a DVC command, and return the names of the stages that it ran."""
    output = command("dvc", *arguments, cwd=workspace.root).stdout
    return re.findall(r"Running stage '(.+)'", output)


def test_a_clone_pulls_the_champion_and_the_results_and_git_names_nobody(committed_study, clone):
    history = command("git", "log", "--all", "--patch", cwd=clone.root).stdout
    assert not re.search(r"\bann\b|\bbob\b|2024-03", history)
    assert contents(clone.champion) == contents(committed_study.champion)
    (clones_forecast,) = forecast(clone.raw / "ann.csv", clone.root)
    (original_forecast,) = forecast(committed_study.raw / "ann.csv", committed_study.root)
    assert clones_forecast.table.equals(original_forecast.table)

    log_pulled(clone, Observer())  # As `glucast ui` does, every time.
    log_pulled(clone, Observer())
    (pulled_run,) = mlflow_runs(clone, "pipeline")
    (original_run,) = mlflow_runs(committed_study, "pipeline")
    assert pulled_run.data.metrics == original_run.data.metrics
    assert champion_version(clone) == 1
    (decision,) = mlflow_runs(clone, "decision")
    assert "chosen elsewhere" in decision.data.tags["mlflow.note.content"]


@pytest.mark.slow
def test_a_clone_is_up_to_date_and_a_forced_rerun_gives_the_same_results(committed_study, clone):
    # The one stale stage checks that the installed code is what made the results.
    with dvc_repository(clone.root) as repository:
        assert list(repository.status()) == ["fingerprint"]
    assert stages_run_by_dvc(clone, "repro") == ["fingerprint"]
    assert changes_to_commit(clone) == ""
    assert_dvc_is_clean(clone.root)

    assert len(stages_run_by_dvc(clone, "repro", "--force")) == 14
    assert contents(clone.results) == contents(committed_study.results)
    assert changes_to_commit(clone) == ""


def test_a_promotion_in_a_fresh_clone_is_recorded_for_sharing(committed_study):
    study = committed_study
    shutil.rmtree(study.internal / "code")  # An old release's clone lacks it.
    (study.raw / "bob.csv").unlink()
    keep_champion(study, "other data")
    promote(study, 1)
    after_promotion = contents(study.champion)
    shutil.rmtree(study.champion)
    with dvc_repository(study.root) as repository:
        repository.checkout("data/champion", force=True)
    assert contents(study.champion) == after_promotion
    assert "dvc.lock" in command("git", "diff", "--name-only", cwd=study.root).stdout


def test_an_export_is_hidden_from_a_repository_that_is_made_later(study, team_server, tmp_path):
    command("git", "init", cwd=tmp_path)
    remember_source(study, tmp_path / "early")
    glucast("run", cwd=study.root, env=team_server)
    files_to_add = command(
        "git", "add", "--dry-run", "--all", "early", "study", cwd=tmp_path
    ).stdout
    assert "study/dvc.lock" in files_to_add
    assert not re.search(r"\bann\b|\bbob\b", files_to_add)


@pytest.mark.slow
def test_an_experiment_shows_in_dvcs_metrics_and_plots(committed_study):
    root = committed_study.root
    stages_run = stages_run_by_dvc(committed_study, "exp", "run", "-S", "models.arx.order=1")
    assert stages_run[1] == "search@arx"
    assert stages_run[-1] == "register"
    changes = json.loads(command("dvc", "metrics", "diff", "--json", cwd=root).stdout)
    assert changes["data/results/headline.json"]["arx.h30.rmse_mgdl"]["diff"] != 0
    command("dvc", "plots", "show", cwd=root)
    page = (root / "dvc_plots/index.html").read_text()
    assert all(name in page for name in ("error_by_horizon.png", "searches.png", "rmse_mgdl"))

    paths_in_git = command("git", "log", "--all", "--name-only", "--format=", cwd=root).stdout
    data_in_git = {path for path in paths_in_git.split() if path.startswith("data/")}
    assert data_in_git == {"data/.gitignore", "data/raw.dvc"}
    assert "dvc_plots" not in command("git", "status", "--porcelain", cwd=root).stdout


@pytest.mark.slow
def test_a_teams_mlflow_server_gets_the_run_and_the_champion(study, team_server, tmp_path):
    port = free_port()
    url = f"http://127.0.0.1:{port}"
    serve = ["mlflow", "server", "--host", "127.0.0.1", "--port", port, "--workers", "1"]
    serve += ["--uvicorn-opts", "--log-level warning"]
    with start_in_background(
        *serve, cwd=tmp_path, env={"MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false"}
    ):
        wait_until(lambda: is_listening(port))
        environment = team_server | {"MLFLOW_TRACKING_URI": url}
        result = glucast("run", "--set=tracking.model=clinic", cwd=study.root, env=environment)
        assert "with patient data" in result.stderr
        client = MlflowClient(url, url)
        assert client.get_model_version_by_alias("clinic", "champion").tags["family"] == "arx"
        assert "version 1" in glucast("promote", 1, cwd=study.root, env=environment).stdout
        runs = client.search_runs([client.get_experiment_by_name("glucast").experiment_id])
    assert {run.data.tags["glucast.kind"] for run in runs} == {"pipeline", "family", "decision"}
