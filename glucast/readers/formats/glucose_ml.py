"""Read the Glucose-ML collection's zips. Each has one study's glucose, in a CSV file per person."""

import re
import zipfile
from dataclasses import replace
from pathlib import Path

from glucast.errors import InputError
from glucast.files import decode
from glucast.read_options import ReadOptions
from glucast.readers.formats import plain
from glucast.readers.log import Log
from glucast.readers.parsing.containers import ARCHIVE_ERRORS, member_names
from glucast.readers.parsing.delimited import split_rows
from glucast.readers.parsing.table import Table, as_table
from glucast.readers.parsing.text import check_size

NAME = "glucose-ml"
PERSON_FILE = re.compile(
    r"(?:.*/)?(?P<study>[^/]+)-extracted-glucose-files/(?P<person>[^/.][^/]*)\.csv"
)


def recognises(path: Path, options: ReadOptions) -> bool:
    """Return whether a file is a zip with the collection's folder of glucose files."""
    return any(PERSON_FILE.fullmatch(name) for name in member_names(path))


def read(paths: list[Path], options: ReadOptions) -> list[Log]:
    """Read everyone in each zip."""
    return [log for path in paths for log in _read_study(path, options)]


def _read_study(path: Path, options: ReadOptions) -> list[Log]:
    logs = []
    with zipfile.ZipFile(path) as archive:
        check_size(path, sum(member.file_size for member in archive.infolist()))
        for member in sorted(archive.namelist()):
            match = PERSON_FILE.fullmatch(member)
            if not match:
                continue
            subject = f"{match['study']} {match['person']}"
            # The collection converts every study to mg/dL, so the person's unit is unknown.
            logs += [
                replace(log, subject=subject, file=path, format=NAME, row_times=None, unit=None)
                for log in plain.read_tables([_read_member(archive, path, member)], options)
            ]
    return logs


def _read_member(archive: zipfile.ZipFile, path: Path, member: str) -> Table:
    display_path = path / member
    try:
        rows = list(split_rows(display_path, decode(archive.read(member)), ","))
    except ARCHIVE_ERRORS:
        raise InputError(f"{display_path}: cannot be unpacked. Download the zip again") from None
    if not rows:
        raise InputError(f"{display_path}: is empty. Download the zip again")
    return as_table(display_path, rows[0], rows[1:])
