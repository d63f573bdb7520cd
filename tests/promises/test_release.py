"""What was written against a release, or stored with it, works with today's code."""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from glucast.tasks.champion.ledger import champion
from glucast.tasks.workspace import Workspace
from synthetic import person, with_gaps, write_csv
from workspaces import QUICKER, ROOT, assert_dvc_is_clean, command, mlflow_runs

RELEASE = "20921c5"
PROGRAM = Path(__file__).with_name("program.py")
FLAGS = """
import json, typer.main
import glucast.cli.app as cli
commands = typer.main.get_command(cli.app).commands
print(json.dumps([f"{n} {o}" for n, c in commands.items() for p in c.params for o in p.opts]))
"""


@pytest.fixture(scope="module")
def release(tmp_path_factory):
    """A folder with the release's `source`, and its build in `installed`."""
    folder = tmp_path_factory.mktemp("release")
    archive = ["git", "archive", f"--output={folder / 'source.tar'}", RELEASE]
    if subprocess.run(archive, cwd=ROOT, capture_output=True).returncode:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"needs commit {RELEASE} from git")
    shutil.unpack_archive(folder / "source.tar", folder / "source")
    install(folder, "source")
    return folder


def install(folder, source):
    options = ["--no-deps", "--no-build-isolation", "--upgrade", "--target=installed"]
    command(sys.executable, "-m", "pip", "install", *options, f"./{source}", cwd=folder)


@pytest.fixture(scope="module")
def as_released(release):
    """The environment in which `glucast` is the release."""
    environment = {"PYTHONPATH": str(release / "installed")}
    where = "import glucast.models; print(glucast.models.__file__)"
    assert str(release) in command(sys.executable, "-c", where, cwd=release, env=environment).stdout
    return environment


@pytest.fixture(scope="module")
def then(tmp_path_factory, as_released, team_server):
    """A folder in which the release has run every family, and what the program then found."""
    folder = tmp_path_factory.mktemp("then")
    write_csv(folder / "people", with_gaps(person("ann", days=4), (300, 5)))
    write_csv(folder / "people", person("bob", days=4, step_min=15, seed=1))
    changes = [f"--set={change}" for change in ("search.trials=1", "workers=1", *QUICKER)]
    run = ["glucast", "run", "people", "--workdir", "study", *changes]
    command(*run, cwd=folder, env=as_released | team_server)
    return folder, findings(folder, as_released)


@pytest.fixture
def old(then, tmp_path):
    shutil.copytree(then[0], tmp_path, symlinks=True, dirs_exist_ok=True)
    return Workspace(tmp_path / "study")


def findings(folder, environment=None):
    return json.loads(command(sys.executable, PROGRAM, cwd=folder, env=environment).stdout)


def assert_same(found, expected, prefixes=""):
    for name in (name for name in expected if name.startswith(prefixes)):
        assert found[name] == pytest.approx(expected[name], abs=1e-6), name


def test_the_program_uses_every_public_name(release):
    table = (release / "source/docs/usage.md").read_text().partition("| module | names |")[2]
    names = set(re.findall(r"\w+", " ".join(re.findall(r"`(.*?)`", table)))) - {"observer"}
    assert len(names) > 50
    assert names - set(re.findall(r"\w+", PROGRAM.read_text())) == set()


def test_the_program_finds_the_same_in_an_old_workspace(then):
    folder, expected = then
    assert_same(findings(folder), expected)


def test_every_command_keeps_its_arguments(release, as_released):
    before, now = (
        set(json.loads(command(sys.executable, "-c", FLAGS, cwd=release, env=env).stdout))
        for env in (as_released, None)
    )
    assert "run --workdir" in before
    assert before - now == set()


def test_after_an_upgrade_dvc_repro_runs_the_old_graph_and_a_run_migrates_it(
    old, then, release, as_released, team_server
):
    """It comes last, since it installs today's code over the release, as an upgrade does."""
    graph, first = old.graph.read_text(), champion(old).card.id
    metrics, (logged,) = json.loads(old.metrics.read_text()), mlflow_runs(old, "pipeline")
    clutter = shutil.ignore_patterns(".*", "build", "data", "mlruns", "*.egg-info")
    shutil.copytree(ROOT, release / "today", ignore=clutter)
    install(release, "today")
    assert "glucast stage blend" in command("dvc", "repro", cwd=old.root, env=as_released).stdout
    assert old.graph.read_text() == graph
    assert_dvc_is_clean(old.root)

    first_run, second_run = (
        command("glucast", "run", cwd=old.root, env=team_server).stderr for _ in range(2)
    )
    assert ("also run `pretrained`" in first_run, "pretrained" in second_run) == (True, False)
    assert_dvc_is_clean(old.root)
    stages = command("dvc", "stage", "list", "--name-only", cwd=old.root).stdout.split()
    assert {"blend", "arm", "search@ensemble"}.isdisjoint(stages)
    assert champion(old).card.id == first
    assert_same(findings(old.root.parent), then[1], ("forecast None", "models:/"))
    now, runs = json.loads(old.metrics.read_text()), mlflow_runs(old, "pipeline")
    assert all(
        metrics[name]["h30"].keys() <= now[name]["h30"].keys() for name in now if name != "alarms"
    )
    assert metrics.keys() <= now.keys()
    assert runs[0].data.metrics == logged.data.metrics
    assert logged.data.metrics.keys() <= runs[-1].data.metrics.keys()
