"""MLflow's and Prefect's pages, on a workspace."""

import os
from contextlib import ExitStack

from glucast.errors import GlucastError, InputError
from glucast.flows.runtime.background import in_background
from glucast.flows.runtime.prefect_server import HOST, URL, is_free, pages_line, prefect_server
from glucast.tasks.champion.pulled import log_pulled
from glucast.tasks.execution.observer import Observer
from glucast.tasks.tracking.tracker import SERVER_VARIABLE, team_server, tracking
from glucast.tasks.tracking.views import ensure_run_views, view_route
from glucast.tasks.workspace import Workspace

# These serve language models only. The jobs would start a dozen more processes.
UNUSED = {"MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false", "MLFLOW_ENABLE_AI_GATEWAY": "false"}


def serve_pages(workspace: Workspace, port: int, observer: Observer) -> None:
    """Serve until the process is stopped."""
    _check(workspace, port)
    log_pulled(workspace, observer)
    with tracking(workspace) as tracker:
        ensure_run_views(tracker)
        address = f"http://{HOST}:{port}/{view_route(tracker, 'runs')}"

    command = ["mlflow", "ui", "--backend-store-uri", workspace.tracking_uri]
    command += ["--host", HOST, "--port", str(port), "--workers", "1", "--app-name", "glucast"]
    command += ["--uvicorn-opts", "--log-level warning"]
    log = workspace.mlflow_database.with_name(f"ui-{port}.log")
    with in_background(command, log, UNUSED) as server, ExitStack() as stack:
        print(f"MLflow is starting at {address} (Ctrl-C stops it)", flush=True)
        if not os.environ.get(URL):
            access = stack.enter_context(prefect_server(workspace, observer, "ui"))
            print(pages_line(workspace, access), flush=True)
        server.wait()
    raise GlucastError(f"MLflow has stopped by itself. Its log is {log}")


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
