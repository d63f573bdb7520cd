"""MLflow: the workspace's own database or a team's server, and how runs are written to it."""

import logging
import os
import sqlite3
import time
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from dataclasses import dataclass

import pandas as pd
from filelock import FileLock
from mlflow import MlflowClient
from mlflow.entities import Metric, Param
from mlflow.exceptions import MlflowException
from requests import RequestException

from glucast.errors import GlucastError
from glucast.files import as_plain_text, replacing
from glucast.tasks.workspace import Workspace, sqlite_uri
from glucast.tasks.workspace.params import TrackingSettings, load_group

FORMAT_VERSION = 1
SERVER_VARIABLE = "MLFLOW_TRACKING_URI"
KIND = {"mlflow.experimentKind": "custom_model_development"}  # Or the UI expects a language model.


@dataclass(frozen=True)
class Tracker:
    client: MlflowClient
    experiment: str
    """Its id."""
    model_name: str

    @contextmanager
    def run(
        self, name: str, kind: str, tags: Mapping[str, str] | None = None, status: str = "FINISHED"
    ) -> Iterator[str]:
        """Give a new run's id. It is marked as killed until it ends, in case it never does."""
        ours = {
            "glucast.kind": kind,
            "glucast.format_version": str(FORMAT_VERSION),
            "mlflow.source.name": "glucast",
        }
        run = self.client.create_run(self.experiment, run_name=name, tags=ours | dict(tags or {}))
        self.client.set_terminated(run.info.run_id, "KILLED")
        try:
            yield run.info.run_id
        except Exception:
            self.client.set_terminated(run.info.run_id, "FAILED")
            raise
        self.client.set_terminated(run.info.run_id, status)

    def log(
        self,
        run_id: str,
        params: Mapping[str, object],
        metrics: Mapping[str, float | None],
        step: int = 0,
    ) -> None:
        now = int(1000 * time.time())
        self.client.log_batch(
            run_id,
            [Metric(key, float(v), now, step) for key, v in metrics.items() if v is not None],
            [Param(key, str(value)) for key, value in params.items()],
        )

    def log_table(self, run_id: str, table: pd.DataFrame, name: str) -> None:
        safe = table.assign(subject=table["subject"].map(as_plain_text))
        self.client.log_text(run_id, safe.to_csv(index=False), name)

    def find(self, kind: str, condition: str) -> list[str]:
        """The ids of our runs that meet a condition, in MLflow's search syntax."""
        ours = f"tags.`glucast.kind` LIKE '{kind}' AND {condition}"
        return [run.info.run_id for run in self.client.search_runs([self.experiment], ours)]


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
        client = MlflowClient(server, server)
        experiment = _experiment(client, names.experiment, None)
    else:
        workspace.mlflow_database.parent.mkdir(exist_ok=True)
        location = workspace.mlflow_artifacts.as_uri()
        # A migration that is cut short, or made by two processes at once, corrupts the database.
        with FileLock(workspace.mlflow_database.with_suffix(".lock")):
            if not workspace.mlflow_database.exists():
                with replacing(workspace.mlflow_database) as draft:
                    MlflowClient(sqlite_uri(draft))
            client = MlflowClient(workspace.tracking_uri, workspace.tracking_uri)
            experiment = _experiment(client, names.experiment, location)
            _relocate(workspace, location)
    tracker = Tracker(client, experiment, names.model)
    for run_id in tracker.find("%", "attributes.status = 'RUNNING'"):  # Killed as it was created.
        client.set_terminated(run_id, "KILLED")
    return tracker


def _experiment(client: MlflowClient, name: str, location: str | None) -> str:
    experiment = client.get_experiment_by_name(name)
    if experiment is None:
        return client.create_experiment(name, location, KIND)
    if experiment.lifecycle_stage == "deleted":
        client.restore_experiment(experiment.experiment_id)
    return experiment.experiment_id


def _relocate(workspace: Workspace, location: str) -> None:
    """Follow a moved workspace. MLflow stores absolute paths, and has no call that changes them."""
    elsewhere = """SELECT artifact_location FROM experiments
        WHERE artifact_location LIKE 'file:%/mlruns/artifacts' AND artifact_location != ?"""
    with closing(sqlite3.connect(workspace.mlflow_database)) as database, database:
        for (old,) in set(database.execute(elsewhere, [location])):
            for table, column in (("experiments", "artifact_location"), ("runs", "artifact_uri")):
                change = f"UPDATE {table} SET {column} = replace({column}, ?, ?)"
                database.execute(change, (old, location))
