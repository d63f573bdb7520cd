"""Giving a run one name in Prefect and in MLflow, and a link from each of its pages to the other.

The local servers' ports change. So a link to Prefect is redirected by MLflow's server, which gets
Prefect's address from `glucast ui`. The links to MLflow are rewritten when `--port` changes.
"""

from contextlib import suppress
from urllib.parse import urlsplit
from uuid import UUID

from prefect import get_client
from prefect.artifacts import create_link_artifact
from prefect.client.schemas.actions import ArtifactUpdate
from prefect.client.schemas.filters import ArtifactFilter, ArtifactFilterKey
from prefect.exceptions import PrefectHTTPStatusError
from prefect.runtime import flow_run

from glucast.flows.runtime.prefect_server import HOST, PAGES_ROUTE, uses_local_server
from glucast.tasks.tracking import parent_run
from glucast.tasks.tracking.tracker import Tracker, team_server, tracking
from glucast.workspace import Workspace
from glucast.workspace.versioned_files import read_versioned_json, write_versioned_json

LINK_ARTIFACT_KEY = "mlflow"
"""The key of the artifact in Prefect that links to MLflow."""
FLOW_RUN_TAG = "glucast.prefect_run"
"""The tag in MLflow that holds the id of Prefect's flow run."""
DEFAULT_MLFLOW_PORT = 5000
PAGE_SIZE = 200


def link_runs(workspace: Workspace, run_id: str) -> None:
    """Link the flow run that is under way with a run in MLflow, and give it that run's name."""
    with tracking(workspace) as tracker:
        tracker.log(run_id, tags={FLOW_RUN_TAG: str(flow_run.id)})
        _copy_name(tracker, run_id)
        if prefect_page := _prefect_page(workspace):
            parent_run.link_to_prefect(tracker, run_id, prefect_page)
        if mlflow_address := _mlflow_address(workspace):
            create_link_artifact(
                f"{mlflow_address}/{tracker.run_route(run_id)}",
                link_text="Open it in MLflow",
                key=LINK_ARTIFACT_KEY,
                description="This run's settings and results",
            )


def copy_name_to_prefect(workspace: Workspace, run_id: str) -> None:
    """Rename a flow run after its run in MLflow, whose name has gained an outcome or a label."""
    with tracking(workspace) as tracker:
        _copy_name(tracker, run_id)


def update_mlflow_links(workspace: Workspace, port: int) -> None:
    """Point the local Prefect's links, and those of later runs, at MLflow on this port."""
    old_port = _last_mlflow_port(workspace)
    if old_port == port:
        return
    old_address, new_address = f"http://{HOST}:{old_port}/", f"http://{HOST}:{port}/"
    only_links = ArtifactFilter(key=ArtifactFilterKey(any_=[LINK_ARTIFACT_KEY]))
    offset = 0
    with get_client(sync_client=True) as client:
        while links := client.read_artifacts(
            artifact_filter=only_links, limit=PAGE_SIZE, offset=offset
        ):
            for link in links:
                new_link = str(link.data).replace(old_address, new_address)
                client.update_artifact(link.id, ArtifactUpdate(data=new_link))
            offset += len(links)
    write_versioned_json(workspace.ui_port, port=port)


def _copy_name(tracker: Tracker, run_id: str) -> None:
    run = tracker.client.get_run(run_id)
    if FLOW_RUN_TAG not in run.data.tags:  # `dvc repro` made it, with no flow.
        return
    # An earlier flow run may have been deleted, or be on another server.
    with get_client(sync_client=True) as client, suppress(PrefectHTTPStatusError):
        client.update_flow_run(UUID(run.data.tags[FLOW_RUN_TAG]), name=run.info.run_name)


def _prefect_page(workspace: Workspace) -> str | None:
    """Return the address that leads from MLflow to the current flow run, if there can be one."""
    if not uses_local_server(workspace):
        return _web_address(str(flow_run.ui_url))
    if team_server():  # A team's MLflow has no way to find a local Prefect.
        return None
    return f"{PAGES_ROUTE}{flow_run.id}"


def _mlflow_address(workspace: Workspace) -> str | None:
    if server := team_server():
        return _web_address(server)
    return f"http://{HOST}:{_last_mlflow_port(workspace)}"


def _last_mlflow_port(workspace: Workspace) -> int:
    """Return the port on which `glucast ui` last served MLflow."""
    if workspace.ui_port.exists():
        return read_versioned_json(workspace.ui_port)["port"]
    return DEFAULT_MLFLOW_PORT


def _web_address(url: str) -> str | None:
    """Return a URL without its user and password, or None if a browser could not open it."""
    parts = urlsplit(url)
    if parts.scheme not in ("http", "https"):
        return None
    host_and_port = parts.netloc.rpartition("@")[2]
    return f"{parts.scheme}://{host_and_port}{parts.path.rstrip('/')}"
