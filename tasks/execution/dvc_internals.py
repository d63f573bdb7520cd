"""Every use of DVC's Python objects: its stages, its lock file and its configuration.

`glucast run` runs the stages itself, as Prefect tasks. So it has to ask whether one stage is stale,
and to record one stage's outputs. DVC's documented API can do neither. Its commands can, but each
call reads the whole graph again, and they rewrite dvc.lock in place, so that a full disk would lose
the record of every stage. The objects used here may change in any release, which is why
requirements-pipeline.txt allows only one minor version of DVC.
"""

import logging
from collections.abc import Iterator, Mapping, Sequence
from contextlib import chdir, contextmanager
from functools import cached_property
from pathlib import Path
from typing import Any

from dvc.config import Config
from dvc.exceptions import DvcException
from dvc.lock import LockNoop
from dvc.repo import Repo, lock_repo
from dvc.stage.serialize import to_lockfile
from dvc.utils.serialize import dumps_yaml, load_yaml

from glucast.errors import GlucastError
from glucast.files import write_text
from glucast.workspace import Workspace

STAGE_COMMAND = "glucast stage "
"""How the command of each of glucast's stages begins. Any other stage is the user's."""


class Pipeline:
    """glucast's stages in a workspace's dvc.yaml."""

    def __init__(self, repo: Repo) -> None:
        self._repo = repo
        graph_path = repo.fs.join(repo.root_dir, "dvc.yaml")
        self._stages = {
            stage.name: stage
            for stage in repo.index.stages
            if stage.path == graph_path and str(stage.cmd).startswith(STAGE_COMMAND)
        }
        self.stage_names = _ordered_by_family(list(self._stages))
        """In the order in which to run them."""

    def upstream_of(self, name: str) -> list[str]:
        """List the stages whose outputs a stage depends on."""
        upstream = self._repo.index.graph[self._stages[name]]
        return [other_name for other_name, stage in self._stages.items() if stage in upstream]

    def is_stale(self, name: str) -> bool:
        """Tell whether a stage's code, settings, inputs or outputs differ from dvc.lock."""
        return bool(self._stages[name].changed())

    def record(self, name: str) -> None:
        """Cache a stage's outputs and update dvc.lock, as `dvc repro` does after a command."""
        stage = self._stages[name]
        with self._repo.scm_context(quiet=True):
            stage.save()
            stage.commit(relink=False)
            self._lock_file.update(name, to_lockfile(stage)[name])

    def record_outputs(self, name: str) -> None:
        """Record a stage's outputs alone, so that a stage with new inputs stays stale."""
        entry = self._lock_file.entries.get(name)
        if entry is None:
            return
        stage = self._stages[name]
        with self._repo.scm_context(quiet=True):
            stage.save_outs()
            stage.commit(relink=False)
            self._lock_file.update(name, entry | {"outs": to_lockfile(stage)[name]["outs"]})

    @cached_property
    def _lock_file(self) -> "_LockFile":
        return _LockFile(Path(self._repo.root_dir, "dvc.lock"))


class _LockFile:
    """dvc.lock, which is written atomically and in DVC's own layout."""

    def __init__(self, path: Path) -> None:
        self._path = path
        content = load_yaml(str(path)) if path.exists() else {}
        self.entries: dict[str, Any] = content.pop("stages", {})
        self._header = dumps_yaml(content or {"schema": "2.0"}) + "stages:\n"
        # Writing YAML is slow, and the file is written after each stage. So the text of each entry
        # is made once.
        self._texts = {name: _entry_text(name, entry) for name, entry in self.entries.items()}

    def update(self, name: str, entry: Mapping[str, Any]) -> None:
        """Replace one stage's entry, and write the file."""
        self.entries[name] = entry
        self._texts[name] = _entry_text(name, entry)
        write_text(self._path, self._header + "".join(self._texts.values()))


def _entry_text(name: str, entry: Mapping[str, Any]) -> str:
    return dumps_yaml({"stages": {name: _unshared_copy(entry)}}).removeprefix("stages:\n")


def _unshared_copy(value: Any) -> Any:
    """Copy nested data so that no part occurs twice.

    YAML writes such a part with an anchor, and two entries would give their anchors the same name.
    """
    if isinstance(value, Mapping):
        return {key: _unshared_copy(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_unshared_copy(item) for item in value]
    return value


def _ordered_by_family(names: list[str]) -> list[str]:
    """Keep dvc.yaml's order, but finish each family before the next, so that results come early."""
    groups: dict[str, list[str]] = {}
    for name in names:
        _, _, family = name.partition("@")
        group = f"@{family}" if family else name
        groups.setdefault(group, []).append(name)
    return [name for group in groups.values() for name in group]


@contextmanager
def open_pipeline(workspace: Workspace) -> Iterator[Pipeline]:
    """Version the raw data, and open the pipeline. The caller must hold the workspace's locks."""
    pointer = workspace.raw_pointer
    if workspace.raw.exists() and pointer.exists() and pointer.stat().st_size == 0:
        pointer.unlink()  # DVC was stopped while it wrote the file.
    with _open_repo(workspace) as repo:
        if workspace.has_user_data and workspace.raw.exists():
            repo.add(str(workspace.raw.relative_to(workspace.root)), relink=False)
        yield Pipeline(repo)


def changed_dependencies(workspace: Workspace, stages: Sequence[str]) -> set[Path]:
    """Return the files that `dvc status` lists as changed dependencies of some stages.

    The paths are relative to the workspace. The caller must hold the workspace's locks.
    """
    with _open_repo(workspace) as repo:
        status = repo.status(list(stages))
    paths: set[Path] = set()
    for findings in status.values():
        for finding in findings:
            if isinstance(finding, dict):
                paths.update(map(Path, finding.get("changed deps", {})))
    return paths


def set_core_options(workspace: Workspace, options: Mapping[str, bool]) -> None:
    """Set options of the section `core` in .dvc/config.local, unless they have these values."""
    config = Config(str(workspace.dvc))
    # Edit only when needed. DVC rewrites the file in place, so a failed write could lose a remote's
    # password.
    if any(config["core"].get(key) != value for key, value in options.items()):
        with config.edit("local") as local_config:
            local_config["core"].update(options)


@contextmanager
def _open_repo(workspace: Workspace) -> Iterator[Repo]:
    """Open the workspace in DVC, and turn DVC's errors into glucast's."""
    logging.getLogger("dvc").setLevel(logging.ERROR)
    try:
        with chdir(workspace.root), Repo(str(workspace.root)) as repo:
            repo.lock = LockNoop()  # The caller holds DVC's lock already.
            with lock_repo(repo):
                yield repo
    except DvcException as error:
        raise GlucastError(f"DVC failed in {workspace.root}: {error}") from error
