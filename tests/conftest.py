import gc
import os
import shutil

import pytest
from hypothesis import settings

from glucast import GC_THRESHOLD
from glucast.flows.runtime.prefect_server import local_server
from glucast.tasks.telemetry import turn_off_telemetry
from glucast.workspace import Workspace
from nightscout_site import serving
from synthetic import person, with_better_sensor, write_csv
from webhook import listening
from workspaces import ALL_POLICIES, ROOT, command, run_stages

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")
turn_off_telemetry()
gc.set_threshold(GC_THRESHOLD)
os.environ.pop("GLUCAST_NOTIFY", None)  # No test may reach a developer's phone.


def pytest_collection_modifyitems(items):
    """The slowest go first, so that the workers finish together."""
    items.sort(key=lambda item: {"promises": 0, "flows": 1}.get(item.path.parent.name, 2))


@pytest.fixture(scope="session")
def shared():
    folder = ROOT.parent / "shared"
    if not (folder / "referee.py").exists():
        pytest.skip("needs the real cohorts and the referee, in a folder `shared` beside this one")
    return folder


@pytest.fixture
def site(monkeypatch):
    monkeypatch.delenv("NIGHTSCOUT_TOKEN", raising=False)
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with serving() as server:
        yield server


@pytest.fixture
def hook(monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with listening() as server:
        monkeypatch.setenv("GLUCAST_NOTIFY", server.url)
        yield server


@pytest.fixture(scope="session")
def trained(tmp_path_factory):
    """A workspace with a personal and a pooled family, and every alarm policy."""
    people = [person("p1"), person("p2", seed=1)]
    return run_stages(
        tmp_path_factory.mktemp("trained"), people, "families=[arx,gbm]", ALL_POLICIES
    )


@pytest.fixture(scope="session")
def team_server(tmp_path_factory):
    """The environment of a user whose team has a Prefect server."""
    home = tmp_path_factory.mktemp("server")
    with local_server(home, "team:secret") as access:
        yield access | {"PREFECT_HOME": str(home / "client")}


@pytest.fixture(scope="session")
def first_study(tmp_path_factory, team_server):
    folder = tmp_path_factory.mktemp("study")
    for seed, name in enumerate(["ann", "bob"]):
        write_csv(folder / "early", with_better_sensor(name, seed).head(4 * 288))
        write_csv(folder / "later", with_better_sensor(name, seed))
    changes = ["families=[arx]", "alarms.policies=[trend]", "search.trials=3", "workers=1"]
    arguments = ["early", "--workdir", "study", *(f"--set={change}" for change in changes)]
    command("glucast", "run", *arguments, cwd=folder, env=team_server)
    return folder


@pytest.fixture
def study(first_study, tmp_path):
    """A small workspace, run on the folder `early` and then moved. `later` has more days."""
    shutil.copytree(first_study, tmp_path, symlinks=True, dirs_exist_ok=True)
    return Workspace(tmp_path / "study")
