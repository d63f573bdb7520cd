"""The latest run's best model, packed with its card."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial

from glucast.files import scratch
from glucast.models import family, user_families
from glucast.results.metrics import BASELINE
from glucast.workspace import ENSEMBLE, Workspace
from glucast.workspace.bundle import Bundle, Card, models_id
from glucast.workspace.params import Params
from glucast.workspace.provenance import data_hash
from glucast.workspace.store import read_gap_filler, read_person, read_record, read_table


@contextmanager
def challenger(workspace: Workspace, params: Params) -> Iterator[Bundle | None]:
    """The latest run's best model, unless every family failed."""
    errors = read_record(workspace.best)["validation_rmse_mgdl"]
    # Persistence is scored even when it is not among the families, but then it is not saved.
    name = min((name for name in errors if name in params.families), key=errors.get, default=None)
    if name is None:
        yield None
        return
    # In the workspace, where a cluster's workers can see it.
    with scratch(workspace.internal / "challenger") as folder:
        card = _card(workspace, params, name)
        gap_filler = partial(read_gap_filler, workspace, settings=params.gaps)
        yield Bundle.pack(folder / card.id, card, workspace.family(name).models, gap_filler)


def _card(workspace: Workspace, params: Params, name: str) -> Card:
    folder = workspace.family(name).models
    files = read_record(folder / "index.json")["files"]
    step_min, fitted_until = {}, {}
    for subject in files:
        recording = read_person(workspace, subject).final.recording
        step_min[subject], fitted_until[subject] = recording.step_min, recording.local_times[-1]
    scores = read_table(workspace.scores)
    rmse = scores.pivot(index=["subject", "horizon_min"], columns="model", values="rmse_mgdl")
    test_rmse: dict[str, dict[str, list[float]]] = {}
    for (subject, horizon), row in rmse.dropna(subset=name).iterrows():
        test_rmse.setdefault(subject, {})[str(horizon)] = [row[name], row[BASELINE]]
    parts = params.ensemble_members if name == ENSEMBLE else [name]
    return Card(
        id=models_id(folder, files),
        family=name,
        pooled=family(name).pooled,
        files=files,
        data_hash=data_hash(workspace),
        demo=not workspace.has_user_data,
        step_min=step_min,
        fitted_until={subject: str(time) for subject, time in fitted_until.items()},
        test_rmse_mgdl=test_rmse,
        own_classes={
            n: user_families.declared[n].class_name for n in parts if n in user_families.declared
        },
    )
