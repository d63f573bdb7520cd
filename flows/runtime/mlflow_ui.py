"""MLflow's UI on a workspace's runs."""

import socket

from glucast.errors import GlucastError, InputError
from glucast.flows.runtime.background import in_background
from glucast.flows.runtime.prefect_server import HOST
from glucast.tasks.tracking.tracker import SERVER_VARIABLE, open_tracker, team_server
from glucast.tasks.workspace import Workspace


def ui_address(workspace: Workspace, port: int) -> str:
    """Where the runs will be, after checking that they can be served there."""
    if team_server():
        raise InputError(
            f"runs go to the server at {SERVER_VARIABLE}, so open that. To see the workspace's "
            "own, unset the variable"
        )
    if not workspace.mlflow_database.exists():
        raise InputError(
            f"{workspace.root}: has no runs yet. Use `glucast run` first, or give --workdir"
        )
    with socket.socket() as probe:
        if probe.connect_ex((HOST, port)) == 0:
            raise InputError(f"--port {port}: is in use. Choose another")
    experiment = open_tracker(workspace).experiment
    return f"http://{HOST}:{port}/#/experiments/{experiment}/runs?workflowType=machine_learning"


def serve_ui(workspace: Workspace, port: int) -> None:
    """Serve until the process is stopped."""
    command = ["mlflow", "ui", "--backend-store-uri", workspace.tracking_uri]
    command += ["--host", HOST, "--port", str(port), "--workers", "1"]
    command += ["--uvicorn-opts", "--log-level warning"]
    # These serve language models only. The jobs would start a dozen more processes.
    unused = {"MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false", "MLFLOW_ENABLE_AI_GATEWAY": "false"}
    log = workspace.mlflow_database.with_name(f"ui-{port}.log")
    with in_background(command, log, unused) as server:
        server.wait()
    raise GlucastError(f"MLflow has stopped by itself. Its log is {log}")
