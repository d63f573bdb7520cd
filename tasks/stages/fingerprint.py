"""Stage: hash the code that each later stage imports, so that an edit reruns only those stages.

DVC can depend only on files. So this stage writes a file for each later one, in .glucast/code,
with a line for every module that the stage may import.
"""

from collections.abc import Collection, Mapping
from functools import lru_cache
from pathlib import Path

from glucast.compat.first_graph import RENAMED_STAGES
from glucast.files import atomic_write, write_text
from glucast.source_code import read_module, short_hash
from glucast.tasks.execution.stage import (
    FAMILY_STAGES,
    PRETRAINING_STAGES,
    SHARED_STAGES,
    Stage,
    stage_module,
)
from glucast.workspace.params import check_user_families
from glucast.workspace.provenance import content_hash
from glucast.workspace.sources import RISK_WEIGHTS, WEIGHTS, family_module, link_sources

SETTINGS_PACKAGE = "glucast.workspace.params"


def run(stage: Stage) -> None:
    """Write the hashes of each stage's code, and one hash of them all."""
    workspace = stage.workspace
    # Under `dvc repro`, this is the only chance to name a fault in a user's family before any work.
    check_user_families(workspace.params, stage.params)
    sources = link_sources(workspace, stage.params.user_files)
    workspace.ensure_raw()  # A fresh clone lacks the folder.

    hashes, imports = {}, {}
    for module, path in sources.items():
        hashes[module], imported_names = _read_module_once(path, short_hash(path.read_bytes()))
        parent_package = module.rpartition(".")[0]
        imports[module] = {parent_package, *imported_names} & sources.keys()
    # Every stage imports this package, which imports every group of settings. Those imports are
    # not followed, since a stage that uses a group imports that group's code itself.
    settings_modules = {module for module in sources if module.startswith(SETTINGS_PACKAGE)}
    for module in settings_modules:
        imports[module] &= settings_modules

    with atomic_write(workspace.fingerprints) as folder:
        folder.mkdir()
        for name, roots in _root_modules(stage.params.families, sources.keys()).items():
            modules = sorted(_with_all_imports(roots, imports))
            lines = [f"{hashes[module]}  {module}\n" for module in modules]
            write_text(folder / name, "".join(lines))
        write_text(folder / "everything", content_hash(folder) + "\n")


@lru_cache(maxsize=1000)
def _read_module_once(path: Path, file_hash: str) -> tuple[str, set[str]]:
    """Parse a file only if this process has not yet parsed it with the same content."""
    return read_module(path)


def _root_modules(families: list[str], sources: Collection[str]) -> dict[str, set[str]]:
    """Return each stage's module, with the modules and files that it opens by name."""
    roots = {name: {stage_module(name)} for name in (*SHARED_STAGES, *PRETRAINING_STAGES)}
    for family in families:
        roots["ensemble"].add(family_module(family))
        for verb in FAMILY_STAGES:
            roots[f"{verb}@{family}"] = {stage_module(verb), family_module(family)}
            if family == "pretrained" and WEIGHTS in sources:
                roots[f"{verb}@{family}"].add(WEIGHTS)
    if RISK_WEIGHTS in sources:
        roots["fit_alarms"].add(RISK_WEIGHTS)
        roots["replay"].add(RISK_WEIGHTS)
    # For the page's templates, styles and scripts.
    roots["report"].update(name for name in sources if name.startswith("glucast.report."))
    for old_name, name in RENAMED_STAGES.items():
        roots[old_name] = roots[name]
    return roots


def _with_all_imports(roots: set[str], imports: Mapping[str, set[str]]) -> set[str]:
    """Return the modules, and all that they import directly or through others."""
    modules, unvisited = set(roots), list(roots)
    while unvisited:
        new_modules = imports[unvisited.pop()] - modules
        modules |= new_modules
        unvisited += new_modules
    return modules
