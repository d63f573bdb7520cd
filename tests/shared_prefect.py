"""One Prefect server for all of a session's xdist workers, since it takes ten seconds to start.

The first worker that needs the server is its host. Each worker holds a lock file while it uses the
server, and the host waits for all those locks before it stops the server.
"""

import os
from contextlib import ExitStack, contextmanager
from unittest import mock

from filelock import FileLock

from glucast.flows.runtime.prefect_server import bypass_proxies, free_port, local_server

SECRET = "team:secret"


@contextmanager
def shared_prefect_server(home):
    """Use the server in this folder, starting it if need be. Yield the variables to reach it."""
    home.mkdir(exist_ok=True)
    bypass_proxies()
    port_file = home / "port"
    with ExitStack() as stack:
        with FileLock(home / "start-or-stop.lock"):
            if not port_file.exists():  # A later host keeps the port, as MLflow's runs link to it.
                port_file.write_text(str(free_port()))
            port = int(port_file.read_text())
            if not (home / "running").exists():
                stack.enter_context(_hosting(home, port))
            stack.enter_context(FileLock(home / f"{os.getpid()}.user"))
        yield {
            "PREFECT_API_URL": f"http://127.0.0.1:{port}/api",
            "PREFECT_API_AUTH_STRING": SECRET,
            "PREFECT_HOME": str(home / "client"),
        }


@contextmanager
def _hosting(home, port):
    """Run the server until the block has ended and no other worker is using it."""
    with ExitStack() as server:
        with mock.patch.dict(os.environ):  # Starting it sets variables that no test should inherit.
            server.enter_context(local_server(home, SECRET, port=port))
        (home / "running").touch()
        yield
        with FileLock(home / "start-or-stop.lock"):
            for user_file in home.glob("*.user"):
                with FileLock(user_file):
                    pass
            (home / "running").unlink()
            server.close()
