import pytest
from hypothesis import settings

from workspaces import ROOT

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shared():
    folder = ROOT.parent / "shared"
    if not (folder / "referee.py").exists():
        pytest.skip("needs the real cohorts and the referee, in a folder `shared` beside this one")
    return folder
