"""The workspace's MLflow database, and its one experiment."""

import logging
import sqlite3
from contextlib import closing

from filelock import FileLock
from mlflow import MlflowClient

from glucast.tasks.workspace import Workspace

EXPERIMENT = "glucast"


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


def _relocate(workspace: Workspace, old: str, new: str) -> None:
    """Follow a moved workspace. MLflow stores absolute paths, and has no call that changes them."""
    with closing(sqlite3.connect(workspace.mlflow_database)) as database, database:
        for table, column in (("experiments", "artifact_location"), ("runs", "artifact_uri")):
            database.execute(f"UPDATE {table} SET {column} = replace({column}, ?, ?)", (old, new))
