"""The Prefect server for a command: the one in PREFECT_API_URL, or else one that it starts.

Prefect's own temporary server is not used, since it can time out while starting, and it loses the
tasks' history at exit.
"""

import os
import secrets
import socket
import time
import urllib.request
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from datetime import date
from importlib import import_module
from pathlib import Path
from tempfile import TemporaryDirectory

from filelock import FileLock

from glucast.errors import GlucastError
from glucast.files import atomic_write
from glucast.flows.runtime.background import in_background
from glucast.observer import Observer
from glucast.tasks.execution.prefect_internals import send_pending_logs_and_events
from glucast.workspace import Workspace

HOST = "127.0.0.1"
START_TIMEOUT_S = 180
POLL_S = 0.1
OPTIONS_BY_ROLE = {"server": ["--no-ui"], "schedule": ["--ui"], "ui": ["--ui", "--no-services"]}
"""The options of `prefect server start` for each role. A single run uses the role `server`."""
API_URL_VARIABLE = "PREFECT_API_URL"
SECRET_VARIABLE = "PREFECT_API_AUTH_STRING"
HOME_VARIABLE = "PREFECT_HOME"
PAGES_ROUTE = "/prefect/"
"""The route on the local MLflow server that redirects to a flow run's page in Prefect."""
PAGES_VARIABLE = "GLUCAST_PREFECT_PAGES"
"""The variable that gives the local MLflow server the address of Prefect's pages."""
FIRST_YEAR = 2025
"""The year from which Prefect's page lists runs. No run of glucast is older."""


@contextmanager
def prefect_server(
    workspace: Workspace,
    observer: Observer,
    role: str = "server",
    port: int | None = None,
    while_starting: Iterable[Callable[[], object]] = (),
) -> Iterator[dict[str, str]]:
    """Have the flows within the block report to a running server.

    Gives the environment variables that lead another process to that server. Import the flows
    within the block too, since Prefect fixes its home folder when it is first imported.

    A local server takes seconds to start. Instead of waiting, this calls the functions in
    `while_starting`, one after the other, until the server is ready.
    """
    # Failures reach the user as one message from us. Prefect's own log still goes to its server.
    os.environ.setdefault("PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL", "CRITICAL")
    with ExitStack() as stack:
        with observer.step("start Prefect"):
            if os.environ.get(API_URL_VARIABLE):
                client_variables = {API_URL_VARIABLE: os.environ[API_URL_VARIABLE]}
            else:
                steps = [_import_prefect, *while_starting]
                secret = _read_or_create_secret(workspace)
                server = local_server(workspace.prefect_home, secret, role, port, steps)
                client_variables = stack.enter_context(server)
            from prefect import settings

            overrides = {getattr(settings, name): value for name, value in client_variables.items()}
            stack.enter_context(settings.temporary_settings(overrides))
            _check_connection()
            stack.callback(send_pending_logs_and_events)
        yield client_variables


@contextmanager
def local_server(
    home: Path,
    secret: str,
    role: str = "server",
    port: int | None = None,
    while_starting: Iterable[Callable[[], object]] = (),
) -> Iterator[dict[str, str]]:
    """Run a server on loopback, and give the environment variables that lead a client to it.

    The servers of all roles share the history in `home`. Whoever can call one can run code in a
    schedule's environment, and loopback keeps out neither the machine's other users nor web pages.
    So the server asks for the secret, and allows no other origin.
    """
    _use_home(home)
    bypass_proxies()
    port = port or free_port()
    api_url = f"http://{HOST}:{port}/api"
    client_variables = {API_URL_VARIABLE: api_url, SECRET_VARIABLE: secret}
    command = ["prefect", "server", "start", "--host", HOST, "--port", str(port)]
    command += OPTIONS_BY_ROLE[role]
    log = home / f"{role}.log"
    with ExitStack() as stack:
        variables = client_variables | {
            "PREFECT_SERVER_API_AUTH_STRING": secret,
            "PREFECT_SERVER_API_CORS_ALLOWED_ORIGINS": f"http://{HOST}:{port}",
            # Registering blocks takes seconds, and glucast uses none.
            "PREFECT_SERVER_REGISTER_BLOCKS_ON_START": "false",
            "PREFECT_SERVER_UI_SHOW_PROMOTIONAL_CONTENT": "false",
            "PREFECT_SERVER_UI_API_URL": api_url,
            # Prefect copies its pages before it serves them, by default into its own installation.
            "PREFECT_SERVER_UI_STATIC_DIRECTORY": stack.enter_context(TemporaryDirectory()),
        }
        # Two servers that create the database at the same time would damage it.
        with FileLock(home / "starting.lock"):
            server = stack.enter_context(in_background(command, log, variables))
            deadline = time.monotonic() + START_TIMEOUT_S
            remaining_steps = iter(while_starting)
            while not _is_ready(api_url):
                if step := next(remaining_steps, None):
                    step()
                elif server.poll() is None and time.monotonic() < deadline:
                    time.sleep(POLL_S)
                else:
                    raise GlucastError(
                        f"the local Prefect server did not start. Its log is {log}. That folder "
                        "holds only Prefect's history, and can be deleted"
                    )
        yield client_variables


def set_prefect_home(workspace: Workspace) -> None:
    """Point Prefect's home folder into the workspace, unless a server is given in the environment.

    Call this before importing Prefect outside `prefect_server`. Otherwise the import creates a
    folder in the user's home.
    """
    if not os.environ.get(API_URL_VARIABLE):
        _use_home(workspace.prefect_home)


def uses_local_server(workspace: Workspace) -> bool:
    """Tell whether flows report to the workspace's own server, rather than to a team's."""
    # PREFECT_API_URL cannot tell, since a schedule sets it for its runs with either kind of server.
    return os.environ.get(HOME_VARIABLE) == str(workspace.prefect_home)


def describe_pages(workspace: Workspace, client_variables: dict[str, str]) -> str:
    """Say where the user finds Prefect's pages."""
    if SECRET_VARIABLE not in client_variables:
        # A team's server is not named by its URL, which may hold a password.
        return f"Prefect's pages are those of the server at {API_URL_VARIABLE}."
    server_address = client_variables[API_URL_VARIABLE].removesuffix("/api")
    # Without a range of dates, the page lists only the past week.
    dates = f"start={FIRST_YEAR}-01-01&end={date.today().year + 2}-01-01"
    address = f"{server_address}/v2/runs?{dates}"
    return f"Prefect is at {address} (its password is in {workspace.prefect_secret})"


def bypass_proxies() -> None:
    """Add loopback to the hosts that are reached without a proxy."""
    # Either spelling of the variable hides the other, so a spelling that is unset stays unset.
    variables = [name for name in ("no_proxy", "NO_PROXY") if name in os.environ]
    for variable in variables or ["no_proxy"]:
        hosts = [host for host in os.environ.get(variable, "").split(",") if host]
        if "*" not in hosts and HOST not in hosts:
            os.environ[variable] = ",".join([*hosts, HOST])


def free_port() -> int:
    """Return a port on loopback that nothing listens on."""
    with socket.socket() as probe:
        probe.bind((HOST, 0))
        return int(probe.getsockname()[1])


def is_port_free(port: int) -> bool:
    """Tell whether nothing listens on a port of loopback."""
    with socket.socket() as probe:
        return probe.connect_ex((HOST, port)) != 0


def _import_prefect() -> object:
    return import_module("prefect.flows")


def _use_home(home: Path) -> None:
    home.mkdir(mode=0o700, parents=True, exist_ok=True)
    os.environ[HOME_VARIABLE] = str(home)


def _read_or_create_secret(workspace: Workspace) -> str:
    """Return the local server's secret. A new one replaces any that others could have read."""
    path = workspace.prefect_secret
    is_missing = not path.exists() or path.stat().st_size == 0
    # Windows has no permission bits for the group and for others.
    if is_missing or (os.name == "posix" and path.stat().st_mode & 0o077):
        path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        with atomic_write(path) as draft:
            draft.touch(mode=0o600)
            draft.write_text(f"glucast:{secrets.token_urlsafe(32)}")
    return path.read_text().strip()


def _is_ready(api_url: str) -> bool:
    opener_without_proxy = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    try:
        opener_without_proxy.open(f"{api_url}/health", timeout=2).close()
    except OSError:
        return False
    return True


def _check_connection() -> None:
    """Raise a clear error unless the server answers and accepts the credentials.

    No message has the URL itself, which may hold a password.
    """
    from httpx import HTTPError, HTTPStatusError
    from prefect import get_client

    server = f"the Prefect server at {API_URL_VARIABLE}"
    try:
        with get_client(sync_client=True) as client:
            # The health check fails fast where nothing listens, but asks for no credentials.
            if health_error := client.api_healthcheck():
                raise health_error
            client.read_flows(limit=1)
    except HTTPStatusError as error:
        status = error.response.status_code
        if status in (401, 403):
            remedy = f"Check PREFECT_API_KEY or {SECRET_VARIABLE}"
        else:
            remedy = "Check the address, which for a server of your own ends in /api"
        raise GlucastError(
            f"{server} refused (HTTP {status}). {remedy}, or unset {API_URL_VARIABLE} to use a "
            "local one"
        ) from None
    except (HTTPError, OSError, ValueError) as error:
        raise GlucastError(
            f"{server} does not answer ({type(error).__name__}). Start it, or unset the variable "
            "to use a local one"
        ) from None
