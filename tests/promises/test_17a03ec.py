"""What was written against the second release, or stored with it, works with today's code."""

import ast
import copy
import json
import re
import shlex
import shutil
from collections import defaultdict

import pytest
from promises.releases import (
    CHAMPION_FINDINGS,
    assert_no_metric_is_lost,
    assert_no_source_link_is_broken,
    assert_same_findings,
    broken_promises,
)
from ruamel.yaml import YAML

from glucast.workspace.ledger import champion
from workspaces import assert_dvc_is_clean, command, contents, mlflow_runs

pytestmark = pytest.mark.slow
RELEASE = "17a03ec"


@pytest.fixture(scope="module")
def release_findings(release, user_folder, team_server):
    """What the user's program found with the release, after a run of every family and two more."""
    (user_folder / "study").mkdir()
    for name in ("params.yaml", "own_families.py"):
        shutil.copy(release.user_files / name, user_folder / "study")
    run = ["glucast", "run", "people", "--workdir", "study", "--name", "first", "--note", "Kept."]
    command(*run, cwd=user_folder, env=release.environment | team_server)
    return release.run_program(user_folder, release.environment)


def read_settings(path):
    """Each value in a YAML file, by its dotted key."""
    return flatten(YAML(typ="safe").load(path))


def flatten(mapping, prefix=""):
    """Turn nested dictionaries into one, with dotted keys."""
    flat = {}
    for key, value in mapping.items():
        if isinstance(value, dict):
            flat |= flatten(value, f"{prefix}{key}.")
        else:
            flat[f"{prefix}{key}"] = value
    return flat


def unused_parts(public_api, sources):
    """Yield the public names, arguments and fields that this code at most imports."""
    used_names, keywords_by_function = set(), defaultdict(set)
    for node in ast.walk(ast.parse("\n".join(sources))):
        used_names.add(last_name(node))
        if isinstance(node, ast.Call):
            keywords_by_function[last_name(node.func)] |= {keyword.arg for keyword in node.keywords}
    for public_name, arguments in public_api["python"].items():
        name = public_name.rpartition(".")[2]
        if name not in used_names:
            yield public_name
        used_arguments = set(keywords_by_function[name])
        if public_name in public_api["dataclasses"]:  # Reading a field is a use of it too.
            used_arguments |= used_names
        for argument in arguments.keys() - used_arguments:
            yield f"{public_name}: {argument}"


def last_name(node):
    """The `b` of a syntax tree's `a.b` or `b`, and None for any other node."""
    return getattr(node, "attr", None) or getattr(node, "id", None)


def mlflow_records(workspace):
    """The name, params, metrics and tags of each run in MLflow, by its id."""
    return {
        run.info.run_id: (run.info.run_name, run.data.to_dictionary())
        for run in mlflow_runs(workspace)
    }


def test_the_described_api_has_every_name_that_the_docs_make_public(release):
    table = release.usage_page.read_text().partition("| module | names |")[2]
    cells = " ".join(row.split("|")[2] for row in table.strip().splitlines())
    names = {span.rpartition(".")[2] for span in re.findall(r"`([\w.]+)`", cells)} - {"observer"}
    assert len(names) > 40
    assert names == {name.rpartition(".")[2] for name in release.public_api["python"]}


def test_the_program_uses_every_public_name_and_argument(release):
    sources = [path.read_text() for path in release.user_files.glob("*.py")]
    assert list(unused_parts(release.public_api, sources)) == []
    cut_sources = [re.sub(r"check_forecaster\(.*|, site_days=30", "", text) for text in sources]
    assert set(unused_parts(release.public_api, cut_sources)) == {
        "ReadOptions: site_days",
        "check_forecaster",
        "check_forecaster: model",
    }


def test_the_users_params_give_every_setting(release):
    keys = set()
    for template in (release.folder / "source/tasks/workspace/template").glob("*settings.yaml"):
        keys.update(read_settings(template))
    for family, settings in release.public_api["families"].items():
        keys.update(f"models.{family}.{setting}" for setting in settings)
    assert {"alarms.night.bedtime", "pretraining.recipe.width", "models.arx.order"} <= keys
    assert keys - read_settings(release.user_files / "params.yaml").keys() == set()


def test_the_program_gives_every_command_and_flag(release, release_findings):
    words_by_command = defaultdict(set)
    for words in map(shlex.split, release_findings["command lines"]):
        name = "" if words[0].startswith("-") else words[0]
        words_by_command[name].update(words)
    for name, flags in release.public_api["commands"].items():
        assert name in words_by_command
        assert {flag for flag in flags if flag.startswith("-")} <= words_by_command[name], name


def test_every_public_name_argument_setting_and_flag_is_still_there(release):
    assert broken_promises(release.public_api, release.public_api_today()) == []


def test_a_promise_that_is_broken_is_named(release):
    broken_api = copy.deepcopy(release.public_api)
    del broken_api["python"]["backtest"]
    del broken_api["python"]["AlarmSettings"]["pump_lost_min"]
    del broken_api["families"]["arx"]["order"]
    del broken_api["commands"]["watch"]["--no-chart"]
    broken_api["python"]["fill_gaps"]["settings"] = {"position": 3, "required": True}
    assert set(broken_promises(release.public_api, broken_api)) == {
        "backtest is gone",
        "AlarmSettings has lost pump_lost_min",
        "arx has lost order",
        "watch has lost --no-chart",
        "fill_gaps has moved settings",
        "fill_gaps now needs settings",
    }


def test_the_program_finds_the_same_in_an_old_workspace(release, user_folder, release_findings):
    assert_same_findings(release.run_program(user_folder), release_findings)


def test_after_an_upgrade_the_workspace_runs_on_and_loses_nothing(
    old_workspace, release, release_findings, team_server
):
    """This test comes last, since it installs today's code over the release."""
    root = old_workspace.root
    old_graph, old_champion = old_workspace.graph.read_text(), champion(old_workspace).card.id
    old_settings, old_records = read_settings(old_workspace.params), mlflow_records(old_workspace)
    old_metrics = json.loads(old_workspace.metrics.read_text())
    old_raw, old_artifacts = contents(old_workspace.raw), contents(old_workspace.mlflow_artifacts)
    assert "first" in [name for name, _ in old_records.values()]
    release.upgrade()
    assert_no_source_link_is_broken(old_workspace)

    # One family will do, since the run that follows has them all.
    repro = command("dvc", "repro", "forecast@arx", cwd=root, env=release.environment)
    assert "glucast stage forecast@arx" in repro.stdout
    assert old_workspace.graph.read_text() == old_graph

    command("glucast", "run", cwd=root, env=release.environment | team_server)
    assert_dvc_is_clean(root)
    assert old_settings.items() <= read_settings(old_workspace.params).items()
    assert contents(old_workspace.raw) == old_raw
    assert champion(old_workspace).card.id == old_champion
    assert_same_findings(release.run_program(root.parent), release_findings, CHAMPION_FINDINGS)
    assert_no_metric_is_lost(old_metrics, json.loads(old_workspace.metrics.read_text()))
    records = mlflow_records(old_workspace)
    assert {run_id: records.get(run_id) for run_id in old_records} == old_records
    assert old_artifacts.items() <= contents(old_workspace.mlflow_artifacts).items()
