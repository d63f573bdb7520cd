"""Keeping patient data out of git."""

import re
import shutil
import subprocess
from collections.abc import Iterable, Sequence
from pathlib import Path

from glucast.files import write_text
from glucast.workspace import Workspace

DATA_SUFFIXES = ("csv", "tsv", "xlsx", "xml", "json", "parquet", "npz", "zip", "xls", "jsonl", "gz")
DATA_PATTERNS = [f"*.{cased}" for suffix in DATA_SUFFIXES for cased in (suffix, suffix.upper())]
RULES_BY_FILE = {
    # These are for exports and results that are left beside params.yaml.
    ".gitignore": (*DATA_PATTERNS, "report.html", "/dvc_plots"),
    "data/.gitignore": ("/*", "!/.gitignore", "!/README.md", "!/raw.dvc"),
    "mlruns/.gitignore": ("/*", "!/.gitignore", "!/README.md"),
    # Every stage depends on its file of hashes in `code`, so a clone needs them to be up to date.
    ".glucast/.gitignore": ("/*", "!/.gitignore", "!/sources", "!/code", "!/.gitattributes"),
    # DVC hashes those files, so git must not change their line endings.
    ".glucast/.gitattributes": ("* -text",),
    # This file is committed, so that a clone has the folder that DVC's first stage depends on.
    ".glucast/sources/.gitignore": ("*.py",),
    ".dvc/.gitignore": ("/config.local", "/tmp", "/cache"),
    ".dvcignore": ("/.venv", "/mlruns", "/.glucast/prefect", "/data/replaced", ".*.draft.*"),
}


def keep_out_of_git(workspace: Workspace) -> None:
    """Add glucast's rules to the workspace's ignore files, and keep any that are there."""
    for name, rules in RULES_BY_FILE.items():
        _add_rules(workspace.root / name, rules)


def in_a_repository(workspace: Workspace) -> bool:
    """Tell whether the workspace lies in a git repository that does not ignore it."""
    if not _repository_root(workspace):
        return False
    return not _git_output(workspace, "check-ignore", workspace.graph.name)


def hide_exports(workspace: Workspace, files: Sequence[Path]) -> list[str]:
    """Make the workspace's repository ignore these files, and return those that it already tracks.

    The rules go in git's private `info/exclude`, since a file's name may be a patient's.
    """
    root = _repository_root(workspace)
    if not root:
        return []
    paths = [file.parent.resolve() / file.name for file in files]
    names = [path.relative_to(root).as_posix() for path in paths if path.is_relative_to(root)]
    if not names:
        return []
    exclude_file = _git_output(workspace, "rev-parse", "--git-path", "info/exclude")
    _add_rules(workspace.root / exclude_file, [f"/{_escape_wildcards(name)}" for name in names])
    tracked = _git_output(workspace, "-C", root, "ls-files", "-z").split("\0")
    return sorted(set(names) & set(tracked))


def _add_rules(path: Path, rules: Iterable[str]) -> None:
    lines = path.read_text().splitlines() if path.exists() else []
    new_lines = [rule for rule in rules if rule not in lines]
    write_text(path, "".join(f"{line}\n" for line in lines + new_lines))


def _escape_wildcards(name: str) -> str:
    return re.sub(r"([\\*?\[ ])", r"\\\1", name)


def _repository_root(workspace: Workspace) -> str:
    return _git_output(workspace, "rev-parse", "--show-toplevel")


def _git_output(workspace: Workspace, *arguments: str) -> str:
    """Run git in the workspace. The output is empty if git fails, or is not installed."""
    if shutil.which("git") is None:
        return ""
    result = subprocess.run(["git", *arguments], cwd=workspace.root, capture_output=True, text=True)
    return result.stdout.rstrip("\n") if result.returncode == 0 else ""
