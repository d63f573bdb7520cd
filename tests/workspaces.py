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

import psutil

from glucast.cli.app import run_command
from glucast.models import user_families
from glucast.observer import Observer
from glucast.tasks.execution.stage import FAMILY_STAGES, run_stage
from glucast.workspace import Workspace
from glucast.workspace.ledger import champion
from glucast.workspace.params import revise_params
from synthetic import QUICK_SETTINGS, write_csv

ROOT = Path(__file__).parent.parent
BIN = Path(sys.executable).parent
ALL_POLICIES = "alarms.policies=[risk,kalman,threshold,trend]"
QUICK_CHANGES = [
    f"models.{name}.{key}={value}"
    for name in QUICK_SETTINGS
    for key, value in QUICK_SETTINGS[name].items()
]
"""The settings of `synthetic.QUICK_SETTINGS`, as changes to params.yaml."""
TINY_MODELS = [
    "models.nar.epochs=2",
    "models.ffnn.epochs=2",
    "models.gbm.trees=20",
    "models.neural.networks=1",
    "models.neural.width=16",
    "models.neural.steps=100",
]
"""Changes to params.yaml for a run of every family, in which accuracy does not matter."""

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
    With several workers, give absolute paths: workers outlive a command, and keep its folder.

    Use `command` or `start_in_background` for a claim about a process: its imports or signals,
    or what happens to an MLflow run when the process that began it has ended.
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


def set_options(*changes):
    """Turn each `KEY=VALUE` into a command's `--set` option."""
    return [f"--set={change}" for change in changes]


def finished_steps(result):
    """The names of the steps that a command ticked off, in order, less those that are no work."""
    steps = re.findall(r"✓ (\S+)", result.stderr)
    return [step for step in steps if step not in ("check", "simulate", "start")]


def run_listing_imports(*arguments, cwd, env=None):
    """Run a glucast command in a new process. Return its output, and the modules that it loaded."""
    script = (
        "import atexit, sys; atexit.register(lambda: print(*sys.modules)); "
        "from glucast.cli.app import main; main()"
    )
    result = command(sys.executable, "-c", script, *arguments, cwd=cwd, env=env)
    *lines, modules = result.stdout.splitlines()
    return "\n".join(lines), set(modules.split())


def _text_stream():
    """Make a stream that has a `buffer`, as the real ones do and `io.StringIO` does not."""
    return io.TextIOWrapper(io.BytesIO(), encoding="utf-8", write_through=True)


def _text_of(stream):
    """All that was written to a `_text_stream`."""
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
    """Afterwards, put back any signal handler that a command has replaced."""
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
def start_in_background(*arguments, cwd, env=None):
    """Start a program in the background, in a new process group, as a terminal would."""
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
    """Call `condition` until it returns a true value, and return that.

    A refused connection or a missing file counts as false.
    """
    deadline = time.monotonic() + seconds
    while time.monotonic() < deadline:
        with suppress(OSError):
            if value := condition():
                return value
        time.sleep(0.2)
    raise TimeoutError(f"{condition} never held")


def assert_all_end(processes):
    """Check that each of these `psutil` processes has ended, or soon does."""
    _, survivors = psutil.wait_procs(processes, timeout=30)
    running = [process for process in survivors if process.status() != psutil.STATUS_ZOMBIE]
    assert [process.cmdline() for process in running] == []


def is_listening(port):
    """Whether a server accepts connections at this port of 127.0.0.1."""
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def ask_prefect(server, route, body=None):
    """Post to a route of Prefect's API, and return the reply. `server` is like `team_server`."""
    secret = base64.b64encode(server["PREFECT_API_AUTH_STRING"].encode()).decode()
    request = urllib.request.Request(
        f"{server['PREFECT_API_URL']}/{route}",
        data=json.dumps(body or {}).encode(),
        headers={"Authorization": f"Basic {secret}", "Content-Type": "application/json"},
    )
    with urllib.request.urlopen(request) as reply:
        return json.load(reply)


def prefect_port(workspace, role="server"):
    """The port of the Prefect server that a command started for a workspace, from its log."""
    log = (workspace.prefect_home / f"{role}.log").read_text()
    return int(re.search(r"http://127\.0\.0\.1:(\d+)/api", log)[1])


def assert_server_stops(workspace, role="server"):
    """Check that the Prefect server that a command started has stopped, or soon does."""
    port = prefect_port(workspace, role)
    assert wait_until(lambda: not is_listening(port), 60)


def assert_dvc_is_clean(root):
    """Check that `dvc status` would find nothing to run and nothing changed."""
    with dvc_repository(root) as repository:
        assert repository.status() == {}


def mlflow_runs(workspace, kind=None):
    """A workspace's runs in MLflow, or those of one kind, from the oldest to the newest."""
    from glucast.tasks.tracking.tracker import open_tracker

    tracker = open_tracker(workspace)
    runs = tracker.client.search_runs([tracker.experiment], order_by=["start_time"])
    return [run for run in runs if kind in (None, run.data.tags["glucast.kind"])]


def champion_version(workspace):
    """The number of the registry's champion, which must be the same model as the workspace's."""
    from glucast.tasks.tracking.tracker import open_tracker

    version = open_tracker(workspace).client.get_model_version_by_alias("glucast", "champion")
    assert version.tags["glucast.model_id"] == champion(workspace).card.id
    return int(version.version)


def change_params(workspace, *changes):
    """Make each `KEY=VALUE` change to a workspace's params.yaml, and return the new settings."""
    params, text = revise_params(workspace.params, changes)
    workspace.params.write_text(text)
    return params


def run_stages(root, recordings, *changes):
    """Make a workspace by running the stages up to `evaluate`, with no DVC, Prefect or MLflow."""
    workspace = Workspace(root)
    for recording in recordings:
        write_csv(workspace.raw, recording)
    quick_defaults = ["workers=1", "search.trials=3", *QUICK_CHANGES, "alarms.policies=[]"]
    params = change_params(workspace, *quick_defaults, *changes)
    rerun(workspace, *stages_up_to_evaluate(params.families))
    return workspace


def stages_up_to_evaluate(families):
    """The names of the stages from `ingest` to `evaluate`, in the order to run them."""
    names = ["ingest", "fill", "window"]
    for family in families:
        if family != "ensemble":
            names += [f"{verb}@{family}" for verb in FAMILY_STAGES]
    return [*names, "ensemble", "fit_alarms", "replay", "evaluate"]


def rerun(workspace, *names):
    """Run these stages, stale or not, and tell DVC nothing."""
    for name in names:
        run_stage(workspace, name, lambda finished, total: None)


def family_metrics(workspace):
    """Each family's part of metrics.json."""
    metrics = json.loads(workspace.metrics.read_text())
    return {name: figures for name, figures in metrics.items() if name != "alarms"}


def contents(folder):
    """The bytes of every file under a folder, by its relative path."""
    files = [path for path in folder.rglob("*") if path.is_file()]
    return {str(path.relative_to(folder)): path.read_bytes() for path in files}


def stage_output(folder):
    """The contents of a stage's output folder, less the hashes of the stage's inputs."""
    files = contents(folder)
    files.pop("made_from.json", None)
    return files


def stored_trials(workspace, family="arx"):
    """How many finished trials Optuna's storage has."""
    path = workspace.optuna / f"{family}.log"
    return path.read_text().count('"datetime_complete"') if path.exists() else 0


def code_blocks(page, language):
    """The text of each code block in this language, on a page of the docs."""
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)


def code_block_with(words, page, language):
    """The one code block on a page of the docs that has these words."""
    (block,) = [block for block in code_blocks(page, language) if words in block]
    return block


class MessageCollector(Observer):
    """An observer that keeps the warnings and notes that a user would see."""

    def __init__(self):
        self.warnings, self.notes = [], []

    def warn(self, message):
        self.warnings.append(message)

    def note(self, message):
        self.notes.append(message)
