"""The reader for Nightscout's entries, treatments, profiles and device status, as files.

`records` parses each record, and `log` puts them together. `site` and `download` fetch records
from a site.
"""

import re
from collections import defaultdict
from itertools import chain
from pathlib import Path

from glucast.read_options import ReadOptions
from glucast.readers.formats.nightscout.log import build_log
from glucast.readers.formats.nightscout.records import parse_record
from glucast.readers.log import Log
from glucast.readers.parsing.delimited import all_rows, first_rows_by_delimiter
from glucast.readers.parsing.json_records import (
    MIN_EPOCH_MS,
    Record,
    as_number,
    first_records,
    read_records,
)
from glucast.readers.parsing.roles import find_header_test

TYPICAL_KEYS = ("sgv", "mbg", "eventType", "store", "created_at")
CSV_FIELDS = ("dateString", "date", "sgv", "direction", "device")
ISO_TIME = re.compile(r"\d{4}\W\d\d\W\d\d[T ]\d")
COLLECTION_WORDS = re.compile(
    r"entries|treatments|profiles?|device_?status|sgv|nightscout", re.IGNORECASE
)


def recognises(path: Path, options: ReadOptions) -> bool:
    """Tell whether a file holds Nightscout's JSON records, or its entries as CSV."""
    records = first_records(path, *(f'"{key}"' for key in TYPICAL_KEYS))
    if any(key in record for record in records for key in TYPICAL_KEYS):
        return True
    return _csv_delimiter(path) is not None and find_header_test(path, options) is None


def batch_of(path: Path) -> Path:
    """Return the file's folder, since all of a folder's files are read together."""
    return path.parent


def read(paths: list[Path], options: ReadOptions) -> list[Log]:
    """Read a log for each person in a folder.

    Files belong together if their names differ only by collection, as a_entries and a_profile do.
    In a folder with one person's readings, any other treatments and profiles are theirs too.
    """
    files_by_subject = defaultdict(list)
    records_by_subject: dict[str, list[Record]] = defaultdict(list)
    for path in paths:
        subject = COLLECTION_WORDS.sub("", path.stem).strip("_-. ")
        files_by_subject[subject].append(path)
        records_by_subject[subject] += _read_file(path)
    subjects_with_readings = [
        subject
        for subject, records in records_by_subject.items()
        if any("sgv" in record for record in records)
    ]
    if len(subjects_with_readings) == 1:
        records_by_subject = {subjects_with_readings[0]: list(chain(*records_by_subject.values()))}

    logs = []
    for subject, records in records_by_subject.items():
        file = files_by_subject[subject][0]
        logs.append(build_log(subject, file, map(parse_record, records), timezone=options.timezone))
    return logs


def _csv_delimiter(path: Path) -> str | None:
    """Return the delimiter if the file is the API's entries.csv or .tsv, which have no header."""
    for delimiter, rows in first_rows_by_delimiter(path):
        sample = rows[2:5] or rows  # Someone may have added a title.
        if sample and all(_is_entry_row(cells) for _, cells in sample):
            return delimiter
    return None


def _is_entry_row(cells: list[str]) -> bool:
    return len(cells) > 2 and bool(ISO_TIME.match(cells[0])) and as_number(cells[1]) > MIN_EPOCH_MS


def _read_file(path: Path) -> list[Record]:
    delimiter = _csv_delimiter(path)
    if delimiter is None:
        return read_records(path)
    # A row that was cut short needs the key too, to count as an entry with no value.
    return [
        {"sgv": None} | dict(zip(CSV_FIELDS, cells, strict=False))
        for _, cells in all_rows(path, delimiter)
    ]
