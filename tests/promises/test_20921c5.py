"""What was written against the first release, or stored with it, works with today's code."""

import json
import re

import pytest
from promises.releases import (
    CHAMPION_FINDINGS,
    assert_no_metric_is_lost,
    assert_no_source_link_is_broken,
    assert_same_findings,
    broken_promises,
)

from glucast.workspace.ledger import champion
from workspaces import (
    TINY_MODELS,
    assert_dvc_is_clean,
    command,
    glucast,
    mlflow_runs,
    set_options,
)

pytestmark = pytest.mark.slow
RELEASE = "20921c5"


@pytest.fixture(scope="module")
def release_findings(release, user_folder, team_server):
    """What the user's program found with the release, after that had run every family."""
    options = set_options("search.trials=1", "workers=1", *TINY_MODELS)
    run = ["glucast", "run", "people", "--workdir", "study", *options]
    command(*run, cwd=user_folder, env=release.environment | team_server)
    return release.run_program(user_folder, release.environment)


def test_the_program_uses_every_public_name(release):
    table = release.usage_page.read_text().partition("| module | names |")[2]
    code_in_table = " ".join(re.findall(r"`(.*?)`", table))
    names = set(re.findall(r"\w+", code_in_table)) - {"observer"}
    assert len(names) > 50
    program = (release.user_files / "program.py").read_text()
    assert names - set(re.findall(r"\w+", program)) == set()


def test_every_public_name_argument_setting_and_flag_is_still_there(release):
    assert "--workdir" in release.public_api["commands"]["run"]
    assert broken_promises(release.public_api, release.public_api_today()) == []


def test_the_program_finds_the_same_in_an_old_workspace(release, user_folder, release_findings):
    assert_same_findings(release.run_program(user_folder), release_findings)


def test_after_an_upgrade_dvc_repro_runs_the_old_graph_and_a_run_migrates_it(
    old_workspace, release, release_findings, team_server
):
    """This test comes last, since it installs today's code over the release."""
    root = old_workspace.root
    old_graph, old_champion = old_workspace.graph.read_text(), champion(old_workspace).card.id
    old_metrics = json.loads(old_workspace.metrics.read_text())
    (old_run,) = mlflow_runs(old_workspace, "pipeline")
    release.upgrade()
    assert_no_source_link_is_broken(old_workspace)

    assert (
        "glucast stage blend" in command("dvc", "repro", cwd=root, env=release.environment).stdout
    )
    assert old_workspace.graph.read_text() == old_graph
    assert_dvc_is_clean(root)

    assert "also run `pretrained`" in glucast("run", cwd=root, env=team_server).stderr
    assert "pretrained" not in glucast("run", cwd=root, env=team_server).stderr
    assert_dvc_is_clean(root)
    stages = command("dvc", "stage", "list", "--name-only", cwd=root).stdout.split()
    assert {"blend", "arm", "search@ensemble"}.isdisjoint(stages)

    assert champion(old_workspace).card.id == old_champion
    assert_same_findings(release.run_program(root.parent), release_findings, CHAMPION_FINDINGS)
    assert_no_metric_is_lost(old_metrics, json.loads(old_workspace.metrics.read_text()))
    runs = mlflow_runs(old_workspace, "pipeline")
    assert runs[0].data.metrics == old_run.data.metrics
    assert old_run.data.metrics.keys() <= runs[-1].data.metrics.keys()
