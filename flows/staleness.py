"""Whether a stage has work to do. Asking needs no Prefect."""

from collections.abc import Callable

from glucast.tasks.execution.dvc_pipeline import Pipeline
from glucast.tasks.stages import register, track
from glucast.tasks.tracking.open_run import OpenRun
from glucast.workspace import Workspace

# DVC cannot watch MLflow, which changes outside the pipeline.
IS_LOGGED: dict[str, Callable[[Workspace], bool]] = {
    "track": track.is_logged,
    "register": register.is_logged,
    "pretrain_track": lambda workspace: not OpenRun.of(workspace),
}


def is_up_to_date(workspace: Workspace, graph: Pipeline, name: str) -> bool:
    return not graph.is_stale(name) and is_logged(workspace, name)


def is_logged(workspace: Workspace, name: str) -> bool:
    return name not in IS_LOGGED or IS_LOGGED[name](workspace)
