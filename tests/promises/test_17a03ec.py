"""What was written against the second release, or stored with it, works with today's code."""

import ast
import copy
import json
import re
import shlex
import shutil
from collections import defaultdict

import pytest
from promises.releases import assert_same, broken_promises
from ruamel.yaml import YAML

from glucast.workspace.ledger import champion
from workspaces import assert_dvc_is_clean, command, contents, mlflow_runs

RELEASE = "17a03ec"


@pytest.fixture(scope="module")
def then(release, home, team_server):
    """What the program found, after the release had run every family and two of the user's."""
    (home / "study").mkdir()
    for name in ("params.yaml", "own_families.py"):
        shutil.copy(release.users_files / name, home / "study")
    run = ["glucast", "run", "people", "--workdir", "study", "--name", "first", "--note", "Kept."]
    command(*run, cwd=home, env=release.environment | team_server)
    return release.findings(home, release.environment)


def settings(path):
    """Each value in a YAML file, by its dotted key."""

    def flat(key, value):
        if not isinstance(value, dict):
            return {key.removeprefix("."): value}
        return {k: v for name in value for k, v in flat(f"{key}.{name}", value[name]).items()}

    return flat("", YAML(typ="safe").load(path))


def unused(surface, sources):
    """The public names, arguments and fields that this code does not use. An import is no use."""
    names, keywords = set(), defaultdict(set)
    for node in (node for source in sources for node in ast.walk(ast.parse(source))):
        names.add(last_name(node))
        if isinstance(node, ast.Call):
            keywords[last_name(node.func)] |= {keyword.arg for keyword in node.keywords}
    for public, arguments in surface["python"].items():
        name = public.rpartition(".")[2]
        if name not in names:
            yield public
        used = keywords[name] | (names if public in surface["records"] else set())
        yield from (f"{public}: {argument}" for argument in arguments if argument not in used)


def last_name(node):
    return getattr(node, "attr", None) or getattr(node, "id", None)


def records(workspace):
    """All that MLflow holds on each run."""
    return {
        run.info.run_id: (run.info.run_name, run.data.to_dictionary())
        for run in mlflow_runs(workspace)
    }


def test_the_surface_has_every_name_that_the_docs_make_public(release):
    table = release.usage.read_text().partition("| module | names |")[2]
    cells = " ".join(row.split("|")[2] for row in table.strip().splitlines())
    listed = {span.rpartition(".")[2] for span in re.findall(r"`([\w.]+)`", cells)} - {"observer"}
    assert len(listed) > 40
    assert listed == {name.rpartition(".")[2] for name in release.surface["python"]}


def test_the_program_uses_every_public_name_and_argument(release):
    sources = [path.read_text() for path in release.users_files.glob("*.py")]
    assert list(unused(release.surface, sources)) == []
    shorter = [re.sub(r"check_forecaster\(.*|, site_days=30", "", source) for source in sources]
    assert set(unused(release.surface, shorter)) == {
        "ReadOptions: site_days",
        "check_forecaster",
        "check_forecaster: model",
    }


def test_the_users_params_give_every_setting(release):
    templates = (release.folder / "source/tasks/workspace/template").glob("*settings.yaml")
    keys = {key for template in templates for key in settings(template)}
    families = release.surface["families"]
    keys |= {f"models.{name}.{setting}" for name in families for setting in families[name]}
    assert {"alarms.night.bedtime", "pretraining.recipe.width", "models.arx.order"} <= keys
    assert keys - settings(release.users_files / "params.yaml").keys() == set()


def test_the_program_gives_every_command_and_flag(release, then):
    given = defaultdict(set)
    for words in map(shlex.split, then["command lines"]):
        given["" if words[0].startswith("-") else words[0]].update(words)
    for name, flags in release.surface["commands"].items():
        assert name in given
        assert {flag for flag in flags if flag.startswith("-")} <= given[name], name


def test_every_public_name_argument_setting_and_flag_is_still_there(release):
    assert list(broken_promises(release.surface, release.surface_in(None))) == []


def test_a_promise_that_is_broken_is_named(release):
    changed = copy.deepcopy(release.surface)
    del changed["python"]["backtest"], changed["python"]["AlarmSettings"]["pump_lost_min"]
    del changed["families"]["arx"]["order"], changed["commands"]["watch"]["--no-chart"]
    changed["python"]["fill_gaps"]["settings"] = {"place": 3, "required": True}
    assert set(broken_promises(release.surface, changed)) == {
        "backtest is gone",
        "AlarmSettings has lost pump_lost_min",
        "arx has lost order",
        "watch has lost --no-chart",
        "fill_gaps has moved settings",
        "fill_gaps now needs settings",
    }


def test_the_program_finds_the_same_in_an_old_workspace(release, home, then):
    assert_same(release.findings(home), then)


def test_after_an_upgrade_the_workspace_runs_on_and_loses_nothing(old, then, release, team_server):
    """It comes last, since it installs today's code over the release."""
    graph, first, params = old.graph.read_text(), champion(old).card.id, settings(old.params)
    metrics, logged = json.loads(old.metrics.read_text()), records(old)
    raw, artifacts = contents(old.raw), contents(old.mlflow_artifacts)
    assert "first" in [name for name, _ in logged.values()]
    release.upgrade()

    # One family will do. Each stage is a process of its own, and the run below has them all.
    repro = command("dvc", "repro", "forecast@arx", cwd=old.root, env=release.environment)
    assert "glucast stage forecast@arx" in repro.stdout
    assert old.graph.read_text() == graph

    command("glucast", "run", cwd=old.root, env=release.environment | team_server)
    assert_dvc_is_clean(old.root)
    assert params.items() <= settings(old.params).items()
    assert contents(old.raw) == raw
    assert champion(old).card.id == first
    assert_same(release.findings(old.root.parent), then, ("forecast None", "models:/"))
    now = json.loads(old.metrics.read_text())
    assert metrics.keys() <= now.keys()
    assert all(metrics[n]["h30"].keys() <= now[n]["h30"].keys() for n in metrics if n != "alarms")
    kept = records(old)
    assert {run: kept.get(run) for run in logged} == logged
    assert artifacts.items() <= contents(old.mlflow_artifacts).items()
