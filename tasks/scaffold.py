"""Making a folder a workspace, and bringing data into it."""

import filecmp
import shutil
import subprocess
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from dvc.config import Config
from filelock import FileLock, Timeout

from glucast.errors import GlucastError, InputError
from glucast.files import replacing, write_text
from glucast.tasks.fingerprint import link_sources
from glucast.tasks.params import dump_yaml, parse_yaml
from glucast.tasks.workspace import Workspace

GRAPH = Path(__file__).parent / "template" / "graph.yaml"
IGNORED = {
    "data/.gitignore": ("/*", "!/.gitignore", "!/README.md", "!/raw.dvc"),
    "mlruns/.gitignore": ("/*", "!/.gitignore", "!/README.md"),
    ".glucast/.gitignore": ("/*", "!/.gitignore", "!/sources"),
    # Committed, so that a clone has the folder that DVC's first stage depends on.
    ".glucast/sources/.gitignore": ("*.py",),
    ".dvc/.gitignore": ("/config.local", "/tmp", "/cache"),
    ".dvcignore": ("/.venv", "/mlruns", "/.glucast/prefect", "/data/replaced", ".*.draft.*"),
}
DVC_CONFIG = "[core]\n    analytics = false\n    check_update = false\n"


def revised_graph(workspace: Workspace) -> str:
    """The text of dvc.yaml: glucast's stages as they are today, and any that the user added."""
    template = GRAPH.read_text()
    if not workspace.graph.exists():
        return template
    text = workspace.graph.read_text()
    graph, ours = parse_yaml(text, str(workspace.graph)), parse_yaml(template, str(GRAPH))["stages"]
    stages = graph.get("stages") if isinstance(graph, dict) else None
    if not isinstance(stages, dict) or not all(_is_ours(stages[n]) for n in ours if n in stages):
        raise InputError(
            f"{workspace.graph}: is not glucast's pipeline. Move it, or choose another --workdir"
        )
    if all(stages.get(name) == stage for name, stage in ours.items()):
        return text
    graph["stages"] = dict(ours) | {
        name: stage for name, stage in stages.items() if name not in ours
    }
    return dump_yaml(graph)


def _is_ours(stage: Any) -> bool:
    return "glucast stage " in str(stage)


@contextmanager
def alone_in(workspace: Workspace) -> Iterator[None]:
    """Create the workspace's folder if need be, and keep other runs out of it."""
    try:
        workspace.run_lock.parent.mkdir(parents=True, exist_ok=True)
        lock = FileLock(workspace.run_lock).acquire(blocking=False)
    except Timeout:
        raise GlucastError(f"another run is using {workspace.root}. Wait for it to end") from None
    except OSError as error:
        raise InputError(f"--workdir {workspace.root}: {error.strerror}. Name a folder") from error
    with lock:
        yield


def keep_out_of_git(workspace: Workspace) -> None:
    for name, rules in IGNORED.items():
        path = workspace.root / name
        lines = path.read_text().splitlines() if path.exists() else []
        write_text(path, "\n".join([*lines, *(rule for rule in rules if rule not in lines), ""]))


def scaffold(workspace: Workspace, params_text: str, graph_text: str) -> None:
    """Write whatever the workspace lacks."""
    keep_out_of_git(workspace)
    workspace.raw.mkdir(exist_ok=True)
    dvc_folder = workspace.root / ".dvc"
    if not (dvc_folder / "config").exists():
        write_text(dvc_folder / "config", DVC_CONFIG)
    with Config(str(dvc_folder)).edit("local") as config:
        config["core"].update(analytics=False, no_scm=not _tracked_by_git(workspace))
    link_sources(workspace)
    write_text(workspace.graph, graph_text)
    write_text(workspace.params, params_text)


def _tracked_by_git(workspace: Workspace) -> bool:
    if shutil.which("git") is None:
        return False
    check = ["git", "check-ignore", "--quiet", workspace.graph.name]
    not_ignored = 1  # It exits with 0 for an ignored file, and 128 outside a repository.
    return subprocess.run(check, cwd=workspace.root, capture_output=True).returncode == not_ignored


def import_data(workspace: Workspace, source: Path, files: list[Path]) -> Path | None:
    """Make data/raw a copy of `files`. What this displaces is kept, in the folder returned."""
    base = source if source.is_dir() else source.parent
    new = {file.relative_to(base): file for file in files}
    old = {
        path.relative_to(workspace.raw): path for path in workspace.raw.rglob("*") if path.is_file()
    }
    displaced = {
        name: path
        for name, path in old.items()
        if name not in new or not filecmp.cmp(path, new[name], shallow=False)
    }
    if old.keys() == new.keys() and not displaced:
        return None
    kept = workspace.replaced / time.strftime("%Y%m%dT%H%M%S")
    with replacing(workspace.raw) as draft:
        for folder, contents in ((draft, new), (kept, displaced)):
            for name, path in contents.items():
                (folder / name).parent.mkdir(parents=True, exist_ok=True)
                shutil.copyfile(path, folder / name)
    return kept if displaced else None
