"""Ways to run the pipeline in tests."""

import base64
import json
import os
import re
import signal
import socket
import subprocess
import sys
import threading
import time
import urllib.request
from contextlib import contextmanager, suppress
from pathlib import Path

from glucast.observer import Observer
from glucast.tasks.execution.stage import FAMILY_STAGES, run_stage
from glucast.workspace import Workspace
from glucast.workspace.params import revise_params
from synthetic import QUICK, write_csv

ROOT = Path(__file__).parent.parent
BIN = Path(sys.executable).parent
ALL_POLICIES = "alarms.policies=[risk,kalman,threshold,trend]"
QUICKER = [f"models.{name}.{key}={value}" for name in QUICK for key, value in QUICK[name].items()]


def user_environment():
    """Activated, and with no Prefect or MLflow server chosen."""
    chosen = re.compile("PREFECT_(API_URL|HOME)|MLFLOW_TRACKING_URI")
    environment = {name: value for name, value in os.environ.items() if not chosen.match(name)}
    return environment | {"PATH": f"{BIN}{os.pathsep}{os.environ['PATH']}"}


def command(*arguments, cwd, env=None, exit_code=0):
    """Run an installed command as a user would."""
    environment = user_environment() | (env or {})
    done = subprocess.run(
        [str(word) for word in arguments], cwd=cwd, env=environment, capture_output=True, text=True
    )
    assert done.returncode == exit_code, done.stdout + done.stderr
    return done


@contextmanager
def started(*arguments, cwd, env=None):
    """A command in the background, in a process group of its own, as a terminal would start it."""
    process = subprocess.Popen(
        [str(word) for word in arguments],
        cwd=cwd,
        env=user_environment() | (env or {}),
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        start_new_session=True,
        # A shell's background jobs ignore Ctrl-C, and their children would inherit that.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    # So that a test which waits for a line that never comes fails, rather than hangs.
    deadline = threading.Timer(400, os.killpg, [process.pid, signal.SIGKILL])
    deadline.start()
    try:
        yield process
    finally:
        deadline.cancel()
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.stdout.close()
        process.wait()


def wait_until(condition, seconds=240):
    """Gives the condition's first true value. A refused connection counts as false."""
    deadline = time.monotonic() + seconds
    while time.monotonic() < deadline:
        with suppress(OSError):
            if value := condition():
                return value
        time.sleep(0.2)
    raise TimeoutError(f"{condition} never held")


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def ask_prefect(access, route, body=None):
    secret = base64.b64encode(access["PREFECT_API_AUTH_STRING"].encode()).decode()
    url = f"{access['PREFECT_API_URL']}/{route}"
    headers = {"Authorization": f"Basic {secret}", "Content-Type": "application/json"}
    with urllib.request.urlopen(
        urllib.request.Request(url, json.dumps(body or {}).encode(), headers)
    ) as reply:
        return json.load(reply)


def assert_server_stops(home, role="server"):
    port = re.search(r"http://127\.0\.0\.1:(\d+)/api", (home / f"{role}.log").read_text())[1]
    assert wait_until(lambda: not is_listening(int(port)), 60)


def assert_dvc_is_clean(root):
    assert json.loads(command("dvc", "status", "--json", cwd=root).stdout) == {}


def mlflow_runs(workspace, kind=None):
    """From the oldest to the newest."""
    from glucast.tasks.tracking.tracker import open_tracker

    tracker = open_tracker(workspace)
    runs = tracker.client.search_runs([tracker.experiment], order_by=["start_time"])
    return [run for run in runs if kind in (None, run.data.tags["glucast.kind"])]


def run_stages(root, recordings, *changes):
    """Every stage from ingest to evaluate, in this process, with no DVC, Prefect or MLflow."""
    workspace = Workspace(root)
    for recording in recordings:
        write_csv(workspace.raw, recording)
    params, text = revise_params(
        workspace.params, ["workers=1", "search.trials=3", *QUICKER, "alarms.policies=[]", *changes]
    )
    workspace.params.write_text(text)
    by_family = [
        f"{verb}@{name}" for name in params.families if name != "ensemble" for verb in FAMILY_STAGES
    ]
    for name in (
        "ingest",
        "fill",
        "window",
        *by_family,
        "ensemble",
        "fit_alarms",
        "replay",
        "evaluate",
    ):
        rerun(workspace, name)
    return workspace


def family_metrics(workspace):
    metrics = json.loads(workspace.metrics.read_text())
    return {name: figures for name, figures in metrics.items() if name != "alarms"}


def rerun(workspace, *names):
    for name in names:
        run_stage(workspace, name, lambda done, total: None)


def contents(folder):
    return {str(p.relative_to(folder)): p.read_bytes() for p in folder.rglob("*") if p.is_file()}


def learnt(folder):
    """A stage's output, less the hashes of its inputs."""
    return {name: own for name, own in contents(folder).items() if name != "made_from.json"}


class Heard(Observer):
    def __init__(self):
        self.warnings, self.notes = [], []

    def warn(self, message):
        self.warnings.append(message)

    def note(self, message):
        self.notes.append(message)


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)


def stored_trials(workspace, family="arx"):
    """How many finished trials Optuna's storage has."""
    path = workspace.optuna / f"{family}.log"
    return path.read_text().count('"datetime_complete"') if path.exists() else 0
