"""The whole product, by its commands, on the real Prefect, DVC and MLflow."""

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
from glucast.files import write_text
from glucast.flows.runtime.prefect_server import free_port
from glucast.models import FAMILIES, load
from glucast.tasks.execution.stage import FAMILY_STAGES
from glucast.tasks.tracking.tracker import open_tracker
from glucast.workspace import Workspace
from glucast.workspace.git import IGNORED
from glucast.workspace.ledger import champion
from glucast.workspace.params import revise_params
from synthetic import glucose_only, person, with_gaps, write_csv
from workspaces import (
    QUICKER,
    ROOT,
    ask_prefect,
    assert_dvc_is_clean,
    assert_server_stops,
    command,
    contents,
    is_listening,
    mlflow_runs,
    rerun,
    started,
    wait_until,
)


@pytest.fixture(scope="module")
def first_run(tmp_path_factory):
    """Every family, in a new folder with no git, on a server that the run starts itself."""
    folder = tmp_path_factory.mktemp("first")
    write_csv(folder / "export", with_gaps(person("pump"), (300, 2), (1300, 40)))
    write_csv(folder / "export", glucose_only(person(step_min=15, seed=1).glucose_mgdl, "pen", 15))
    write_csv(folder / "export", glucose_only([100] * 50, "brief"))
    arguments = ["export", "--workdir", "mon étude", "--set", "search.trials=2"]
    arguments += [f"--set={change}" for change in QUICKER]
    return Workspace(folder / "mon étude"), command("glucast", "run", *arguments, cwd=folder)


@pytest.fixture
def workspace(first_run, tmp_path):
    """A copy of the first run's workspace, somewhere else."""
    return Workspace(shutil.copytree(first_run[0].root, tmp_path / "copy", symlinks=True))


def run_again(workspace, server, *arguments):
    """The names of the steps that ran."""
    done = command("glucast", "run", *arguments, cwd=workspace.root, env=server)
    return set(re.findall(r"✓ ([\w@]+) +\d", done.stderr))


def logged_runs(workspace):
    client, runs = open_tracker(workspace).client, mlflow_runs(workspace)
    parents = [run for run in runs if run.data.tags["glucast.kind"] in ("pipeline", "paper")]
    latest = parents[-1].info.run_id
    children = [run for run in runs if run.data.tags.get("mlflow.parentRunId") == latest]
    return client, parents, {run.info.run_name: run for run in children}


def test_a_run_ends_with_a_leaderboard_of_every_family(first_run):
    workspace, done = first_run
    for name in FAMILIES:
        assert re.search(rf"\n +{name} +\d+\.\d\d", done.stdout)
    assert "brief was skipped: the training period has" in done.stderr
    assert all(line.startswith(("✓", "warning: brief")) for line in done.stderr.splitlines())
    forecasts = pd.read_parquet(workspace.forecasts)
    assert forecasts.groupby(["model", "subject"]).ngroups == 2 * len(FAMILIES)
    assert forecasts["predicted_mgdl"].between(20, 600).all()


def test_dvc_is_clean_after_a_run_and_its_lock_names_no_machine_path(first_run):
    workspace, _ = first_run
    assert_dvc_is_clean(workspace.root)
    assert (workspace.root / "data/raw.dvc").exists()
    assert "path: /" not in workspace.graph_lock.read_text()


def test_prefect_records_a_task_a_stage_and_its_server_stops(first_run):
    home = first_run[0].prefect_home
    with closing(sqlite3.connect(home / "prefect.db")) as database:
        states = database.execute("SELECT state_type FROM task_run").fetchall()
    assert states == [("COMPLETED",)] * (11 + 3 * (len(FAMILIES) - 1))
    assert_server_stops(home)


def test_mlflow_has_a_comparable_child_for_each_family_even_after_a_move(workspace, tmp_path):
    client, (parent,), children = logged_runs(workspace)
    assert set(children) == set(FAMILIES)
    assert {run.info.status for run in (parent, *children.values())} == {"FINISHED"}
    # A family has no coverage for a level that it never forecast.
    apart = re.compile("forecast_|training_loss")
    keys = [[k for k in run.data.metrics if not apart.search(k)] for run in children.values()]
    assert len(set(map(frozenset, keys))) == 1
    metrics, lv = json.loads(workspace.metrics.read_text()), children["lv"]
    assert lv.data.metrics["rmse_mgdl/h30"] == metrics["lv"]["h30"]["rmse_mgdl"]
    assert lv.data.params["data_hash"] in (workspace.root / "data/raw.dvc").read_text()
    assert re.fullmatch(r"[\d.]+\+\w{16}", lv.data.params["code_version"])

    assert lv.info.artifact_uri.startswith(workspace.mlflow_artifacts.as_uri())
    risk = metrics["alarms"]["risk"]["high"]
    assert parent.data.metrics["alarms/risk/high/false_per_day"] == risk["false_per_day"]
    logged = {artifact.path for artifact in client.list_artifacts(parent.info.run_id)}
    assert {
        "alarms.parquet",
        "alarm_curves.png",
        "ingest.json",
        "policies",
        "report.html",
    } <= logged
    files = Path(client.download_artifacts(lv.info.run_id, "", tmp_path))
    trials = pd.read_csv(files / "trials.csv")
    assert len(trials) == 4
    chosen = trials[trials["chosen"] & (trials["subject"] == "pump")]
    assert load(files / "model/pump.npz").neighbours == chosen["neighbours"].item()


def test_a_familys_run_leads_with_a_few_figures_and_curves(workspace):
    client, (parent,), children = logged_runs(workspace)
    metrics, neural = json.loads(workspace.metrics.read_text()), children["neural"]

    def curve(key):
        return {own.step: own.value for own in client.get_metric_history(neural.info.run_id, key)}

    assert len([key for key in neural.data.metrics if key.startswith("Key/")]) <= 6
    errors = {int(h[1:]): own["rmse_mgdl"] for h, own in metrics["neural"].items()}
    assert curve("Key/rmse_by_horizon") == pytest.approx(errors, abs=0.01)
    first, *_, last = curve("Key/training_loss").values()
    assert last < first
    for run in (parent, neural):
        (data,) = client.get_run(run.info.run_id).inputs.dataset_inputs
        assert (data.dataset.name, data.dataset.digest) == (
            "2 people",
            run.data.params["data_hash"],
        )
    assert "search" not in parent.data.params.values()
    assert parent.info.start_time < neural.info.start_time < parent.info.end_time


def test_trials_are_in_optunas_storage_and_in_an_experiment_of_their_own(workspace):
    storage = JournalStorage(JournalFileBackend(str(workspace.optuna / "lv.log")))
    study = optuna.load_study(study_name="pump", storage=storage)
    trials = open_tracker(workspace).trials
    logged = trials.find("trial", "params.family = 'lv'", "params.subject = 'pump'")
    errors = sorted(run.data.metrics["validation_rmse_mgdl"] for run in logged)
    assert (len(errors), errors[0]) == (2, study.best_value)
    assert {run.data.tags["glucast.kind"] for run in mlflow_runs(workspace)} == {
        "pipeline",
        "family",
        "decision",
    }


def test_dvcs_metrics_are_a_few_of_all_under_the_same_keys(workspace):
    def flat(path):
        return pd.json_normalize(json.loads(path.read_text())).iloc[0].to_dict()

    shown = json.loads(command("dvc", "metrics", "show", "--json", cwd=workspace.root).stdout)
    assert list(shown[""]["data"]) == ["data/results/headline.json"]
    assert 2 * len(FAMILIES) < len(flat(workspace.headline)) <= 40
    assert flat(workspace.headline).items() <= flat(workspace.metrics).items()


def test_changing_one_family_reruns_only_it_and_what_follows(workspace, team_server):
    no_server = {"PREFECT_API_URL": f"http://127.0.0.1:{free_port()}/api"}
    assert run_again(workspace, no_server) == set()
    label = ["--name", "third order", "--note", "Is it enough?"]
    ran = run_again(workspace, team_server, "--set", "models.arx.order=3", *label)
    assert ran == {
        "fingerprint",
        "search@arx",
        "train@arx",
        "forecast@arx",
        "ensemble",
        "evaluate",
        "report",
        "track",
        "register",
    }
    assert_dvc_is_clean(workspace.root)
    _, parents, children = logged_runs(workspace)
    assert (len(parents), set(children)) == (2, set(FAMILIES))
    assert children["arx"].data.params["model.order"] == "3"
    assert parents[1].data.params["models.arx.order"] == "3"
    assert re.fullmatch(r"pipeline 1: \w+ \d+\.\d", parents[0].info.run_name)
    tags = [parents[1].data.tags[key] for key in ("mlflow.runName", "note", "changed")]
    assert tags == ["third order", "Is it enough?", "models.arx.order: search → 3"]

    assert "third order" in [flow["name"] for flow in ask_prefect(team_server, "flow_runs/filter")]
    boards = ask_prefect(team_server, "artifacts/filter")
    assert any(own["key"] == "leaderboard" and "| hbj |" in own["data"] for own in boards)


def test_one_worker_gives_the_same_bytes_as_several(first_run, workspace):
    workspace.params.write_text(workspace.params.read_text().replace("workers: 0", "workers: 1"))
    for folder in ("interim", "processed", "results"):
        shutil.rmtree(workspace.data / folder)
    by_family = [
        f"{verb}@{name}" for verb in FAMILY_STAGES for name in FAMILIES if name != "ensemble"
    ]
    rerun(workspace, "ingest", "fill", "window", *by_family)
    rerun(workspace, "ensemble", "fit_alarms", "replay", "evaluate", "report")
    assert contents(workspace.data) == contents(first_run[0].data)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["../bad.csv", "--set", "seed=1"], "bad.csv, line 2: glucose_mgdl 'high?'"),
        (["../missing"], "missing: no such file or folder"),
        (["--set", "search.trails=3"], "unknown setting search.trails"),
        (["--set", "horizons_min=[10]"], "horizons_min has 10"),
    ],
)
def test_bad_input_exits_2_with_one_message_and_changes_nothing(workspace, arguments, message):
    (workspace.root.parent / "bad.csv").write_text("time,glucose_mgdl\n2024-03-01T00:00,high?\n")
    before = contents(workspace.root)
    done = command("glucast", "run", *arguments, cwd=workspace.root, exit_code=2)
    (line,) = done.stderr.splitlines()
    assert message in line
    assert contents(workspace.root) == before


def test_with_no_data_a_fresh_clone_runs_on_simulated_people_until_it_gets_some(
    tmp_path, team_server
):
    clone = Workspace(tmp_path / "clone")
    for name in (*IGNORED, ".dvc/config", "dvc.yaml"):
        write_text(clone.root / name, (ROOT / name).read_text())
    changes = ["families=[persistence]", "simulation.people=2", "simulation.days=4"]
    changes += ["alarms.policies=[]", "workers=1"]
    clone.params.write_text(revise_params(clone.params, changes)[1])
    command("git", "init", cwd=clone.root)
    done = command("dvc", "repro", cwd=clone.root)
    assert "2 SIMULATED people" in done.stdout
    assert "warning" not in (done.stdout + done.stderr).lower()
    assert not clone.prefect_home.exists()
    assert_dvc_is_clean(clone.root)
    assert "ingest" in run_again(clone, team_server, "--set", "simulation.seed=1")
    assert "ingest" in run_again(clone, team_server, write_csv(tmp_path, person()))
    logged = [parent.data.params for parent in logged_runs(clone)[1]]
    assert [params["simulated"] for params in logged] == ["True", "True", "False"]
    assert len({params["data_hash"] for params in logged}) == 3
    assert champion(clone).card.simulated is False
    assert not clone.replaced.exists()


def test_missing_raw_data_is_never_swapped_for_simulated_people(workspace):
    shutil.rmtree(workspace.raw)
    assert "dvc pull" in command("glucast", "run", cwd=workspace.root, exit_code=2).stderr


def test_a_papers_experiment_prints_draws_and_logs(workspace, team_server):
    shown = command("glucast", "reproduce", "kalman", cwd=workspace.root, env=team_server).stdout
    assert re.search(r"adult-001 quiet: plain +7\.00 +\d", shown)
    assert "SIMULATED" in shown
    client, parents, _ = logged_runs(workspace)
    run, table = parents[-1], pd.read_csv(workspace.papers / "kalman/table1.csv", index_col=0)
    ours = table.at["adult-001 quiet: plain", "ours MAE"]
    assert run.data.metrics["table1/adult_001_quiet_plain/ours_MAE"] == pytest.approx(ours)
    assert {a.path for a in client.list_artifacts(run.info.run_id)} == {
        "table1.csv",
        "table2.csv",
        "table2_published.csv",
        "traces.png",
    }


def test_families_are_compared_in_the_ui(workspace):
    port, metrics = free_port(), json.loads(workspace.metrics.read_text())
    with started("glucast", "ui", "--port", port, cwd=workspace.root) as ui, chromium() as browser:

        def click(path):
            wait_until(lambda: browser.find_elements("xpath", path), 60)[0].click()

        def text_with(word):
            return wait_until(lambda: word in (text := page_text(browser)) and text, 60)

        address = re.search(r"http://\S+", next(ui.stdout))[0]
        wait_until(lambda: urllib.request.urlopen(f"http://127.0.0.1:{port}/health").status)
        browser.get(address)
        best = json.loads(workspace.best.read_text())["best"]
        listed = text_with("first run")
        assert f"\n{best}\n{round(metrics[best]['h30']['rmse_mgdl'], 2):g}\n" in listed
        assert f"model {best}" not in listed
        assert "Assistant" not in listed
        click("//*[@role='row'][.//a[starts-with(., 'pipeline')]]//button")
        for name in ("gbm", "neural"):
            click(f"//*[@role='row'][.//a[.='{name}']]//*[contains(@class, 'ag-checkbox-input')]")
        click("//button[.='Compare']")
        assert re.search(r"Metrics:\n\S*rmse", text_with("Parameters:"))  # The plot's.
        assert "model.leaves" in (compared := text_with("clarke_a_pct/h30"))
        for name in ("gbm", "neural"):
            assert f"\n{metrics[name]['h30']['clarke_a_pct']:.4g}\n" in compared

        run = logged_runs(workspace)[1][0].info
        browser.get(address.partition("?")[0] + f"/{run.run_id}")  # As a click leaves it.
        assert "\nModel registry\n" in text_with("logs in Prefect")  # The GenAI mode has none.
        to_prefect = browser.find_element("partial link text", "in Prefect").get_attribute("href")
        browser.get(address.replace("runs?", f"runs/{run.run_id}/artifacts/report.html?"))
        assert "error_by_horizon.png" in text_with("searches.png")
        browser.switch_to.frame(wait_until(lambda: browser.find_elements("tag name", "iframe"))[0])
        assert text_with("The best model is")

        first_page = re.search(r"http://\S+", next(ui.stdout))[0]
        prefect = first_page.partition("/v2")[0]
        access = {"PREFECT_API_URL": f"{prefect}/api", "PREFECT_API_AUTH_STRING": "guess"}
        with pytest.raises(HTTPError, match="401"):
            ask_prefect(access, "flow_runs/count")
        access["PREFECT_API_AUTH_STRING"] = workspace.prefect_secret.read_text().strip()
        (flow,) = ask_prefect(access, "flow_runs/filter")
        (link,) = (a for a in ask_prefect(access, "artifacts/filter") if a["key"] == "mlflow")
        assert f"http://127.0.0.1:{port}/#/experiments/1/runs/{run.run_id}" in link["data"]

        browser.get(first_page)
        password = wait_until(lambda: browser.find_elements("tag name", "input"), 60)[0]
        password.send_keys(access["PREFECT_API_AUTH_STRING"] + "\n")
        assert "Past week" not in text_with(run.run_name)
        browser.get(to_prefect)
        assert text_with("Task Runs")
        assert browser.current_url.startswith(f"{prefect}/v2/runs/flow-run/{flow['id']}")

        os.killpg(ui.pid, signal.SIGINT)
        assert (ui.communicate(timeout=60)[0], ui.returncode) == ("", 0)
    assert not is_listening(port)
