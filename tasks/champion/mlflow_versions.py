"""MLflow's model registry: a version for each best model, and an alias that follows the ledger."""

import tempfile
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.metadata import version
from pathlib import Path

import mlflow.pyfunc
import pandas as pd
from mlflow.entities.model_registry import ModelVersion
from mlflow.models import ModelSignature
from mlflow.types import ColSpec, Schema

from glucast.errors import InputError
from glucast.recording import THERAPY
from glucast.tasks.champion.bundle import Bundle, Card
from glucast.tasks.champion.ledger import champion, explaining_damage
from glucast.tasks.tracking.tracker import Tracker
from glucast.tasks.workspace import Workspace
from glucast.tasks.workspace.sources import code_version

ALIAS = "champion"
ID_TAG = "glucast.model_id"
LOADER = "glucast.flows.serving"
"""Registered models name this module, so it can never move."""
EXAMPLE_READINGS = 24


def register(tracker: Tracker, bundle: Bundle) -> str:
    """The bundle's version, which is made if there is none."""
    client, card = tracker.client, bundle.card
    if known := _versions(tracker, card.id):
        return str(known[0].version)
    with tracker.run(f"model {card.family} {card.id}", "model") as run_id:
        facts = {"family": card.family, "simulated": card.simulated, "data_hash": card.data_hash}
        tracker.log(run_id, facts | {"code_version": code_version()}, {})
        with tempfile.TemporaryDirectory() as folder:
            _save_pyfunc(bundle, Path(folder, "model"))
            client.log_artifacts(run_id, folder)
    if not client.search_registered_models(f"name = '{tracker.model_name}'"):
        about = "Glucose forecasts with 90% intervals. Research software, not a medical device."
        client.create_registered_model(tracker.model_name, description=about)
    tags = {ID_TAG: card.id, "family": card.family}
    created = client.create_model_version(tracker.model_name, f"runs:/{run_id}/model", run_id, tags)
    return str(created.version)


def mirror(tracker: Tracker, workspace: Workspace) -> None:
    """Give the alias to the workspace's champion."""
    if current := champion(workspace):
        with explaining_damage():
            current.verify()
        number = register(tracker, current)
        tracker.client.set_registered_model_alias(tracker.model_name, ALIAS, number)
    workspace.unmirrored.unlink(missing_ok=True)


def is_mirrored(tracker: Tracker, workspace: Workspace) -> bool:
    if (current := champion(workspace)) is None:
        return True
    known = {str(own.version) for own in _versions(tracker, current.folder.name)}
    aliases = tracker.client.get_registered_model(tracker.model_name).aliases if known else {}
    return str(aliases.get(ALIAS)) in known and not workspace.unmirrored.exists()


@contextmanager
def fetched(tracker: Tracker, number: int) -> Iterator[Bundle]:
    versions = {int(own.version): own for own in _versions(tracker) if ID_TAG in own.tags}
    if number not in versions:
        known = ", ".join(map(str, sorted(versions))) or "none yet"
        raise InputError(f"the registry has no version {number}. It has: {known}")
    with tempfile.TemporaryDirectory() as folder:
        path = f"model/data/{versions[number].tags[ID_TAG]}"
        bundle = Bundle(
            Path(tracker.client.download_artifacts(str(versions[number].run_id), path, folder))
        )
        try:
            bundle.verify()
        except InputError:
            raise InputError(f"version {number} is damaged in MLflow. Choose another") from None
        yield bundle


def _versions(tracker: Tracker, model_id: str | None = None) -> list[ModelVersion]:
    condition = f" AND tags.`{ID_TAG}` = '{model_id}'" if model_id else ""
    return tracker.client.search_model_versions(f"name = '{tracker.model_name}'{condition}")


def _save_pyfunc(bundle: Bundle, path: Path) -> None:
    text = [ColSpec("string", name) for name in ("subject", "time")]
    therapy = [ColSpec("double", name, required=False) for name in THERAPY]
    outputs = [
        *(ColSpec("string", name) for name in ("subject", "model", "origin")),
        ColSpec("long", "horizon_min"),
        *(ColSpec("double", f"{name}_mgdl") for name in ("predicted", "lower", "upper")),
    ]
    with warnings.catch_warnings(action="ignore"):
        mlflow.pyfunc.save_model(
            str(path),
            loader_module=LOADER,
            data_path=str(bundle.folder),
            signature=ModelSignature(
                Schema([*text, ColSpec("double", "glucose_mgdl"), *therapy]), Schema([*outputs])
            ),
            input_example=_example(bundle.card),
            # Not glucast itself: it is in no package index, where the name could be anyone's.
            pip_requirements=[f"mlflow=={version('mlflow')}"],
        )


def _example(card: Card) -> pd.DataFrame:
    """Made-up readings, for someone whom the model knows."""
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
