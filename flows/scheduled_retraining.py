"""The flow that a schedule starts, in a process of its own each time."""

import sys
import time
from pathlib import Path

from prefect import flow
from prefect.client.schemas.objects import State
from prefect.states import Completed, Failed

from glucast.errors import GlucastError
from glucast.flows.launch.retrain import retrain
from glucast.tasks.execution.observer import Observer
from glucast.tasks.workspace import Workspace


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
    except Exception as error:
        _print(f"error: {type(error).__name__}. `glucast retrain` shows where it arose")
        raise
    _print(account)
    return Completed(message=account)


def _print(text: str) -> None:
    print(time.strftime("%Y-%m-%d %H:%M:%S"), text, file=sys.stdout, flush=True)
