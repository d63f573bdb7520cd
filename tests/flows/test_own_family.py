"""The example of docs/own-models.md, from the file to the champion."""

import json
import random
import re
import sys

import pytest

from glucast.errors import FitError, InputError
from glucast.inference.forecasting import forecast
from glucast.models import user_families
from glucast.models.checks import check_forecaster
from glucast.models.families.arx import Arx
from glucast.models.families.persistence import Persistence
from glucast.workspace.ledger import champion
from glucast.workspace.params import revise_params
from workspaces import assert_dvc_is_clean, blocks, command, mlflow_runs

EXAMPLE, CHECK = blocks("docs/own-models.md", "python")
NAMING = 'models.ridge={class: "ridge.py:PooledRidge"}'
LEAVES_A_TRACE = "\nopen(__file__ + '.ran', 'w').close()\n"


@pytest.fixture(autouse=True)
def no_family_is_left_declared():
    with user_families.declaring({}):
        yield


def test_it_is_searched_scored_promoted_served_and_rerun_alone(study, team_server):
    def run(*arguments):
        done = command("glucast", "run", *arguments, cwd=study.root, env=team_server)
        return {name for name in re.findall(r"✓ (\S+)", done.stderr) if "@" in name}

    def said(*arguments):
        done = command("glucast", *arguments, cwd=study.root)
        return done.stdout + done.stderr

    file, trace = study.root / "ridge.py", study.root / "ridge.py.ran"
    file.write_text(EXAMPLE + LEAVES_A_TRACE)
    run("../later", "--set", NAMING, "--set=families=[arx,ridge,ensemble]", "--set=workers=2")
    figures = json.loads(study.metrics.read_text())["ridge"]["h30"]
    assert figures["rmse_ratio"] < 1
    assert 75 < figures["coverage_pct"] < 99
    (logged,) = [run for run in mlflow_runs(study, "family") if run.info.run_name == "ridge"]
    assert logged.data.metrics["trials"] == 3
    assert float(logged.data.params["model.alpha"]) > 0

    said("promote", 2)
    card = champion(study).card
    assert card.own_classes == {"ridge": "PooledRidge"}
    assert f"by {card.title}" in said("forecast", "../later/ann.csv")
    assert forecast(study.root / "../later/ann.csv", study.root, model="ridge")[0].title == "ridge"

    file.write_text(EXAMPLE.replace("10_000.0", "5_000.0") + LEAVES_A_TRACE)
    assert "another version of ridge.py" in said("forecast", "../later/ann.csv")
    (loading,) = blocks("docs/operations.md", "python")  # MLflow's copy has the code as it was.
    assert (
        card.family
        in command(sys.executable, "-c", f"{loading}print(forecasts.model)", cwd=study.root).stdout
    )
    assert run() == {"search@ridge", "train@ridge", "forecast@ridge"}
    assert champion(study).card.id != card.id
    assert_dvc_is_clean(study.root)

    trace.unlink()
    settings = study.params.read_text().replace("arx, ridge", "arx")
    study.params.write_text(re.sub(r"  ridge:\n    class.*\n", "", settings))
    assert "params.yaml does not name" in said("status")
    assert "by arx" in said("forecast", "../later/ann.csv")
    assert not trace.exists()


def test_the_example_passes_the_checks(tmp_path):
    (tmp_path / "ridge.py").write_text(EXAMPLE)
    assert command(sys.executable, "-c", CHECK, cwd=tmp_path).stderr == ""


class Peeking(Persistence):
    def _forecast(self, state, recording, origins, steps):
        return super()._forecast(
            state, recording, (origins + 1).clip(max=len(recording) - 1), steps
        )


class Unseeded(Arx):
    def fit_person(self, windows, seed):
        return Arx(penalty=random.uniform(1, 1e4)).fit_person(windows, seed)


class Pickling(Persistence):
    def _fit(self, windows, seed):
        return {"model": object()}


@pytest.mark.parametrize(
    ("kind", "fault"),
    [(Peeking, "later data changed"), (Unseeded, "same seed differ"), (Pickling, "not objects")],
)
def test_the_checks_catch_a_faulty_model(kind, fault):
    with pytest.raises(FitError, match=fault):
        check_forecaster(kind())


@pytest.mark.parametrize(
    ("source", "change", "message"),
    [
        (EXAMPLE, NAMING.replace("ridge.py", "lost.py"), "lost.py: cannot be read"),
        (EXAMPLE, NAMING.replace("ridge.py", "../ridge.py"), "a file within the workspace"),
        (EXAMPLE, NAMING.replace("models.ridge", "models.gbm"), "a name that glucast does not"),
        (EXAMPLE, NAMING.replace("PooledRidge", "Ridge"), "has no class Ridge that extends"),
        (EXAMPLE, NAMING.replace("}", ", alfa: 1}"), "did you mean alpha"),
        (EXAMPLE.replace(" = 100.0", ""), NAMING, "alpha needs a default"),
        (EXAMPLE.replace("def predict_", "def "), NAMING, "must define predict_changes"),
        ("\nimport sklarn", NAMING, "ridge.py, line 2: ModuleNotFoundError"),
        ("class (", NAMING, "ridge.py, line 1: invalid syntax"),
    ],
    ids=range(9),
)
def test_a_fault_is_named_before_any_work(tmp_path, source, change, message):
    (tmp_path / "ridge.py").write_text(source)
    with pytest.raises(InputError, match=message):
        revise_params(tmp_path / "params.yaml", [change])
