"""Fixtures for testing today's code against a release.

Each test module names its release's commit in `RELEASE`. It also has a fixture `release_findings`,
which makes a workspace with that release, and runs the user's program there.
"""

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
    """The module's release, taken from git history and installed in a temporary folder."""
    commit, folder = request.module.RELEASE, tmp_path_factory.mktemp("release")
    archive = ["git", "archive", f"--output={folder / 'source.tar'}", commit]
    if subprocess.run(archive, cwd=ROOT, capture_output=True).returncode:
        if os.environ.get("CI"):
            pytest.fail(f"needs commit {commit} from git")
        pytest.skip(f"needs commit {commit} from git")
    shutil.unpack_archive(folder / "source.tar", folder / "source")
    release = Release(commit, folder)
    release.install("source")
    script = "import glucast.models; print(glucast.models.__file__)"
    result = command(sys.executable, "-c", script, cwd=folder, env=release.environment)
    assert str(folder) in result.stdout
    return release


@pytest.fixture(scope="module")
def user_folder(tmp_path_factory):
    """A user's folder, with exports in `people`. The release makes its workspace in `study`."""
    folder = tmp_path_factory.mktemp("user")
    write_csv(folder / "people", with_gaps(person("ann", days=4), (300, 5)))
    write_csv(folder / "people", person("bob", days=4, step_min=15, seed=1))
    return folder


@pytest.fixture
def old_workspace(release_findings, user_folder, tmp_path):
    """A copy of the workspace that the release made."""
    shutil.copytree(user_folder, tmp_path, symlinks=True, dirs_exist_ok=True)
    return Workspace(tmp_path / "study")
