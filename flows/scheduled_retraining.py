"""The flow that a schedule starts, in a process of its own each time."""

import time
from dataclasses import replace
from pathlib import Path

from prefect import flow
from prefect.artifacts import create_markdown_artifact
from prefect.client.schemas.objects import State
from prefect.runtime import flow_run
from prefect.states import Completed, Failed

from glucast.errors import GlucastError
from glucast.flows.launch.retrain import retrain
from glucast.observer import Observer
from glucast.tasks.champion.timetable import Timetable
from glucast.watch.notifying import Message, Notifier, notifying
from glucast.workspace import Workspace

NOTIFY_TIMEOUT_S = 120
"""How long a finished run waits for its notifications to be delivered."""


class PrintingObserver(Observer):
    """Prints warnings to the schedule's terminal. They name people, so Prefect never gets them."""

    def warn(self, message: str) -> None:
        """Print a warning, with the time."""
        _print_with_time(f"warning: {message}")


class NotifyingObserver(PrintingObserver):
    """Prints warnings, and sends news such as a promotion to the services in GLUCAST_NOTIFY."""

    def __init__(self, notifier: Notifier) -> None:
        self._notifier = notifier

    def news(self, title: str, text: str) -> None:
        """Send a notification."""
        self._notifier.send(Message(f"glucast: {title}", text, "medium"))


def _flow_run_name() -> str:
    # If there are new data, the run also has a subflow, which takes the name of the run in MLflow.
    return f"due {flow_run.scheduled_start_time.astimezone():%Y-%m-%d %H:%M}"


@flow(name="glucast-scheduled-retraining", flow_run_name=_flow_run_name, persist_result=False)
def scheduled_retraining(root: str) -> State:
    """Retrain the workspace at `root`, and note the outcome in its timetable.

    After the machine has slept, several runs are due at once. Only the first of them retrains, and
    the rest are skipped.
    """
    workspace = Workspace(Path(root))
    timetable = Timetable.read(workspace)
    if timetable:
        if flow_run.scheduled_start_time.timestamp() <= timetable.covered_s:
            return Completed(name="Skipped", message="A run has begun since this one fell due.")
        timetable = replace(timetable, covered_s=time.time(), outcome="did not finish")
        timetable.save(workspace)
    with notifying(PrintingObserver(), NOTIFY_TIMEOUT_S) as notifier:
        state = _retrain(workspace, NotifyingObserver(notifier))
    if timetable:
        outcome = "failed" if state.is_failed() else "finished"
        replace(timetable, outcome=outcome).save(workspace)
    return state


def _retrain(workspace: Workspace, observer: Observer) -> State:
    """Retrain, and print the result. An error's text may name someone, so it is only printed."""
    try:
        result_text = retrain(workspace, None, observer)
    except (GlucastError, OSError) as error:
        _report_failure(observer, str(error))
        return Failed(message=f"{type(error).__name__}: see the output of `glucast schedule`")
    except Exception as error:
        _report_failure(observer, f"{type(error).__name__}. `glucast retrain` shows where it arose")
        raise
    _print_with_time(result_text)
    create_markdown_artifact(result_text, key="decision")
    return Completed(message=result_text)


def _report_failure(observer: Observer, reason: str) -> None:
    _print_with_time(f"error: {reason}")
    observer.news("retraining failed", "The output of `glucast schedule` says why.")


def _print_with_time(text: str) -> None:
    print(time.strftime("%Y-%m-%d %H:%M:%S"), text, flush=True)
