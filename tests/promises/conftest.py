"""Each test module names its commit in `RELEASE`, and has a fixture `then` that runs it."""

import os
import shutil
import subprocess
import sys

import pytest
from promises.releases import Release

from glucast.workspace import Workspace
from synthetic import person, with_gaps, write_csv
from workspaces import ROOT, command


@pytest.fixture(scope="module")
def release(request, tmp_path_factory):
    commit, folder = request.module.RELEASE, tmp_path_factory.mktemp("release")
    archive = ["git", "archive", f"--output={folder / 'source.tar'}", commit]
    if subprocess.run(archive, cwd=ROOT, capture_output=True).returncode:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"needs commit {commit} from git")
    shutil.unpack_archive(folder / "source.tar", folder / "source")
    built = Release(commit, folder)
    built.install("source")
    where = "import glucast.models; print(glucast.models.__file__)"
    assert (
        str(folder)
        in command(sys.executable, "-c", where, cwd=folder, env=built.environment).stdout
    )
    return built


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    """A user's folder, with exports in `people`."""
    folder = tmp_path_factory.mktemp("home")
    write_csv(folder / "people", with_gaps(person("ann", days=4), (300, 5)))
    write_csv(folder / "people", person("bob", days=4, step_min=15, seed=1))
    return folder


@pytest.fixture
def old(then, home, tmp_path):
    """A copy of the workspace that the release made."""
    shutil.copytree(home, tmp_path, symlinks=True, dirs_exist_ok=True)
    return Workspace(tmp_path / "study")
