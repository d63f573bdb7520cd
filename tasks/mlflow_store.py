"""The workspace's MLflow database, its one experiment, and how runs are written to it."""

import logging
import sqlite3
import time
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager

from filelock import FileLock
from mlflow import MlflowClient
from mlflow.entities import Metric, Param

from glucast.tasks.workspace import Workspace

EXPERIMENT = "glucast"
FORMAT_VERSION = 1


def open_experiment(workspace: Workspace) -> tuple[MlflowClient, str]:
    """A client and the experiment's id. Whatever is missing is made."""
    logging.getLogger("mlflow").setLevel(logging.WARNING)
    workspace.mlflow_database.parent.mkdir(exist_ok=True)
    location = workspace.mlflow_artifacts.as_uri()
    # Two processes that create the database at once corrupt its migration.
    with FileLock(workspace.mlflow_database.with_suffix(".lock")):
        client = MlflowClient(workspace.tracking_uri)
        experiment = client.get_experiment_by_name(EXPERIMENT)
        if experiment is None:
            return client, client.create_experiment(EXPERIMENT, location)
        if experiment.lifecycle_stage == "deleted":
            client.restore_experiment(experiment.experiment_id)
        if experiment.artifact_location != location:
            _relocate(workspace, experiment.artifact_location, location)
    return client, experiment.experiment_id


@contextmanager
def logged_run(
    client: MlflowClient,
    experiment: str,
    name: str,
    kind: str,
    tags: Mapping[str, str] | None = None,
    status: str = "FINISHED",
) -> Iterator[str]:
    """Give a new run's id. The run is ended whatever happens."""
    ours = {
        "glucast.kind": kind,
        "glucast.format_version": str(FORMAT_VERSION),
        "mlflow.source.name": "glucast",
    }
    run_id = client.create_run(experiment, run_name=name, tags={**ours, **(tags or {})}).info.run_id
    try:
        yield run_id
    except BaseException:
        status = "FAILED"
        raise
    finally:
        client.set_terminated(run_id, status)


def log_values(
    client: MlflowClient,
    run_id: str,
    params: Mapping[str, object],
    metrics: Mapping[str, float | None],
    step: int = 0,
) -> None:
    now = int(1000 * time.time())
    client.log_batch(
        run_id,
        [Metric(key, float(v), now, step) for key, v in metrics.items() if v is not None],
        [Param(key, str(value)) for key, value in params.items()],
    )


def _relocate(workspace: Workspace, old: str, new: str) -> None:
    """Follow a moved workspace. MLflow stores absolute paths, and has no call that changes them."""
    with closing(sqlite3.connect(workspace.mlflow_database)) as database, database:
        for table, column in (("experiments", "artifact_location"), ("runs", "artifact_uri")):
            database.execute(f"UPDATE {table} SET {column} = replace({column}, ?, ?)", (old, new))
