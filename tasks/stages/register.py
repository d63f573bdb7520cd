"""Stage: register the best model on validation days, and make it the champion if there is none.

A champion that is of use stays: only `glucast retrain` and `glucast promote` replace it. Otherwise
each change of a setting would be judged on the same test days.
"""

from glucast.tasks.champion import mlflow_versions
from glucast.tasks.champion.bundle import Card
from glucast.tasks.champion.challenger import challenger
from glucast.tasks.champion.ledger import champion, make_champion, read_ledger, verify_all
from glucast.tasks.execution.stage import Stage
from glucast.tasks.tracking.tracker import tracking
from glucast.tasks.workspace import Workspace


def run(stage: Stage) -> None:
    workspace = stage.workspace
    workspace.champion.mkdir(parents=True, exist_ok=True)
    verify_all(workspace)  # Or DVC would record the damage as this stage's output.
    current, judged = champion(workspace), read_ledger(workspace).judged_data
    with tracking(workspace) as tracker, challenger(workspace, stage.params) as best:
        if best:
            mlflow_versions.register(tracker, best)
            if not current or current.hindrance or not _stays(current.card, best.card, judged):
                make_champion(workspace, best, best.card.data_hash)
        mlflow_versions.mirror(tracker, workspace)


def is_logged(workspace: Workspace) -> bool:
    with tracking(workspace) as tracker:
        return mlflow_versions.is_mirrored(tracker, workspace)


def _stays(current: Card, best: Card, judged_data: str | None) -> bool:
    """Not if the workspace has gone on to other people, real or simulated, with no contest."""
    if judged_data == best.data_hash != current.data_hash:  # It has defended its place on these.
        return True
    if current.demo or best.demo:
        return current.data_hash == best.data_hash
    return not current.files.keys().isdisjoint(best.files)
