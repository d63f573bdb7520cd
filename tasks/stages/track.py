"""Stage: finish the run in MLflow, with its scores, its files and a child for each family."""

from glucast.tasks.execution.stage import Label, Stage
from glucast.tasks.tracking import parent_run
from glucast.tasks.tracking.open_run import OpenRun
from glucast.tasks.tracking.tracker import tracking
from glucast.workspace import Workspace


def run(stage: Stage) -> None:
    workspace = stage.workspace
    with tracking(workspace) as tracker:
        open_run = OpenRun.of(workspace) or parent_run.begin(tracker, workspace, Label())
        parent_run.finish(tracker, workspace, open_run)


def is_logged(workspace: Workspace) -> bool:
    with tracking(workspace) as tracker:
        return not OpenRun.of(workspace) and parent_run.was_logged(tracker, workspace)
