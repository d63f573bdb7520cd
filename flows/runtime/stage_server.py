"""One process that runs all the stages of a `dvc repro`.

DVC starts a new `glucast stage NAME` for each stage. Importing the libraries and starting the
workers takes longer than most stages do. So the first `glucast stage` starts this server, and each
one only hands it a stage's name and waits. The server ends when DVC does, or when a stage fails.

The two talk through a request file and a reply file in the workspace, so no port is opened. The
client holds the workspace's lock, so there is one request at a time. The server shares DVC's
terminal and process group, so what a stage prints is shown, and killing the group kills it too.

The client's part must stay quick to import: nothing at the top of this module may import NumPy.
"""

import atexit
import gc
import json
import os
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil

from glucast import GC_THRESHOLD
from glucast.errors import GlucastError, InputError
from glucast.files import write_json
from glucast.source_code import short_hash
from glucast.tasks.telemetry import turn_off_telemetry
from glucast.tasks.tracking.owner import (
    OWNER_VARIABLE,
    is_alive,
    owner,
    pid_of,
    process_name,
    this_process,
)
from glucast.workspace import Workspace

POLL_S = 0.02
CLIENT_POLL_S = 0.1
IDLE_TIMEOUT_S = 120
"""An idle server ends after this long, since DVC may be running inside a long-lived program."""
REUSE_WITHIN_S = IDLE_TIMEOUT_S / 2
"""A server that has been idle for longer is replaced, as it might end before it sees a request."""


def run_tracked_stage(workspace: Workspace, name: str) -> None:
    """Run a stage in this process, as part of a run in MLflow."""
    from glucast.tasks.execution.stage import RunLabel, run_stage
    from glucast.tasks.tracking.live import tracked

    with tracked(workspace, name, RunLabel()):
        run_stage(workspace, name, progress=lambda done, total: None)


def run_on_server(workspace: Workspace, name: str) -> None:
    """Have the server run a stage, and wait for it. The server is started if there is none."""
    environment = os.environ | {OWNER_VARIABLE: owner(workspace)}
    environment.pop("DVC_STAGE", None)  # The one variable that differs from stage to stage.
    environment_hash = short_hash(repr(sorted(environment.items())).encode())
    server = _reusable_server(workspace, name, environment_hash)

    reply_file = _reply_file(workspace)
    reply_file.unlink(missing_ok=True)
    request = {"stage": name, "client": this_process(), "environment_hash": environment_hash}
    write_json(_request_file(workspace), request)
    if server is None:
        # -P keeps the workspace's files from hiding modules of the same names.
        command = [sys.executable, "-P", "-m", __name__, str(workspace.root)]
        server = process_name(psutil.Process(subprocess.Popen(command, env=environment).pid))
    try:
        while is_alive(server) and not reply_file.exists():
            time.sleep(POLL_S)
    except KeyboardInterrupt:
        _stop(server)
        raise

    if not reply_file.exists():
        raise GlucastError(
            f"the process that ran {name} has crashed or was killed. Finished stages and trials "
            "are kept"
        )
    reply = json.loads(reply_file.read_text())
    if reply["error"] is not None:
        error_type = InputError if reply["is_input_error"] else GlucastError
        raise error_type(reply["error"])


def _reusable_server(workspace: Workspace, stage: str, environment_hash: str) -> str | None:
    """Return the server that ran the last stage, if it can run this one. If not, it is stopped."""
    reply_file = _reply_file(workspace)
    try:
        last_reply = json.loads(reply_file.read_text())
    except (FileNotFoundError, json.JSONDecodeError):
        return None
    server = last_reply["server"]
    if (
        is_alive(server)
        and last_reply["error"] is None
        and last_reply["environment_hash"] == environment_hash
        and time.time() - reply_file.stat().st_mtime < REUSE_WITHIN_S
        # DVC runs `fingerprint` when the code has changed, so the server's imports are out of date.
        and stage != "fingerprint"
    ):
        return server
    _stop(server)
    return None


def _stop(server: str) -> None:
    """Interrupt a server, and wait while it stops its workers and ends its run in MLflow."""
    if is_alive(server):
        with suppress(psutil.NoSuchProcess):
            psutil.Process(pid_of(server)).terminate()
    while is_alive(server):
        time.sleep(POLL_S)


def serve(workspace: Workspace) -> None:
    """Run each stage that is requested, until one fails or no more can come."""
    while request := _next_request(workspace):
        error = None
        with _exiting_if_client_dies(request["client"]):
            try:
                run_tracked_stage(workspace, request["stage"])
            except (GlucastError, OSError) as stage_error:
                error = stage_error
        reply = {
            "server": this_process(),
            "environment_hash": request["environment_hash"],
            "error": None if error is None else str(error),
            "is_input_error": isinstance(error, InputError),
        }
        write_json(_reply_file(workspace), reply)
        if error is not None:
            return


def _next_request(workspace: Workspace) -> dict[str, str] | None:
    """Wait for a request. Return None once DVC has ended, or has asked for nothing for too long."""
    request_file = _request_file(workspace)
    dvc_process = owner(workspace)
    deadline = time.monotonic() + IDLE_TIMEOUT_S
    while is_alive(dvc_process) and time.monotonic() < deadline:
        if request_file.exists():
            request = json.loads(request_file.read_text())
            request_file.unlink()
            return request
        time.sleep(POLL_S)
    return None


@contextmanager
def _exiting_if_client_dies(client: str) -> Iterator[None]:
    """End this process at once if the client dies, since the workspace's lock dies with it."""
    stage_ended = threading.Event()

    def watch_client() -> None:
        while not stage_ended.wait(CLIENT_POLL_S):
            if not is_alive(client):
                os._exit(1)

    watcher = threading.Thread(target=watch_client, daemon=True)
    watcher.start()
    try:
        yield
    finally:
        stage_ended.set()
        watcher.join()


def _request_file(workspace: Workspace) -> Path:
    return workspace.internal / "stage_request.json"


def _reply_file(workspace: Workspace) -> Path:
    return workspace.internal / "stage_reply.json"


if __name__ == "__main__":
    # Ctrl-C reaches the client too, which passes it on as SIGTERM. A second interrupt would cut
    # short the cleaning up after the first.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    turn_off_telemetry()
    gc.set_threshold(GC_THRESHOLD)
    atexit.register(gc.freeze)  # Or Python spends seconds collecting modules on its way out.
    with suppress(KeyboardInterrupt):
        serve(Workspace(Path(sys.argv[1])))
