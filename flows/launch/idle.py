"""A run with nothing to do. Prefect and MLflow take seconds to start, so DVC is asked first."""

import os
from contextlib import suppress

from glucast.errors import InputError
from glucast.source_code import short_hash
from glucast.tasks.execution.stage import Run
from glucast.workspace import Workspace
from glucast.workspace.store import read_record, write_record


def standing_if_idle(run: Run) -> str | None:
    """The line on the champion, if no stage has work to do."""
    from glucast.tasks.execution.dvc_pipeline import open_pipeline

    workspace = run.workspace
    with open_pipeline(workspace) as graph:
        if any(map(graph.is_stale, graph.upstream)):
            return None
        if (line := _as_settled(workspace)) is None:
            from glucast.flows.staleness import is_logged
            from glucast.tasks.champion.promotion import standing

            if not all(is_logged(workspace, name) for name in graph.upstream):
                return None
            line = settle(workspace, standing(run.stage()) or "")
    for name in graph.upstream:
        run.observer.up_to_date(name)
    return line


def settle(workspace: Workspace, line: str) -> str:
    """Note that MLflow agrees with the results, so that it need not be asked until one changes."""
    write_record(workspace.settled, state=_state(workspace), line=line)
    return line


def _as_settled(workspace: Workspace) -> str | None:
    with suppress(InputError, KeyError):
        record = read_record(workspace.settled)
        if (state := _state(workspace)) and record["state"] == state:
            return str(record["line"])
    return None


def _state(workspace: Workspace) -> str | None:
    """None with a team's server, which may change unseen, and after a run that was cut short."""
    unfinished = workspace.open_run.exists() or workspace.unmirrored.exists()
    if os.environ.get("MLFLOW_TRACKING_URI") or unfinished:
        return None
    with suppress(OSError):
        database = workspace.mlflow_database.stat()
        facts = workspace.root, database.st_size, database.st_mtime_ns
        return short_hash(repr(facts).encode() + workspace.graph_lock.read_bytes())
    return None
