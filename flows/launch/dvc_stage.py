"""The command `glucast stage NAME`, which dvc.yaml runs for each stage."""

from glucast.flows.runtime import stage_server
from glucast.tasks.tracking.owner import owner, this_process
from glucast.workspace import Workspace
from glucast.workspace.locks import lock_workspace_for_stage


def run_dvc_stage(workspace: Workspace, name: str) -> None:
    """Run one stage: on the stage server if DVC asked for it, and otherwise in this process."""
    with lock_workspace_for_stage(workspace):
        if owner(workspace) == this_process():
            stage_server.run_tracked_stage(workspace, name)
        else:
            stage_server.run_on_server(workspace, name)
