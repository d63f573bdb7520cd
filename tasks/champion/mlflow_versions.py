"""MLflow's model registry: a version for each run's best model, and the alias `champion`.

The workspace's ledger says which model is the champion. The alias only mirrors it.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import mlflow.artifacts
from mlflow.entities.model_registry import ModelVersion
from mlflow.exceptions import MlflowException

from glucast.compat.run_links import without_dead_run_links
from glucast.errors import InputError
from glucast.results.metrics import pick_headline_horizons
from glucast.tasks.champion.logged_model import log_model
from glucast.tasks.tracking.tracker import Tracker
from glucast.workspace import Workspace
from glucast.workspace.bundle import Bundle, Card
from glucast.workspace.ledger import champion, explaining_damage, intact_champions

ALIAS = "champion"
MODEL_ID_TAG = "glucast.model_id"
MIN_ID_PREFIX_CHARACTERS = 4
MAX_DESCRIPTION_CHARACTERS = 5000
MODEL_DESCRIPTION = "Glucose forecasts with 90% intervals. Research software, not a medical device."
CHAMPION_SENTENCE = "It is the champion."


def register(tracker: Tracker, bundle: Bundle) -> str:
    """Add a bundle to the registry, unless it is there already, and return its version number."""
    client, card = tracker.client, bundle.card
    if versions := _find_versions(tracker, card.id):
        return str(versions[0].version)
    model = log_model(tracker, bundle)
    if not client.search_registered_models(f"name = '{tracker.model_name}'"):
        client.create_registered_model(tracker.model_name, description=MODEL_DESCRIPTION)
    version = client.create_model_version(
        tracker.model_name,
        # Give the path, since the registry would look for `models:/ID` in the default store.
        model.artifact_location,
        model.source_run_id,
        _version_tags(card),
        description=_version_description(card),
        model_id=model.model_id,
    )
    return str(version.version)


def add_remark(tracker: Tracker, bundle: Bundle, text: str) -> None:
    """Add a paragraph to the description of a bundle's version."""
    version = tracker.client.get_model_version(tracker.model_name, register(tracker, bundle))
    description = f"{version.description}\n\n{text}" if version.description else text
    _set_description(tracker, version, description)


def mirror(tracker: Tracker, workspace: Workspace) -> None:
    """Register the workspace's champions, and give the alias to the one in use."""
    for bundle in intact_champions(workspace):
        register(tracker, bundle)
    if current_champion := champion(workspace):
        with explaining_damage():
            current_champion.verify()
        number = register(tracker, current_champion)
        tracker.client.set_registered_model_alias(tracker.model_name, ALIAS, number)
    refresh_descriptions(tracker)
    workspace.unmirrored.unlink(missing_ok=True)


def is_mirrored(tracker: Tracker, workspace: Workspace) -> bool:
    """Tell whether the registry has caught up with the workspace's ledger."""
    current_champion = champion(workspace)
    if current_champion is None:
        return True
    has_alias = aliased_model_id(tracker) == current_champion.folder.name
    return has_alias and not workspace.unmirrored.exists()


def aliased_model_id(tracker: Tracker) -> str | None:
    """Return the id of the model that has the alias `champion`, if any has."""
    model_ids = _model_ids_by_version(tracker)
    if not model_ids:
        return None
    aliases = tracker.client.get_registered_model(tracker.model_name).aliases
    return model_ids.get(str(aliases.get(ALIAS)))


def refresh_descriptions(tracker: Tracker) -> None:
    """Say on each version's page whether it is the champion, and drop links to deleted runs.

    The rest of the text is left as it is, since people can edit it.
    """
    champion_id = aliased_model_id(tracker)
    for version in _find_versions(tracker):
        if MODEL_ID_TAG not in version.tags or not version.description:
            continue
        model_id = version.tags[MODEL_ID_TAG]
        if model_id == champion_id:
            description = version.description.replace(_how_to_promote(model_id), CHAMPION_SENTENCE)
        else:
            description = version.description.replace(CHAMPION_SENTENCE, _how_to_promote(model_id))
        description = without_dead_run_links(description, partial(_run_exists, tracker))
        if description != version.description:
            _set_description(tracker, version, description)


@contextmanager
def fetched(tracker: Tracker, workspace: Workspace, model: str) -> Iterator[Bundle]:
    """Give a temporary copy of a registered model.

    `model` is a version number, a model id, or the start of a model id.
    """
    for bundle in intact_champions(workspace):  # A clone's registry may not have them yet.
        register(tracker, bundle)
    model_id = _resolve_model_id(tracker, model)
    source = _find_versions(tracker, model_id)[0].source
    with TemporaryDirectory() as folder:
        path = mlflow.artifacts.download_artifacts(
            f"{source}/data/{model_id}", dst_path=folder, tracking_uri=tracker.client.tracking_uri
        )
        bundle = Bundle(Path(path))
        try:
            bundle.verify()
        except InputError:
            raise InputError(f"model {model_id} is damaged in MLflow. Choose another") from None
        yield bundle


def _resolve_model_id(tracker: Tracker, model: str) -> str:
    """Return the id of the one registered model that the user's text names."""
    model_ids = _model_ids_by_version(tracker)
    last_word = model.strip().rpartition(" ")[2].lower()  # A title has the family's name first.
    if last_word in model_ids:
        return model_ids[last_word]
    matches = set()
    if len(last_word) >= MIN_ID_PREFIX_CHARACTERS:
        matches = {model_id for model_id in model_ids.values() if model_id.startswith(last_word)}
    if len(matches) == 1:
        return matches.pop()
    fault = "several models that start with" if matches else "no model"
    choices = [f"{model_id} (version {number})" for number, model_id in model_ids.items()]
    raise InputError(
        f"the registry has {fault} {model}. It has: {', '.join(choices) or 'none yet'}"
    )


def _model_ids_by_version(tracker: Tracker) -> dict[str, str]:
    """Return the model id of each version that glucast registered, from the oldest."""
    versions = sorted(_find_versions(tracker), key=lambda version: int(version.version))
    return {
        str(version.version): version.tags[MODEL_ID_TAG]
        for version in versions
        if MODEL_ID_TAG in version.tags
    }


def _find_versions(tracker: Tracker, model_id: str | None = None) -> list[ModelVersion]:
    """Return all versions of the registered model, or only those with the given model id."""
    version_filter = f"name = '{tracker.model_name}'"
    if model_id:
        version_filter += f" AND tags.`{MODEL_ID_TAG}` = '{model_id}'"
    return tracker.client.search_model_versions(version_filter)


def _version_tags(card: Card) -> dict[str, str]:
    errors = {f"h{horizon_min}": error for horizon_min, (error, _) in card.mean_rmse_mgdl().items()}
    tags = {MODEL_ID_TAG: card.id, "family": card.family, "data": card.data_hash[:8]}
    for horizon in pick_headline_horizons(list(errors)):
        tags[f"rmse_{horizon}"] = f"{errors[horizon]:.2f}"
    return tags


def _version_description(card: Card) -> str:
    """Describe a model in Markdown, with a table of its test errors and persistence's."""
    errors = card.mean_rmse_mgdl()
    headings = " | ".join(f"&emsp;{horizon_min} min" for horizon_min in errors)
    alignments = "".join("|--:" for _ in errors)
    model_cells = " | ".join(f"{error:.2f}" for error, _ in errors.values())
    persistence_cells = " | ".join(f"{error:.2f}" for _, error in errors.values())
    return (
        f"**{card.title}** learnt from {card.people}, up to {card.last_day}. "
        f"The data's hash is {card.data_hash}.\n\n"
        f"| RMSE on its test days, in mg/dL | {headings}\n"
        f"|---{alignments}\n"
        f"| {card.family} | {model_cells} |\n"
        f"| persistence | {persistence_cells} |\n\n"
        f"{_how_to_promote(card.id)}"
    )


def _how_to_promote(model_id: str) -> str:
    return f"`glucast promote {model_id}` makes it the champion."


def _set_description(tracker: Tracker, version: ModelVersion, description: str) -> None:
    """Replace a version's description. If the text is too long for MLflow, its start is cut off."""
    text = description[-MAX_DESCRIPTION_CHARACTERS:]
    tracker.client.update_model_version(tracker.model_name, version.version, text)


def _run_exists(tracker: Tracker, run_id: str) -> bool:
    try:
        tracker.client.get_run(run_id)
    except MlflowException as error:
        return error.error_code != "RESOURCE_DOES_NOT_EXIST"
    return True
