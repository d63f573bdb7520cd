"""Stage: finish the run in MLflow, with its scores, its files and a child run for each family."""

from glucast.tasks.execution.stage import RunLabel, Stage
from glucast.tasks.tracking import parent_run
from glucast.tasks.tracking.open_run import OpenRun
from glucast.tasks.tracking.tracker import tracking
from glucast.workspace import Workspace


def run(stage: Stage) -> None:
    """Log the workspace's results to the run that is under way, or to a new one, and end it."""
    workspace = stage.workspace
    with tracking(workspace) as tracker:
        open_run = OpenRun.current(workspace) or parent_run.begin(tracker, workspace, RunLabel())
        parent_run.finish(tracker, workspace, open_run)


def is_logged(workspace: Workspace) -> bool:
    """Tell whether MLflow has had the workspace's results, and no run is waiting to be ended."""
    with tracking(workspace) as tracker:
        return not OpenRun.current(workspace) and parent_run.was_logged(tracker, workspace)
