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
from pathlib import Path
from tempfile import TemporaryDirectory

from filelock import FileLock

from glucast.errors import GlucastError
from glucast.files import replacing
from glucast.flows.runtime.background import in_background
from glucast.tasks.execution.observer import Observer
from glucast.tasks.workspace import Workspace

HOST = "127.0.0.1"
START_TIMEOUT_S = 180
SEND_TIMEOUT_S = 20
ROLES = {"server": ["--no-ui"], "schedule": ["--ui"], "ui": ["--ui", "--no-services"]}
URL, SECRET = "PREFECT_API_URL", "PREFECT_API_AUTH_STRING"


@contextmanager
def prefect_server(
    workspace: Workspace, observer: Observer, role: str = "server"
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
                own = local_server(workspace.prefect_home, _secret(workspace), role)
                access = stack.enter_context(own)
            from prefect import settings

            chosen = {getattr(settings, name): value for name, value in access.items()}
            stack.enter_context(settings.temporary_settings(chosen))
            _require_reachable()
            stack.callback(_send_pending)
        yield access


@contextmanager
def local_server(home: Path, secret: str, role: str = "server") -> Iterator[dict[str, str]]:
    """Start a server on loopback. A run's, a schedule's and the UI's share the history in `home`.

    Whoever can call it can run code in a schedule's environment, and loopback keeps out neither
    the machine's other users nor web pages. So it asks for the secret, and allows no other origin.
    """
    home.mkdir(mode=0o700, parents=True, exist_ok=True)
    os.environ["PREFECT_HOME"] = str(home)
    bypass_proxies()
    port, log = free_port(), home / f"{role}.log"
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
            import glucast.flows.pipeline  # noqa: F401  It takes seconds, as the server does.

            deadline = time.monotonic() + START_TIMEOUT_S
            while not _answers(access[URL]):
                if server.poll() is not None or time.monotonic() > deadline:
                    raise GlucastError(
                        f"the local Prefect server did not start. Its log is {log}. That folder "
                        "holds only Prefect's history, and can be deleted"
                    )
                time.sleep(0.2)
        yield access


def pages_line(workspace: Workspace, access: dict[str, str]) -> str:
    if SECRET not in access:  # Not its URL, which may hold a password.
        return f"Prefect's pages are those of the server at {URL}."
    address = access[URL].removesuffix("/api")
    return f"Prefect is at {address}/v2/runs (its password is in {workspace.prefect_secret})"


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


def _require_reachable() -> None:
    from prefect import get_client

    with get_client(sync_client=True) as client:
        if error := client.api_healthcheck():
            # Not the URL itself, which may hold a password.
            raise GlucastError(
                f"the Prefect server at PREFECT_API_URL does not answer ({type(error).__name__}). "
                "Start it, or unset the variable to use a local one"
            )
