"""Runs with nothing to do, with no data, and of a paper's experiment."""

import re
import shutil

import pandas as pd
import pytest

from glucast.files import write_text
from glucast.flows.runtime.prefect_server import free_port
from glucast.simulator.population import draw_patients
from glucast.tasks.papers import kalman
from glucast.tasks.tracking.tracker import open_tracker
from glucast.workspace import Workspace
from glucast.workspace.git import RULES_BY_FILE
from glucast.workspace.ledger import champion
from synthetic import person, write_csv
from workspaces import (
    ROOT,
    assert_dvc_is_clean,
    change_params,
    command,
    finished_steps,
    glucast,
    mlflow_runs,
    run_listing_imports,
)

SLOW_IMPORTS = {"lightgbm", "mlflow", "prefect", "scipy.optimize", "scipy.signal", "torch"}


def champion_line(output):
    """The line of a run's output that names the champion."""
    (line,) = re.findall(r"^Champion: arx.*", output, re.MULTILINE)
    return line


def test_a_run_with_nothing_to_do_asks_only_dvc_until_mlflows_records_change(study, team_server):
    assert study.mlflow_artifacts.as_uri().encode() not in study.mlflow_database.read_bytes()
    no_server = {"PREFECT_API_URL": f"http://127.0.0.1:{free_port()}/api"}
    after_the_move = glucast("run", cwd=study.root, env=no_server)
    assert finished_steps(after_the_move) == []
    assert study.mlflow_artifacts.as_uri().encode() in study.mlflow_database.read_bytes()

    output, modules = run_listing_imports("run", cwd=study.root, env=no_server)
    assert champion_line(output) == champion_line(after_the_move.stdout)
    assert SLOW_IMPORTS & modules == set()


def test_a_run_logs_its_results_again_if_mlflows_records_are_lost(study, team_server):
    shutil.rmtree(study.mlflow_database.parent)
    champion_id = champion(study).card.id
    result = glucast("run", cwd=study.root, env=team_server)
    assert champion_line(result.stdout).startswith(f"Champion: arx {champion_id} (version 1)")
    assert len(mlflow_runs(study, "pipeline")) == 1


def test_missing_raw_data_is_never_swapped_for_simulated_people(study):
    shutil.rmtree(study.raw)
    assert "dvc pull" in glucast("run", cwd=study.root, exit_code=2).stderr


@pytest.mark.slow
def test_a_fresh_clone_runs_on_simulated_people_until_it_gets_data(tmp_path, team_server):
    clone = Workspace(tmp_path / "clone")
    for name in (*RULES_BY_FILE, ".dvc/config", "dvc.yaml"):
        write_text(clone.root / name, (ROOT / name).read_text())
    change_params(clone, "families=[persistence]", "alarms.policies=[]", "workers=1")
    change_params(clone, "simulation.people=2", "simulation.days=4")
    command("git", "init", cwd=clone.root)
    repro = command("dvc", "repro", cwd=clone.root)
    assert "2 SIMULATED people" in repro.stdout
    assert "warning" not in (repro.stdout + repro.stderr).lower()
    assert not clone.prefect_home.exists()
    assert_dvc_is_clean(clone.root)

    for argument in ("--set=simulation.seed=1", write_csv(tmp_path, person(days=4))):
        assert "ingest" in finished_steps(glucast("run", argument, cwd=clone.root, env=team_server))
    logged_params = [run.data.params for run in mlflow_runs(clone, "pipeline")]
    assert [params["simulated"] for params in logged_params] == ["True", "True", "False"]
    assert len({params["data_hash"] for params in logged_params}) == 3
    assert champion(clone).card.simulated is False
    assert not clone.replaced.exists()


def test_a_papers_experiment_prints_draws_and_logs(study, team_server, monkeypatch):
    one_patient = draw_patients(1, 0)  # The paper has nine.
    monkeypatch.setattr(kalman, "draw_patients", lambda count, seed: one_patient)
    monkeypatch.setenv("LOKY_MAX_CPU_COUNT", "1")  # Starting workers takes longer than the work.
    output = glucast("reproduce", "kalman", cwd=study.root, env=team_server).stdout
    assert re.search(r"adult-001 quiet: plain +7\.00 +\d", output)
    assert "SIMULATED" in output
    (run,) = mlflow_runs(study, "paper")
    table = pd.read_csv(study.papers / "kalman/table1.csv", index_col=0)
    our_mae = table.at["adult-001 quiet: plain", "ours MAE"]
    assert run.data.metrics["table1/adult_001_quiet_plain/ours_MAE"] == pytest.approx(our_mae)
    artifacts = open_tracker(study).client.list_artifacts(run.info.run_id)
    paths = {artifact.path for artifact in artifacts}
    assert paths == {"table1.csv", "table2.csv", "table2_published.csv", "traces.png"}
