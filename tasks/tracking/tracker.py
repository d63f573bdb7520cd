"""Opening MLflow, on the workspace's own database or a team's server, and writing runs to it."""

import json
import logging
import os
import re
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property

import pandas as pd
from filelock import FileLock
from mlflow import MlflowClient
from mlflow.entities import Dataset, DatasetInput, Metric, Param, Run, RunTag
from mlflow.exceptions import MlflowException
from requests import RequestException

from glucast.errors import GlucastError
from glucast.files import atomic_write, escape_formula
from glucast.tasks.tracking.mlflow_internals import (
    TRAINING_MODE_QUERY,
    create_database,
    update_artifact_paths,
)
from glucast.tasks.tracking.open_run import OpenRun
from glucast.tasks.tracking.owner import is_alive, is_on_another_machine, owner
from glucast.workspace import Workspace
from glucast.workspace.params import load_group
from glucast.workspace.params.schema import TrackingSettings

FORMAT_VERSION = 1
SERVER_VARIABLE = "MLFLOW_TRACKING_URI"
OWNER_TAG = "glucast.process"
DESCRIPTION_TAG = "mlflow.note.content"
"""The tag that holds the description on a run's page."""
EXPERIMENT_KIND_TAG = "mlflow.experimentKind"
MACHINE_LEARNING_KIND = "custom_model_development"
"""Without this kind, MLflow opens an experiment on its page for LLM traces, not on the runs."""


@dataclass(frozen=True)
class Tracker:
    """An MLflow client, with the experiment that a workspace's runs go to."""

    client: MlflowClient
    experiment: str
    """The experiment's id."""
    settings: TrackingSettings
    owner: str
    """The name of the process that new runs belong to."""
    artifact_location: str | None
    """Where a new experiment keeps its files. None on a team's server, which decides that."""

    @property
    def model_name(self) -> str:
        """The name of the workspace's model in the registry."""
        return self.settings.model

    @property
    def trials_experiment_name(self) -> str:
        """The name of the separate experiment that keeps trials from flooding the main one."""
        return f"{self.settings.experiment} trials"

    @cached_property
    def trials(self) -> "Tracker":
        """A tracker for the experiment that holds the trials."""
        name = self.trials_experiment_name
        return replace(self, experiment=_open_experiment(self.client, name, self.artifact_location))

    def start(
        self,
        name: str,
        kind: str,
        tags: Mapping[str, str] | None = None,
        start_ms: int | None = None,
    ) -> str:
        """Start a run of some kind, such as `pipeline` or `trial`, and return its id."""
        all_tags = {
            "glucast.kind": kind,
            "glucast.format_version": str(FORMAT_VERSION),
            OWNER_TAG: self.owner,
            "mlflow.source.name": "glucast",
            **(tags or {}),
        }
        return self.client.create_run(self.experiment, start_ms, all_tags, name).info.run_id

    @contextmanager
    def run(self, name: str, kind: str, tags: Mapping[str, str] | None = None) -> Iterator[str]:
        """Give the id of a run that lasts as long as the block."""
        run_id = self.start(name, kind, tags)
        try:
            yield run_id
        except BaseException as error:
            self.client.set_terminated(run_id, status_after(error))
            raise
        self.client.set_terminated(run_id)

    def log(
        self,
        run_id: str,
        params: Mapping[str, object] = {},
        metrics: Mapping[str, float | None] = {},
        tags: Mapping[str, str] = {},
    ) -> None:
        """Log parameters, metrics and tags in one call. A metric that is None is left out."""
        time_ms = now_ms()
        self.client.log_batch(
            run_id,
            [
                Metric(key, float(value), time_ms, step=0)
                for key, value in metrics.items()
                if value is not None
            ],
            [Param(key, str(value)) for key, value in params.items()],
            [RunTag(key, value) for key, value in tags.items()],
        )

    def log_curve(self, run_id: str, key: str, values_by_step: Mapping[int, float]) -> None:
        """Log a metric at several steps, which MLflow draws as a line."""
        time_ms = now_ms()
        points = [
            Metric(key, float(value), time_ms, step) for step, value in values_by_step.items()
        ]
        self.client.log_batch(run_id, points)

    def log_table(self, run_id: str, table: pd.DataFrame, file_name: str) -> None:
        """Log a table as a CSV file, in which no person's name can run as a formula."""
        safe_table = table.assign(subject=table["subject"].map(escape_formula))
        self.client.log_text(run_id, safe_table.to_csv(index=False), file_name)

    def log_data(self, run_id: str, name: str, data_hash: str) -> None:
        """Log which data a run used, as its dataset."""
        dataset = Dataset(name, data_hash, "local", json.dumps({"uri": "data/raw"}))
        self.client.log_inputs(run_id, [DatasetInput(dataset)])

    def find(self, kind: str, *conditions: str) -> list[Run]:
        """Return the runs of a kind that meet conditions in MLflow's syntax, the newest first."""
        run_filter = " AND ".join([f"tags.`glucast.kind` LIKE '{kind}'", *conditions])
        return list(self.client.search_runs([self.experiment], run_filter))

    def is_running(self, run_id: str) -> bool:
        """Tell whether a run has not been ended yet."""
        return bool(self.client.get_run(run_id).info.status == "RUNNING")

    def run_route(self, run_id: str) -> str:
        """Return the URL of a run's page, relative to the server's address."""
        return f"#/experiments/{self.experiment}/runs/{run_id}?{TRAINING_MODE_QUERY}"

    def add_outcome_to_name(self, run_id: str, outcome: str) -> None:
        """Rename `pipeline 3` to `pipeline 3: OUTCOME`. A name that the user chose is kept."""
        run = self.client.get_run(run_id)
        if re.fullmatch(rf"{run.data.tags['glucast.kind']} \d+", run.info.run_name):
            self.client.update_run(run_id, name=f"{run.info.run_name}: {outcome}")


def now_ms() -> int:
    """Return the time as MLflow counts it, in milliseconds since 1970."""
    return int(1000 * time.time())


def status_after(error: BaseException) -> str:
    """Return the status of a run that an error has ended: KILLED after Ctrl-C, and else FAILED."""
    return "FAILED" if isinstance(error, Exception) else "KILLED"


def team_server() -> str | None:
    """Return the address of the MLflow server that the user has chosen, if there is one.

    A SQLite file does not count, since users point the variable at the workspace's own database in
    order to load the champion.
    """
    uri = os.environ.get(SERVER_VARIABLE, "")
    if not uri or uri.startswith("sqlite:"):
        return None
    return uri


@contextmanager
def tracking(workspace: Workspace) -> Iterator[Tracker]:
    """Open MLflow for a block, and turn its errors within the block into one clear message."""
    server = team_server()
    try:
        yield open_tracker(workspace, server)
    except (MlflowException, RequestException) as error:
        if server is None:
            raise GlucastError(f"MLflow failed in {workspace.mlflow_database}: {error}") from error
        # MLflow's own message is not shown, since it quotes the URL, which may hold a password.
        if isinstance(error, RequestException) or "API request to" in str(error):
            fault = "does not answer"
        else:
            fault = f"refused ({error.error_code})"
        raise GlucastError(
            f"the MLflow server at {SERVER_VARIABLE} {fault}. Check it and run again, or unset "
            "the variable to log in the workspace. Finished stages are kept"
        ) from None


def open_tracker(workspace: Workspace, server: str | None = None) -> Tracker:
    """Open a server, or else the workspace's database, and end any runs that were abandoned.

    The database and the experiment are created if they are missing.
    """
    for library in ("mlflow", "urllib3"):  # Their failures reach the user as one message from us.
        logging.getLogger(library).setLevel(logging.CRITICAL)
    settings = load_group(workspace.params, "tracking", TrackingSettings)
    if server:
        client = MlflowClient(server, server)
        experiment = _open_experiment(client, settings.experiment, None)
        tracker = Tracker(client, experiment, settings, owner(workspace), None)
    else:
        tracker = _open_database(workspace, settings)
    _end_abandoned_runs(tracker, workspace)
    return tracker


def _open_database(workspace: Workspace, settings: TrackingSettings) -> Tracker:
    database = workspace.mlflow_database
    database.parent.mkdir(exist_ok=True)
    artifact_location = workspace.mlflow_artifacts.as_uri()
    # A migration that is cut short, or made by two processes at once, corrupts the database.
    with FileLock(database.with_suffix(".lock")):
        if not database.exists():
            with atomic_write(database) as draft:
                create_database(draft)
        client = MlflowClient(workspace.tracking_uri, workspace.tracking_uri)
        experiment = _open_experiment(client, settings.experiment, artifact_location)
        update_artifact_paths(database, artifact_location)
    return Tracker(client, experiment, settings, owner(workspace), artifact_location)


def _open_experiment(client: MlflowClient, name: str, artifact_location: str | None) -> str:
    """Return an experiment's id. It is created if it is missing, and restored if it was deleted."""
    experiment = client.get_experiment_by_name(name)
    if experiment is None:
        tags = {EXPERIMENT_KIND_TAG: MACHINE_LEARNING_KIND}
        return client.create_experiment(name, artifact_location, tags)
    if experiment.lifecycle_stage == "deleted":
        client.restore_experiment(experiment.experiment_id)
    if EXPERIMENT_KIND_TAG not in experiment.tags:  # Someone else has made it.
        client.set_experiment_tag(
            experiment.experiment_id, EXPERIMENT_KIND_TAG, MACHINE_LEARNING_KIND
        )
    return experiment.experiment_id


def _end_abandoned_runs(tracker: Tracker, workspace: Workspace) -> None:
    """End the runs whose process has gone. On a team's server, other machines' are left alone."""
    experiments = [tracker.experiment]
    if trials := tracker.client.get_experiment_by_name(tracker.trials_experiment_name):
        experiments.append(trials.experiment_id)
    is_team_server = tracker.artifact_location is None
    unfinished = "tags.`glucast.kind` LIKE '%' AND attributes.status = 'RUNNING'"
    for run in tracker.client.search_runs(experiments, unfinished):
        process = run.data.tags.get(OWNER_TAG, "")
        if is_alive(process) or (is_team_server and is_on_another_machine(process)):
            continue
        _end_abandoned_run(tracker, workspace, run)


def _end_abandoned_run(tracker: Tracker, workspace: Workspace, run: Run) -> None:
    """End a run at the time of its last activity.

    It is marked as killed, unless DVC stopped between two stages, which counts as finished.
    """
    run_id, end_ms = run.info.run_id, run.info.start_time
    status = "KILLED"
    if open_run := OpenRun.read(workspace):
        end_ms = max(end_ms, int(1000 * workspace.open_run.stat().st_mtime))
        if open_run.paused_after and open_run.owner == run.data.tags.get(OWNER_TAG):
            status = "FINISHED"
            tracker.add_outcome_to_name(run_id, f"up to {open_run.paused_after}")
            tracker.log(run_id, tags={"glucast.last_stage": open_run.paused_after})
    tracker.client.set_terminated(run_id, status, end_ms)
