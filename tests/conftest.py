import pytest
from hypothesis import settings

from nightscout_site import serving
from synthetic import person
from workspaces import ALL_POLICIES, ROOT, run_stages

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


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


@pytest.fixture(scope="session")
def trained(tmp_path_factory):
    """A workspace with a personal and a pooled family, and every alarm policy."""
    people = [person("p1"), person("p2", seed=1)]
    return run_stages(
        tmp_path_factory.mktemp("trained"), people, "families=[arx,gbm]", ALL_POLICIES
    )
