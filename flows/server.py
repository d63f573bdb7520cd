"""One Prefect server for a whole run: the user's if they name one, otherwise our own.

Prefect's temporary server would do without this module, but it can time out while starting and it
loses task history at exit.
"""

import os
import socket
import subprocess
import sys
import time
import urllib.request
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from glucast.errors import GlucastError
from glucast.flows.observer import Observer
from glucast.tasks.workspace import Workspace

HOST = "127.0.0.1"
START_TIMEOUT_S = 180
STOP_TIMEOUT_S = 20


@contextmanager
def prefect_server(
    workspace: Workspace, observer: Observer, home: Path | None = None
) -> Iterator[str]:
    """Flows called inside report to a running server, whose API's URL this gives.

    Import them inside too: Prefect reads its home folder, which is set here, when it is imported.
    """
    # Failures reach the user as one message from us. Prefect's own log still goes to its server.
    os.environ.setdefault("PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL", "CRITICAL")
    with ExitStack() as stack:
        with observer.step("start Prefect"):
            url = os.environ.get("PREFECT_API_URL") or stack.enter_context(
                local_server(home or workspace.prefect_home)
            )
            from prefect.settings import PREFECT_API_URL, temporary_settings

            stack.enter_context(temporary_settings({PREFECT_API_URL: url}))
            _require_reachable()
            stack.callback(_send_pending)
        yield url


@contextmanager
def local_server(home: Path) -> Iterator[str]:
    """Start a server on loopback, with its history in `home`, and give its API's URL."""
    home.mkdir(parents=True, exist_ok=True)
    os.environ["PREFECT_HOME"] = str(home)
    os.environ["no_proxy"] = ",".join(filter(None, [os.environ.get("no_proxy"), HOST]))
    port = free_port()
    url, log = f"http://{HOST}:{port}/api", home / "server.log"
    command = ["server", "start", "--host", HOST, "--port", str(port), "--no-ui"]
    with log.open("w") as output:
        server = subprocess.Popen(
            [sys.executable, "-m", "glucast.flows.tethered", *command],
            cwd=home,
            env=os.environ | {"PREFECT_API_URL": url},
            stdin=subprocess.PIPE,
            stdout=output,
            stderr=output,
            start_new_session=True,  # It must outlive a Ctrl-C, to record that the run ended.
        )
    try:
        import glucast.flows.pipeline  # noqa: F401  It takes seconds, as the server does.

        deadline = time.monotonic() + START_TIMEOUT_S
        while not _answers(url):
            if server.poll() is not None or time.monotonic() > deadline:
                raise GlucastError(
                    f"the local Prefect server did not start. Its log is {log}. That folder holds "
                    "only Prefect's history, and can be deleted"
                )
            time.sleep(0.2)
        yield url
    finally:
        server.terminate()
        try:
            server.wait(STOP_TIMEOUT_S)
        except subprocess.TimeoutExpired:
            server.kill()
        server.communicate()


def free_port() -> int:
    with socket.socket() as probe:
        probe.bind((HOST, 0))
        return int(probe.getsockname()[1])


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
        worker.drain_all(timeout=STOP_TIMEOUT_S)


def _require_reachable() -> None:
    from prefect import get_client

    with get_client(sync_client=True) as client:
        if error := client.api_healthcheck():
            # Not the URL itself, which may hold a password.
            raise GlucastError(
                f"the Prefect server at PREFECT_API_URL does not answer ({type(error).__name__}). "
                "Start it, or unset the variable to use a local one"
            )
