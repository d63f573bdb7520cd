"""`dvc repro` runs all of its stages in one process, which fails and ends as each of them would."""

import os
import signal
import sys

import psutil
import pytest

from glucast.tasks.execution.scaffold import GRAPH, scaffold
from glucast.workspace import Workspace
from glucast.workspace.params import revise_params
from synthetic import person, write_csv
from workspaces import (
    assert_all_end,
    command,
    mlflow_runs,
    start_in_background,
    stored_trials,
    wait_until,
)

PRINTING_FAMILY = """
import os
from glucast.models.families.arx import Arx

class Printing(Arx):
    def _fit(self, windows, seed):
        print("fitted in", os.getpid(), "with telemetry off:", os.environ["DO_NOT_TRACK"])
        return super()._fit(windows, seed)
"""


def new_workspace(folder, *changes):
    """A workspace that has not been run, with one family that prints where it is fitted."""
    workspace = Workspace(folder)
    write_csv(workspace.raw, person(days=3))
    (folder / "printing.py").write_text(PRINTING_FAMILY)
    family = ["families=[printing]", "models.printing.class=printing.py:Printing"]
    _, params_text = revise_params(workspace.params, [*family, "workers=1", *changes])
    scaffold(workspace, params_text, GRAPH.read_text())
    return workspace


def test_the_command_that_dvc_starts_for_each_stage_imports_no_numpy(tmp_path):
    script = "import sys, glucast.cli.app, glucast.flows.launch.dvc_stage; print(*sys.modules)"
    assert "numpy" not in command(sys.executable, "-c", script, cwd=tmp_path).stdout.split()


@pytest.mark.slow
def test_the_stages_share_one_process_which_prints_to_dvcs_output_and_ends_with_it(tmp_path):
    workspace = new_workspace(tmp_path, "search.trials=1")
    output = command("dvc", "repro", "train@printing", cwd=tmp_path).stdout
    in_search, in_train = [line for line in output.splitlines() if line.startswith("fitted in")]
    assert in_search == in_train
    assert in_search.endswith("telemetry off: true")
    (run,) = mlflow_runs(workspace, "pipeline")
    assert (run.info.run_name, run.info.status) == ("pipeline 1: up to train@printing", "FINISHED")


@pytest.mark.slow
def test_a_stages_error_reaches_dvc_as_one_line_with_its_exit_code(tmp_path):
    workspace = new_workspace(tmp_path)
    (workspace.raw / "p1.csv").write_text("time,glucose_mgdl\n2024-03-01T00:00,high?\n")
    errors = command("dvc", "repro", cwd=tmp_path, exit_code=255).stderr
    assert "p1.csv, line 2: glucose_mgdl 'high?'" in errors
    assert "glucast stage ingest, exited with 2" in errors
    assert "Traceback" not in errors
    assert mlflow_runs(workspace, "pipeline")[0].info.status == "FAILED"


def press_ctrl_c(dvc):
    os.killpg(dvc.pid, signal.SIGINT)


def kill_stage_command(dvc):
    for process in psutil.Process(dvc.pid).children(recursive=True):
        process.kill()


@pytest.mark.slow
@pytest.mark.parametrize("interrupt", [press_ctrl_c, kill_stage_command])
def test_an_interrupted_stage_stops_the_server(tmp_path, interrupt):
    workspace = new_workspace(tmp_path, "search.trials=5000")
    with start_in_background("dvc", "repro", cwd=tmp_path) as dvc:
        server_pid = int(next(line for line in dvc.stdout if "fitted in" in line).split()[2])
        server = psutil.Process(server_pid)
        wait_until(lambda: stored_trials(workspace, "printing") > 0)
        interrupt(dvc)
        assert "Traceback" not in dvc.stdout.read()
        assert dvc.wait() != 0
        assert_all_end([server])
    assert mlflow_runs(workspace, "pipeline")[0].info.status == "KILLED"
