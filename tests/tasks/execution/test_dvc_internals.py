"""What `glucast run` asks of DVC, and the dvc.lock that it writes."""

from pathlib import Path

import pytest
from dvc.utils.serialize import dumps_yaml, load_yaml

from glucast.tasks.execution.dvc_internals import changed_dependencies, open_pipeline
from glucast.tasks.execution.scaffold import GRAPH, scaffold
from glucast.workspace import Workspace
from glucast.workspace.params import revise_params
from synthetic import person, write_csv
from workspaces import change_params, rerun

FIRST_STAGES = ["fingerprint", "ingest", "fill"]


@pytest.fixture
def workspace(tmp_path):
    """A workspace whose first stages have been run and recorded."""
    workspace = Workspace(tmp_path)
    write_csv(workspace.raw, person(days=3))
    _, params_text = revise_params(workspace.params, ["families=[arx,lv]", "workers=1"])
    scaffold(workspace, params_text, GRAPH.read_text())
    with open_pipeline(workspace) as graph:
        for name in FIRST_STAGES:
            rerun(workspace, name)
            graph.record(name)
    return workspace


def test_each_family_is_finished_before_the_next_begins(workspace):
    with open_pipeline(workspace) as graph:
        assert graph.stage_names[3:11] == [
            "window",
            *("search@arx", "train@arx", "forecast@arx"),
            *("search@lv", "train@lv", "forecast@lv"),
            "ensemble",
        ]
        assert graph.upstream_of("train@lv") == ["search@lv"]


def test_dvc_lock_is_written_as_dvc_would_write_it(workspace):
    lock = load_yaml(str(workspace.graph_lock))
    assert list(lock["stages"]) == FIRST_STAGES
    assert workspace.graph_lock.read_text() == dumps_yaml(lock)


def test_a_changed_setting_makes_only_its_stage_stale(workspace):
    assert changed_dependencies(workspace, FIRST_STAGES) == set()
    change_params(workspace, "gaps.longest_min=60")
    assert changed_dependencies(workspace, FIRST_STAGES) == {Path("params.yaml")}
    with open_pipeline(workspace) as graph:
        assert [name for name in FIRST_STAGES if graph.is_stale(name)] == ["fill"]
