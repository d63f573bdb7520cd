"""Stage: hash the code that each stage imports.

DVC can only depend on files, and an installed glucast lies outside the workspace, at a path that
differs between machines. So the workspace links to the source files, this stage depends on the
links, and every other stage depends on its own hash. dvc.lock then holds no path of any machine.
"""

import ast
import hashlib
import pkgutil
from collections.abc import Iterator
from importlib import import_module
from importlib.metadata import version
from pathlib import Path

from glucast.files import replacing
from glucast.tasks.stage import FAMILY_STAGES, SHARED_STAGES, Stage
from glucast.tasks.workspace import Workspace

PACKAGES = ("glucast", "glucast.models", "glucast.tasks")
ASSETS = (".css", ".html", ".js")


def run(stage: Stage) -> None:
    link_sources(stage.workspace)
    if not stage.workspace.raw_pointer.exists():  # A fresh clone lacks what `ingest` depends on.
        stage.workspace.raw.mkdir(parents=True, exist_ok=True)
    sources = source_files()
    imports = {
        module: set(_imports(module, path)) & set(sources) for module, path in sources.items()
    }
    entries = {name: {f"glucast.tasks.{name}"} for name in SHARED_STAGES} | {
        f"{verb}@{family}": {f"glucast.tasks.{verb}", f"glucast.models.{family}"}
        for verb in FAMILY_STAGES
        for family in stage.params.families
    }
    entries["blend"] |= {f"glucast.models.{family}" for family in stage.params.families}
    entries["report"] |= {name for name in sources if name.startswith("glucast.tasks.report.")}
    with replacing(stage.workspace.fingerprints) as folder:
        folder.mkdir()
        for name, modules in entries.items():
            while more := set().union(*(imports[module] for module in modules)) - modules:
                modules |= more
            lines = (
                f"{_hash(sources[module].read_bytes())}  {module}\n" for module in sorted(modules)
            )
            (folder / name).write_text("".join(lines))


def code_version() -> str:
    """The release, and one hash of all the code that computes results."""
    code = b"".join(path.read_bytes() for _, path in sorted(source_files().items()))
    return f"{version('glucast')}+{_hash(code)}"


def source_files() -> dict[str, Path]:
    """Each module's file, found without importing it."""
    folders = {package: Path(import_module(package).__path__[0]) for package in PACKAGES}
    return {name: file for item in folders.items() for name, file in _modules(*item)}


def link_sources(workspace: Workspace) -> None:
    wanted = {workspace.sources / f"{name}.py": path for name, path in source_files().items()}
    workspace.sources.mkdir(parents=True, exist_ok=True)
    for link in workspace.sources.glob("*.py"):
        if not link.is_symlink() or link.readlink() != wanted.get(link):
            link.unlink()
    for link, path in wanted.items():
        if not link.is_symlink():
            link.symlink_to(path)


def _modules(package: str, folder: Path) -> Iterator[tuple[str, Path]]:
    yield package, folder / "__init__.py"
    for asset in sorted(path for suffix in ASSETS for path in folder.glob(f"*{suffix}")):
        yield f"{package}.{asset.name}", asset
    for found in pkgutil.iter_modules([str(folder)]):
        name = f"{package}.{found.name}"
        if not found.ispkg:
            yield name, folder / f"{found.name}.py"
        elif name not in ("glucast.cli", "glucast.flows"):  # They compute nothing.
            yield from _modules(name, folder / found.name)


def _imports(module: str, path: Path) -> Iterator[str]:
    """The names of whatever a module may import, also inside functions, and its package."""
    yield module.rpartition(".")[0]
    for node in ast.walk(ast.parse(b"" if path.suffix in ASSETS else path.read_bytes())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and node.module:
            yield node.module
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def _hash(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:16]
