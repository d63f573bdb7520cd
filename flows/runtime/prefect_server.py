"""One Prefect server for a whole run: the user's if they name one, otherwise our own.

Prefect's temporary server would do without this module, but it can time out while starting and it
loses task history at exit.
"""

import os
import secrets
import socket
import time
import urllib.request
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from datetime import date
from importlib import import_module
from pathlib import Path
from tempfile import TemporaryDirectory

from filelock import FileLock

from glucast.errors import GlucastError
from glucast.files import replacing
from glucast.flows.runtime.background import in_background
from glucast.observer import Observer
from glucast.workspace import Workspace

HOST = "127.0.0.1"
START_TIMEOUT_S = 180
SEND_TIMEOUT_S = 20
ROLES = {"server": ["--no-ui"], "schedule": ["--ui"], "ui": ["--ui", "--no-services"]}
URL, SECRET = "PREFECT_API_URL", "PREFECT_API_AUTH_STRING"
HOME = "PREFECT_HOME"
SLOW_IMPORTS = ("prefect.flows", "prefect.tasks", "prefect.artifacts", "dvc.repo", "mlflow.pyfunc")
"""The flows need them. They take seconds, so they are imported while the server starts."""
PAGES_ROUTE, PAGES_VARIABLE = "/prefect/", "GLUCAST_PREFECT_PAGES"
"""Where the local MLflow passes a flow run's id on to Prefect, and how it learns that address."""
FIRST_YEAR = 2025
"""No run of glucast is older."""


@contextmanager
def prefect_server(
    workspace: Workspace, observer: Observer, role: str = "server", port: int | None = None
) -> Iterator[dict[str, str]]:
    """Flows called inside report to a running server. Gives the variables that lead others to it.

    Import them inside too: Prefect reads its home folder, which is set here, when it is imported.
    """
    # Failures reach the user as one message from us. Prefect's own log still goes to its server.
    os.environ.setdefault("PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL", "CRITICAL")
    with ExitStack() as stack:
        with observer.step("start Prefect"):
            if os.environ.get(URL):
                access = {URL: os.environ[URL]}
            else:
                local = local_server(workspace.prefect_home, _secret(workspace), role, port)
                access = stack.enter_context(local)
            from prefect import settings

            chosen = {getattr(settings, name): value for name, value in access.items()}
            stack.enter_context(settings.temporary_settings(chosen))
            _require_access()
            stack.callback(_send_pending)
        yield access


@contextmanager
def local_server(
    home: Path, secret: str, role: str = "server", port: int | None = None
) -> Iterator[dict[str, str]]:
    """Start a server on loopback. A run's, a schedule's and the UI's share the history in `home`.

    Whoever can call it can run code in a schedule's environment, and loopback keeps out neither
    the machine's other users nor web pages. So it asks for the secret, and allows no other origin.
    """
    home.mkdir(mode=0o700, parents=True, exist_ok=True)
    os.environ[HOME] = str(home)
    bypass_proxies()
    port, log = port or free_port(), home / f"{role}.log"
    access = {URL: f"http://{HOST}:{port}/api", SECRET: secret}
    variables = {
        "PREFECT_SERVER_API_AUTH_STRING": secret,
        "PREFECT_SERVER_API_CORS_ALLOWED_ORIGINS": f"http://{HOST}:{port}",
        "PREFECT_SERVER_REGISTER_BLOCKS_ON_START": "false",  # That takes seconds, and we use none.
        "PREFECT_SERVER_UI_SHOW_PROMOTIONAL_CONTENT": "false",
        "PREFECT_SERVER_UI_API_URL": access[URL],
    }
    command = ["prefect", "server", "start", "--host", HOST, "--port", str(port), *ROLES[role]]
    with ExitStack() as stack:
        # Prefect copies its pages before it serves them, by default into its own installation.
        variables["PREFECT_SERVER_UI_STATIC_DIRECTORY"] = stack.enter_context(TemporaryDirectory())
        with FileLock(home / "starting.lock"):  # Two that create the database at once damage it.
            server = stack.enter_context(in_background(command, log, access | variables))
            for module in SLOW_IMPORTS:
                import_module(module)
            deadline = time.monotonic() + START_TIMEOUT_S
            while not _answers(access[URL]):
                if server.poll() is not None or time.monotonic() > deadline:
                    raise GlucastError(
                        f"the local Prefect server did not start. Its log is {log}. That folder "
                        "holds only Prefect's history, and can be deleted"
                    )
                time.sleep(0.2)
        yield access


def choose_home(workspace: Workspace) -> None:
    """For importing Prefect before its server starts. It would make a folder in the user's home."""
    if not os.environ.get(URL):
        workspace.prefect_home.mkdir(mode=0o700, parents=True, exist_ok=True)
        os.environ[HOME] = str(workspace.prefect_home)


def is_local(workspace: Workspace) -> bool:
    """Whether flows report to the workspace's server. A schedule's runs inherit its variables."""
    return os.environ.get(HOME) == str(workspace.prefect_home)


def pages_line(workspace: Workspace, access: dict[str, str]) -> str:
    if SECRET not in access:  # Not its URL, which may hold a password.
        return f"Prefect's pages are those of the server at {URL}."
    # Without a range of dates, the page lists only the past week.
    dates = f"start={FIRST_YEAR}-01-01&end={date.today().year + 2}-01-01"
    address = f"{access[URL].removesuffix('/api')}/v2/runs?{dates}"
    return f"Prefect is at {address} (its password is in {workspace.prefect_secret})"


def bypass_proxies() -> None:
    """For loopback. Either spelling of the variable hides the other, so none is added to one."""
    for name in [name for name in ("no_proxy", "NO_PROXY") if name in os.environ] or ["no_proxy"]:
        hosts = os.environ.get(name, "").split(",")
        if not {"*", HOST} & set(hosts):
            os.environ[name] = ",".join(filter(None, [*hosts, HOST]))


def _secret(workspace: Workspace) -> str:
    """A new one replaces any that others could have read."""
    path = workspace.prefect_secret
    others = 0o077 if os.name == "posix" else 0  # Windows has no such bits.
    if not (path.exists() and path.stat().st_size) or path.stat().st_mode & others:
        path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        with replacing(path) as draft:
            draft.touch(mode=0o600)
            draft.write_text(f"glucast:{secrets.token_urlsafe(32)}")
    return path.read_text().strip()


def free_port() -> int:
    with socket.socket() as probe:
        probe.bind((HOST, 0))
        return int(probe.getsockname()[1])


def is_free(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex((HOST, port)) != 0


def _answers(url: str) -> bool:
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    try:
        direct.open(f"{url}/health", timeout=2).close()
    except OSError:
        return False
    return True


def _send_pending() -> None:
    """Prefect sends logs and task states in the background. They need the server alive."""
    from prefect.events.worker import EventsWorker
    from prefect.logging.handlers import APILogWorker

    for worker in (APILogWorker, EventsWorker):
        worker.drain_all(timeout=SEND_TIMEOUT_S)


def _require_access() -> None:
    """No message has the URL itself, which may hold a password."""
    from httpx import HTTPError, HTTPStatusError
    from prefect import get_client

    server = f"the Prefect server at {URL}"
    try:
        with get_client(sync_client=True) as client:
            # The health check fails fast where nothing listens, but asks for no credentials.
            if fault := client.api_healthcheck():
                raise fault
            client.read_flows(limit=1)
    except HTTPStatusError as error:
        status = error.response.status_code
        remedy = (
            f"Check PREFECT_API_KEY or {SECRET}"
            if status in (401, 403)
            else "Check the address, which for a server of your own ends in /api"
        )
        raise GlucastError(
            f"{server} refused (HTTP {status}). {remedy}, or unset {URL} to use a local one"
        ) from None
    except (HTTPError, OSError, ValueError) as error:
        raise GlucastError(
            f"{server} does not answer ({type(error).__name__}). Start it, or unset the variable "
            "to use a local one"
        ) from None
