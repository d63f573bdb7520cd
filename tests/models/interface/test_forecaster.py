"""The errors that a forecaster gives for bad requests, and its model file."""

import json
import sys

import numpy as np
import pytest

from glucast.errors import FitError, InputError
from glucast.models import family, load
from glucast.models.interface import storage
from synthetic import person
from workspaces import command

Arx = family("arx")


@pytest.mark.parametrize(
    ("recording", "horizon_min", "message"),
    [
        (person("stranger"), 30, "personal model, and was not fitted on 'stranger'"),
        (person(step_min=15), 30, "fitted for 5-min steps"),
        (person(), 90, "up to 60 min ahead"),
    ],
)
def test_a_personal_model_refuses_what_it_was_not_fitted_for(recording, horizon_min, message):
    with pytest.raises(InputError, match=message):
        Arx().fit([person()]).forecast(recording, [100], [horizon_min])


def test_an_unfitted_model_says_so():
    with pytest.raises(InputError, match="has not been fitted"):
        Arx().forecast(person(), [100], [30])


def test_too_few_windows_is_a_failure_to_fit():
    with pytest.raises(FitError, match="there are 7"):
        Arx().fit([person().head(30)])


def test_a_damaged_model_file_is_named(tmp_path):
    path = tmp_path / "model.npz"
    Arx().fit([person()]).save(path)
    path.write_bytes(path.read_bytes()[:-200])
    with pytest.raises(InputError, match=r"model\.npz: is damaged"):
        load(path)


def test_a_pickle_in_a_model_file_is_not_opened(tmp_path):
    np.savez(tmp_path / "model.npz", header=np.array([{"format_version": 1}], dtype=object))
    with pytest.raises(InputError, match="not a glucast model"):
        load(tmp_path / "model.npz")


def test_a_model_from_a_later_format_asks_for_an_upgrade(tmp_path):
    header = {"format_version": storage.FORMAT_VERSION + 1, "family": "arx", "settings": {}}
    np.savez(tmp_path / "model.npz", header=json.dumps(header))
    with pytest.raises(InputError, match="Upgrade glucast"):
        load(tmp_path / "model.npz")


@pytest.mark.parametrize(
    ("name", "settings"), [("nar", {"epochs": 1}), ("neural", {"networks": 1, "steps": 20})]
)
def test_opening_a_network_imports_no_heavy_tool(tmp_path, name, settings):
    family(name)(**settings).fit([person(days=1)]).save(tmp_path / "model.npz")
    script = "import sys, glucast.models; glucast.models.load('model.npz'); print(*sys.modules)"
    modules = command(sys.executable, "-c", script, cwd=tmp_path).stdout.split()
    assert f"glucast.models.families.{name}" in modules
    assert not {"torch", "prefect", "mlflow", "dvc", "optuna"} & set(modules)
