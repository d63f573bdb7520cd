"""What `glucast run` asks of DVC: the graph, what is stale, and a record of what was run."""

import logging
from collections.abc import Iterator
from contextlib import chdir, contextmanager
from pathlib import Path
from typing import Any

from dvc.exceptions import DvcException
from dvc.lock import LockNoop
from dvc.repo import Repo, lock_repo
from dvc.stage.serialize import to_lockfile
from dvc.utils.serialize import dump_yaml, load_yaml

from glucast.errors import GlucastError
from glucast.files import replacing
from glucast.workspace import Workspace


class Pipeline:
    """The workspace's DVC pipeline. Stages run in our process, which spares each its imports."""

    def __init__(self, repo: Repo) -> None:
        self._repo = repo
        self._stages = {
            stage.name: stage
            for stage in repo.index.stages
            if stage.path == repo.fs.join(repo.root_dir, "dvc.yaml")
            and str(stage.cmd).startswith("glucast stage ")
        }
        graph = repo.index.graph
        self.upstream: dict[str, list[str]] = {
            name: [other for other, own in self._stages.items() if own in graph[self._stages[name]]]
            for name in _family_by_family(list(self._stages))
        }
        """Each stage, in the order to run them, with the stages whose outputs it depends on."""

    def is_stale(self, name: str) -> bool:
        return bool(self._stages[name].changed())

    def record(self, name: str) -> None:
        """Cache a stage's outputs and update dvc.lock, as `dvc repro` does after a command."""
        stage = self._stages[name]
        with self._repo.scm_context(quiet=True), self._locked_stages() as locked:
            stage.save()
            stage.commit(relink=False)
            locked.update(to_lockfile(stage))

    def record_outputs(self, name: str) -> None:
        """The same for outputs alone, so that a stage with new inputs stays stale."""
        with self._repo.scm_context(quiet=True), self._locked_stages() as locked:
            if name in locked:
                stage = self._stages[name]
                stage.save_outs()
                stage.commit(relink=False)
                locked[name]["outs"] = to_lockfile(stage)[name]["outs"]

    @contextmanager
    def _locked_stages(self) -> Iterator[dict[str, Any]]:
        # DVC's own dump rewrites the file in place, so a full disk would lose every stage's record.
        path = Path(self._repo.root_dir, "dvc.lock")
        lock = (load_yaml(str(path)) if path.exists() else None) or {"schema": "2.0"}
        yield lock.setdefault("stages", {})
        with replacing(path) as draft:
            dump_yaml(str(draft), lock)


@contextmanager
def open_pipeline(workspace: Workspace) -> Iterator[Pipeline]:
    """Version the raw data, and open the pipeline. The caller is `alone_in` the workspace."""
    logging.getLogger("dvc").setLevel(logging.ERROR)
    if workspace.raw.exists() and _is_empty(workspace.raw_pointer):  # DVC was stopped mid-write.
        workspace.raw_pointer.unlink()
    try:
        with chdir(workspace.root), Repo(str(workspace.root)) as repo:
            repo.lock = LockNoop()  # We hold it already.
            with lock_repo(repo):
                if workspace.has_user_data and workspace.raw.exists():
                    repo.add(str(workspace.raw.relative_to(workspace.root)), relink=False)
                yield Pipeline(repo)
    except DvcException as error:
        raise GlucastError(f"DVC failed in {workspace.root}: {error}") from error


def _family_by_family(names: list[str]) -> list[str]:
    """As in dvc.yaml, but each family is finished before the next, so that results come early."""
    groups = [name.rpartition("@")[2] + "@" * ("@" in name) for name in names]
    return sorted(names, key=lambda name: groups.index(groups[names.index(name)]))


def _is_empty(path: Path) -> bool:
    return path.exists() and not path.stat().st_size
