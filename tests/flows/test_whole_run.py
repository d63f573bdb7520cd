"""One whole `glucast run` of every family, as a user starts it, on the real tools."""

import json
import os
import re
import shutil
import signal
import sqlite3
import urllib.request
from contextlib import closing
from pathlib import Path
from urllib.error import HTTPError

import optuna
import pandas as pd
import pytest
from optuna.storages import JournalStorage
from optuna.storages.journal import JournalFileBackend

from browser import chromium, page_text
from glucast.flows.runtime.prefect_server import free_port
from glucast.models import FAMILIES, load
from glucast.tasks.tracking.tracker import open_tracker
from glucast.workspace import Workspace
from synthetic import glucose_only, person, with_gaps, write_csv
from workspaces import (
    TINY_MODELS,
    ask_prefect,
    assert_dvc_is_clean,
    assert_server_stops,
    change_params,
    command,
    contents,
    finished_steps,
    glucast,
    is_listening,
    mlflow_runs,
    rerun,
    set_options,
    stages_up_to_evaluate,
    start_in_background,
    wait_until,
)

WORKDIR = "mon étude"
PAGE_TIMEOUT_S = 60


@pytest.fixture(scope="module")
def user_folder(tmp_path_factory):
    """A folder outside git, with the exports of a pump, a pen, and a sensor worn too briefly."""
    folder = tmp_path_factory.mktemp("user")
    pen_glucose_mgdl = person(days=4, step_min=15, seed=1).glucose_mgdl
    write_csv(folder / "export", with_gaps(person("pump", days=4), (300, 2), (900, 40)))
    write_csv(folder / "export", glucose_only(pen_glucose_mgdl, "pen", 15))
    write_csv(folder / "export", glucose_only([100] * 50, "brief"))
    return folder


@pytest.fixture(scope="module")
def run_result(user_folder):
    """What the run printed. It had a process, workers and a Prefect server of its own."""
    options = set_options("search.trials=2", *TINY_MODELS)
    return command("glucast", "run", "export", "--workdir", WORKDIR, *options, cwd=user_folder)


@pytest.fixture(scope="module")
def original(user_folder, run_result):
    """The workspace that the run made. No test may change it."""
    return Workspace(user_folder / WORKDIR)


@pytest.fixture
def workspace(original, tmp_path):
    """A copy of the run's workspace, somewhere else."""
    return Workspace(shutil.copytree(original.root, tmp_path / "copy", symlinks=True))


def latest_family_runs(workspace):
    """The children of the latest pipeline run in MLflow, by family."""
    parent_id = mlflow_runs(workspace, "pipeline")[-1].info.run_id
    return {
        run.info.run_name: run
        for run in mlflow_runs(workspace)
        if run.data.tags.get("mlflow.parentRunId") == parent_id
    }


def read_flattened(path):
    """Each value in a JSON file, by its dotted key."""
    return pd.json_normalize(json.loads(path.read_text())).iloc[0].to_dict()


def test_a_run_ends_with_a_leaderboard_of_every_family(original, run_result):
    for name in FAMILIES:
        assert re.search(rf"\n +{name} +\d+\.\d\d", run_result.stdout)
    forecasts = pd.read_parquet(original.forecasts)
    assert forecasts.groupby(["model", "subject"]).ngroups == 2 * len(FAMILIES)
    assert forecasts["predicted_mgdl"].between(20, 600).all()


def test_a_run_reports_only_its_steps_and_the_person_whom_it_skipped(run_result):
    assert "brief was skipped: the training period has" in run_result.stderr
    lines = run_result.stderr.splitlines()
    assert [line for line in lines if not line.startswith(("✓", "warning: brief"))] == []


def test_dvc_is_clean_after_a_run_and_its_lock_names_no_machine_path(original):
    assert json.loads(command("dvc", "status", "--json", cwd=original.root).stdout) == {}
    assert (original.root / "data/raw.dvc").exists()
    assert "path: /" not in original.graph_lock.read_text()


def test_prefect_records_a_task_for_each_stage_and_its_server_stops(original):
    with closing(sqlite3.connect(original.prefect_home / "prefect.db")) as database:
        states = database.execute("SELECT state_type FROM task_run").fetchall()
    stage_count = 11 + 3 * (len(FAMILIES) - 1)  # The ensemble's one stage is among the eleven.
    assert states == [("COMPLETED",)] * stage_count
    assert_server_stops(original)


def test_the_password_of_the_runs_server_is_private(original):
    assert original.prefect_secret.stat().st_mode & 0o777 == 0o600
    log = (original.prefect_home / "server.log").read_text()
    assert original.prefect_secret.read_text() not in log


def test_mlflow_has_a_comparable_child_run_for_each_family(workspace):
    (parent,) = mlflow_runs(workspace, "pipeline")
    children = latest_family_runs(workspace)
    assert set(children) == set(FAMILIES)
    assert {run.info.status for run in (parent, *children.values())} == {"FINISHED"}

    def common_metrics(run):
        """Leave out training curves, and coverage at levels that a family may never forecast."""
        return {key for key in run.data.metrics if not re.search("forecast_|training_loss", key)}

    for run in children.values():
        assert common_metrics(run) == common_metrics(children["lv"])


def test_mlflow_has_the_runs_figures_and_the_versions_of_its_data_and_code(workspace):
    (parent,) = mlflow_runs(workspace, "pipeline")
    metrics, lv = json.loads(workspace.metrics.read_text()), latest_family_runs(workspace)["lv"]
    assert lv.data.metrics["rmse_mgdl/h30"] == metrics["lv"]["h30"]["rmse_mgdl"]
    false_per_day = metrics["alarms"]["risk"]["high"]["false_per_day"]
    assert parent.data.metrics["alarms/risk/high/false_per_day"] == false_per_day
    assert lv.data.params["data_hash"] in (workspace.root / "data/raw.dvc").read_text()
    assert re.fullmatch(r"[\d.]+\+\w{16}", lv.data.params["code_version"])


def test_mlflow_has_the_runs_files_even_after_a_move(workspace, tmp_path):
    (parent,) = mlflow_runs(workspace, "pipeline")
    client, lv = open_tracker(workspace).client, latest_family_runs(workspace)["lv"]
    assert lv.info.artifact_uri.startswith(workspace.mlflow_artifacts.as_uri())
    paths = {artifact.path for artifact in client.list_artifacts(parent.info.run_id)}
    assert {"alarms.parquet", "alarm_curves.png", "ingest.json", "policies", "report.html"} <= paths

    download = Path(client.download_artifacts(lv.info.run_id, "", tmp_path))
    trials = pd.read_csv(download / "trials.csv")
    assert len(trials) == 4
    best_trial = trials[trials["chosen"] & (trials["subject"] == "pump")]
    assert load(download / "model/pump.npz").neighbours == best_trial["neighbours"].item()


def test_a_familys_run_leads_with_a_few_figures_and_curves(workspace):
    (parent,) = mlflow_runs(workspace, "pipeline")
    client, neural = open_tracker(workspace).client, latest_family_runs(workspace)["neural"]

    def curve(key):
        points = client.get_metric_history(neural.info.run_id, key)
        return {point.step: point.value for point in points}

    assert len([key for key in neural.data.metrics if key.startswith("Key/")]) <= 6
    metrics = json.loads(workspace.metrics.read_text())["neural"]
    rmse_by_horizon = {int(key[1:]): figures["rmse_mgdl"] for key, figures in metrics.items()}
    assert curve("Key/rmse_by_horizon") == pytest.approx(rmse_by_horizon, abs=0.01)
    first_loss, *_, last_loss = curve("Key/training_loss").values()
    assert last_loss < first_loss
    for run in (parent, neural):
        (data,) = client.get_run(run.info.run_id).inputs.dataset_inputs
        assert data.dataset.name == "2 people"
        assert data.dataset.digest == run.data.params["data_hash"]
    assert "search" not in parent.data.params.values()
    assert parent.info.start_time < neural.info.start_time < parent.info.end_time


def test_trials_are_in_optunas_storage_and_in_a_separate_experiment(workspace):
    storage = JournalStorage(JournalFileBackend(str(workspace.optuna / "lv.log")))
    study = optuna.load_study(study_name="pump", storage=storage)
    trials = open_tracker(workspace).trials
    trial_runs = trials.find("trial", "params.family = 'lv'", "params.subject = 'pump'")
    assert len(trial_runs) == 2
    assert min(run.data.metrics["validation_rmse_mgdl"] for run in trial_runs) == study.best_value
    kinds = {run.data.tags["glucast.kind"] for run in mlflow_runs(workspace)}
    assert kinds == {"pipeline", "family", "decision"}


def test_dvcs_metrics_are_a_few_of_all_under_the_same_keys(workspace):
    reply = json.loads(command("dvc", "metrics", "show", "--json", cwd=workspace.root).stdout)
    assert list(reply[""]["data"]) == ["data/results/headline.json"]
    headline = read_flattened(workspace.headline)
    assert 2 * len(FAMILIES) < len(headline) <= 40
    assert headline.items() <= read_flattened(workspace.metrics).items()


def test_changing_one_family_reruns_only_it_and_what_follows(workspace, team_server):
    arguments = ["--set=models.arx.order=3", "--name", "third order", "--note", "Is it enough?"]
    result = glucast("run", *arguments, cwd=workspace.root, env=team_server)
    assert set(finished_steps(result)) == {
        *("fingerprint", "search@arx", "train@arx", "forecast@arx"),
        *("ensemble", "evaluate", "report", "track", "register"),
    }
    assert_dvc_is_clean(workspace.root)

    first, second = mlflow_runs(workspace, "pipeline")
    children = latest_family_runs(workspace)
    assert set(children) == set(FAMILIES)
    assert children["arx"].data.params["model.order"] == "3"
    assert second.data.params["models.arx.order"] == "3"
    assert re.fullmatch(r"pipeline 1: \w+ \d+\.\d", first.info.run_name)
    tags = [second.data.tags[key] for key in ("mlflow.runName", "note", "changed")]
    assert tags == ["third order", "Is it enough?", "models.arx.order: search → 3"]

    assert "third order" in [flow["name"] for flow in ask_prefect(team_server, "flow_runs/filter")]
    only_leaderboards = {"artifacts": {"key": {"any_": ["leaderboard"]}}}
    leaderboards = ask_prefect(team_server, "artifacts/filter", only_leaderboards)
    assert any("| hbj |" in leaderboard["data"] for leaderboard in leaderboards)


def test_one_worker_gives_the_same_bytes_as_several(original, workspace):
    change_params(workspace, "workers=1")
    for folder in ("interim", "processed", "results"):
        shutil.rmtree(workspace.data / folder)
    rerun(workspace, *stages_up_to_evaluate(FAMILIES), "report")
    assert contents(workspace.data) == contents(original.data)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["../bad.csv", "--set", "seed=1"], "bad.csv, line 2: glucose_mgdl 'high?'"),
        (["../missing"], "missing: no such file or folder"),
        (["--set", "search.trails=3"], "unknown setting search.trails"),
        (["--set", "horizons_min=[10]", "--set", "workers=1"], "horizons_min has 10"),
    ],
)
def test_bad_input_exits_2_with_one_message_and_changes_nothing(workspace, arguments, message):
    (workspace.root.parent / "bad.csv").write_text("time,glucose_mgdl\n2024-03-01T00:00,high?\n")
    before = contents(workspace.root)
    (line,) = glucast("run", *arguments, cwd=workspace.root, exit_code=2).stderr.splitlines()
    assert message in line
    assert contents(workspace.root) == before


@pytest.mark.slow
def test_the_ui_compares_families_shows_the_report_and_leads_to_prefect(workspace):
    port = free_port()
    with (
        start_in_background("glucast", "ui", "--port", port, cwd=workspace.root) as ui,
        chromium() as browser,
    ):
        runs_page = re.search(r"http://\S+", next(ui.stdout))[0]
        prefect_page = re.search(r"http://\S+", next(ui.stdout))[0]
        wait_until(lambda: urllib.request.urlopen(f"http://127.0.0.1:{port}/health").status)
        (run,) = mlflow_runs(workspace, "pipeline")

        assert_runs_page_compares_families(browser, runs_page, workspace)
        link_to_prefect = find_link_to_prefect(browser, runs_page, run)
        assert_report_is_shown(browser, runs_page, run)

        prefect_address = prefect_page.partition("/v2")[0]
        password = workspace.prefect_secret.read_text().strip()
        server = {"PREFECT_API_URL": f"{prefect_address}/api", "PREFECT_API_AUTH_STRING": password}
        with pytest.raises(HTTPError, match="401"):
            ask_prefect(server | {"PREFECT_API_AUTH_STRING": "guess"}, "flow_runs/count")
        (flow,) = ask_prefect(server, "flow_runs/filter")
        artifacts = {item["key"]: item["data"] for item in ask_prefect(server, "artifacts/filter")}
        link_to_mlflow = f"http://127.0.0.1:{port}/#/experiments/1/runs/{run.info.run_id}"
        assert link_to_mlflow in artifacts["mlflow"]

        browser.get(prefect_page)
        wait_for_element(browser, "//input").send_keys(password + "\n")
        assert "Past week" not in wait_for_text(browser, run.info.run_name)
        browser.get(link_to_prefect)
        assert wait_for_text(browser, "Task Runs")
        assert browser.current_url.startswith(f"{prefect_address}/v2/runs/flow-run/{flow['id']}")

        os.killpg(ui.pid, signal.SIGINT)
        assert ui.communicate(timeout=60)[0] == ""
        assert ui.returncode == 0
    assert not is_listening(port)


def wait_for_element(browser, xpath):
    """Return the first element at this path, once the page has one."""
    return wait_until(lambda: browser.find_elements("xpath", xpath), PAGE_TIMEOUT_S)[0]


def wait_for_text(browser, words):
    """Return the page's text, once it has these words."""
    wait_until(lambda: words in page_text(browser), PAGE_TIMEOUT_S)
    return page_text(browser)


def assert_runs_page_compares_families(browser, runs_page, workspace):
    """Check MLflow's table of runs, then tick two families and check their comparison."""
    metrics = json.loads(workspace.metrics.read_text())
    best = json.loads(workspace.best.read_text())["best"]
    browser.get(runs_page)
    table = wait_for_text(browser, "first run")
    assert f"\n{best}\n{round(metrics[best]['h30']['rmse_mgdl'], 2):g}\n" in table
    assert f"model {best}" not in table
    assert "Assistant" not in table

    wait_for_element(browser, "//*[@role='row'][.//a[starts-with(., 'pipeline')]]//button").click()
    for name in ("gbm", "neural"):
        checkbox = f"//*[@role='row'][.//a[.='{name}']]//*[contains(@class, 'ag-checkbox-input')]"
        wait_for_element(browser, checkbox).click()
    wait_for_element(browser, "//button[.='Compare']").click()
    assert re.search(r"Metrics:\n\S*rmse", wait_for_text(browser, "Parameters:"))  # On the plot.
    comparison = wait_for_text(browser, "clarke_a_pct/h30")
    assert "model.leaves" in comparison
    for name in ("gbm", "neural"):
        assert f"\n{metrics[name]['h30']['clarke_a_pct']:.4g}\n" in comparison


def find_link_to_prefect(browser, runs_page, run):
    """Open a run's page at the address that a click gives, and return its link to Prefect."""
    browser.get(runs_page.partition("?")[0] + f"/{run.info.run_id}")
    # MLflow's mode for language models has no registry in its menu.
    assert "\nModel registry\n" in wait_for_text(browser, "logs in Prefect")
    return browser.find_element("partial link text", "in Prefect").get_attribute("href")


def assert_report_is_shown(browser, runs_page, run):
    """Check that a run's artifacts list its plots, and show its report."""
    browser.get(runs_page.replace("runs?", f"runs/{run.info.run_id}/artifacts/report.html?"))
    assert "error_by_horizon.png" in wait_for_text(browser, "searches.png")
    browser.switch_to.frame(wait_for_element(browser, "//iframe"))
    assert wait_for_text(browser, "The best model is")
