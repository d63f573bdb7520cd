"""The light install, imitated by hiding each package that only the full one has.

`.ci/install` tries the real one, from a wheel and from a git URL.
"""

import json
import re
import sys
import tomllib
from importlib.metadata import packages_distributions

import pytest

from glucast import installation
from glucast.errors import NotInstalledError
from glucast.models import load
from synthetic import glucose_only, person, write_csv
from workspaces import ROOT, command, glucast, run_stages

# Apprise needs `requests`, and a wheel holds the one file of `plotly` that is used.
PRESENT_ANYWAY = {"plotly", "requests"}
# Runs each command line in one process, and prints the exit codes last.
SCRIPT = """
import json, sys
hidden, command_lines = json.loads(sys.argv[1])
class HidingFinder:
    def find_spec(name, path, target=None):
        if name in hidden:
            raise ModuleNotFoundError(f"No module named {name!r}", name=name)
sys.meta_path.insert(0, HidingFinder)
from glucast.cli.app import run_command
codes = []
for words in command_lines:
    try:
        run_command(words)
    except SystemExit as end:
        codes.append(end.code)
import glucast.watch.monitor, glucast.watch.notifying
print(json.dumps(codes))
"""


def requirements(path):
    return {name.lower() for name in re.findall(r"^\w[\w.-]*", (ROOT / path).read_text(), re.M)}


def hide(monkeypatch, *packages):
    monkeypatch.setattr(installation, "is_installed", lambda package: package not in packages)


def test_the_everyday_commands_need_none_of_the_pipelines_packages(trained_workspace, tmp_path):
    pipeline_only = requirements("requirements-pipeline.txt") - PRESENT_ANYWAY
    hidden = [
        package
        for package, distributions in packages_distributions().items()
        if {name.lower().replace("_", "-") for name in distributions} <= pipeline_only
    ]
    assert {"torch", "numba", "matplotlib", "pytorch_lightning"} <= set(hidden)
    export = str(write_csv(tmp_path, person(days=2)))
    command_lines = [
        ["forecast", export],
        [
            "forecast",
            str(trained_workspace.raw / "p1.csv"),
            "--workdir",
            str(trained_workspace.root),
            "--model=gbm",
        ],
        ["backtest", export, "--out=backtest"],
        ["alarms", export],
        ["inspect", export],
        ["convert", export, "--out=converted"],
        ["simulate", "--out=simulated", "--people=1", "--days=1"],
    ]
    result = command(
        sys.executable, "-c", SCRIPT, json.dumps([hidden, command_lines]), cwd=tmp_path
    )
    assert json.loads(result.stdout.splitlines()[-1]) == [0] * len(command_lines), result.stderr
    assert (tmp_path / "backtest/report.html").exists()
    assert "Next: glucast forecast simulated" in result.stdout


@pytest.mark.parametrize("words", ["run", "ui", "status", "retrain", "reproduce lv", "stage fill"])
def test_a_pipeline_command_says_in_one_line_how_to_install_the_rest(tmp_path, monkeypatch, words):
    hide(monkeypatch, "prefect")
    (line,) = glucast(*words.split(), cwd=tmp_path, exit_code=2).stderr.splitlines()
    assert f"`glucast {words.split()[0]}` needs the full install of glucast, for prefect" in line
    assert "pip install" in line
    assert not list(tmp_path.iterdir())


def test_a_stored_model_that_needs_the_rest_says_so_and_hides_no_low(tmp_path, monkeypatch):
    workspace = run_stages(tmp_path, [person(days=3)], "families=[kalman]", "search.trials=1")
    hide(monkeypatch, "numba")
    with pytest.raises(NotInstalledError, match=r"the stored kalman model needs .* pip install"):
        load(next(workspace.family("kalman").models.glob("*.npz")))
    result = glucast("forecast", workspace.raw, "--model=kalman", cwd=tmp_path, exit_code=2)
    assert len(result.stderr.splitlines()) == 1
    low = write_csv(tmp_path, glucose_only([80, 70, 60]))
    result = glucast("forecast", low, "--model=kalman", cwd=tmp_path)
    assert "Glucose is low" in result.stdout
    assert "the stored kalman model needs the full install" in result.stderr


@pytest.mark.parametrize(
    ("origin", "expected"),
    [
        (
            {"url": "https://example.org/glucast", "vcs_info": {}},
            "pip install git+https://example.org/glucast",
        ),
        (
            {"url": "file:///my%20code/glucast/core", "dir_info": {}},
            "pip install '/my code/glucast'",
        ),
        ({"url": "file:///glucast_core.whl", "archive_info": {}}, "in a clone of glucast"),
    ],
)
def test_the_command_installs_from_where_the_light_install_came_from(
    tmp_path, monkeypatch, origin, expected
):
    metadata = tmp_path / "glucast_core-0.1.0.dist-info"
    metadata.mkdir()
    (metadata / "direct_url.json").write_text(json.dumps(origin))
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.raises(NotInstalledError, match=re.escape(expected)):
        installation.require_packages(["no_such_package"], "this")


def test_each_dependency_is_listed_once():
    assert "numpy" in requirements("core/requirements.txt")
    assert not requirements("core/requirements.txt") & requirements("requirements-pipeline.txt")


def test_both_distributions_are_built_from_the_same_files():
    """Otherwise installing one over the other could leave a mixture."""
    full, light = (
        tomllib.loads((folder / "pyproject.toml").read_text()) for folder in (ROOT, ROOT / "core")
    )
    for key in ("scripts", "requires-python"):
        assert light["project"][key] == full["project"][key]
    assert light["build-system"] == full["build-system"]
    full_build, light_build = full["tool"]["setuptools"], light["tool"]["setuptools"]
    for key in ("package-data", "cmdclass"):
        assert light_build[key] == full_build[key]
    assert light_build["package-dir"] == {
        package: f"../{folder}" for package, folder in full_build["package-dir"].items()
    }
