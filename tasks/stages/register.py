"""Stage: register the model that validated best, and make it the champion if there is none.

A champion that is still usable stays: only `glucast retrain` and `glucast promote` replace it.
Otherwise each change of a setting would be judged on the same test days.
"""

from glucast.tasks.champion import mlflow_versions
from glucast.tasks.champion.challenger import challenger
from glucast.tasks.champion.decisions import log_uncontested_promotion
from glucast.tasks.champion.pulled import log_pulled_champion
from glucast.tasks.execution.stage import Stage
from glucast.tasks.tracking.tracker import tracking
from glucast.workspace import Workspace
from glucast.workspace.bundle import Bundle, Card
from glucast.workspace.ledger import champion, make_champion, read_ledger, verify_champions


def run(stage: Stage) -> None:
    """Add the best model to MLflow's registry, and promote it if there is no usable champion."""
    workspace = stage.workspace
    workspace.champion.mkdir(parents=True, exist_ok=True)
    verify_champions(workspace)  # Or DVC would record any damage as this stage's output.
    current_champion = champion(workspace)
    judged_data = read_ledger(workspace).judged_data
    with tracking(workspace) as tracker, challenger(workspace, stage.params) as best:
        log_pulled_champion(tracker, workspace)
        if best:
            mlflow_versions.register(tracker, best)
            reason = _reason_to_replace(current_champion, best.card, judged_data)
            if reason:
                log_uncontested_promotion(tracker, best, reason)
                make_champion(workspace, best, best.card.data_hash)
        mlflow_versions.mirror(tracker, workspace)


def is_logged(workspace: Workspace) -> bool:
    """Tell whether MLflow's registry names the same champion as the workspace does."""
    with tracking(workspace) as tracker:
        return mlflow_versions.is_mirrored(tracker, workspace)


def _reason_to_replace(
    current_champion: Bundle | None, best: Card, judged_data: str | None
) -> str | None:
    """Say why the best model should become the champion with no contest. None if it should not."""
    if current_champion is None:
        return "it is the first champion, and was best on validation days"
    if current_champion.why_unusable:
        return "the champion before it can no longer be used"
    card = current_champion.card
    data_changed = card.data_hash != best.data_hash
    if data_changed and judged_data == best.data_hash:
        return None  # The champion has already won a contest on the new data.
    if card.demo or best.demo:
        return "the data have changed from or to simulated ones" if data_changed else None
    if card.files.keys().isdisjoint(best.files):
        return "the champion before it knows none of the people"
    return None
