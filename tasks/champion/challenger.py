"""The challenger: the latest run's best model, packed as a bundle with its card."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial

from glucast.files import scratch_folder
from glucast.models import family, user_families
from glucast.results.metrics import BASELINE
from glucast.workspace import ENSEMBLE, Workspace
from glucast.workspace.bundle import Bundle, Card, models_id
from glucast.workspace.params.schema import Params
from glucast.workspace.provenance import data_hash
from glucast.workspace.store import read_gap_filler, read_person
from glucast.workspace.versioned_files import read_table, read_versioned_json


@contextmanager
def challenger(workspace: Workspace, params: Params) -> Iterator[Bundle | None]:
    """Give a temporary bundle of the best model on validation days, or None if all have failed."""
    validation_rmse_mgdl = read_versioned_json(workspace.best)["validation_rmse_mgdl"]
    # Persistence is scored even when it is not among the families, but then it is not saved.
    saved_families = [name for name in validation_rmse_mgdl if name in params.families]
    if not saved_families:
        yield None
        return
    best = min(saved_families, key=validation_rmse_mgdl.get)
    # The folder is in the workspace, where a cluster's workers can see it.
    with scratch_folder(workspace.internal / "challenger") as folder:
        card = _make_card(workspace, params, best)
        gap_filler = partial(read_gap_filler, workspace, settings=params.gaps)
        yield Bundle.pack(folder / card.id, card, workspace.family(best).models, gap_filler)


def _make_card(workspace: Workspace, params: Params, name: str) -> Card:
    """Describe a family's trained models: their files, their data and their test errors."""
    folder = workspace.family(name).models
    files = read_versioned_json(folder / "index.json")["files"]
    step_min, fitted_until = {}, {}
    for subject in files:
        recording = read_person(workspace, subject).final.recording
        step_min[subject] = recording.step_min
        fitted_until[subject] = str(recording.local_times[-1])
    members = params.ensemble_members if name == ENSEMBLE else [name]
    user_classes = {
        member: user_families.declared[member].class_name
        for member in members
        if member in user_families.declared
    }
    return Card(
        id=models_id(folder, files),
        family=name,
        pooled=family(name).pooled,
        files=files,
        data_hash=data_hash(workspace),
        demo=not workspace.has_user_data,
        step_min=step_min,
        fitted_until=fitted_until,
        test_rmse_mgdl=_test_rmse_mgdl(workspace, name),
        own_classes=user_classes,
    )


def _test_rmse_mgdl(workspace: Workspace, name: str) -> dict[str, dict[str, list[float]]]:
    """Return the family's test error and persistence's, by person and horizon."""
    scores = read_table(workspace.scores)
    table = scores.pivot(index=["subject", "horizon_min"], columns="model", values="rmse_mgdl")
    errors: dict[str, dict[str, list[float]]] = {}
    for (subject, horizon_min), row in table.dropna(subset=name).iterrows():
        errors.setdefault(subject, {})[str(horizon_min)] = [row[name], row[BASELINE]]
    return errors
