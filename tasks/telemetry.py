"""Turning off the telemetry of DVC, MLflow and Prefect, since this is health data."""

import os

TELEMETRY_OFF = {
    "DO_NOT_TRACK": "true",
    "DVC_NO_ANALYTICS": "1",
    "ITERATIVE_DO_NOT_TRACK": "1",
    "MLFLOW_DISABLE_TELEMETRY": "true",
    "MLFLOW_MODEL_CATALOG_URI": "",
    "PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY": "false",
    "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
    "PREFECT_TELEMETRY_ENABLE_RESOURCE_METRICS": "false",
}
# MLflow's own defaults would retry a dead server for minutes, and draw progress bars over ours.
MLFLOW_DEFAULTS = {
    "MLFLOW_HTTP_REQUEST_MAX_RETRIES": "2",
    "MLFLOW_ENABLE_ARTIFACTS_PROGRESS_BAR": "false",
    "MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT": "true",
}


def turn_off_telemetry() -> None:
    """Set the environment variables that turn off each tool's telemetry.

    Call this before importing the tools, which read their settings when they are imported. The
    servers, workers and scheduled runs that this process starts inherit the variables.
    """
    os.environ.update(TELEMETRY_OFF)
    for name, value in MLFLOW_DEFAULTS.items():
        os.environ.setdefault(name, value)
