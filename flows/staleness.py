"""Which stages `glucast run` has to run.

DVC decides that, from the files and settings that dvc.yaml names. There is one addition, because
DVC cannot see into MLflow: a stage that logs to MLflow also runs if MLflow lacks its results, as it
does after mlruns/ is deleted or a team's server is chosen.

Importing MLflow takes longer than all the rest of a run with nothing to do. So its last answer is
kept in .glucast/settled.json, until MLflow's database or dvc.lock changes.
"""

import os

from glucast.errors import InputError
from glucast.source_code import short_hash
from glucast.tasks.execution.dvc_internals import Pipeline
from glucast.tasks.tracking.open_run import OpenRun
from glucast.workspace import Workspace
from glucast.workspace.versioned_files import read_versioned_json, write_versioned_json


def is_up_to_date(workspace: Workspace, graph: Pipeline, name: str) -> bool:
    """Tell whether a stage has no work to do."""
    return not graph.is_stale(name) and _is_logged(workspace, name)


def champion_line_if_up_to_date(workspace: Workspace, graph: Pipeline) -> str | None:
    """Return the line on the champion if no stage has work to do, and otherwise None.

    The line is empty if there is no champion.
    """
    if any(graph.is_stale(name) for name in graph.stage_names):
        return None
    line = _cached_champion_line(workspace)
    if line is None and all(_is_logged(workspace, name) for name in graph.stage_names):
        from glucast.tasks.champion.promotion import describe_champion

        line = describe_champion(workspace) or ""
        cache_champion_line(workspace, line)
    return line


def cache_champion_line(workspace: Workspace, line: str) -> None:
    """Record that MLflow has the workspace's results, and cache the line about the champion."""
    write_versioned_json(workspace.settled, state=_cache_key(workspace), line=line)


def _is_logged(workspace: Workspace, name: str) -> bool:
    """Tell whether MLflow has what a stage logs. Most stages log nothing that it could lack."""
    from glucast.tasks.stages import register, track

    if name == "track":
        return track.is_logged(workspace)
    if name == "register":
        return register.is_logged(workspace)
    if name == "pretrain_track":
        return OpenRun.current(workspace) is None
    return True


def _cached_champion_line(workspace: Workspace) -> str | None:
    try:
        record = read_versioned_json(workspace.settled)
    except InputError:  # The file is missing or damaged.
        return None
    key = _cache_key(workspace)
    if key is None or record.get("state") != key:
        return None
    return record.get("line")


def _cache_key(workspace: Workspace) -> str | None:
    """Hash what MLflow's answer depends on. None if MLflow has to be asked in any case."""
    has_server = bool(os.environ.get("MLFLOW_TRACKING_URI"))  # A server may change unseen.
    was_interrupted = workspace.open_run.exists() or workspace.unmirrored.exists()
    if has_server or was_interrupted:
        return None
    if not (workspace.mlflow_database.exists() and workspace.graph_lock.exists()):
        return None
    database = workspace.mlflow_database.stat()
    database_state = repr((workspace.root, database.st_size, database.st_mtime_ns))
    return short_hash(database_state.encode() + workspace.graph_lock.read_bytes())
