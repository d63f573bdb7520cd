"""Stage: hash the code that each later stage imports, so that a change reruns only those."""

import ast
from pathlib import Path

from glucast.files import replacing
from glucast.tasks.execution.stage import (
    FAMILY_STAGES,
    FORMER_NAMES,
    PRETRAINING_STAGES,
    SHARED_STAGES,
    Stage,
    stage_module,
)
from glucast.tasks.workspace.sources import WEIGHTS, link_sources, short_hash

# It imports every group of settings. A stage that uses a group imports that group's code itself.
SETTINGS = "glucast.tasks.workspace.params"
DOCUMENTED = (ast.Module, ast.ClassDef, ast.FunctionDef)


def run(stage: Stage) -> None:
    workspace, own_weights = stage.workspace, stage.params.own_weights
    sources = link_sources(workspace, own_weights)
    if not workspace.raw_pointer.exists():  # A fresh clone lacks what `ingest` depends on.
        workspace.raw.mkdir(parents=True, exist_ok=True)
    hashes, imports = {}, {}
    for module, path in sources.items():
        hashes[module], imported = read_module(path)
        imports[module] = {module.rpartition(".")[0], *imported} & sources.keys()
    imports[SETTINGS] = set()

    families = {name: f"glucast.models.families.{name}" for name in stage.params.families}
    entries = {name: {stage_module(name)} for name in (*SHARED_STAGES, *PRETRAINING_STAGES)} | {
        f"{verb}@{name}": {stage_module(verb), module}
        for verb in FAMILY_STAGES
        for name, module in families.items()
    }
    entries["ensemble"] |= set(families.values())
    entries["report"] |= {name for name in sources if name.startswith("glucast.tasks.report.")}
    for name in (f"{verb}@pretrained" for verb in FAMILY_STAGES if "pretrained" in families):
        entries[name] |= {WEIGHTS} & sources.keys()
    entries |= {former: entries[name] for former, name in FORMER_NAMES.items()}
    with replacing(workspace.fingerprints) as folder:
        folder.mkdir()
        for name, modules in entries.items():
            while more := set().union(*(imports[module] for module in modules)) - modules:
                modules |= more
            (folder / name).write_text("".join(f"{hashes[m]}  {m}\n" for m in sorted(modules)))


def read_module(path: Path) -> tuple[str, set[str]]:
    """A hash that ignores comments and docstrings, and the names of whatever it may import."""
    if path.suffix != ".py":
        return short_hash(path.read_bytes()), set()
    tree, imported = ast.parse(path.read_bytes()), set()
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            imported |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom) and node.module:
            imported |= {node.module, *(f"{node.module}.{alias.name}" for alias in node.names)}
        elif isinstance(node, DOCUMENTED):
            node.body = [line for line in node.body if not _is_docstring(line)]
    return short_hash(ast.unparse(tree).encode()), imported


def _is_docstring(line: ast.stmt) -> bool:
    return isinstance(line, ast.Expr) and isinstance(line.value, ast.Constant)
