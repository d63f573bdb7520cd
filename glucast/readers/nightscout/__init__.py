"""Nightscout: entries, treatments and profiles, as JSON files or from a site."""

import json
import math
import re
import tempfile
import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from glucast.errors import InputError
from glucast.read_options import ReadOptions
from glucast.readers.log import Log
from glucast.readers.nightscout.log import to_log
from glucast.readers.nightscout.site import DAY_S, TIME_FIELDS, Site
from glucast.readers.people import LEAST_SHARED_READINGS
from glucast.readers.records import Record, epoch_s, first_records, read_records

KEYS = ("sgv", "mbg", "eventType", "store", "created_at")
COLLECTION_WORDS = re.compile(r"entries|treatments|profiles?|sgv|nightscout", re.IGNORECASE)
OVERLAP_S = 2 * DAY_S  # Fetched again, for what came late or was corrected.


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


@contextmanager
def downloaded(url: str, days: int, earlier: Path | None = None) -> Iterator[Path]:
    """A site's last days as files, in a private folder that is then removed.

    Given the folder of an earlier download, it asks only for what may have changed since.
    """
    site, now_s = Site(url), time.time()
    stored = {name: _stored(earlier, name) for name in (*TIME_FIELDS, "profile")}
    times_s = (epoch_s(record.get("date")) for record in stored["entries"])
    latest_s = max((seconds for seconds in times_s if seconds <= now_s), default=None)
    since_s = now_s - days * DAY_S if latest_s is None else latest_s - OVERLAP_S
    collections = {}
    for name, field in TIME_FIELDS.items():
        kept = [record for record in stored[name] if not epoch_s(record.get(field)) >= since_s]
        # No answer is likelier a site that was emptied than one whose records were all wrong.
        fresh = site.between(name, since_s, now_s)
        if name == "entries" and latest_s is not None:
            _check_same_person(stored[name], fresh, since_s, latest_s)
        collections[name] = _in_order(kept + fresh, field) if fresh else stored[name]
    if not collections["entries"]:
        raise InputError(
            f"the site has no reading from the last {days} days. Raise --read site_days"
        )
    collections["profile"] = _in_order(site.profiles(), "startDate") or stored["profile"]
    with tempfile.TemporaryDirectory() as folder:
        for name, records in collections.items():
            if records:
                Path(folder, f"{name}.json").write_text(json.dumps(records, sort_keys=True))
        yield Path(folder)


def _check_same_person(
    stored: list[Record], fresh: list[Record], first_s: float, last_s: float
) -> None:
    def readings(entries: list[Record]) -> set[tuple[float, str]]:
        pairs = ((epoch_s(own.get("date")), str(own["sgv"])) for own in entries if "sgv" in own)
        return {pair for pair in pairs if first_s <= pair[0] <= last_s}

    ours, theirs = readings(stored), readings(fresh)
    fewer = min(len(ours), len(theirs))
    if fewer >= LEAST_SHARED_READINGS and len(ours & theirs) < fewer / 2:
        raise InputError(
            "the site's readings are not those stored for the same hours, so it may be another "
            "person's. Use another workspace, or `glucast run URL` to start this one again"
        )


def _stored(folder: Path | None, collection: str) -> list[Record]:
    path = folder and folder / f"{collection}.json"
    return read_records(path) if path and path.exists() else []


def _in_order(records: list[Record], field: str) -> list[Record]:
    """The same records always give the same file, and later ones go at its end."""

    def place(record: Record) -> tuple[float, str]:
        seconds = epoch_s(record.get(field))
        return 0 if math.isnan(seconds) else seconds, json.dumps(record, sort_keys=True)

    return sorted(records, key=place)
