"""MLflow's web application as `glucast ui` serves it, through MLflow's plug-in `--app-name`."""

import os
from http import HTTPStatus
from typing import Any
from uuid import UUID

from mlflow.server import app

from glucast.flows.runtime.prefect_server import PAGES_ROUTE, PAGES_VARIABLE
from glucast.tasks.tracking.mlflow_internals import app_without_assistant


def create_app() -> Any:
    """Return MLflow's application, without its Assistant and with a route to Prefect's pages."""
    app.add_url_rule(f"{PAGES_ROUTE}<uuid:flow_run_id>", view_func=_redirect_to_prefect)
    return app_without_assistant()


def _redirect_to_prefect(flow_run_id: UUID) -> tuple[str, int, dict[str, str]]:
    prefect_address = os.environ.get(PAGES_VARIABLE)
    if not prefect_address:
        advice = "This run is in the workspace's Prefect. Start glucast ui without PREFECT_API_URL."
        return advice, HTTPStatus.NOT_FOUND, {}
    return "", HTTPStatus.FOUND, {"Location": f"{prefect_address}/v2/runs/flow-run/{flow_run_id}"}
