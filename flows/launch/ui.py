"""The command `glucast ui`, which serves MLflow's and Prefect's pages for a workspace."""

import os
import subprocess
import time
from contextlib import ExitStack, suppress

from glucast.errors import GlucastError, InputError
from glucast.flows.runtime.background import in_background
from glucast.flows.runtime.prefect_server import (
    API_URL_VARIABLE,
    HOST,
    PAGES_VARIABLE,
    describe_pages,
    free_port,
    is_port_free,
    prefect_server,
)
from glucast.observer import Observer
from glucast.tasks.champion.mlflow_versions import refresh_descriptions
from glucast.tasks.champion.pulled import log_pulled
from glucast.tasks.tracking.open_run import OpenRun
from glucast.tasks.tracking.owner import is_alive
from glucast.tasks.tracking.tracker import SERVER_VARIABLE, team_server, tracking
from glucast.tasks.tracking.views import ensure_run_views, runs_view_route
from glucast.workspace import Workspace

# These features serve only language models, and the jobs would start a dozen more processes.
MLFLOW_FEATURES_OFF = {
    "MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false",
    "MLFLOW_ENABLE_AI_GATEWAY": "false",
}
POLL_S = 3


def serve_pages(workspace: Workspace, port: int, observer: Observer) -> None:
    """Serve MLflow on `port`, and the workspace's Prefect on a free one, until Ctrl-C."""
    _check_input(workspace, port)
    log_pulled(workspace, observer)
    with tracking(workspace) as tracker:
        ensure_run_views(tracker)
        refresh_descriptions(tracker)
        address = f"http://{HOST}:{port}/{runs_view_route(tracker)}"

    # A team's Prefect server has its own pages.
    prefect_port = None if os.environ.get(API_URL_VARIABLE) else free_port()
    prefect_address = f"http://{HOST}:{prefect_port}" if prefect_port else ""
    variables = MLFLOW_FEATURES_OFF | {PAGES_VARIABLE: prefect_address}
    log = workspace.mlflow_database.with_name(f"ui-{port}.log")
    with ExitStack() as stack:
        mlflow = stack.enter_context(
            in_background(_mlflow_command(workspace, port), log, variables)
        )
        print(f"MLflow is starting at {address} (Ctrl-C stops it)", flush=True)
        if prefect_port:
            prefect = prefect_server(workspace, observer, role="ui", port=prefect_port)
            client_variables = stack.enter_context(prefect)
            from glucast.flows.runtime.links import update_mlflow_links

            update_mlflow_links(workspace, port)
            print(describe_pages(workspace, client_variables), flush=True)
        _end_abandoned_runs_while_serving(workspace, mlflow)
    raise GlucastError(f"MLflow has stopped by itself. Its log is {log}")


def _check_input(workspace: Workspace, port: int) -> None:
    if team_server():
        raise InputError(
            f"runs go to the server at {SERVER_VARIABLE}, so open that. To see the workspace's "
            "own, unset the variable"
        )
    signs_of_a_run = workspace.mlflow_database, workspace.metrics, workspace.ledger
    if not any(path.exists() for path in signs_of_a_run):
        remedy = "`dvc pull`" if workspace.graph_lock.exists() else "`glucast run`"
        raise InputError(
            f"{workspace.root}: has no runs yet. Use {remedy} first, or give --workdir"
        )
    if not is_port_free(port):
        raise InputError(f"--port {port}: is in use. Choose another")


def _mlflow_command(workspace: Workspace, port: int) -> list[str]:
    return [
        *("mlflow", "ui"),
        *("--backend-store-uri", workspace.tracking_uri),
        *("--host", HOST),
        *("--port", str(port)),
        *("--workers", "1"),
        *("--app-name", "glucast"),  # pyproject.toml registers `mlflow_app` under this name.
        *("--uvicorn-opts", "--log-level warning"),
    ]


def _end_abandoned_runs_while_serving(
    workspace: Workspace, server: subprocess.Popen[bytes]
) -> None:
    """Wait for the server to stop, and meanwhile end any run whose process has gone.

    A run that is killed, or that DVC leaves at an early stage, would otherwise show as running.
    """
    last_ended_id = None
    while server.poll() is None:
        time.sleep(POLL_S)
        with suppress(GlucastError, OSError):  # A run may remove its file at any moment.
            run = OpenRun.read(workspace)
            if run and run.run_id != last_ended_id and not is_alive(run.owner):
                with tracking(workspace):  # Opening MLflow ends such runs.
                    last_ended_id = run.run_id
