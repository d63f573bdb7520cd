"""Nightscout: entries, treatments, profiles and device status, as files or from a site."""

import re
from collections import defaultdict
from pathlib import Path

from glucast.read_options import ReadOptions
from glucast.readers.formats.nightscout.log import to_log
from glucast.readers.log import Log
from glucast.readers.parsing.delimited import all_rows, openings
from glucast.readers.parsing.json_records import (
    LEAST_MS,
    Record,
    first_records,
    number,
    read_records,
)
from glucast.readers.parsing.roles import header_of

KEYS = ("sgv", "mbg", "eventType", "store", "created_at")
CSV_FIELDS = ("dateString", "date", "sgv", "direction", "device")
ISO_TIME = re.compile(r"\d{4}\W\d\d\W\d\d[T ]\d")
COLLECTION_WORDS = re.compile(
    r"entries|treatments|profiles?|device_?status|sgv|nightscout", re.IGNORECASE
)


def recognises(path: Path, options: ReadOptions) -> bool:
    records = first_records(path, *(f'"{key}"' for key in KEYS))
    return any(key in record for record in records for key in KEYS) or (
        bool(_delimiter(path)) and header_of(path, options) is None
    )


def batch_of(path: Path) -> Path:
    return path.parent


def read(paths: list[Path], options: ReadOptions) -> list[Log]:
    """Files belong together if their names differ only by collection, as a_entries and a_profile.

    In a folder with one person's readings, any other treatments and profiles are theirs too.
    """
    groups = defaultdict(list)
    for path in paths:
        groups[COLLECTION_WORDS.sub("", path.stem).strip("_-. ")].append(path)
    records = {n: [r for file in files for r in _records(file)] for n, files in groups.items()}
    with_readings = [name for name in groups if any("sgv" in r for r in records[name])]
    if len(with_readings) == 1:
        records = {with_readings[0]: [record for group in records.values() for record in group]}
    return [
        to_log(name, groups[name][0], group, timezone=options.timezone)
        for name, group in records.items()
    ]


def _delimiter(path: Path) -> str | None:
    """If it is the API's entries.csv or .tsv, which have no header."""

    def is_entry(cells: list[str]) -> bool:
        return len(cells) > 2 and bool(ISO_TIME.match(cells[0])) and number(cells[1]) > LEAST_MS

    # Someone may have added a title.
    found = (
        mark
        for mark, rows in openings(path)
        if rows and all(is_entry(r[1]) for r in rows[2:5] or rows)
    )
    return next(found, None)


def _records(path: Path) -> list[Record]:
    if (delimiter := _delimiter(path)) is None:
        return read_records(path)
    rows = (dict(zip(CSV_FIELDS, cells, strict=False)) for _, cells in all_rows(path, delimiter))
    return [{"sgv": None} | row for row in rows]
