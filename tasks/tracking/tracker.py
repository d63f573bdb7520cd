"""MLflow: the workspace's own database or a team's server, and how runs are written to it."""

import json
import logging
import os
import re
import sqlite3
import time
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd
from filelock import FileLock
from mlflow import MlflowClient
from mlflow.entities import Dataset, DatasetInput, Metric, Param, Run, RunTag
from mlflow.exceptions import MlflowException
from requests import RequestException

from glucast.errors import GlucastError
from glucast.files import as_plain_text, replacing
from glucast.tasks.tracking.open_run import OpenRun
from glucast.tasks.tracking.owner import is_alive, is_on_another_machine, owner
from glucast.workspace import Workspace, sqlite_uri
from glucast.workspace.params import TrackingSettings, load_group

FORMAT_VERSION = 1
OWNER, NOTE = "glucast.process", "mlflow.note.content"
SERVER_VARIABLE = "MLFLOW_TRACKING_URI"
EXPERIMENT_KIND, MACHINE_LEARNING = "mlflow.experimentKind", "custom_model_development"
"""Without this tag, an experiment's page opens on a language model's traces."""
MODE = "workflowType=machine_learning"
"""The same for an address that leads inside an experiment, where MLflow ignores the tag."""
ABSOLUTE_PATHS = (
    ("experiments", "artifact_location"),
    ("runs", "artifact_uri"),
    ("logged_models", "artifact_location"),
    ("model_versions", "source"),
    ("model_versions", "storage_location"),
)


@dataclass(frozen=True)
class Tracker:
    client: MlflowClient
    experiment: str
    """Its id."""
    names: TrackingSettings
    owner: str
    location: str | None
    """Where a new experiment keeps its artifacts. A team's server decides that itself."""

    @property
    def model_name(self) -> str:
        return self.names.model

    @cached_property
    def trials(self) -> "Tracker":
        """Trials have an experiment of their own, so as not to flood this one."""
        name = f"{self.names.experiment} trials"
        return replace(self, experiment=_experiment(self.client, name, self.location))

    def start(
        self, name: str, kind: str, tags: Mapping[str, str] | None = None, at_ms: int | None = None
    ) -> str:
        ours = {
            "glucast.kind": kind,
            "glucast.format_version": str(FORMAT_VERSION),
            OWNER: self.owner,
            "mlflow.source.name": "glucast",
        }
        run = self.client.create_run(self.experiment, at_ms, ours | dict(tags or {}), name)
        return run.info.run_id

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
        self.client.log_batch(
            run_id,
            [Metric(key, float(v), now_ms(), 0) for key, v in metrics.items() if v is not None],
            [Param(key, str(value)) for key, value in params.items()],
            [RunTag(key, value) for key, value in tags.items()],
        )

    def log_curve(self, run_id: str, key: str, points: Mapping[int, float]) -> None:
        now = now_ms()
        self.client.log_batch(run_id, [Metric(key, float(y), now, x) for x, y in points.items()])

    def log_table(self, run_id: str, table: pd.DataFrame, name: str) -> None:
        safe = table.assign(subject=table["subject"].map(as_plain_text))
        self.client.log_text(run_id, safe.to_csv(index=False), name)

    def log_data(self, run_id: str, name: str, data_hash: str) -> None:
        data = Dataset(name, data_hash, "local", json.dumps({"uri": "data/raw"}))
        self.client.log_inputs(run_id, [DatasetInput(data)])

    def find(self, kind: str, *conditions: str) -> list[Run]:
        """Our runs that meet conditions in MLflow's search syntax, the newest first."""
        ours = " AND ".join([f"tags.`glucast.kind` LIKE '{kind}'", *conditions])
        return list(self.client.search_runs([self.experiment], ours))

    def route(self, run_id: str) -> str:
        """A run's page, after the server's address."""
        return f"#/experiments/{self.experiment}/runs/{run_id}?{MODE}"

    def add_outcome(self, run_id: str, outcome: str) -> None:
        """To the run's name, unless the user chose that."""
        run = self.client.get_run(run_id)
        if re.fullmatch(rf"{run.data.tags['glucast.kind']} \d+", run.info.run_name):
            self.client.update_run(run_id, name=f"{run.info.run_name}: {outcome}")


def now_ms() -> int:
    return int(1000 * time.time())


def status_after(error: BaseException) -> str:
    return "FAILED" if isinstance(error, Exception) else "KILLED"


def team_server() -> str | None:
    """A SQLite file is no server: people name the workspace's own, to load the champion."""
    uri = os.environ.get(SERVER_VARIABLE, "")
    return None if not uri or uri.startswith("sqlite:") else uri


@contextmanager
def tracking(workspace: Workspace) -> Iterator[Tracker]:
    """MLflow, with its failures explained."""
    server = team_server()
    try:
        yield open_tracker(workspace, server)
    except (MlflowException, RequestException) as error:
        if server is None:
            raise GlucastError(f"MLflow failed in {workspace.mlflow_database}: {error}") from error
        # Not its message, which quotes the URL, and that may hold a password.
        silent = isinstance(error, RequestException) or "API request to" in str(error)
        fault = "does not answer" if silent else f"refused ({getattr(error, 'error_code', '')})"
        raise GlucastError(
            f"the MLflow server at {SERVER_VARIABLE} {fault}. Check it and run again, or unset "
            "the variable to log in the workspace. Finished stages are kept"
        ) from None


def open_tracker(workspace: Workspace, server: str | None = None) -> Tracker:
    """Whatever is missing is made."""
    for library in ("mlflow", "urllib3"):  # Their failures reach the user as one message from us.
        logging.getLogger(library).setLevel(logging.CRITICAL)
    names = load_group(workspace.params, "tracking", TrackingSettings)
    if server:
        client, location = MlflowClient(server, server), None
        experiment = _experiment(client, names.experiment, None)
    else:
        workspace.mlflow_database.parent.mkdir(exist_ok=True)
        location = workspace.mlflow_artifacts.as_uri()
        # A migration that is cut short, or made by two processes at once, corrupts the database.
        with FileLock(workspace.mlflow_database.with_suffix(".lock")):
            if not workspace.mlflow_database.exists():
                with replacing(workspace.mlflow_database) as draft:
                    _create_database(draft)
            client = MlflowClient(workspace.tracking_uri, workspace.tracking_uri)
            experiment = _experiment(client, names.experiment, location)
            _relocate(workspace, location)
    tracker = Tracker(client, experiment, names, owner(workspace), location)
    _end_abandoned(tracker, workspace)
    return tracker


def _create_database(path: Path) -> None:
    """It is left closed, since Windows cannot rename a file that is open."""
    store: Any = MlflowClient(sqlite_uri(path))._tracking_client.store
    store.engine.dispose()


def _end_abandoned(tracker: Tracker, workspace: Workspace) -> None:
    """Runs whose process has gone end at their last sign of life.

    One was killed, unless DVC left it between stages. On a team's server, other machines' runs are
    left alone.
    """
    mark = workspace.open_run
    alive_ms = int(1000 * mark.stat().st_mtime) if mark.exists() else 0
    trials = tracker.client.get_experiment_by_name(f"{tracker.names.experiment} trials")
    experiments = [tracker.experiment, *([trials.experiment_id] if trials else [])]
    running = "tags.`glucast.kind` LIKE '%' AND attributes.status = 'RUNNING'"
    for run in tracker.client.search_runs(experiments, running):
        name = run.data.tags.get(OWNER, "")
        if not is_alive(name) and (tracker.location or not is_on_another_machine(name)):
            last = OpenRun.stored(workspace)
            stage = last.paused_after if last and last.owner == name else None
            if stage:
                tracker.add_outcome(run.info.run_id, f"up to {stage}")
                tracker.log(run.info.run_id, tags={"glucast.last_stage": stage})
            end_ms = max(run.info.start_time, alive_ms)
            status = "FINISHED" if stage else "KILLED"
            tracker.client.set_terminated(run.info.run_id, status, end_ms)


def _experiment(client: MlflowClient, name: str, location: str | None) -> str:
    experiment = client.get_experiment_by_name(name)
    if experiment is None:
        return client.create_experiment(name, location, {EXPERIMENT_KIND: MACHINE_LEARNING})
    if experiment.lifecycle_stage == "deleted":
        client.restore_experiment(experiment.experiment_id)
    if EXPERIMENT_KIND not in experiment.tags:  # A team or an earlier release made it.
        client.set_experiment_tag(experiment.experiment_id, EXPERIMENT_KIND, MACHINE_LEARNING)
    return experiment.experiment_id


def _relocate(workspace: Workspace, location: str) -> None:
    """Follow a moved workspace. MLflow stores absolute paths, and has no call that changes them."""
    elsewhere = """SELECT artifact_location FROM experiments
        WHERE artifact_location LIKE 'file:%/mlruns/artifacts' AND artifact_location != ?"""
    with closing(sqlite3.connect(workspace.mlflow_database)) as database, database:
        for (old,) in set(database.execute(elsewhere, [location])):
            for table, column in ABSOLUTE_PATHS:
                change = f"UPDATE {table} SET {column} = replace({column}, ?, ?)"
                database.execute(change, (old, location))
