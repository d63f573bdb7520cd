import pytest

from glucast.errors import InputError
from glucast.tasks.params import TEMPLATE, parse_yaml
from glucast.tasks.scaffold import GRAPH, IGNORED, import_data, revised_graph, scaffold
from glucast.tasks.workspace import Workspace
from workspaces import ROOT, command, contents


def test_the_checkout_is_a_workspace_with_the_current_graph():
    assert revised_graph(Workspace(ROOT)) == (ROOT / "dvc.yaml").read_text()
    for name, rules in IGNORED.items():
        assert set(rules) <= set((ROOT / name).read_text().splitlines())


def test_an_old_graph_is_updated_and_the_users_own_stage_is_kept(tmp_path):
    workspace = Workspace(tmp_path)
    own = "  plot:\n    cmd: python plot.py\n"
    workspace.graph.write_text(GRAPH.read_text().replace("[split, gaps]", "[gaps]") + own)
    stages = parse_yaml(revised_graph(workspace), "")["stages"]
    assert stages["fill"]["params"] == ["split", "gaps"]
    assert stages["plot"] == {"cmd": "python plot.py"}


def test_another_projects_graph_is_not_overwritten(tmp_path):
    (tmp_path / "dvc.yaml").write_text("stages:\n  train:\n    cmd: python train.py\n")
    with pytest.raises(InputError, match="is not glucast's pipeline"):
        revised_graph(Workspace(tmp_path))


def test_raw_files_that_new_data_displaces_are_kept(tmp_path):
    workspace, source = Workspace(tmp_path / "work"), tmp_path / "export"
    source.mkdir()
    for name in ("same", "changed", "gone"):
        (source / name).write_text("old")
    assert import_data(workspace, source, list(source.iterdir())) is None
    (source / "changed").write_text("new")
    kept = import_data(workspace, source, [source / "same", source / "changed"])
    assert contents(workspace.raw) == {"same": b"old", "changed": b"new"}
    assert contents(kept) == {"changed": b"old", "gone": b"old"}


def test_git_sees_no_data_in_a_workspace(tmp_path):
    workspace = Workspace(tmp_path)
    command("git", "init", cwd=tmp_path)
    scaffold(workspace, TEMPLATE.read_text(), GRAPH.read_text())
    for folder in ("raw", "replaced", "filled", "results", "mlflow_artifacts", "prefect_home"):
        getattr(workspace, folder).mkdir(parents=True, exist_ok=True)
        (getattr(workspace, folder) / "secret.csv").write_text("time,glucose_mgdl")
    seen = command("git", "status", "--porcelain", "--untracked-files=all", cwd=tmp_path).stdout
    assert "params.yaml" in seen
    assert "secret" not in seen
    assert ".py" not in seen
