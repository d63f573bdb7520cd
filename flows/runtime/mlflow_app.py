"""MLflow's web application without its Assistant, which can send what it reads to a language model.

MLflow has no switch for that, but `mlflow ui --app-name` takes an application from a plug-in.
"""

from pathlib import Path
from typing import Any

from mlflow.server import app, fastapi_app

# The first keeps the panel from opening on a first visit, and the second closes one left open.
WITHOUT_PANEL = b"""<head><script>
localStorage.setItem("mlflow.assistant.fab.autoOpenedOnFirstLoad_v1", "true");
localStorage.setItem("mlflow.assistant.panelOpen_v1", "false");
</script><style>[data-assistant-ui] { display: none !important }</style>"""


def create_app() -> Any:
    page = Path(str(app.static_folder), "index.html").read_bytes()
    app.view_functions["serve"] = lambda: page.replace(b"<head>", WITHOUT_PANEL, 1)

    async def without_assistant(scope: Any, receive: Any, send: Any) -> None:
        if "/mlflow/assistant" in scope.get("path", ""):
            await send({"type": "http.response.start", "status": 404})
            await send({"type": "http.response.body"})
        else:
            await fastapi_app.app(scope, receive, send)

    return without_assistant
