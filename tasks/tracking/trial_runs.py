"""A search's trials as MLflow runs, copied from Optuna's storage as they finish.

So only this process writes to MLflow, however many workers search.
"""

import threading
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from datetime import datetime

from optuna.trial import FrozenTrial

from glucast.tasks.tracking.tracker import NOTE, Tracker, now_ms
from glucast.tasks.tracking.views import CHOSEN, ERROR, GAIN, save_trials_view
from glucast.tasks.tuning.storage import POOLED, StudyFile
from glucast.workspace import Workspace
from glucast.workspace.params import load_params
from glucast.workspace.store import subjects_in

POLL_S = 2
MOST_PEOPLE = 10
"""A run costs more than a quick family's trial does, and plots show only the first hundred."""


@contextmanager
def following(tracker: Tracker, workspace: Workspace, family: str, parent: str) -> Iterator[None]:
    file = StudyFile.of(workspace, load_params(workspace.params), family)
    wanted = {POOLED, *subjects_in(workspace.windows)[:MOST_PEOPLE]}
    tags, stop = {"glucast.run": parent}, threading.Event()
    # By person, each trial's run and error.
    copied: dict[str, dict[str, float | None]] = {subject: {} for subject in wanted}

    def copy_news() -> None:
        workspace.open_run.touch()
        for study in file.storage.get_all_studies():
            if (subject := study.study_name) in wanted:
                trials = [trial for trial in file.study(subject).trials if trial.params]
                if trials and not any(copied.values()):
                    save_trials_view(tracker.trials, family, parent, list(trials[0].params))
                for trial in trials[len(copied[subject]) :]:
                    run_id = _log(tracker.trials, family, subject, trial, trials[0], tags)
                    copied[subject][run_id] = trial.value

    def follow() -> None:
        while not stop.wait(POLL_S):
            copy_news()

    with ThreadPoolExecutor(1) as pool:
        follower = pool.submit(follow)
        try:
            yield
        finally:
            stop.set()
    follower.result()
    copy_news()
    for errors in copied.values():
        if scored := {run_id: error for run_id, error in errors.items() if error is not None}:
            # Of equals the first, as the search chooses.
            tracker.log(min(scored, key=scored.__getitem__), tags={CHOSEN: "yes"})


def _log(
    tracker: Tracker,
    family: str,
    subject: str,
    trial: FrozenTrial,
    first: FrozenTrial,
    tags: dict[str, str],
) -> str:
    """People's errors differ, so the gain over the defaults is what makes their trials compare."""
    failure = {NOTE: trial.user_attrs["failure"]} if trial.value is None else {}
    name = f"{family} {trial.number}" + ("" if subject == POOLED else f", {subject}")
    run_id = tracker.start(name, "trial", tags | failure, _ms(trial.datetime_start))
    figures = {ERROR: trial.value}
    if trial.value is not None and first.value:
        figures[GAIN] = 100 * (1 - trial.value / first.value)
    tracker.log(run_id, {"family": family, "subject": subject} | trial.params, figures)
    status = "FAILED" if failure else "FINISHED"
    tracker.client.set_terminated(run_id, status, _ms(trial.datetime_complete))
    return run_id


def _ms(time: datetime | None) -> int:
    return int(1000 * time.timestamp()) if time else now_ms()
