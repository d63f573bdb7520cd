"""The example of docs/own-models.md, from the file to the champion."""

import json
import random
import re
import sys
import warnings

import pytest

from glucast.errors import FitError
from glucast.inference.forecasting import forecast
from glucast.models import user_families
from glucast.models.checks import check_forecaster
from glucast.models.families.arx import Arx
from glucast.models.families.persistence import Persistence
from glucast.workspace.ledger import champion
from workspaces import (
    assert_dvc_is_clean,
    code_block_with,
    command,
    finished_steps,
    glucast,
    mlflow_runs,
    set_options,
)

EXAMPLE = code_block_with("class PooledRidge", "docs/own-models.md", "python")
DECLARATION = 'models.ridge={class: "ridge.py:PooledRidge"}'
TRACE_LINE = "\nopen(__file__ + '.ran', 'w').close()\n"
"""With this line, a Python file leaves a trace whenever it is run."""


@pytest.fixture(autouse=True)
def no_family_is_left_declared():
    """Keep a test's family from the tests that follow it in this process."""
    with user_families.declaring({}):
        yield


@pytest.mark.slow
def test_it_is_searched_scored_promoted_served_and_rerun_alone(study, team_server):
    source_file, export = study.root / "ridge.py", study.root / "../later/ann.csv"
    source_file.write_text(EXAMPLE + TRACE_LINE)
    options = set_options(DECLARATION, "families=[arx,ridge,ensemble]", "workers=2")
    glucast("run", export.parent, *options, cwd=study.root, env=team_server)
    assert_ridge_was_searched_and_scored(study)

    glucast("promote", 2, cwd=study.root)
    card = champion(study).card
    assert card.own_classes == {"ridge": "PooledRidge"}
    assert f"by {card.title}" in all_output(study, "forecast", export)
    assert forecast(export, study.root, model="ridge")[0].title == "ridge"

    source_file.write_text(EXAMPLE.replace("10_000.0", "5_000.0") + TRACE_LINE)
    assert "another version of ridge.py" in all_output(study, "forecast", export)
    # MLflow's copy of the champion has the code as it was.
    script = (
        code_block_with("load_model", "docs/operations.md", "python") + "print(forecasts.model)"
    )
    assert card.family in command(sys.executable, "-c", script, cwd=study.root).stdout
    steps = finished_steps(glucast("run", "--set=workers=1", cwd=study.root, env=team_server))
    family_stages = [step for step in steps if "@" in step]
    assert family_stages == ["search@ridge", "train@ridge", "forecast@ridge"]
    assert champion(study).card.id != card.id
    assert_dvc_is_clean(study.root)

    assert_ridge_is_not_run_once_params_drop_it(study, export)


def all_output(workspace, *arguments):
    """Run a command in a workspace, and return its standard output and error together."""
    result = glucast(*arguments, cwd=workspace.root)
    return result.stdout + result.stderr


def assert_ridge_was_searched_and_scored(workspace):
    """Check the family's figures in metrics.json, and its run in MLflow."""
    figures = json.loads(workspace.metrics.read_text())["ridge"]["h30"]
    assert figures["rmse_ratio"] < 1
    assert 75 < figures["coverage_pct"] < 99
    (run,) = [run for run in mlflow_runs(workspace, "family") if run.info.run_name == "ridge"]
    assert run.data.metrics["trials"] == 3
    assert float(run.data.params["model.alpha"]) > 0


def assert_ridge_is_not_run_once_params_drop_it(workspace, export):
    """Take the family out of params.yaml, and check that the champion cannot bring it back."""
    trace = workspace.root / "ridge.py.ran"
    trace.unlink()
    params_text = workspace.params.read_text().replace("arx, ridge", "arx")
    workspace.params.write_text(re.sub(r"  ridge:\n    class.*\n", "", params_text))
    # In new processes, because this one has already run the file, and would not run it again.
    assert "params.yaml does not name" in command("glucast", "status", cwd=workspace.root).stdout
    assert "by arx" in command("glucast", "forecast", export, cwd=workspace.root).stdout
    assert not trace.exists()


def test_the_example_passes_the_checks(tmp_path, monkeypatch, capsys):
    (tmp_path / "ridge.py").write_text(EXAMPLE)
    monkeypatch.syspath_prepend(tmp_path)
    script = code_block_with("check_forecaster", "docs/own-models.md", "python")
    with warnings.catch_warnings(action="error"):
        exec(script, {})
    assert sys.modules.pop("ridge").__file__ == str(tmp_path / "ridge.py")
    assert capsys.readouterr().err == ""


class SeesTheFuture(Persistence):
    """Forecasts from the reading after the origin."""

    def _forecast(self, state, recording, origins, steps):
        later_origins = (origins + 1).clip(max=len(recording) - 1)
        return super()._forecast(state, recording, later_origins, steps)


class IgnoresItsSeed(Arx):
    """Draws its penalty from Python's global generator."""

    def fit_person(self, windows, seed):
        return Arx(penalty=random.uniform(1, 1e4)).fit_person(windows, seed)


class NeedsPickle(Persistence):
    """Learns something that is not an array."""

    def _fit(self, windows, seed):
        return {"model": object()}


@pytest.mark.parametrize(
    ("model_class", "fault"),
    [
        (SeesTheFuture, "later data changed"),
        (IgnoresItsSeed, "same seed differ"),
        (NeedsPickle, "not objects"),
    ],
)
def test_the_checks_catch_a_faulty_model(model_class, fault):
    with pytest.raises(FitError, match=fault):
        check_forecaster(model_class())


@pytest.mark.parametrize(
    ("source", "change", "message"),
    [
        (EXAMPLE, DECLARATION.replace("ridge.py", "lost.py"), "lost.py: cannot be read"),
        (EXAMPLE, DECLARATION.replace("ridge.py", "../ridge.py"), "a file within the workspace"),
        (
            EXAMPLE,
            DECLARATION.replace("models.ridge", "models.gbm"),
            "a name that glucast does not",
        ),
        (EXAMPLE, DECLARATION.replace("PooledRidge", "Ridge"), "has no class Ridge that extends"),
        (EXAMPLE, DECLARATION.replace("}", ", alfa: 1}"), "did you mean alpha"),
        (EXAMPLE.replace(" = 100.0", ""), DECLARATION, "alpha needs a default"),
        (EXAMPLE.replace("def predict_", "def "), DECLARATION, "must define predict_changes"),
        ("\nimport sklarn", DECLARATION, "ridge.py, line 2: ModuleNotFoundError"),
        ("class (", DECLARATION, "ridge.py, line 1: invalid syntax"),
    ],
    ids=range(9),
)
def test_a_fault_is_named_before_any_work(tmp_path, source, change, message):
    (tmp_path / "ridge.py").write_text(source)
    assert message in glucast("run", "--set", change, cwd=tmp_path, exit_code=2).stderr
    assert [path.name for path in tmp_path.iterdir()] == ["ridge.py"]
