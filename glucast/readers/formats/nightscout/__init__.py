"""Nightscout: entries, treatments, profiles and device status, as JSON files or from a site."""

import re
from collections import defaultdict
from pathlib import Path

from glucast.read_options import ReadOptions
from glucast.readers.formats.nightscout.log import to_log
from glucast.readers.log import Log
from glucast.readers.parsing.json_records import first_records, read_records

KEYS = ("sgv", "mbg", "eventType", "store", "created_at")
COLLECTION_WORDS = re.compile(
    r"entries|treatments|profiles?|device_?status|sgv|nightscout", re.IGNORECASE
)


def recognises(path: Path, options: ReadOptions) -> bool:
    records = first_records(path, *(f'"{key}"' for key in KEYS))
    return any(key in record for record in records for key in KEYS)


def read(paths: list[Path], options: ReadOptions) -> list[Log]:
    """Files belong together if their names differ only by collection, as a_entries and a_profile.

    In a folder with one person's readings, any other treatments and profiles are theirs too.
    """
    folders: dict[Path, dict[str, list[Path]]] = defaultdict(lambda: defaultdict(list))
    for path in paths:
        folders[path.parent][COLLECTION_WORDS.sub("", path.stem).strip("_-. ")].append(path)
    logs = []
    for groups in folders.values():
        records = {
            n: [r for file in files for r in read_records(file)] for n, files in groups.items()
        }
        with_readings = [name for name in groups if any("sgv" in r for r in records[name])]
        if len(with_readings) == 1:
            records = {with_readings[0]: [record for own in records.values() for record in own]}
        logs += [to_log(name, groups[name][0], own) for name, own in records.items()]
    return logs
