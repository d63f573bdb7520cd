"""A family's studies in Optuna's own storage, from which a killed search goes on.

It is the journal kind, the one that Optuna supports on the network disks that clusters have.
"""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path
from typing import Self

import optuna
from optuna.storages import JournalStorage
from optuna.storages.journal import JournalFileBackend, JournalFileOpenLock

from glucast.files import write_text
from glucast.source_code import short_hash
from glucast.workspace import ENSEMBLE, Workspace
from glucast.workspace.params import Params
from glucast.workspace.provenance import content_hash

POOLED = "(pooled)"


@dataclass(frozen=True)
class StudyFile:
    path: Path
    opened_ns: int = field(default_factory=time.time_ns)
    """So that no worker goes on with its copy of an earlier file of this name."""

    @classmethod
    def of(cls, workspace: Workspace, params: Params, family: str) -> Self:
        """Empty, unless a search with the same code, data and settings was left unfinished."""
        own = cls(workspace.optuna / f"{family}.log")
        inputs = _inputs_hash(workspace, params, family)
        resumes = own.path.exists() and own.mark.exists() and own.mark.read_text() == inputs
        journal = own.path.read_text() if resumes else ""
        write_text(own.path, journal[: journal.rfind("\n") + 1])  # Less a line that was cut short.
        own.path.with_suffix(".log.lock").unlink(missing_ok=True)  # We are alone in the workspace.
        write_text(own.mark, inputs)
        return own

    @property
    def mark(self) -> Path:
        return self.path.with_suffix(".unfinished")

    @property
    def storage(self) -> JournalStorage:
        return _storage(self)

    def study(self, name: str) -> optuna.Study:
        return optuna.create_study(storage=self.storage, study_name=name, load_if_exists=True)


@contextmanager
def searching(workspace: Workspace, params: Params, family: str) -> Iterator[StudyFile]:
    file = StudyFile.of(workspace, params, family)
    yield file
    file.mark.unlink()


@lru_cache(maxsize=2)
def _storage(file: StudyFile) -> JournalStorage:
    """A process reads the journal once, and from then on only what is added."""
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    # The default lock is a symbolic link, which Windows and some network folders refuse.
    return JournalStorage(JournalFileBackend(str(file.path), JournalFileOpenLock(str(file.path))))


def _inputs_hash(workspace: Workspace, params: Params, family: str) -> str:
    stage, data = f"search@{family}", workspace.windows
    if workspace.pretrains:
        stage, data = "pretrain_search", workspace.recordings
    elif family == ENSEMBLE:
        stage, data = ENSEMBLE, workspace.family_forecasts
    hashes = content_hash(workspace.fingerprints / stage), content_hash(data)
    return short_hash(repr((hashes, params.model_dump(exclude={"workers", "cluster"}))).encode())
