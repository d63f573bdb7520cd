"""Setting logs aside on disk, so that a cohort is never in memory all at once."""

import pickle
import uuid
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

import numpy as np

from glucast.readers.log import Log, seconds


@dataclass(frozen=True, repr=False)
class StoredLog:
    """What is needed to tell whose a log is, and the log or where it lies."""

    subject: str
    file: Path
    format: str
    span_s: tuple[int, int]
    """The times of the first and last readings."""
    names_subject: bool
    kept: Log | Path

    @classmethod
    def of(cls, log: Log, log_folder: Path | None) -> Self:
        """A log_folder is a folder of this run's own, so its pickles never meet another program."""
        times_s, limits = seconds(log.readings_mgdl.index), np.iinfo(np.int64)
        span_s = int(times_s.min(initial=limits.max)), int(times_s.max(initial=limits.min))
        if place := log_folder and log_folder / uuid.uuid4().hex:
            place.write_bytes(pickle.dumps(log))
        return cls(log.subject, log.file, log.format, span_s, log.names_subject, place or log)

    def log(self) -> Log:
        log = self.kept if isinstance(self.kept, Log) else pickle.loads(self.kept.read_bytes())
        return replace(log, subject=self.subject, file=self.file)
