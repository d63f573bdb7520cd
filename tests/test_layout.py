from collections import Counter
from graphlib import TopologicalSorter

from glucast.source_code import read_module
from glucast.tasks.execution.stage import FAMILY_STAGES, SHARED_STAGES
from glucast.workspace.yaml_text import parse_yaml
from workspaces import ROOT

FILES = [
    path.relative_to(ROOT)
    for folder in ("glucast", "models", "tasks", "flows")
    for path in (ROOT / folder).rglob("*.py")
]


def module_name(path):
    parts = path.with_suffix("").parts
    return ".".join(["glucast", *parts[parts[0] == "glucast" :]]).removesuffix(".__init__")


def test_no_module_imports_itself_through_others_even_inside_a_function():
    names = {module_name(path): path for path in FILES}
    graph = {}
    for name, path in names.items():
        imported = read_module(ROOT / path)[1] & names.keys()
        # `from package import module` needs the module, and nothing that the package defines.
        graph[name] = imported - {other.rpartition(".")[0] for other in imported}
    assert "glucast.recording" in graph["glucast.windows"]
    TopologicalSorter(graph).prepare()


def test_no_folder_is_a_corridor():
    sizes = Counter(path.parent for path in FILES if path.stem != "__init__")
    assert [
        folder for folder, size in sizes.items() if size > 15 and folder.name != "formats"
    ] == []


def test_the_stages_folder_has_the_graphs_stages_and_nothing_else():
    modules = {path.stem for path in (ROOT / "tasks/stages").glob("[!_]*.py")}
    assert modules == set(parse_yaml((ROOT / "dvc.yaml").read_text(), "")["stages"])
    assert modules == {*SHARED_STAGES, *FAMILY_STAGES}
