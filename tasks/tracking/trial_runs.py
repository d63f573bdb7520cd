"""A search's trials as MLflow runs, copied from Optuna's storage as they finish.

The workers write only to that storage. So one process writes to MLflow, however many search.
"""

import threading
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from datetime import datetime

from optuna.trial import FrozenTrial

from glucast.tasks.tracking.tracker import DESCRIPTION_TAG, Tracker, now_ms
from glucast.tasks.tracking.views import (
    CHOSEN_TAG,
    TRIAL_ERROR_METRIC,
    TRIAL_GAIN_METRIC,
    save_trials_view,
)
from glucast.tasks.tuning.storage import POOLED, StudyFile
from glucast.workspace import Workspace
from glucast.workspace.params import load_params
from glucast.workspace.store import subjects_in

POLL_S = 1
MAX_PEOPLE = 10
"""Only this many people's trials are logged.

Logging a trial takes longer than running one of a quick family, and a chart shows only 100 runs.
"""


@contextmanager
def logging_trials(
    tracker: Tracker, workspace: Workspace, family: str, parent_id: str
) -> Iterator[None]:
    """Log the trials of the search that runs within the block, from a background thread."""
    logger = _TrialLogger(tracker, workspace, family, parent_id)
    search_ended = threading.Event()

    def poll() -> None:
        while not search_ended.wait(POLL_S):
            workspace.open_run.touch()  # Its modification time marks the run's last activity.
            logger.log_new_trials()

    with ThreadPoolExecutor(1) as pool:
        polling = pool.submit(poll)
        try:
            yield
        finally:
            search_ended.set()
    polling.result()  # This raises any error that the thread met.
    logger.log_new_trials()
    logger.tag_best_trials()


class _TrialLogger:
    """Copies one family's trials to MLflow, and remembers which it has copied."""

    def __init__(self, tracker: Tracker, workspace: Workspace, family: str, parent_id: str) -> None:
        self._tracker = tracker
        self._family = family
        self._parent_id = parent_id
        self._study_file = StudyFile.of(workspace, load_params(workspace.params), family)
        subjects = [POOLED, *subjects_in(workspace.windows)[:MAX_PEOPLE]]
        self._logged_errors: dict[str, dict[str, float | None]] = {name: {} for name in subjects}
        """For each person, the validation error of each logged trial, by the id of its run."""

    def log_new_trials(self) -> None:
        """Log the trials that have finished since the last call."""
        for study in self._study_file.storage.get_all_studies():
            subject = study.study_name
            if subject not in self._logged_errors:
                continue
            all_trials = self._study_file.study(subject).get_trials(deepcopy=False)
            trials = [trial for trial in all_trials if trial.params]
            if trials and not any(self._logged_errors.values()):
                settings = list(trials[0].params)
                save_trials_view(self._tracker, self._family, self._parent_id, settings)
            logged_errors = self._logged_errors[subject]
            for trial in trials[len(logged_errors) :]:
                run_id = self._log_trial(subject, trial, default_trial=trials[0])
                logged_errors[run_id] = trial.value

    def tag_best_trials(self) -> None:
        """Tag each person's best trial. A tie goes to the earlier trial, as in the search."""
        for logged_errors in self._logged_errors.values():
            errors = {run_id: error for run_id, error in logged_errors.items() if error is not None}
            if errors:
                best_run_id = min(errors, key=lambda run_id: errors[run_id])
                self._tracker.log(best_run_id, tags={CHOSEN_TAG: "yes"})

    def _log_trial(self, subject: str, trial: FrozenTrial, default_trial: FrozenTrial) -> str:
        """Log a finished trial as a run, and return the run's id."""
        name = f"{self._family} {trial.number}"
        if subject != POOLED:
            name += f", {subject}"
        tags = {"glucast.run": self._parent_id}
        metrics = {TRIAL_ERROR_METRIC: trial.value}
        if trial.value is None:
            tags[DESCRIPTION_TAG] = trial.user_attrs["failure"]
        elif default_trial.value:
            # People's errors differ, so their trials are compared by the gain over the defaults.
            metrics[TRIAL_GAIN_METRIC] = 100 * (1 - trial.value / default_trial.value)

        tracker = self._tracker.trials
        run_id = tracker.start(name, "trial", tags, _as_ms(trial.datetime_start))
        tracker.log(run_id, {"family": self._family, "subject": subject} | trial.params, metrics)
        status = "FAILED" if trial.value is None else "FINISHED"
        tracker.client.set_terminated(run_id, status, _as_ms(trial.datetime_complete))
        return run_id


def _as_ms(time: datetime | None) -> int:
    return int(1000 * time.timestamp()) if time else now_ms()
