"""The champion, as MLflow's registry loads and serves it."""

import json

import mlflow.pyfunc
import pandas as pd
import pytest
import requests
from mlflow.exceptions import MlflowException

from glucast.flows.runtime.prefect_server import free_port
from glucast.inference.forecasting import forecast
from workspaces import champion_version, start_in_background, wait_until

CHAMPION_URI = "models:/glucast@champion"
FORECAST_COLUMNS = ["predicted_mgdl", "lower_mgdl", "upper_mgdl"]


@pytest.fixture
def export(study):
    """The path of an export with more days than the champion was trained on."""
    assert champion_version(study) == 1  # Opening MLflow also tells it that the folder has moved.
    return study.root / "../later/ann.csv"


def assert_same_as_the_command(predictions, export, workspace):
    """Check MLflow's forecasts for an export against those of `glucast forecast`."""
    (expected,) = forecast(export, workspace.root)
    pd.testing.assert_frame_equal(predictions[FORECAST_COLUMNS], expected.table[FORECAST_COLUMNS])


def test_the_registered_champion_forecasts_as_the_command_does(study, export, monkeypatch):
    monkeypatch.setenv("MLFLOW_TRACKING_URI", study.tracking_uri)
    monkeypatch.setenv("MLFLOW_ALLOW_PICKLE_DESERIALIZATION", "false")
    model = mlflow.pyfunc.load_model(CHAMPION_URI)
    rows = pd.read_csv(export).assign(subject="ann")
    predictions = model.predict(rows)
    assert_same_as_the_command(predictions, export, study)
    assert model.metadata.signature.outputs.input_names() == list(predictions)
    assert model.predict(model.input_example)[FORECAST_COLUMNS].notna().all(axis=None)
    assert not list(study.mlflow_artifacts.rglob("*.p*kl*"))
    with pytest.raises(MlflowException, match="was not fitted on 'eve'"):
        model.predict(rows.assign(subject="eve"))


@pytest.mark.slow
def test_the_served_champion_forecasts_as_the_command_does(study, export):
    rows = pd.read_csv(export).assign(subject="ann")
    body = {"dataframe_split": json.loads(rows.to_json(orient="split", index=False))}
    port = free_port()
    serve = ["mlflow", "models", "serve", "-m", CHAMPION_URI, "--env-manager", "local"]
    environment = {
        "MLFLOW_TRACKING_URI": "sqlite:///mlruns/mlflow.db",
        "MLFLOW_ALLOW_PICKLE_DESERIALIZATION": "false",
    }
    with start_in_background(*serve, "--port", port, cwd=study.root, env=environment):
        url = f"http://127.0.0.1:{port}/invocations"
        reply = wait_until(lambda: requests.post(url, json=body, timeout=60).json())
    assert_same_as_the_command(pd.DataFrame(reply["predictions"]), export, study)
