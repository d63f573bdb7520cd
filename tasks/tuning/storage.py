"""Storing a family's Optuna studies in a file, so that a killed search can resume.

The file is one of Optuna's journals, since only those work on the network disks that clusters have.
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
from glucast.workspace.params.schema import Params
from glucast.workspace.provenance import content_hash

POOLED = "(pooled)"
"""The name of a pooled family's one study. A personal study has its person's name."""


@dataclass(frozen=True)
class StudyFile:
    """The journal that holds all of one family's studies."""

    path: Path
    opened_ns: int = field(default_factory=time.time_ns)
    """This keeps a worker from reusing its cached copy of an earlier journal at the same path."""

    @classmethod
    def of(cls, workspace: Workspace, params: Params, family: str) -> Self:
        """Open a family's journal for a search.

        It is emptied, unless a search with the same code, data and settings was left unfinished.
        """
        file = cls(workspace.optuna / f"{family}.log")
        inputs_hash = _inputs_hash(workspace, params, family)
        marker = file.unfinished_marker
        journal = ""
        if file.path.exists() and marker.exists() and marker.read_text() == inputs_hash:
            journal = file.path.read_text()
            journal = journal[: journal.rfind("\n") + 1]  # A kill may have cut the last line short.
        write_text(file.path, journal)
        # Only one run at a time uses a workspace, so any lock was left by a killed one.
        file.path.with_suffix(".log.lock").unlink(missing_ok=True)
        write_text(marker, inputs_hash)
        return file

    @property
    def unfinished_marker(self) -> Path:
        """The file that holds the hash of a search's inputs until that search has finished."""
        return self.path.with_suffix(".unfinished")

    @property
    def storage(self) -> JournalStorage:
        """Optuna's storage on this journal."""
        return _cached_storage(self)

    def study(self, name: str) -> optuna.Study:
        """Return the stored study with this name, creating it if need be."""
        return optuna.create_study(storage=self.storage, study_name=name, load_if_exists=True)


@contextmanager
def open_study_file(workspace: Workspace, params: Params, family: str) -> Iterator[StudyFile]:
    """Open a family's journal, and mark its search as finished if the block succeeds."""
    file = StudyFile.of(workspace, params, family)
    yield file
    file.unfinished_marker.unlink()


@lru_cache(maxsize=2)
def _cached_storage(file: StudyFile) -> JournalStorage:
    """Return one storage for each journal, so that a process reads each line of it only once."""
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    # The default lock is a symbolic link, which Windows and some network folders refuse.
    lock = JournalFileOpenLock(str(file.path))
    return JournalStorage(JournalFileBackend(str(file.path), lock))


def _inputs_hash(workspace: Workspace, params: Params, family: str) -> str:
    """Return a hash of the code, the data and the settings that a family's search depends on."""
    if workspace.pretrains:
        stage, data = "pretrain_search", workspace.recordings
    elif family == ENSEMBLE:
        stage, data = ENSEMBLE, workspace.family_forecasts
    else:
        stage, data = f"search@{family}", workspace.windows
    file_hashes = content_hash(workspace.fingerprints / stage), content_hash(data)
    settings = params.model_dump(exclude={"workers", "cluster"})  # These change no result.
    return short_hash(repr((file_hashes, settings)).encode())
