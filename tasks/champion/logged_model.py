"""Logging a bundle to MLflow as a pyfunc model, which a registered version then points to."""

import math
import warnings
from importlib.metadata import version
from pathlib import Path
from tempfile import TemporaryDirectory

import mlflow.pyfunc
import pandas as pd
from mlflow.entities import LoggedModel, LoggedModelOutput
from mlflow.models import ModelSignature
from mlflow.types import ColSpec, Schema

from glucast.recording import THERAPY
from glucast.tasks.tracking.tracker import Tracker
from glucast.tasks.tracking.views import KEY_GROUP
from glucast.workspace.bundle import Bundle, Card
from glucast.workspace.sources import code_version

LOADER_MODULE = "glucast.flows.serving"
"""Registered models name this module, so it can never move."""
EXAMPLE_READINGS = 24


def log_model(tracker: Tracker, bundle: Bundle) -> LoggedModel:
    """Log a bundle as an output of the run that trained it.

    A logged model's files are stored apart from its run's, so they survive `mlflow gc` of the run.
    """
    client, card = tracker.client, bundle.card
    params = {"family": card.family, "simulated": str(card.simulated), "data_hash": card.data_hash}
    run_id = _find_training_run(tracker, card) or _log_placeholder_run(tracker, card, params)
    model = client.create_logged_model(
        tracker.experiment, card.title, run_id, params=params | {"code_version": code_version()}
    )
    with TemporaryDirectory() as folder:
        save_pyfunc(bundle, Path(folder, "model"))
        client.log_model_artifacts(model.model_id, str(Path(folder, "model")))
    client.log_outputs(run_id, [LoggedModelOutput(model.model_id, step=0)])
    return client.finalize_logged_model(model.model_id, "READY")


def save_pyfunc(bundle: Bundle, path: Path) -> None:
    """Write a bundle as a folder that `mlflow.pyfunc.load_model` can open."""
    with warnings.catch_warnings(action="ignore"):
        mlflow.pyfunc.save_model(
            str(path),
            loader_module=LOADER_MODULE,
            data_path=str(bundle.folder),
            signature=_signature(),
            input_example=_input_example(bundle.card),
            # glucast is left out. It is in no package index, so anyone could publish that name.
            pip_requirements=[f"mlflow=={version('mlflow')}"],
        )


def _find_training_run(tracker: Tracker, card: Card) -> str | None:
    """Find the family's run that had the card's error on the card's data, and return its id."""
    errors = card.mean_rmse_mgdl()
    if not errors:
        return None
    longest_horizon_rmse_mgdl, _ = errors[max(errors)]
    runs = tracker.find(
        "family", f"params.data_hash = '{card.data_hash}'", f"params.family = '{card.family}'"
    )
    # A run that trained the model comes before one that only reused it.
    runs.sort(key=lambda run: run.data.tags.get("glucast.reused") == "True")
    for run in runs:
        # A run's metrics hold only a curve's last point, which here is the longest horizon's.
        logged_rmse_mgdl = run.data.metrics.get(f"{KEY_GROUP}/rmse_by_horizon", math.nan)
        if math.isclose(logged_rmse_mgdl, longest_horizon_rmse_mgdl):
            return run.info.run_id
    return None


def _log_placeholder_run(tracker: Tracker, card: Card, params: dict[str, str]) -> str:
    """Log a run for a model that was trained elsewhere, such as a collaborator's."""
    metrics = {
        f"rmse_mgdl/h{horizon_min}": rmse_mgdl
        for horizon_min, (rmse_mgdl, _) in card.mean_rmse_mgdl().items()
    }
    with tracker.run(f"model {card.title}", "model") as run_id:
        tracker.log(run_id, params, metrics)
        tracker.log_data(run_id, card.people, card.data_hash)
    return run_id


def _signature() -> ModelSignature:
    """Describe the model's input, which is rows of plain CSV, and its table of forecasts."""
    inputs = Schema(
        [
            ColSpec("string", "subject"),
            ColSpec("string", "time"),
            ColSpec("double", "glucose_mgdl"),
            *(ColSpec("double", name, required=False) for name in THERAPY),
        ]
    )
    outputs = Schema(
        [
            ColSpec("string", "subject"),
            ColSpec("string", "model"),
            ColSpec("string", "origin"),
            ColSpec("long", "horizon_min"),
            ColSpec("double", "predicted_mgdl"),
            ColSpec("double", "lower_mgdl"),
            ColSpec("double", "upper_mgdl"),
            ColSpec("string", "remark"),
        ]
    )
    return ModelSignature(inputs, outputs)


def _input_example(card: Card) -> pd.DataFrame:
    """Make up a few readings, for someone whom the model knows."""
    subject, step_min = next(iter(card.step_min.items()))
    times = pd.date_range("2000-01-01T08:00", periods=EXAMPLE_READINGS, freq=f"{step_min}min")
    return pd.DataFrame(
        {
            "subject": subject,
            "time": times.strftime("%Y-%m-%dT%H:%M"),
            "glucose_mgdl": 110.0 + pd.RangeIndex(EXAMPLE_READINGS),
            **dict.fromkeys(THERAPY, 0.0),
            "basal_u_per_h": 0.8,
        }
    )
