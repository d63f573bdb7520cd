"""MLflow's and Prefect's pages, on a workspace."""

import os
import subprocess
import time
from contextlib import ExitStack, suppress

from glucast.errors import GlucastError, InputError
from glucast.flows.runtime.background import in_background
from glucast.flows.runtime.prefect_server import (
    HOST,
    PAGES_VARIABLE,
    URL,
    free_port,
    is_free,
    pages_line,
    prefect_server,
)
from glucast.observer import Observer
from glucast.tasks.champion.mlflow_versions import refresh_descriptions
from glucast.tasks.champion.pulled import log_pulled
from glucast.tasks.tracking.open_run import OpenRun
from glucast.tasks.tracking.owner import is_alive
from glucast.tasks.tracking.tracker import SERVER_VARIABLE, team_server, tracking
from glucast.tasks.tracking.views import ensure_run_views, view_route
from glucast.workspace import Workspace

# These serve language models only. The jobs would start a dozen more processes.
UNUSED = {"MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false", "MLFLOW_ENABLE_AI_GATEWAY": "false"}
POLL_S = 3


def serve_pages(workspace: Workspace, port: int, observer: Observer) -> None:
    """Serve until the process is stopped."""
    _check(workspace, port)
    log_pulled(workspace, observer)
    with tracking(workspace) as tracker:
        ensure_run_views(tracker)
        refresh_descriptions(tracker)
        address = f"http://{HOST}:{port}/{view_route(tracker, 'runs')}"

    command = ["mlflow", "ui", "--backend-store-uri", workspace.tracking_uri]
    command += ["--host", HOST, "--port", str(port), "--workers", "1", "--app-name", "glucast"]
    command += ["--uvicorn-opts", "--log-level warning"]
    log = workspace.mlflow_database.with_name(f"ui-{port}.log")
    prefect_port = None if os.environ.get(URL) else free_port()
    pages = {PAGES_VARIABLE: f"http://{HOST}:{prefect_port}" if prefect_port else ""}
    with in_background(command, log, UNUSED | pages) as server, ExitStack() as stack:
        print(f"MLflow is starting at {address} (Ctrl-C stops it)", flush=True)
        if prefect_port:
            access = stack.enter_context(prefect_server(workspace, observer, "ui", prefect_port))
            from glucast.flows.runtime.links import move_links

            move_links(workspace, port)
            print(pages_line(workspace, access), flush=True)
        _end_runs_while_serving(workspace, server)
    raise GlucastError(f"MLflow has stopped by itself. Its log is {log}")


def _end_runs_while_serving(workspace: Workspace, server: subprocess.Popen[bytes]) -> None:
    """A run that is killed, or that DVC leaves at an early stage, would show as running."""
    ended = None
    while server.poll() is None:
        time.sleep(POLL_S)
        with suppress(GlucastError, OSError):  # A run may close its file at any moment.
            run = OpenRun.stored(workspace)
            if run and run.run_id != ended and not is_alive(run.owner):
                with tracking(workspace):  # Opening MLflow ends such runs.
                    ended = run.run_id


def _check(workspace: Workspace, port: int) -> None:
    if team_server():
        raise InputError(
            f"runs go to the server at {SERVER_VARIABLE}, so open that. To see the workspace's "
            "own, unset the variable"
        )
    if not any(
        p.exists() for p in (workspace.mlflow_database, workspace.metrics, workspace.ledger)
    ):
        remedy = "`dvc pull`" if workspace.graph_lock.exists() else "`glucast run`"
        raise InputError(
            f"{workspace.root}: has no runs yet. Use {remedy} first, or give --workdir"
        )
    if not is_free(port):
        raise InputError(f"--port {port}: is in use. Choose another")
