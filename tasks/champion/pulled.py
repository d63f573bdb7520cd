"""Bringing MLflow up to date with results and champions that came by `dvc pull`."""

from contextlib import ExitStack

from glucast.errors import GlucastError
from glucast.observer import Observer
from glucast.tasks.champion import mlflow_versions
from glucast.tasks.champion.challenger import challenger
from glucast.tasks.champion.decisions import log_uncontested
from glucast.tasks.execution.stage import Label
from glucast.tasks.tracking import parent_run
from glucast.tasks.tracking.tracker import Tracker, tracking
from glucast.workspace import Workspace
from glucast.workspace.ledger import champion, explaining_damage
from glucast.workspace.locks import alone_in
from glucast.workspace.params import load_params, written_settings
from glucast.workspace.provenance import content_hash
from glucast.workspace.yaml_text import parse_yaml

LAST_STAGES = ("evaluate", "report", "track")
PULLED = Label(note="Pulled with DVC. The duration and the code's version are those of logging it.")


def log_pulled(workspace: Workspace, observer: Observer) -> None:
    """It changes nothing outside MLflow."""
    if workspace.pretrains or not (workspace.best.exists() or workspace.ledger.exists()):
        return
    with ExitStack() as stack:
        try:
            stack.enter_context(alone_in(workspace))
        except GlucastError:  # The run that is under way logs its own.
            return
        tracker = stack.enter_context(tracking(workspace))
        is_new = workspace.best.exists() and not parent_run.was_logged(tracker, workspace)
        if is_new and not _is_as_recorded(workspace):
            observer.warn("the latest results are not shown, as they are stale. Use `glucast run`")
        elif is_new:
            observer.note("Logging the results that DVC has brought.")
            parent_run.finish(tracker, workspace, parent_run.begin(tracker, workspace, PULLED))
            with challenger(workspace, load_params(workspace.params)) as best:
                log_pulled_champion(tracker, workspace)
                if best:
                    mlflow_versions.register(tracker, best)
        if not mlflow_versions.is_mirrored(tracker, workspace):
            log_pulled_champion(tracker, workspace)
            mlflow_versions.mirror(tracker, workspace)


def log_pulled_champion(tracker: Tracker, workspace: Workspace) -> None:
    """Record a champion that was chosen elsewhere, so that every champion has its decision."""
    current = champion(workspace)
    if current is None or mlflow_versions.aliased_id(tracker) == current.folder.name:
        return
    with explaining_damage():
        current.verify()
    if not tracker.find("decision", f"attributes.run_name LIKE '% {current.card.title} %'"):
        mlflow_versions.mirror(tracker, workspace)
        log_uncontested(tracker, current, "it came with the workspace, and was chosen elsewhere")


def _is_as_recorded(workspace: Workspace) -> bool:
    """Whether the data and settings are those that dvc.lock says the results came from."""
    path = workspace.graph_lock
    stages = parse_yaml(path.read_text(), str(path))["stages"] if path.exists() else {}
    if not stages.keys() >= set(LAST_STAGES):
        return False
    inputs = {own["path"]: own["md5"] for name in LAST_STAGES for own in stages[name]["deps"]}
    settings = written_settings(workspace.params)
    return all(
        settings.get(key) == value
        for key, value in stages["track"]["params"]["params.yaml"].items()
    ) and all(
        content_hash(workspace.root / name) == md5
        for name, md5 in inputs.items()
        if name.startswith("data/")
    )
