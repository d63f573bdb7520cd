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
PACKAGES_WITHOUT_EFFECT = (
    "glucast.cli",
    "glucast.flows",
    "glucast.inference",
    "glucast.installation",
    "glucast.watch",
    "glucast.tasks.execution",
)
ASSET_SUFFIXES = (".css", ".html", ".js", ".npz")
WEIGHTS = "glucast.models.families.pretrained.weights.npz"
RISK_WEIGHTS = "glucast.models.policies.risk.npz"


def source_files() -> dict[str, Path]:
    """Find each module and asset that can change a result, by dotted name, importing none."""
    files = {}
    for package in PACKAGES:
        folder = Path(import_module(package).__path__[0]).resolve()
        for path in sorted(folder.rglob("*")):
            name = ".".join([package, *path.relative_to(folder).parts])
            if path.suffix not in (".py", *ASSET_SUFFIXES):
                continue
            is_placeholder = path.stat().st_size == 0  # compat/wheel.py makes these.
            if not is_placeholder and not name.startswith(PACKAGES_WITHOUT_EFFECT):
                files[name.removesuffix(".py").removesuffix(".__init__")] = path
    return files


def code_version() -> str:
    """Return glucast's version, followed by a hash of all the code that computes results."""
    code = b"".join(source_bytes(path) for _, path in sorted(source_files().items()))
    return f"{__version__}+{short_hash(code)}"


def family_module(name: str) -> str:
    """Return the name of a family's module. A user's file is linked under such a name too."""
    return f"glucast.models.families.{name}"


def link_sources(workspace: Workspace, user_files: Mapping[str, str]) -> dict[str, Path]:
    """Make `.glucast/sources/` link to the source files, and return those by dotted name.

    The user's families are linked too, and the user's weights replace the shipped ones.
    """
    files = source_files() | {name: workspace.root / file for name, file in user_files.items()}
    targets = {workspace.sources / f"{name}.py": path for name, path in files.items()}
    workspace.sources.mkdir(parents=True, exist_ok=True)
    for link in workspace.sources.glob("*.py"):
        if link not in targets or not _is_link_or_copy_of(link, targets[link]):
            link.unlink()
    for link, path in targets.items():
        if not (link.is_symlink() or link.exists()):
            link_or_copy(path, link)
    return files


def _is_link_or_copy_of(link: Path, path: Path) -> bool:
    if link.is_symlink():
        return link.readlink() == path
    return link.read_bytes() == path.read_bytes()
