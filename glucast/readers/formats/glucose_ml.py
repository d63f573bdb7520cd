"""The Glucose-ML collection's zips: a study's glucose alone, in a CSV file for each person."""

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
from glucast.readers.parsing.table import as_table
from glucast.readers.parsing.text import check_size

NAME = "glucose-ml"
PERSON = re.compile(r"(?:.*/)?(?P<study>[^/]+)-extracted-glucose-files/(?P<name>[^/.][^/]*)\.csv")


def recognises(path: Path, options: ReadOptions) -> bool:
    return any(map(PERSON.fullmatch, member_names(path)))


def read(paths: list[Path], options: ReadOptions) -> list[Log]:
    logs = []
    for path in paths:
        with zipfile.ZipFile(path) as archive:
            check_size(path, sum(member.file_size for member in archive.infolist()))
            for found in filter(None, map(PERSON.fullmatch, sorted(archive.namelist()))):
                subject = f"{found['study']} {found['name']}"
                # The collection converts every study to mg/dL, so that is nobody's choice.
                logs += [
                    replace(log, subject=subject, file=path, format=NAME, row_times=None, unit=None)
                    for log in _person(archive, path / found[0], found[0], options)
                ]
    return logs


def _person(archive: zipfile.ZipFile, place: Path, member: str, options: ReadOptions) -> list[Log]:
    try:
        rows = list(split_rows(place, decode(archive.read(member)), ","))
    except ARCHIVE_ERRORS:
        raise InputError(f"{place}: cannot be unpacked. Download the zip again") from None
    if not rows:
        raise InputError(f"{place}: is empty. Download the zip again")
    return plain.read_tables([as_table(place, rows[0], rows[1:])], options)
