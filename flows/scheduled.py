"""The flow that a schedule starts, in a process of its own each time."""

import sys
import time
from pathlib import Path

from prefect import flow, serve
from prefect.client.schemas.objects import State
from prefect.schedules import Cron
from prefect.states import Completed, Failed
from prefect.types.entrypoint import EntrypointType

from glucast.errors import GlucastError
from glucast.flows.observer import Observer
from glucast.flows.retrain import retrain
from glucast.tasks.workspace import Workspace

POLL_S = 5


class Printer(Observer):
    """It writes to the schedule's terminal. Warnings name people, so they never go to Prefect."""

    def warn(self, message: str) -> None:
        _print(f"warning: {message}")


@flow(name="glucast-scheduled-retraining", persist_result=False)
def scheduled_retraining(root: str) -> State:
    try:
        account = retrain(Workspace(Path(root)), None, Printer())
    except (GlucastError, OSError) as error:
        _print(f"error: {error}")
        return Failed(message=f"{type(error).__name__}: see the output of `glucast schedule`")
    _print(account)
    return Completed(message=account)


def serve_retraining(workspace: Workspace, name: str, cron: str, timezone: str) -> None:
    deployment = scheduled_retraining.to_deployment(
        name,
        schedule=Cron(cron, timezone=timezone),
        parameters={"root": str(workspace.root)},
        entrypoint_type=EntrypointType.MODULE_PATH,
    )
    # One at a time: a run that falls due during another waits for it.
    serve(deployment, limit=1, query_seconds=POLL_S, print_starting_message=False)  # type: ignore[arg-type]


def _print(text: str) -> None:
    print(time.strftime("%Y-%m-%d %H:%M:%S"), text, file=sys.stdout, flush=True)
