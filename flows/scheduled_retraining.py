"""The flow that a schedule starts, in a process of its own each time."""

import sys
import time
from dataclasses import replace
from pathlib import Path

from prefect import flow
from prefect.client.schemas.objects import State
from prefect.runtime import flow_run
from prefect.states import Completed, Failed

from glucast.errors import GlucastError
from glucast.flows.launch.retrain import retrain
from glucast.flows.pipeline import publish
from glucast.observer import Observer
from glucast.tasks.champion.timetable import Timetable
from glucast.watch.notifying import Message, Notifier, notifying
from glucast.workspace import Workspace

PATIENCE_S = 120
FAILED = "retraining failed", "The output of `glucast schedule` says why."


class Printer(Observer):
    """It writes to the schedule's terminal. Warnings name people, so they never go to Prefect."""

    def warn(self, message: str) -> None:
        _print(f"warning: {message}")


class Herald(Printer):
    def __init__(self, notifier: Notifier) -> None:
        self._notifier = notifier

    def news(self, title: str, text: str) -> None:
        self._notifier.send(Message(f"glucast: {title}", text, "medium"))


def _run_name() -> str:
    """If there are new data, it has a subflow, with the name of the run in MLflow."""
    return f"due {flow_run.scheduled_start_time.astimezone():%Y-%m-%d %H:%M}"


@flow(name="glucast-scheduled-retraining", flow_run_name=_run_name, persist_result=False)
def scheduled_retraining(root: str) -> State:
    """After a time asleep, several are due at once. The first of them stands for all."""
    workspace = Workspace(Path(root))
    if timetable := Timetable.of(workspace):
        if flow_run.scheduled_start_time.timestamp() <= timetable.covered_s:
            return Completed(name="Skipped", message="A run has begun since this one fell due.")
        timetable = replace(timetable, covered_s=time.time(), outcome="did not finish")
        timetable.save(workspace)
    with notifying(Printer(), PATIENCE_S) as notifier:
        state = _retrain(workspace, Herald(notifier))
    if timetable:
        replace(timetable, outcome="failed" if state.is_failed() else "finished").save(workspace)
    return state


def _retrain(workspace: Workspace, herald: Herald) -> State:
    try:
        account = retrain(workspace, None, herald)
    except (GlucastError, OSError) as error:
        _print(f"error: {error}")
        herald.news(*FAILED)
        return Failed(message=f"{type(error).__name__}: see the output of `glucast schedule`")
    except Exception as error:
        _print(f"error: {type(error).__name__}. `glucast retrain` shows where it arose")
        herald.news(*FAILED)
        raise
    _print(account)
    publish("decision", account)
    return Completed(message=account)


def _print(text: str) -> None:
    print(time.strftime("%Y-%m-%d %H:%M:%S"), text, file=sys.stdout, flush=True)
