"""Keeping patient data out of git."""

import re
import shutil
import subprocess
from collections.abc import Iterable, Sequence
from pathlib import Path

from glucast.files import write_text
from glucast.workspace import Workspace

DATA_SUFFIXES = ("csv", "tsv", "xlsx", "xml", "json", "parquet", "npz", "zip", "xls", "jsonl", "gz")
IGNORED = {
    # For exports and results that are left beside params.yaml.
    ".gitignore": (
        *(f"*.{case}" for suffix in DATA_SUFFIXES for case in (suffix, suffix.upper())),
        *("report.html", "/dvc_plots"),
    ),
    "data/.gitignore": ("/*", "!/.gitignore", "!/README.md", "!/raw.dvc"),
    "mlruns/.gitignore": ("/*", "!/.gitignore", "!/README.md"),
    # Every stage depends on its file of hashes in `code`, so a clone needs them to be up to date.
    ".glucast/.gitignore": ("/*", "!/.gitignore", "!/sources", "!/code", "!/.gitattributes"),
    # DVC hashes those files, so git must not change their line endings.
    ".glucast/.gitattributes": ("* -text",),
    # Committed, so that a clone has the folder that DVC's first stage depends on.
    ".glucast/sources/.gitignore": ("*.py",),
    ".dvc/.gitignore": ("/config.local", "/tmp", "/cache"),
    ".dvcignore": ("/.venv", "/mlruns", "/.glucast/prefect", "/data/replaced", ".*.draft.*"),
}


def keep_out_of_git(workspace: Workspace) -> None:
    for name, rules in IGNORED.items():
        _add_rules(workspace.root / name, rules)


def in_a_repository(workspace: Workspace) -> bool:
    not_ignored = 1  # It exits with 0 for an ignored file, and 128 outside a repository.
    return _git(workspace, "check-ignore", "--quiet", workspace.graph.name)[0] == not_ignored


def hide_exports(workspace: Workspace, files: Sequence[Path]) -> list[str]:
    """Have the workspace's repository ignore these files. Gives those that it already tracks.

    The rules go where git keeps its private ones, since a file's name may be a patient's.
    """
    failed, top = _git(workspace, "rev-parse", "--show-toplevel")
    paths = (file.parent.resolve() / file.name for file in files)
    names = [p.relative_to(top).as_posix() for p in paths if not failed and p.is_relative_to(top)]
    if not names:
        return []
    private = workspace.root / _git(workspace, "rev-parse", "--git-path", "info/exclude")[1]
    _add_rules(private, ("/" + re.sub(r"([\\*?\[ ])", r"\\\1", name) for name in names))
    tracked = _git(workspace, "-C", top, "ls-files", "-z")[1].split("\0")
    return sorted(set(names) & set(tracked))


def _add_rules(path: Path, rules: Iterable[str]) -> None:
    lines = path.read_text().splitlines() if path.exists() else []
    write_text(path, "\n".join([*lines, *(rule for rule in rules if rule not in lines), ""]))


def _git(workspace: Workspace, *arguments: str) -> tuple[int, str]:
    if shutil.which("git") is None:
        return 128, ""
    done = subprocess.run(["git", *arguments], cwd=workspace.root, capture_output=True, text=True)
    return done.returncode, done.stdout.rstrip("\n")
