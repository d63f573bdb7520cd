"""Making a folder a workspace: its dvc.yaml, and what git is kept from seeing."""

import pytest

from glucast.errors import InputError
from glucast.tasks.execution.scaffold import GRAPH, revised_graph, scaffold
from glucast.workspace import Workspace
from glucast.workspace.git import RULES_BY_FILE, hide_exports
from glucast.workspace.params import TEMPLATE
from glucast.workspace.yaml_text import parse_yaml
from workspaces import ROOT, command


def test_the_checkout_is_a_workspace_with_the_current_graph():
    assert revised_graph(Workspace(ROOT)) == (ROOT / "dvc.yaml").read_text()
    for name, rules in RULES_BY_FILE.items():
        assert set(rules) <= set((ROOT / name).read_text().splitlines())


def test_an_old_graph_is_updated_and_the_users_own_stage_is_kept(tmp_path):
    workspace = Workspace(tmp_path)
    extra_stages = "  plot:\n    cmd: python plot.py\n  arm:\n    cmd: glucast stage arm\n"
    workspace.graph.write_text(GRAPH.read_text().replace("[split, gaps]", "[gaps]") + extra_stages)
    stages = parse_yaml(revised_graph(workspace), "")["stages"]
    assert stages["fill"]["params"] == ["split", "gaps"]
    assert "arm" not in stages
    assert stages["plot"] == {"cmd": "python plot.py"}


def test_another_projects_graph_is_not_overwritten(tmp_path):
    (tmp_path / "dvc.yaml").write_text("stages:\n  train:\n    cmd: python train.py\n")
    with pytest.raises(InputError, match="is not glucast's pipeline"):
        revised_graph(Workspace(tmp_path))


def test_git_sees_no_data_in_a_workspace(tmp_path):
    workspace = Workspace(tmp_path)
    command("git", "init", cwd=tmp_path)
    scaffold(workspace, TEMPLATE.read_text(), GRAPH.read_text())
    for folder in ("raw", "replaced", "filled", "results", "mlflow_artifacts", "prefect_home"):
        getattr(workspace, folder).mkdir(parents=True, exist_ok=True)
        (getattr(workspace, folder) / "secret.csv").write_text("time,glucose_mgdl")
    (tmp_path / "exports").mkdir()
    for name in ("secret.CSV", "exports/secret.json", "exports/secret [1].txt"):
        (tmp_path / name).write_text("time,glucose_mgdl")
    assert hide_exports(workspace, [tmp_path / "exports/secret [1].txt", ROOT / "README.md"]) == []
    untracked = command(
        "git", "status", "--porcelain", "--untracked-files=all", cwd=tmp_path
    ).stdout
    assert "params.yaml" in untracked
    assert "secret" not in untracked
    assert ".py" not in untracked
    assert "secret" not in (tmp_path / ".gitignore").read_text()


def test_an_export_that_git_already_tracks_is_named(tmp_path):
    command("git", "init", cwd=tmp_path)
    (tmp_path / "ann.csv").write_text("time,glucose_mgdl")
    command("git", "add", "ann.csv", cwd=tmp_path)
    (tmp_path / "study").mkdir()
    assert hide_exports(Workspace(tmp_path / "study"), [tmp_path / "ann.csv"]) == ["ann.csv"]
