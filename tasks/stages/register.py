"""Stage: register the best model on validation days, and make it the champion if there is none.

A champion that is of use stays: only `glucast retrain` and `glucast promote` replace it. Otherwise
each change of a setting would be judged on the same test days.
"""

from glucast.tasks.champion import mlflow_versions
from glucast.tasks.champion.challenger import challenger
from glucast.tasks.champion.decisions import log_uncontested
from glucast.tasks.champion.pulled import log_pulled_champion
from glucast.tasks.execution.stage import Stage
from glucast.tasks.tracking.tracker import tracking
from glucast.workspace import Workspace
from glucast.workspace.bundle import Bundle, Card
from glucast.workspace.ledger import champion, make_champion, read_ledger, verify_all


def run(stage: Stage) -> None:
    workspace = stage.workspace
    workspace.champion.mkdir(parents=True, exist_ok=True)
    verify_all(workspace)  # Or DVC would record the damage as this stage's output.
    current, judged = champion(workspace), read_ledger(workspace).judged_data
    with tracking(workspace) as tracker, challenger(workspace, stage.params) as best:
        log_pulled_champion(tracker, workspace)
        if best:
            mlflow_versions.register(tracker, best)
            if reason := _reason_to_replace(current, best.card, judged):
                log_uncontested(tracker, best, reason)
                make_champion(workspace, best, best.card.data_hash)
        mlflow_versions.mirror(tracker, workspace)


def is_logged(workspace: Workspace) -> bool:
    with tracking(workspace) as tracker:
        return mlflow_versions.is_mirrored(tracker, workspace)


def _reason_to_replace(current: Bundle | None, best: Card, judged_data: str | None) -> str | None:
    if current is None:
        return "it is the first champion, and was best on validation days"
    if current.why_unusable:
        return "the champion before it can no longer be used"
    card = current.card
    if judged_data == best.data_hash != card.data_hash:  # It has defended its place on these.
        return None
    if card.demo or best.demo:
        same_data = card.data_hash == best.data_hash
        return None if same_data else "the data have changed from or to simulated ones"
    if card.files.keys().isdisjoint(best.files):
        return "the champion before it knows none of the people"
    return None
