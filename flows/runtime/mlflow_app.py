"""MLflow's web application, as `mlflow ui --app-name` takes it from a plug-in.

It has no Assistant, which can send what it reads to a language model. It stays in the mode for
training models, and it leads on to Prefect's pages. MLflow has no switch for the first two.
"""

import os
from pathlib import Path
from typing import Any
from uuid import UUID

from mlflow.server import app, fastapi_app

from glucast.flows.runtime.prefect_server import PAGES_ROUTE, PAGES_VARIABLE

# The first keeps the panel from opening on a first visit, and the second closes one left open.
# The third is what the switch "Model training" stores. Whatever an experiment's kind, MLflow
# falls back on that after each click, and its default is the mode for language models.
PREFERENCES = b"""<head><script>
localStorage.setItem("mlflow.assistant.fab.autoOpenedOnFirstLoad_v1", "true");
localStorage.setItem("mlflow.assistant.panelOpen_v1", "false");
localStorage.setItem("mlflow.workflowType_v1", '"machine_learning"');
</script><style>[data-assistant-ui] { display: none !important }</style>"""


def create_app() -> Any:
    page = Path(str(app.static_folder), "index.html").read_bytes()
    app.view_functions["serve"] = lambda: page.replace(b"<head>", PREFERENCES, 1)
    app.add_url_rule(f"{PAGES_ROUTE}<uuid:flow_run>", view_func=_to_prefect)

    async def without_assistant(scope: Any, receive: Any, send: Any) -> None:
        if "/mlflow/assistant" in scope.get("path", ""):
            await send({"type": "http.response.start", "status": 404})
            await send({"type": "http.response.body"})
        else:
            await fastapi_app.app(scope, receive, send)

    return without_assistant


def _to_prefect(flow_run: UUID) -> tuple[str, int, dict[str, str]]:
    if address := os.environ.get(PAGES_VARIABLE):
        return "", 302, {"Location": f"{address}/v2/runs/flow-run/{flow_run}"}
    return (
        "This run is in the workspace's Prefect. Start glucast ui without PREFECT_API_URL.",
        404,
        {},
    )
