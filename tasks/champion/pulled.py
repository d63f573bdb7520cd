"""Bringing MLflow up to date with results and champions that came by `dvc pull`."""

from contextlib import ExitStack

from glucast.errors import GlucastError
from glucast.observer import Observer
from glucast.tasks.champion import mlflow_versions
from glucast.tasks.champion.challenger import challenger
from glucast.tasks.champion.decisions import log_uncontested_promotion
from glucast.tasks.execution.dvc_internals import changed_dependencies
from glucast.tasks.execution.stage import RunLabel
from glucast.tasks.tracking import parent_run
from glucast.tasks.tracking.tracker import Tracker, tracking
from glucast.workspace import Workspace
from glucast.workspace.ledger import champion, explaining_damage
from glucast.workspace.locks import lock_workspace
from glucast.workspace.params import load_params

RESULT_STAGES = ("evaluate", "report", "track")
PULLED_NOTE = "Pulled with DVC. The duration and the code's version are those of logging it."


def log_pulled(workspace: Workspace, observer: Observer) -> None:
    """Log whichever of the workspace's results and champions MLflow lacks. No stage is run."""
    if workspace.pretrains or not (workspace.best.exists() or workspace.ledger.exists()):
        return
    with ExitStack() as stack:
        try:
            stack.enter_context(lock_workspace(workspace))
        except GlucastError:  # A run is under way, and will log its own results.
            return
        tracker = stack.enter_context(tracking(workspace))
        if workspace.best.exists() and not parent_run.was_logged(tracker, workspace):
            if reason := _why_results_cannot_be_logged(workspace):
                observer.warn(f"the latest results are not shown, as {reason}. Use `glucast run`")
            else:
                observer.note("Logging the results that DVC has brought.")
                _log_pulled_results(tracker, workspace)
        if not mlflow_versions.is_mirrored(tracker, workspace):
            log_pulled_champion(tracker, workspace)
            mlflow_versions.mirror(tracker, workspace)


def log_pulled_champion(tracker: Tracker, workspace: Workspace) -> None:
    """Log a decision for a champion that was chosen elsewhere, so that every champion has one."""
    bundle = champion(workspace)
    if bundle is None or mlflow_versions.aliased_model_id(tracker) == bundle.folder.name:
        return
    with explaining_damage():
        bundle.verify()
    if not tracker.find("decision", f"attributes.run_name LIKE '% {bundle.card.title} %'"):
        mlflow_versions.mirror(tracker, workspace)
        reason = "it came with the workspace, and was chosen elsewhere"
        log_uncontested_promotion(tracker, bundle, reason)


def _log_pulled_results(tracker: Tracker, workspace: Workspace) -> None:
    """Log the results as a run, and register their best model after the champions."""
    run = parent_run.begin(tracker, workspace, RunLabel(note=PULLED_NOTE))
    parent_run.finish(tracker, workspace, run)
    with challenger(workspace, load_params(workspace.params)) as best:
        log_pulled_champion(tracker, workspace)
        if best:
            mlflow_versions.register(tracker, best)


def _why_results_cannot_be_logged(workspace: Workspace) -> str | None:
    try:
        return "they are stale" if _results_are_stale(workspace) else None
    except GlucastError as error:  # The folder may have been copied without git's or DVC's files.
        return f"they cannot be checked ({error})"


def _results_are_stale(workspace: Workspace) -> bool:
    """Tell whether DVC finds that the data or settings have changed since the results were made.

    The hashes of the code do not count, since a clone may lack them or have another glucast.
    """
    if not workspace.graph_lock.exists():
        return True
    return any(
        not (workspace.root / path).is_relative_to(workspace.fingerprints)
        for path in changed_dependencies(workspace, RESULT_STAGES)
    )
