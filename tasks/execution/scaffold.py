"""Making a folder a workspace, and keeping its dvc.yaml up to date."""

from pathlib import Path
from typing import Any

from glucast.errors import InputError
from glucast.files import write_text
from glucast.tasks.execution.dvc_internals import STAGE_COMMAND, set_core_options
from glucast.workspace import Workspace
from glucast.workspace.git import in_a_repository, keep_out_of_git
from glucast.workspace.params import TEMPLATE, load_params
from glucast.workspace.sources import link_sources
from glucast.workspace.yaml_text import dump_yaml, parse_yaml

GRAPH = TEMPLATE.with_name("graph.yaml")
PRETRAINING_GRAPH = TEMPLATE.with_name("pretraining_graph.yaml")
DVC_CONFIG = "[core]\n    analytics = false\n    check_update = false\n"


def revised_graph(workspace: Workspace, template: Path = GRAPH) -> str:
    """Return the text for dvc.yaml: glucast's current stages, and any that the user has added."""
    template_text = template.read_text()
    if not workspace.graph.exists():
        return template_text
    text = workspace.graph.read_text()
    if text == template_text:
        return text

    template_stages = dict(parse_yaml(template_text, str(template))["stages"])
    graph = parse_yaml(text, str(workspace.graph))
    stages = graph.get("stages") if isinstance(graph, dict) else None
    if not isinstance(stages, dict) or _has_name_clash(stages, template_stages):
        raise InputError(
            f"{workspace.graph}: is not glucast's pipeline. Move it, or choose another --workdir"
        )
    is_pretraining = "pretrain_train" in stages
    if is_pretraining != ("pretrain_train" in template_stages):
        command = "glucast pretrain" if is_pretraining else "glucast run"
        raise InputError(
            f"{workspace.root}: is a workspace of `{command}`. Choose another --workdir"
        )

    user_stages = {name: stage for name, stage in stages.items() if not _is_glucast_stage(stage)}
    revised_stages = template_stages | user_stages
    if dict(stages) == revised_stages:
        return text
    graph["stages"] = revised_stages
    return dump_yaml(graph)


def scaffold(workspace: Workspace, params_text: str, graph_text: str) -> None:
    """Write params.yaml and dvc.yaml, and whatever else the workspace lacks."""
    keep_out_of_git(workspace)
    workspace.ensure_raw()
    if not (workspace.dvc / "config").exists():
        write_text(workspace.dvc / "config", DVC_CONFIG)
    set_core_options(workspace, {"analytics": False, "no_scm": not in_a_repository(workspace)})
    write_text(workspace.graph, graph_text)
    write_text(workspace.params, params_text)
    link_sources(workspace, load_params(workspace.params).user_files)


def _has_name_clash(stages: dict[str, Any], template_stages: dict[str, Any]) -> bool:
    """Tell whether a stage that is not glucast's has the name of one that is."""
    return any(
        name in template_stages and not _is_glucast_stage(stage) for name, stage in stages.items()
    )


def _is_glucast_stage(stage: Any) -> bool:
    return STAGE_COMMAND in str(stage)
