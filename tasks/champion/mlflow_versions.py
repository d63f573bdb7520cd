"""MLflow's model registry: a version for each best model, and an alias that follows the ledger."""

import math
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.metadata import version
from pathlib import Path

import mlflow.pyfunc
import pandas as pd
from mlflow.entities import Run
from mlflow.entities.model_registry import ModelVersion
from mlflow.models import ModelSignature
from mlflow.types import ColSpec, Schema

from glucast.errors import InputError
from glucast.recording import THERAPY
from glucast.tasks.champion.bundle import Bundle, Card
from glucast.tasks.champion.ledger import champion, explaining_damage, whole_champions
from glucast.tasks.results.metrics import headline_of
from glucast.tasks.tracking.tracker import Tracker
from glucast.tasks.tracking.views import KEY
from glucast.tasks.workspace import Workspace
from glucast.tasks.workspace.sources import code_version

ALIAS = "champion"
ID_TAG = "glucast.model_id"
LOADER = "glucast.flows.serving"
"""Registered models name this module, so it can never move."""
EXAMPLE_READINGS = 24
SHORTEST_ID, LONGEST_TEXT = 4, 5000


def register(tracker: Tracker, bundle: Bundle) -> str:
    """The bundle's version, which is made if there is none."""
    client, card = tracker.client, bundle.card
    if known := _versions(tracker, card.id):
        return str(known[0].version)
    errors = card.mean_rmse_mgdl()
    with tracker.run(f"model {card.title}", "model") as run_id:
        facts = {"family": card.family, "simulated": card.simulated, "data_hash": card.data_hash}
        figures = {f"rmse_mgdl/h{horizon}": own for horizon, (own, _) in errors.items()}
        tracker.log(run_id, facts | {"code_version": code_version()}, figures)
        tracker.log_data(run_id, card.people, card.data_hash)
        with tempfile.TemporaryDirectory() as folder:
            _save_pyfunc(bundle, Path(folder, "model"))
            client.log_artifacts(run_id, folder)
    if not client.search_registered_models(f"name = '{tracker.model_name}'"):
        about = "Glucose forecasts with 90% intervals. Research software, not a medical device."
        client.create_registered_model(tracker.model_name, description=about)
    shown = headline_of([f"h{horizon}" for horizon in errors])
    tags = {ID_TAG: card.id, "family": card.family, "data": card.data_hash[:8]}
    tags |= {f"rmse_{h}": f"{errors[int(h[1:])][0]:.2f}" for h in shown}
    source, about = f"runs:/{run_id}/model", _description(tracker, card)
    created = client.create_model_version(tracker.model_name, source, run_id, tags, None, about)
    return str(created.version)


def add_remark(tracker: Tracker, bundle: Bundle, text: str) -> None:
    known = tracker.client.get_model_version(tracker.model_name, register(tracker, bundle))
    about = "\n\n".join(filter(None, [known.description, text]))
    tracker.client.update_model_version(tracker.model_name, known.version, about[-LONGEST_TEXT:])


def mirror(tracker: Tracker, workspace: Workspace) -> None:
    """Register the workspace's champions, and give the alias to the one in use."""
    for bundle in whole_champions(workspace):
        register(tracker, bundle)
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
def fetched(tracker: Tracker, workspace: Workspace, model: str) -> Iterator[Bundle]:
    """By its version's number, or by its identity or the start of that."""
    for bundle in whole_champions(workspace):  # A clone's registry may not have them yet.
        register(tracker, bundle)
    versions = sorted(_versions(tracker), key=lambda own: int(own.version))
    ids = {str(own.version): own.tags[ID_TAG] for own in versions if ID_TAG in own.tags}
    wanted = model.strip().rpartition(" ")[2].lower()
    by_start = {
        own for own in ids.values() if len(wanted) >= SHORTEST_ID and own.startswith(wanted)
    }
    if len(found := {ids[wanted]} if wanted in ids else by_start) != 1:
        known = ", ".join(f"{own} (version {number})" for number, own in ids.items()) or "none yet"
        fault = "several models that start with" if found else "no model"
        raise InputError(f"the registry has {fault} {model}. It has: {known}")
    (model_id,) = found
    with tempfile.TemporaryDirectory() as folder:
        run_id, path = str(_versions(tracker, model_id)[0].run_id), f"model/data/{model_id}"
        bundle = Bundle(Path(tracker.client.download_artifacts(run_id, path, folder)))
        try:
            bundle.verify()
        except InputError:
            raise InputError(f"model {model_id} is damaged in MLflow. Choose another") from None
        yield bundle


def _description(tracker: Tracker, card: Card) -> str:
    errors = card.mean_rmse_mgdl()
    lines = [
        f"**{card.title}** learnt from {card.people}, up to {card.last_day}. "
        f"The data's hash is {card.data_hash}.",
        "",
        "| RMSE on its test days, in mg/dL | " + " | ".join(f"&emsp;{h} min" for h in errors),
        "|---" + "|--:" * len(errors),
    ]
    for column, name in enumerate([card.family, "persistence"]):
        lines.append(
            f"| {name} | " + " | ".join(f"{own[column]:.2f}" for own in errors.values()) + " |"
        )
    if run := _source_run(tracker, card):
        lines += ["", f"It comes from {tracker.link(run.info.run_name, run.info.run_id)}."]
    return "\n".join([*lines, "", f"`glucast promote {card.id}` makes it the champion."])


def _source_run(tracker: Tracker, card: Card) -> Run | None:
    """The run in which its family had these errors on these data. It may still be under way."""
    errors = {h: own for h, (own, _) in card.mean_rmse_mgdl().items()}
    same = f"params.data_hash = '{card.data_hash}'", f"params.family = '{card.family}'"
    for child in tracker.find("family", *same):
        last = child.data.metrics.get(f"{KEY}/rmse_by_horizon")
        if errors and last is not None and math.isclose(last, errors[max(errors)]):
            return tracker.client.get_run(child.data.tags["mlflow.parentRunId"])
    return None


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
        ColSpec("string", "remark"),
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
