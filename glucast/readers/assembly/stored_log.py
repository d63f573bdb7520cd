"""Keep logs on disk, so that a large cohort is never in memory all at once."""

import pickle
import uuid
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

import numpy as np

from glucast.readers.log import Log, to_seconds


@dataclass(frozen=True, repr=False)
class StoredLog:
    """A log in memory or on disk, with the few facts that are needed to tell whose it is."""

    subject: str
    file: Path
    format: str
    first_reading_s: int
    last_reading_s: int
    names_subject: bool
    content: Log | Path
    """The log itself, or the file that holds its pickle."""

    @classmethod
    def of(cls, log: Log, log_folder: Path | None) -> Self:
        """Store a log in `log_folder`, or in memory if that is None.

        The folder must be this run's alone, since only then are its pickles safe to load.
        """
        content: Log | Path = log
        if log_folder is not None:
            content = log_folder / uuid.uuid4().hex
            content.write_bytes(pickle.dumps(log))
        # A log with no readings sorts last, and overlaps no other.
        times_s, limits = to_seconds(log.readings_mgdl.index), np.iinfo(np.int64)
        first_s, last_s = int(times_s.min(initial=limits.max)), int(times_s.max(initial=limits.min))
        return cls(log.subject, log.file, log.format, first_s, last_s, log.names_subject, content)

    def log(self) -> Log:
        """Load the log, with the subject and the file that it has been given since."""
        log = self.content
        if not isinstance(log, Log):
            log = pickle.loads(log.read_bytes())
        return replace(log, subject=self.subject, file=self.file)
