"""What was written against the first release, or stored with it, works with today's code."""

import json
import re

import pytest
from promises.releases import assert_same, broken_promises

from glucast.workspace.ledger import champion
from workspaces import QUICKER, assert_dvc_is_clean, command, mlflow_runs

RELEASE = "20921c5"


@pytest.fixture(scope="module")
def then(release, home, team_server):
    """What the program found, after the release had run every family."""
    changes = [f"--set={change}" for change in ("search.trials=1", "workers=1", *QUICKER)]
    run = ["glucast", "run", "people", "--workdir", "study", *changes]
    command(*run, cwd=home, env=release.environment | team_server)
    return release.findings(home, release.environment)


def test_the_program_uses_every_public_name(release):
    table = release.usage.read_text().partition("| module | names |")[2]
    names = set(re.findall(r"\w+", " ".join(re.findall(r"`(.*?)`", table)))) - {"observer"}
    assert len(names) > 50
    program = (release.users_files / "program.py").read_text()
    assert names - set(re.findall(r"\w+", program)) == set()


def test_every_public_name_argument_setting_and_flag_is_still_there(release):
    assert "--workdir" in release.surface["commands"]["run"]
    assert list(broken_promises(release.surface, release.surface_in(None))) == []


def test_the_program_finds_the_same_in_an_old_workspace(release, home, then):
    assert_same(release.findings(home), then)


def test_after_an_upgrade_dvc_repro_runs_the_old_graph_and_a_run_migrates_it(
    old, then, release, team_server
):
    """It comes last, since it installs today's code over the release."""
    graph, first = old.graph.read_text(), champion(old).card.id
    metrics, (logged,) = json.loads(old.metrics.read_text()), mlflow_runs(old, "pipeline")
    release.upgrade()
    repro = command("dvc", "repro", cwd=old.root, env=release.environment)
    assert "glucast stage blend" in repro.stdout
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
    assert_same(release.findings(old.root.parent), then, ("forecast None", "models:/"))
    now, runs = json.loads(old.metrics.read_text()), mlflow_runs(old, "pipeline")
    assert all(
        metrics[name]["h30"].keys() <= now[name]["h30"].keys() for name in now if name != "alarms"
    )
    assert metrics.keys() <= now.keys()
    assert runs[0].data.metrics == logged.data.metrics
    assert logged.data.metrics.keys() <= runs[-1].data.metrics.keys()
