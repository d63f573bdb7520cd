"""Stage: register the best model on validation days, and make it the champion if there is none.

A champion that is of use stays: only `glucast retrain` and `glucast promote` replace it. Otherwise
each change of a setting would be judged on the same test days.
"""

from collections.abc import Iterator
from contextlib import contextmanager

from glucast.files import scratch
from glucast.models import family
from glucast.tasks import registry
from glucast.tasks.bundle import Bundle, Card, models_id
from glucast.tasks.champion import champion, crown, read_ledger, verify_all
from glucast.tasks.mlflow_store import tracking
from glucast.tasks.params import Params
from glucast.tasks.provenance import data_hash
from glucast.tasks.stage import Stage
from glucast.tasks.store import read_person, read_record, read_table
from glucast.tasks.summary import BASELINE
from glucast.tasks.workspace import Workspace


def run(stage: Stage) -> None:
    workspace = stage.workspace
    workspace.champion.mkdir(parents=True, exist_ok=True)
    verify_all(workspace)  # Or DVC would record the damage as this stage's output.
    current, judged = champion(workspace), read_ledger(workspace).judged_data
    with tracking(workspace) as tracker, challenger(workspace, stage.params) as best:
        if best:
            registry.register(tracker, best)
            if not (current and _stays(current.card, best.card, judged)):
                crown(workspace, best, best.card.data_hash)
        registry.mirror(tracker, workspace)


def is_logged(workspace: Workspace) -> bool:
    with tracking(workspace) as tracker:
        return registry.is_mirrored(tracker, workspace)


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
    with scratch(workspace.own / "challenger") as folder:
        card = _card(workspace, name)
        yield Bundle.pack(folder / card.id, card, workspace.family(name).models)


def _card(workspace: Workspace, name: str) -> Card:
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
    return Card(
        id=models_id(folder, files),
        family=name,
        pooled=family(name).pooled,
        files=files,
        data_hash=data_hash(workspace),
        simulated=not workspace.has_own_data,
        step_min=step_min,
        fitted_until={subject: str(time) for subject, time in fitted_until.items()},
        test_rmse_mgdl=test_rmse,
    )


def _stays(current: Card, best: Card, judged_data: str | None) -> bool:
    """Not if the workspace has gone on to other people, real or simulated, with no contest."""
    if judged_data == best.data_hash != current.data_hash:  # It has defended its place on these.
        return True
    if current.simulated or best.simulated:
        return current.data_hash == best.data_hash
    return not current.files.keys().isdisjoint(best.files)
