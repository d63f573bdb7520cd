"""Making a folder a workspace."""

from pathlib import Path
from typing import Any

from dvc.config import Config

from glucast.errors import InputError
from glucast.files import write_text
from glucast.workspace import Workspace
from glucast.workspace.git import in_a_repository, keep_out_of_git
from glucast.workspace.params import TEMPLATE, load_params
from glucast.workspace.sources import link_sources
from glucast.workspace.yaml_text import dump_yaml, parse_yaml

GRAPH = TEMPLATE.with_name("graph.yaml")
PRETRAINING_GRAPH = GRAPH.with_name("pretraining_graph.yaml")
DVC_CONFIG = "[core]\n    analytics = false\n    check_update = false\n"


def revised_graph(workspace: Workspace, source: Path = GRAPH) -> str:
    """The text of dvc.yaml: glucast's stages as they are today, and any that the user added."""
    template = source.read_text()
    if not workspace.graph.exists() or (text := workspace.graph.read_text()) == template:
        return template
    graph, ours = (
        parse_yaml(text, str(workspace.graph)),
        parse_yaml(template, str(source))["stages"],
    )
    stages = graph.get("stages") if isinstance(graph, dict) else None
    if not isinstance(stages, dict) or not all(_is_ours(stages[n]) for n in ours if n in stages):
        raise InputError(
            f"{workspace.graph}: is not glucast's pipeline. Move it, or choose another --workdir"
        )
    if (pretrains := "pretrain_train" in stages) != ("pretrain_train" in ours):
        raise InputError(
            f"{workspace.root}: is a workspace of `glucast {'pretrain' if pretrains else 'run'}`. "
            "Choose another --workdir"
        )
    others = {name: stage for name, stage in stages.items() if not _is_ours(stage)}
    if dict(stages) == dict(ours) | others:
        return text
    graph["stages"] = dict(ours) | others
    return dump_yaml(graph)


def _is_ours(stage: Any) -> bool:
    return "glucast stage " in str(stage)


def scaffold(workspace: Workspace, params_text: str, graph_text: str) -> None:
    """Write whatever the workspace lacks."""
    keep_out_of_git(workspace)
    workspace.ensure_raw()
    if not (workspace.dvc / "config").exists():
        write_text(workspace.dvc / "config", DVC_CONFIG)
    config, wanted = Config(str(workspace.dvc)), {"analytics": False}
    wanted["no_scm"] = not in_a_repository(workspace)
    # DVC rewrites the file in place, and it may hold a remote's password. So only when needed.
    if any(config["core"].get(key) != value for key, value in wanted.items()):
        with config.edit("local") as local:
            local["core"].update(wanted)
    write_text(workspace.graph, graph_text)
    write_text(workspace.params, params_text)
    link_sources(workspace, load_params(workspace.params).user_files)
