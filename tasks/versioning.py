"""What `glucast run` asks of DVC: the graph, what is stale, and a record of what was run."""

import logging
from collections.abc import Iterator
from contextlib import chdir, contextmanager

from dvc.exceptions import DvcException
from dvc.repo import Repo

from glucast.errors import GlucastError
from glucast.tasks.workspace import Workspace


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
            name: [other for other, needed in self._stages.items() if needed in graph[stage]]
            for name, stage in self._stages.items()
        }
        """Each stage, in the order of dvc.yaml, with the stages whose outputs it reads."""

    def is_stale(self, name: str) -> bool:
        with self._repo.lock:
            return bool(self._stages[name].changed())

    def record(self, name: str) -> None:
        """Cache a stage's outputs and update dvc.lock, as `dvc repro` does after a command."""
        stage = self._stages[name]
        with self._repo.lock, self._repo.scm_context(quiet=True):
            stage.save()
            stage.commit(relink=False)
            stage.dump(update_pipeline=False)


@contextmanager
def open_pipeline(workspace: Workspace) -> Iterator[Pipeline]:
    """Version the raw data, and open the pipeline."""
    logging.getLogger("dvc").setLevel(logging.ERROR)
    try:
        with chdir(workspace.root), Repo(str(workspace.root)) as repo:
            if workspace.has_own_data:
                repo.add(str(workspace.raw.relative_to(workspace.root)), relink=False)
            yield Pipeline(repo)
    except DvcException as error:
        raise GlucastError(f"DVC failed in {workspace.root}: {error}") from error
