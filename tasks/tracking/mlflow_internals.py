"""Every use of the parts of MLflow that it does not document.

MLflow has no public way to do any of these four things:

- follow a workspace that has moved, since its tables hold absolute paths;
- close a database, which Windows needs before the file is renamed;
- save a view of the runs, as its button "Save view" does;
- open its pages without the Assistant, and in the mode that shows runs.
"""

import json
import sqlite3
import time
from collections.abc import Mapping
from contextlib import closing
from pathlib import Path
from typing import Any

from mlflow import MlflowClient

from glucast.workspace import sqlite_uri

COLUMNS_WITH_PATHS = (
    ("experiments", "artifact_location"),
    ("runs", "artifact_uri"),
    ("logged_models", "artifact_location"),
    ("model_versions", "source"),
    ("model_versions", "storage_location"),
)
SAVED_VIEW_TAG = "mlflow.sharedViewState."
"""The prefix of the experiment's tags that hold saved views."""
TRAINING_MODE_QUERY = "workflowType=machine_learning"
"""Opens a page in the mode "Model training". The default mode, for language models, hides runs."""
ASSISTANT_ROUTE = "/mlflow/assistant"

# The first setting keeps the Assistant's panel from opening on a first visit, and the second closes
# one that was left open. The third is what the switch "Model training" stores. MLflow falls back on
# it after each click, whatever the experiment's kind.
HEAD_WITH_PREFERENCES = b"""<head><script>
localStorage.setItem("mlflow.assistant.fab.autoOpenedOnFirstLoad_v1", "true");
localStorage.setItem("mlflow.assistant.panelOpen_v1", "false");
localStorage.setItem("mlflow.workflowType_v1", '"machine_learning"');
</script><style>[data-assistant-ui] { display: none !important }</style>"""


def create_database(path: Path) -> None:
    """Create MLflow's tables in a new SQLite file, and close the file."""
    store: Any = MlflowClient(sqlite_uri(path))._tracking_client.store
    store.engine.dispose()


def update_artifact_paths(database: Path, artifact_location: str) -> None:
    """Point the paths in a moved workspace's database at the artifacts' new location."""
    find_old_locations = """SELECT DISTINCT artifact_location FROM experiments
        WHERE artifact_location LIKE 'file:%/mlruns/artifacts' AND artifact_location != ?"""
    with closing(sqlite3.connect(database)) as connection, connection:
        rows = connection.execute(find_old_locations, [artifact_location]).fetchall()
        for (old_location,) in rows:
            for table, column in COLUMNS_WITH_PATHS:
                update = f"UPDATE {table} SET {column} = replace({column}, ?, ?)"
                connection.execute(update, (old_location, artifact_location))


def view_state(run_filter: str, column_widths: Mapping[str, int]) -> dict[str, Any]:
    """Describe a view of the runs that match a filter, with these columns in this order."""
    return {
        "searchFilter": run_filter,
        "selectedColumns": list(column_widths),
        "columnOrder": list(column_widths),
        "columnWidths": dict(column_widths),
    }


def view_order(column: str, ascending: bool) -> dict[str, Any]:
    """Describe the order of a view's runs. Join this to a `view_state`."""
    return {"orderByKey": column, "orderByAsc": ascending}


def view_charts(title: str, metric: str, params: list[str]) -> dict[str, Any]:
    """Describe charts of a metric against parameters. Join this to a `view_state`.

    There is one chart in parallel coordinates, and a scatter plot for each parameter.
    """
    charts: list[dict[str, Any]] = [
        {"type": "PARALLEL", "selectedParams": params, "selectedMetrics": [metric]}
    ]
    for param in params:
        x_axis, y_axis = {"key": param, "type": "PARAM"}, {"key": metric, "type": "METRIC"}
        charts.append({"type": "SCATTER", "xaxis": x_axis, "yaxis": y_axis})
    placement = {"metricSectionId": "settings", "runsCountToCompare": 100, "isGenerated": False}
    return {
        "runsHiddenMode": "SHOW_ALL",
        "compareRunCharts": [
            chart | placement | {"uuid": f"plot{number}"} for number, chart in enumerate(charts)
        ],
        "compareRunSections": [
            {"uuid": "settings", "name": title, "display": True, "isReordered": True}
        ],
        "isAccordionReordered": True,
    }


def save_view(
    client: MlflowClient, experiment: str, key: str, state: dict[str, Any], title: str | None = None
) -> None:
    """Store a view in an experiment. Its title is its key, unless one is given."""
    view = {"name": title or key, "createdAt": int(1000 * time.time()), "state": json.dumps(state)}
    client.set_experiment_tag(experiment, SAVED_VIEW_TAG + key, json.dumps(view))


def has_view(client: MlflowClient, experiment: str, key: str) -> bool:
    """Tell whether an experiment has a saved view with this key."""
    return SAVED_VIEW_TAG + key in client.get_experiment(experiment).tags


def view_route(experiment: str, key: str, show_charts: bool = False) -> str:
    """Return the URL of a saved view, relative to the server's address."""
    route = f"#/experiments/{experiment}/runs?viewStateShareKey={key}&{TRAINING_MODE_QUERY}"
    return f"{route}&compareRunsMode=CHART" if show_charts else route


def app_without_assistant() -> Any:
    """Return MLflow's ASGI application, with no Assistant and in the mode "Model training".

    The Assistant can send what it reads, which here is patient data, to a language model.
    """
    from mlflow.server import app, fastapi_app

    page = Path(str(app.static_folder), "index.html").read_bytes()
    app.view_functions["serve"] = lambda: page.replace(b"<head>", HEAD_WITH_PREFERENCES, 1)

    async def filtered_app(scope: Any, receive: Any, send: Any) -> None:
        if ASSISTANT_ROUTE in scope.get("path", ""):
            await send({"type": "http.response.start", "status": 404})
            await send({"type": "http.response.body"})
        else:
            await fastapi_app.app(scope, receive, send)

    return filtered_app
