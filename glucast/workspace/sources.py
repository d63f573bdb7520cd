"""The source files that can change a result, and the workspace's links to them.

DVC can only depend on files, and an installed glucast lies outside the workspace, at a path that
differs between machines. So the first stage depends on links, and dvc.lock holds no such path.
DVC stops at a link that leads nowhere: before moving a released module, see compat/wheel.py.
"""

from collections.abc import Mapping
from importlib import import_module
from pathlib import Path

from glucast import __version__
from glucast.files import link_or_copy
from glucast.source_code import short_hash, source_bytes
from glucast.workspace import Workspace

PACKAGES = ("glucast", "glucast.models", "glucast.tasks")
WITHOUT_EFFECT = (
    "glucast.cli",
    "glucast.flows",
    "glucast.inference",
    "glucast.watch",
    "glucast.tasks.execution",
)
ASSETS = (".css", ".html", ".js", ".npz")
WEIGHTS = "glucast.models.families.pretrained.weights.npz"
RISK_WEIGHTS = "glucast.models.policies.risk.npz"


def source_files() -> dict[str, Path]:
    """Each module's file and each asset, by its dotted name, found without importing it."""
    files = {}
    for package in PACKAGES:
        folder = Path(import_module(package).__path__[0]).resolve()
        for path in sorted(folder.rglob("*")):
            name = ".".join([package, *path.relative_to(folder).parts])
            if path.suffix in (".py", *ASSETS) and path.stat().st_size:
                files[name.removesuffix(".py").removesuffix(".__init__")] = path
    return {name: path for name, path in files.items() if not name.startswith(WITHOUT_EFFECT)}


def code_version() -> str:
    """The release, and one hash of all the code that computes results."""
    code = b"".join(source_bytes(path) for _, path in sorted(source_files().items()))
    return f"{__version__}+{short_hash(code)}"


def family_module(name: str) -> str:
    return f"glucast.models.families.{name}"


def link_sources(workspace: Workspace, user_files: Mapping[str, str]) -> dict[str, Path]:
    """Gives the files. A user's own stand beside glucast's, or in place of its weights."""
    files = source_files() | {name: workspace.root / file for name, file in user_files.items()}
    wanted = {workspace.sources / f"{name}.py": path for name, path in files.items()}
    workspace.sources.mkdir(parents=True, exist_ok=True)
    for link in workspace.sources.glob("*.py"):
        if link not in wanted or not _stands_for(link, wanted[link]):
            link.unlink()
    for link, path in wanted.items():
        if not (link.is_symlink() or link.exists()):
            link_or_copy(path, link)
    return files


def _stands_for(link: Path, path: Path) -> bool:
    return link.readlink() == path if link.is_symlink() else link.read_bytes() == path.read_bytes()
