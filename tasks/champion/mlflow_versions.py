"""MLflow's model registry: a version for each best model, and an alias that follows the ledger."""

import math
import re
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.metadata import version
from pathlib import Path

import mlflow.artifacts
import mlflow.pyfunc
import pandas as pd
from mlflow.entities import LoggedModel, LoggedModelOutput
from mlflow.entities.model_registry import ModelVersion
from mlflow.exceptions import MlflowException
from mlflow.models import ModelSignature
from mlflow.types import ColSpec, Schema

from glucast.errors import InputError
from glucast.recording import THERAPY
from glucast.results.metrics import headline_of
from glucast.tasks.tracking.tracker import Tracker
from glucast.tasks.tracking.views import KEY
from glucast.workspace import Workspace
from glucast.workspace.bundle import Bundle, Card
from glucast.workspace.ledger import champion, explaining_damage, whole_champions
from glucast.workspace.sources import code_version

ALIAS = "champion"
ID_TAG = "glucast.model_id"
LOADER = "glucast.flows.serving"
"""Registered models name this module, so it can never move."""
EXAMPLE_READINGS = 24
SHORTEST_ID, LONGEST_TEXT = 4, 5000
IN_USE = "It is the champion."
RUN_LINK = re.compile(r"\[([^\n]*)\]\(#/experiments/\w+/runs/(\w+)\)")
"""As earlier releases wrote it into a version's description."""


def register(tracker: Tracker, bundle: Bundle) -> str:
    """The bundle's version, which is made if there is none."""
    client, card = tracker.client, bundle.card
    if known := _versions(tracker, card.id):
        return str(known[0].version)
    errors = card.mean_rmse_mgdl()
    model = _log_model(tracker, bundle)
    if not client.search_registered_models(f"name = '{tracker.model_name}'"):
        about = "Glucose forecasts with 90% intervals. Research software, not a medical device."
        client.create_registered_model(tracker.model_name, description=about)
    shown = headline_of([f"h{horizon}" for horizon in errors])
    tags = {ID_TAG: card.id, "family": card.family, "data": card.data_hash[:8]}
    tags |= {f"rmse_{h}": f"{errors[int(h[1:])][0]:.2f}" for h in shown}
    # By its path, since the registry would look for `models:/ID` in the default tracking store.
    created = client.create_model_version(
        tracker.model_name,
        model.artifact_location,
        model.source_run_id,
        tags,
        description=_description(card),
        model_id=model.model_id,
    )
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
    refresh_descriptions(tracker)
    workspace.unmirrored.unlink(missing_ok=True)


def aliased_id(tracker: Tracker) -> str | None:
    """The identity of the model that the registry calls the champion."""
    if not (versions := _versions(tracker)):
        return None
    number = str(tracker.client.get_registered_model(tracker.model_name).aliases.get(ALIAS))
    return next((v.tags.get(ID_TAG) for v in versions if str(v.version) == number), None)


def refresh_descriptions(tracker: Tracker) -> None:
    """Say on each version's page whether it is the champion, and drop links to runs that are gone.

    The rest of the text stays, since people can edit it.
    """
    champion_id = aliased_id(tracker)
    for known in _versions(tracker):
        if ID_TAG not in known.tags or not known.description:
            continue
        model_id = known.tags[ID_TAG]
        advice = _how_to_promote(model_id)
        old, new = (advice, IN_USE) if model_id == champion_id else (IN_USE, advice)
        about = RUN_LINK.sub(
            lambda link: link[0] if _run_exists(tracker, link[2]) else link[1],
            known.description.replace(old, new),
        )
        if about != known.description:
            tracker.client.update_model_version(
                tracker.model_name, known.version, about[-LONGEST_TEXT:]
            )


def is_mirrored(tracker: Tracker, workspace: Workspace) -> bool:
    if (current := champion(workspace)) is None:
        return True
    return aliased_id(tracker) == current.folder.name and not workspace.unmirrored.exists()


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
        path = f"{_versions(tracker, model_id)[0].source}/data/{model_id}"
        copy = mlflow.artifacts.download_artifacts(
            path, dst_path=folder, tracking_uri=tracker.client.tracking_uri
        )
        bundle = Bundle(Path(copy))
        try:
            bundle.verify()
        except InputError:
            raise InputError(f"model {model_id} is damaged in MLflow. Choose another") from None
        yield bundle


def _log_model(tracker: Tracker, bundle: Bundle) -> LoggedModel:
    """A logged model belongs to a run, but its files lie apart, and so outlast `mlflow gc`."""
    client, card = tracker.client, bundle.card
    facts = {"family": card.family, "simulated": str(card.simulated), "data_hash": card.data_hash}
    run_id = _training_run(tracker, card) or _stand_in_run(tracker, card, facts)
    facts["code_version"] = code_version()
    model = client.create_logged_model(tracker.experiment, card.title, run_id, params=facts)
    with tempfile.TemporaryDirectory() as folder:
        _save_pyfunc(bundle, Path(folder, "model"))
        client.log_model_artifacts(model.model_id, str(Path(folder, "model")))
    client.log_outputs(run_id, [LoggedModelOutput(model.model_id, 0)])
    return client.finalize_logged_model(model.model_id, "READY")


def _stand_in_run(tracker: Tracker, card: Card, facts: dict[str, str]) -> str:
    """For a model whose training this MLflow has no record of, such as a collaborator's."""
    with tracker.run(f"model {card.title}", "model") as run_id:
        errors = {f"rmse_mgdl/h{h}": rmse for h, (rmse, _) in card.mean_rmse_mgdl().items()}
        tracker.log(run_id, facts, errors)
        tracker.log_data(run_id, card.people, card.data_hash)
    return run_id


def _description(card: Card) -> str:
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
    return "\n".join([*lines, "", _how_to_promote(card.id)])


def _how_to_promote(model_id: str) -> str:
    return f"`glucast promote {model_id}` makes it the champion."


def _training_run(tracker: Tracker, card: Card) -> str | None:
    """The family's run that had these errors on these data. A run that reused it comes second."""
    errors = {horizon: rmse for horizon, (rmse, _) in card.mean_rmse_mgdl().items()}
    same = f"params.data_hash = '{card.data_hash}'", f"params.family = '{card.family}'"
    runs = tracker.find("family", *same)
    for run in sorted(runs, key=lambda run: run.data.tags.get("glucast.reused") == "True"):
        last = run.data.metrics.get(f"{KEY}/rmse_by_horizon")
        if errors and last is not None and math.isclose(last, errors[max(errors)]):
            return run.info.run_id
    return None


def _run_exists(tracker: Tracker, run_id: str) -> bool:
    try:
        tracker.client.get_run(run_id)
    except MlflowException as error:
        return error.error_code != "RESOURCE_DOES_NOT_EXIST"
    return True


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
