"""Fixtures for the whole suite. What is slow to make is made once, for all xdist workers."""

import gc
import os
import shutil
import tempfile

import pytest
from filelock import FileLock
from hypothesis import settings
from shared_prefect import shared_prefect_server

from glucast import GC_THRESHOLD
from glucast.tasks.telemetry import turn_off_telemetry
from glucast.workspace import Workspace
from nightscout_site import serving
from synthetic import person, with_better_sensor, write_csv
from webhook import listening
from workspaces import ALL_POLICIES, ROOT, glucast, run_stages, set_options

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")
turn_off_telemetry()
gc.set_threshold(GC_THRESHOLD)
os.environ.pop("GLUCAST_NOTIFY", None)  # No test may reach a developer's phone.


def pytest_configure(config):
    """Set the variables that Prefect reads once, when a test first imports it."""
    home = tempfile.TemporaryDirectory(prefix="prefect-")
    config.add_cleanup(home.cleanup)
    os.environ["PREFECT_HOME"] = home.name  # Or it makes a folder in the developer's home.
    os.environ["PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL"] = "CRITICAL"  # As glucast sets it.


def pytest_collection_modifyitems(items):
    """Put the slowest files first, so that the workers finish together."""

    def rank(item):
        if item.path.parent.name == "promises" or item.path.name == "test_whole_run.py":
            return 0
        return 1 if item.path.parent.name == "flows" else 2

    items.sort(key=rank)


@pytest.fixture(scope="session")
def shared():
    """The folder of real cohorts and the independent scorer. Without it, a test is skipped."""
    folder = ROOT.parent / "shared"
    if not (folder / "referee.py").exists():
        pytest.skip("needs the real cohorts and the referee, in a folder `shared` beside this one")
    return folder


@pytest.fixture
def site(monkeypatch):
    """A stand-in for a Nightscout site, on loopback."""
    monkeypatch.delenv("NIGHTSCOUT_TOKEN", raising=False)
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with serving() as server:
        yield server


@pytest.fixture
def hook(monkeypatch):
    """A webhook on loopback, which receives glucast's notifications."""
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with listening() as server:
        monkeypatch.setenv("GLUCAST_NOTIFY", server.url)
        yield server


@pytest.fixture(scope="session")
def session_folder(tmp_path_factory):
    """A temporary folder that is the same for all of this session's xdist workers."""
    folder = tmp_path_factory.getbasetemp()
    return folder.parent if "PYTEST_XDIST_WORKER" in os.environ else folder


@pytest.fixture(scope="session")
def build_once(session_folder):
    """A function that gives a folder filled by `build(folder)`, which only one worker calls.

    Other workers may be reading that folder, so copy it before changing anything.
    """

    def built_folder(name, build):
        folder, finished = session_folder / name, session_folder / f"{name}.finished"
        with FileLock(session_folder / f"{name}.lock"):
            if not finished.exists():
                shutil.rmtree(folder, ignore_errors=True)  # Another worker's attempt failed.
                folder.mkdir()
                build(folder)
                finished.touch()
        return folder

    return built_folder


@pytest.fixture(scope="session")
def trained_workspace(build_once, tmp_path_factory):
    """A workspace with a personal and a pooled family, and every alarm policy."""

    def train(folder):
        people = [person("p1"), person("p2", seed=1)]
        run_stages(folder, people, "families=[arx,gbm]", ALL_POLICIES)

    copy = tmp_path_factory.mktemp("trained")
    shutil.copytree(build_once("first-training", train), copy, symlinks=True, dirs_exist_ok=True)
    return Workspace(copy)


@pytest.fixture(scope="session")
def team_server(session_folder):
    """The environment variables of a user whose team has a Prefect server."""
    with shared_prefect_server(session_folder / "prefect-server") as variables:
        yield variables


@pytest.fixture(scope="session")
def first_study(build_once, team_server):
    """The folder that `study` copies. No test may change it."""

    def run(folder):
        for seed, name in enumerate(["ann", "bob"]):
            write_csv(folder / "early", with_better_sensor(name, seed).head(4 * 288))
            write_csv(folder / "later", with_better_sensor(name, seed))
        changes = ["families=[arx]", "alarms.policies=[trend]", "search.trials=3", "workers=1"]
        glucast(
            "run", "early", "--workdir=study", *set_options(*changes), cwd=folder, env=team_server
        )

    return build_once("first-study", run)


@pytest.fixture
def study(first_study, tmp_path):
    """A small workspace, run on the folder `early` and then moved. `later` has more days."""
    shutil.copytree(first_study, tmp_path, symlinks=True, dirs_exist_ok=True)
    return Workspace(tmp_path / "study")
