"""One name for a run in Prefect and in MLflow, and a link from each of its pages to the other.

The local servers' ports change. So a link to Prefect goes through MLflow's server, which `glucast
ui` tells where Prefect is, and the links to MLflow are rewritten when `--port` changes.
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

from glucast.flows.runtime.prefect_server import HOST, PAGES_ROUTE, is_local
from glucast.tasks.tracking import parent_run
from glucast.tasks.tracking.tracker import Tracker, team_server, tracking
from glucast.workspace import Workspace
from glucast.workspace.store import read_record, write_record

KEY, FLOW_RUN = "mlflow", "glucast.prefect_run"
DEFAULT_PORT = 5000
PAGE_SIZE = 200


def link_runs(workspace: Workspace, run_id: str) -> None:
    """Join the flow run that is under way to a run in MLflow."""
    with tracking(workspace) as tracker:
        tracker.log(run_id, tags={FLOW_RUN: str(flow_run.id)})
        _copy_name(tracker, run_id)
        if address := _prefect_page(workspace):
            parent_run.link_to_prefect(tracker, run_id, address)
        if server := _mlflow_address(workspace):
            page = f"{server}/{tracker.route(run_id)}"
            create_link_artifact(page, "Open it in MLflow", KEY, "This run's settings and results")


def copy_name(workspace: Workspace, run_id: str) -> None:
    """MLflow's name gains the outcome at the end, and `--name` may change it later."""
    with tracking(workspace) as tracker:
        _copy_name(tracker, run_id)


def move_links(workspace: Workspace, port: int) -> None:
    """Point the local Prefect's links, and those of later runs, at MLflow on this port."""
    old, new = (f"http://{HOST}:{number}/" for number in (_ui_port(workspace), port))
    if old == new:
        return
    ours, offset = ArtifactFilter(key=ArtifactFilterKey(any_=[KEY])), 0
    with get_client(sync_client=True) as client:
        while links := client.read_artifacts(artifact_filter=ours, limit=PAGE_SIZE, offset=offset):
            for link in links:
                moved = ArtifactUpdate(data=str(link.data).replace(old, new))
                client.update_artifact(link.id, moved)
            offset += len(links)
    write_record(workspace.ui_port, port=port)


def _copy_name(tracker: Tracker, run_id: str) -> None:
    run = tracker.client.get_run(run_id)
    if FLOW_RUN in run.data.tags:
        # An earlier flow run may have been deleted, or be on another server.
        with get_client(sync_client=True) as client, suppress(PrefectHTTPStatusError):
            client.update_flow_run(UUID(run.data.tags[FLOW_RUN]), name=run.info.run_name)


def _prefect_page(workspace: Workspace) -> str | None:
    """None for a team's MLflow and a local Prefect, which it has no way to find."""
    if is_local(workspace):
        return None if team_server() else f"{PAGES_ROUTE}{flow_run.id}"
    return _without_credentials(str(flow_run.ui_url))


def _mlflow_address(workspace: Workspace) -> str | None:
    if server := team_server():
        return _without_credentials(server)
    return f"http://{HOST}:{_ui_port(workspace)}"


def _ui_port(workspace: Workspace) -> int:
    return read_record(workspace.ui_port)["port"] if workspace.ui_port.exists() else DEFAULT_PORT


def _without_credentials(url: str) -> str | None:
    """None if it is no web address."""
    parts = urlsplit(url)
    if parts.scheme not in ("http", "https"):
        return None
    return f"{parts.scheme}://{parts.netloc.rpartition('@')[2]}{parts.path.rstrip('/')}"
