"""From files, in any known format, to recordings.

A reader is a module with `recognises(path)`, which judges a file by its content, and
`read(paths)`, which turns all the files that it recognised into a log a person.
"""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from glucast.errors import InputError, TooLittleDataError
from glucast.readers import ohio, plain, uom
from glucast.readers.grid import to_grid
from glucast.readers.log import Log
from glucast.recording import Recording

__all__ = ["read_recordings"]

READERS = (ohio, uom, plain)
FORMATS = "plain CSV (columns time and glucose_mgdl), T1D-UOM and OhioT1DM XML"


@dataclass(frozen=True)
class Source:
    """What a file or folder holds."""

    logs: list[Log]
    files: list[Path]
    passed_over: list[Path]


def read_recordings(path: str | Path) -> list[Recording]:
    """Everyone in a file or folder, on their grids. Faults in the data become warnings."""
    recordings = []
    for log in read_source(Path(path)).logs:
        try:
            recording, faults = to_grid(log)
            recordings.append(recording)
        except TooLittleDataError as reason:
            faults = [f"skipped: {reason}"]
        for fault in faults:
            warnings.warn(f"{log.subject}: {fault}", stacklevel=2)
    return recordings


def read_source(path: Path) -> Source:
    if not path.exists():
        raise InputError(f"{path}: no such file or folder")
    try:
        rest = list(_files_in(path)) if path.is_dir() else [path]
        logs, files = [], []
        for reader in READERS:
            recognised = [file for file in rest if reader.recognises(file)]
            logs += reader.read(recognised)
            files += recognised
            rest = sorted(set(rest) - set(recognised))
    except OSError as error:
        raise InputError(f"{error.filename}: cannot be read: {error.strerror}") from error
    if not logs:
        raise InputError(f"{path}: found no glucose data. The known formats are {FORMATS}")
    _refuse_namesakes(logs)
    return Source(sorted(logs, key=lambda log: log.subject), sorted(files), rest)


def _files_in(folder: Path) -> Iterator[Path]:
    # A workspace inside the source holds copies of the same people.
    is_workspace = (folder / "dvc.yaml").exists() and (folder / "data" / "raw").exists()
    for entry in sorted(folder.iterdir()):
        if entry.name.startswith(".") or (is_workspace and entry.name in ("data", "mlruns")):
            continue
        if entry.is_dir():
            yield from _files_in(entry)
        elif entry.is_file():
            yield entry


def _refuse_namesakes(logs: list[Log]) -> None:
    seen: dict[str, Log] = {}
    for log in logs:
        # Case is ignored, as some file systems ignore it.
        if (other := seen.setdefault(log.subject.casefold(), log)) is not log:
            raise InputError(
                f"{other.file} and {log.file} both hold a subject {log.subject!r}. "
                "Rename one, or join the files if they are one person's"
            )
