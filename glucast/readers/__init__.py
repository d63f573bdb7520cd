"""From files, in any known format, to recordings."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

import pandas as pd

from glucast.errors import InputError, TooLittleDataError
from glucast.read_options import ReadOptions
from glucast.readers.assembly.grid import to_grid
from glucast.readers.assembly.people import as_people
from glucast.readers.formats import (
    azt1d,
    carelink,
    dexcom,
    glucose_ml,
    hupa,
    libre,
    nightscout,
    ohio,
    plain,
    simglucose,
    tidepool,
    uom,
)
from glucast.readers.formats.nightscout.download import downloaded
from glucast.readers.formats.nightscout.site import is_url
from glucast.readers.log import Log
from glucast.readers.parsing.table import as_table
from glucast.recording import Recording

__all__ = ["ReadOptions", "read_recordings"]

READERS = (
    *(glucose_ml, nightscout, tidepool, ohio, carelink, dexcom, libre),
    *(uom, azt1d, hupa, simglucose, plain),
)
FORMATS = (
    "Dexcom Clarity, LibreView, CareLink, Nightscout, Tidepool, simglucose, T1D-UOM, OhioT1DM, "
    "AZT1D, HUPA-UCM, Glucose-ML's zips, and tables with a time and a glucose column. To name "
    "those columns, add --read time_column=NAME --read glucose_column=NAME"
)
MOST_NAMES = 8


@dataclass(frozen=True)
class Source:
    """What a file or folder holds."""

    logs: list[Log]
    files: list[Path]
    passed_over: list[Path]

    @property
    def warnings(self) -> list[str]:
        names = [path.name for path in self.passed_over]
        more = f" and {len(names) - MOST_NAMES} more" if len(names) > MOST_NAMES else ""
        listed = "".join(c if c.isprintable() else "?" for c in ", ".join(names[:MOST_NAMES]))
        return [f"passed over, as in no known format: {listed}{more}"] * bool(names)

    def recordings(self, warn: Callable[[str], None], briefly: bool = False) -> list[Recording]:
        """Everyone who can be put on a grid. `briefly` joins each person's warnings into one."""
        recordings = []
        for warning in self.warnings:
            warn(warning)
        for log in self.logs:
            try:
                recording, faults = to_grid(log)
                recordings.append(recording)
            except TooLittleDataError as reason:
                faults = [f"skipped: {reason}"]
            for fault in ["; ".join(faults)] if briefly and faults else faults:
                warn(f"{log.subject}: {fault}")
        return recordings


def read_recordings(path: str | Path, options: ReadOptions | None = None) -> list[Recording]:
    """Everyone in a file, folder or site, on their grids. Faults in the data become warnings."""
    faults: list[str] = []
    recordings = read_source(path, options).recordings(faults.append)
    for fault in faults:
        warnings.warn(fault, stacklevel=2)
    return recordings


def read_source(place: str | Path, options: ReadOptions | None = None) -> Source:
    options = options or ReadOptions()
    if is_url(place):
        troubles: list[str] = []
        with downloaded(str(place), options.site_days, troubles.append) as folder:
            logs = read_source(folder, options).logs
        return Source([replace(log, warnings=(*troubles, *log.warnings)) for log in logs], [], [])
    path, logs, files = Path(place), [], []
    with _readable():
        rest = _candidates(path)
        for reader in READERS:
            recognised = [file for file in rest if reader.recognises(file, options)]
            logs += reader.read(recognised, options)
            files += recognised
            rest = sorted(set(rest) - set(recognised))
    if not logs:
        raise InputError(f"{path}: found no glucose data. The known formats are {FORMATS}")
    return Source(as_people(logs, path, options), sorted(files), rest)


def read_frame(frame: pd.DataFrame) -> list[Log]:
    """Rows of plain CSV that are in memory. They are checked and understood as a file's are."""
    name, options = Path("the input"), ReadOptions()
    cells = frame.astype(object).where(frame.notna(), "").astype(str).to_numpy().tolist()
    table = as_table(name, (1, list(map(str, frame))), list(enumerate(cells, start=2)))
    if not (logs := plain.logs_of(table, options)):
        raise InputError(f"{name}: has no rows")
    return as_people(logs, name, options)


def known_files(path: Path, options: ReadOptions) -> list[Path]:
    """The files that `read_source` would read."""
    with _readable():
        return [f for f in _candidates(path) if any(r.recognises(f, options) for r in READERS)]


@contextmanager
def _readable() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"{error.filename}: cannot be read: {error.strerror}") from error


def _candidates(path: Path) -> list[Path]:
    if not path.exists():
        # A mistyped URL may hold a token.
        raise InputError(f"{str(path).partition('?')[0]}: no such file or folder")
    return list(_files_in(path, set())) if path.is_dir() else [path]


def _files_in(folder: Path, above: set[Path]) -> Iterator[Path]:
    if folder.resolve() in above:  # A link back up.
        return
    # A workspace inside the source holds copies of the same people.
    is_workspace = (folder / "dvc.yaml").exists() and (folder / "data" / "raw").exists()
    for entry in sorted(folder.iterdir()):
        if entry.name.startswith((".", "~$")) or (
            is_workspace and entry.name in ("data", "mlruns")
        ):
            continue
        if entry.is_dir():
            yield from _files_in(entry, above | {folder.resolve()})
        elif entry.is_file():
            yield entry
