"""Keeping MLflow abreast of a run, stage by stage, under Prefect and under DVC alike.

Importing MLflow takes seconds, and DVC starts a process for each stage. So only the stages that
have news for it import it.
"""

import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import TYPE_CHECKING

from glucast.tasks.execution.stage import FORMER_NAMES, Label
from glucast.tasks.tracking.open_run import OpenRun
from glucast.workspace import ENSEMBLE, Workspace
from glucast.workspace.params import load_params

if TYPE_CHECKING:
    from glucast.tasks.tracking.tracker import Tracker

OUTSIDE_RUNS = ("fingerprint", "register")
"""They compute no result, so they neither begin a run nor belong to one."""
SEARCHES = ("search", ENSEMBLE, "pretrain_search")
FORECASTS = ("forecast", ENSEMBLE)


@contextmanager
def tracked(
    workspace: Workspace, stage: str, label: Label, in_flow: bool = False
) -> Iterator[None]:
    """For the block that runs a stage. The first stage that is stale begins the run.

    A flow means to run every stage, whereas DVC may have been asked to stop at this one.
    """
    verb, _, family = FORMER_NAMES.get(stage, stage).partition("@")
    if verb in OUTSIDE_RUNS or family == ENSEMBLE:
        yield
        return
    if verb == ENSEMBLE:
        verb = family = ENSEMBLE if ENSEMBLE in load_params(workspace.params).families else ""
    with ExitStack() as stack:
        run, tracker = OpenRun.of(workspace), None
        if run is None or verb in (*SEARCHES, *FORECASTS):
            from glucast.tasks.tracking import parent_run
            from glucast.tasks.tracking.tracker import tracking

            tracker = stack.enter_context(tracking(workspace))
            run = run or parent_run.begin(tracker, workspace, label)
        run.paused_after = None
        run.save(workspace)
        try:
            with _followed(tracker, workspace, run, verb, family):
                yield
        except BaseException as error:
            abandon(workspace, error, stage)
            raise
        if workspace.open_run.exists():  # Unless the last stage has closed it.
            run.paused_after = None if in_flow else stage
            run.save(workspace)


def abandon(workspace: Workspace, error: BaseException, stage: str | None = None) -> None:
    """End the open run as failed, or as killed if the user stopped it."""
    with suppress(Exception):  # Whatever stopped the run may stop this too.
        if run := OpenRun.of(workspace):
            from glucast.tasks.tracking.tracker import status_after, tracking

            workspace.open_run.unlink()
            with tracking(workspace) as tracker:
                tracker.log(run.run_id, tags={"glucast.failed_stage": stage} if stage else {})
                for run_id in (*run.children.values(), run.run_id):
                    if tracker.client.get_run(run_id).info.status == "RUNNING":
                        tracker.client.set_terminated(run_id, status_after(error))


@contextmanager
def _followed(
    tracker: "Tracker | None", workspace: Workspace, run: OpenRun, verb: str, family: str
) -> Iterator[None]:
    started = time.monotonic()
    with ExitStack() as stack:
        if tracker and verb in (*SEARCHES, *FORECASTS):
            from glucast.tasks.tracking import family_run, trial_runs

            if family and family not in run.children:
                run.children[family] = family_run.begin(tracker, run.run_id, family)
                run.save(workspace)
            if verb in SEARCHES:
                searched = family or "pretrained"
                stack.enter_context(trial_runs.following(tracker, workspace, searched, run.run_id))
        yield
    if family:
        run.seconds[family] = run.seconds.get(family, 0) + time.monotonic() - started
    if tracker and verb in FORECASTS:
        family_run.finish(tracker, workspace, run.children[family], family, run.seconds[family])
