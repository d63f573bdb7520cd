"""Logging a run to MLflow while it happens, stage by stage, under Prefect and under DVC alike."""

import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress

from glucast.compat.first_graph import current_stage_name
from glucast.tasks.execution.stage import RunLabel
from glucast.tasks.tracking import family_run, parent_run
from glucast.tasks.tracking.open_run import OpenRun
from glucast.tasks.tracking.tracker import Tracker, status_after, tracking
from glucast.tasks.tracking.trial_runs import logging_trials
from glucast.workspace import ENSEMBLE, Workspace
from glucast.workspace.params import load_params

UNTRACKED_STAGES = ("fingerprint", "register")
"""These compute no result, so they neither begin a run nor belong to one."""


@contextmanager
def tracked(
    workspace: Workspace, stage: str, label: RunLabel, in_flow: bool = False
) -> Iterator[None]:
    """Log the stage that runs within the block. If no run is under way, this begins one.

    A Prefect flow goes on to the last stage, whereas DVC may have been asked to stop at this one.
    So unless the stage is `in_flow`, the run is marked as paused after it.
    """
    verb, _, family = current_stage_name(stage).partition("@")
    # The ensemble's per-family stages, such as `train@ensemble`, only write placeholders.
    if verb in UNTRACKED_STAGES or family == ENSEMBLE:
        yield
        return
    if verb == "ensemble" and ENSEMBLE in load_params(workspace.params).families:
        family = ENSEMBLE

    with tracking(workspace) as tracker:
        run = OpenRun.current(workspace) or parent_run.begin(tracker, workspace, label)
        run.paused_after = None
        run.save(workspace)
        try:
            with ExitStack() as stack:
                if family:
                    stack.enter_context(_logging_family(tracker, workspace, run, verb, family))
                elif verb == "pretrain_search":
                    stack.enter_context(
                        logging_trials(tracker, workspace, "pretrained", run.run_id)
                    )
                yield
        except BaseException as error:
            abandon_run(workspace, error, stage)
            raise
        if workspace.open_run.exists():  # The file is gone if this stage has ended the run.
            run.paused_after = None if in_flow else stage
            run.save(workspace)


def abandon_run(workspace: Workspace, error: BaseException, stage: str | None = None) -> None:
    """End the run that is under way as failed, or as killed if the user stopped it."""
    with suppress(Exception):  # Whatever stopped the run may stop this too.
        run = OpenRun.current(workspace)
        if run is None:
            return
        workspace.open_run.unlink()
        with tracking(workspace) as tracker:
            if stage:
                tracker.log(run.run_id, tags={"glucast.failed_stage": stage})
            for run_id in (*run.children.values(), run.run_id):
                if tracker.is_running(run_id):
                    tracker.client.set_terminated(run_id, status_after(error))


@contextmanager
def _logging_family(
    tracker: Tracker, workspace: Workspace, run: OpenRun, verb: str, family: str
) -> Iterator[None]:
    """Log one of a family's stages to its child run, which ends when the family has forecast."""
    start_s = time.monotonic()
    if family not in run.children:
        run.children[family] = family_run.begin(tracker, run.run_id, family)
        run.save(workspace)
    # The stage `ensemble` does the work of `search`, `train` and `forecast` in one.
    if verb in ("search", "ensemble"):
        with logging_trials(tracker, workspace, family, run.run_id):
            yield
    else:
        yield
    run.seconds[family] = run.seconds.get(family, 0) + time.monotonic() - start_s
    if verb in ("forecast", "ensemble"):
        family_run.finish(tracker, workspace, run.children[family], family, run.seconds[family])
