"""Ways to run glucast's commands and stages in tests, and to look at what they leave behind."""

import base64
import io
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
import warnings
from contextlib import ExitStack, chdir, contextmanager, redirect_stderr, redirect_stdout, suppress
from pathlib import Path
from unittest import mock

from glucast.cli.app import run_command
from glucast.models import user_families
from glucast.observer import Observer
from glucast.tasks.execution.stage import FAMILY_STAGES, run_stage
from glucast.workspace import Workspace
from glucast.workspace.params import revise_params
from synthetic import QUICK, write_csv

ROOT = Path(__file__).parent.parent
BIN = Path(sys.executable).parent
ALL_POLICIES = "alarms.policies=[risk,kalman,threshold,trend]"
QUICKER = [f"models.{name}.{key}={value}" for name in QUICK for key, value in QUICK[name].items()]
"""The settings of `synthetic.QUICK`, as arguments for `--set`."""

TOOL_VARIABLES = re.compile("PREFECT_(API_|HOME|LOGGING_)|MLFLOW_TRACKING_URI")
HIDDEN_WARNINGS = (DeprecationWarning, PendingDeprecationWarning, ImportWarning, ResourceWarning)
"""The warnings that Python does not show to a program's user."""


def user_environment():
    """The variables of a user who has activated the environment, and has chosen no server."""
    variables = {name: text for name, text in os.environ.items() if not TOOL_VARIABLES.match(name)}
    return variables | {"PATH": f"{BIN}{os.pathsep}{os.environ['PATH']}"}


def command(*arguments, cwd, env=None, exit_code=0):
    """Run an installed program in a new process, as a user would, and check its exit code."""
    environment = user_environment() | (env or {})
    result = subprocess.run(
        [str(word) for word in arguments], cwd=cwd, env=environment, capture_output=True, text=True
    )
    assert result.returncode == exit_code, result.stdout + result.stderr
    return result


def glucast(*arguments, cwd, env=None, exit_code=0):
    """Run a glucast command in this process, which spares it the imports, and check its exit code.

    The result is like `command`'s. An error that would show a user a traceback is raised. For a
    command that runs a flow, give `env=team_server`, or it starts a Prefect server for itself.

    Use `command` or `started` for a claim about a process: its imports, signals or locks, or what
    happens to an MLflow run when the process that began it has ended.
    """
    words = [str(word) for word in arguments]
    stdout, stderr = _text_stream(), _text_stream()
    with (
        chdir(cwd),
        _environment(env or {}),
        _signal_handlers_restored(),
        user_families.declaring({}),
        redirect_stdout(stdout),
        redirect_stderr(stderr),
        _warnings_printed(),
    ):
        try:
            run_command(words)
        except SystemExit as end:
            returncode = end.code or 0
    result = subprocess.CompletedProcess(words, returncode, _text_of(stdout), _text_of(stderr))
    assert result.returncode == exit_code, result.stdout + result.stderr
    return result


def _text_stream():
    """It has a `buffer`, as the real streams do and `io.StringIO` does not."""
    return io.TextIOWrapper(io.BytesIO(), encoding="utf-8", write_through=True)


def _text_of(stream):
    return stream.buffer.getvalue().decode()


@contextmanager
def _environment(variables):
    """Set a user's variables and these, and afterwards undo whatever a command has set."""
    names_a_server = "PREFECT_API_URL" in variables
    if names_a_server:
        # Prefect keeps for good the settings that it finds when it is imported, so that goes first.
        from prefect.context import use_profile
        from prefect.settings import Profile

    with ExitStack() as stack:
        stack.enter_context(mock.patch.dict(os.environ, user_environment() | variables, clear=True))
        if names_a_server:
            stack.enter_context(use_profile(Profile(name="test"), include_current_context=False))
        yield


@contextmanager
def _signal_handlers_restored():
    numbers = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
    handlers = {number: signal.getsignal(number) for number in numbers}
    try:
        yield
    finally:
        for number, handler in handlers.items():
            if signal.getsignal(number) != handler:
                signal.signal(number, handler)


@contextmanager
def _warnings_printed():
    """Print Python's warnings on standard error, where a user sees them. pytest would hide them."""

    def show(message, category, filename, lineno, file=None, line=None):
        if not issubclass(category, HIDDEN_WARNINGS):
            sys.stderr.write(warnings.formatwarning(message, category, filename, lineno, line))

    with warnings.catch_warnings():
        warnings.showwarning = show
        yield


@contextmanager
def dvc_repository(root):
    """Open a workspace with DVC's Python interface, which is what its commands call."""
    from dvc.repo import Repo

    with chdir(root), Repo(str(root)) as repository:
        yield repository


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
    """Check that `dvc status` would find nothing to run and nothing changed."""
    with dvc_repository(root) as repository:
        assert repository.status() == {}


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
