"""Downloading a site's records to files, joined to those of an earlier download."""

import json
import math
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from glucast.errors import InputError
from glucast.readers.assembly.joining import MIN_SHARED_READINGS
from glucast.readers.formats.nightscout.client.errors import SiteError
from glucast.readers.formats.nightscout.profile import start_s, used_fields
from glucast.readers.formats.nightscout.site import TIME_FIELDS, Site, iso
from glucast.readers.log import DAY_S
from glucast.readers.parsing.json_records import Record, epoch_s, read_records

OVERLAP_S = 2 * DAY_S  # Fetched again, for what came late or was corrected.
STATUS_HISTORY_S = 14 * DAY_S  # A day of device status can weigh as much as a month of the rest.
ORDER_FIELDS = TIME_FIELDS | {"profile": "startDate"}

Collections = dict[str, list[Record]]


@contextmanager
def download_site(
    url: str,
    days: int,
    warn: Callable[[str], None],
    earlier: Path | None = None,
    ahead_s: float = 0,
) -> Iterator[Path]:
    """Download a site's last days to a private folder, which is removed afterwards.

    Given the folder of an `earlier` download, this asks only for what may have changed since. It
    also takes records that are dated up to `ahead_s` after the machine's time.
    """
    site = Site(url)
    stored = {name: _read_stored(earlier, name) for name in ORDER_FIELDS}
    collections = _updated_collections(site, stored, days, ahead_s, warn)
    with tempfile.TemporaryDirectory() as folder:
        for name, records in collections.items():
            if records:
                text = json.dumps(_in_order(records, ORDER_FIELDS[name]), sort_keys=True)
                Path(folder, f"{name}.json").write_text(text)
        yield Path(folder)


def _updated_collections(
    site: Site, stored: Collections, days: int, ahead_s: float, warn: Callable[[str], None]
) -> Collections:
    """Return the stored records of each collection, brought up to date from the site."""
    now_s = time.time()
    stored_times_s = [epoch_s(entry.get("date")) for entry in stored["entries"]]
    stored_times_s = [time_s for time_s in stored_times_s if time_s <= now_s]
    stored_until_s = max(stored_times_s, default=now_s)
    since_s = stored_until_s - OVERLAP_S if stored_times_s else now_s - days * DAY_S

    def update(name: str, first_s: float) -> list[Record]:
        fetched = site.between(name, first_s, now_s + ahead_s)
        if not fetched:  # The site was probably emptied, which is no reason to drop stored records.
            return list(stored[name])
        if name == "entries" and stored_times_s:
            _check_same_person(stored[name], fetched, first_s, stored_until_s)
        return _before(stored[name], TIME_FIELDS[name], first_s) + fetched

    entries, treatments = update("entries", since_s), update("treatments", since_s)
    if not entries:
        raise InputError(
            f"the site has no reading from the last {days} days. Raise --read site_days"
        )
    treatments += site.switches_before(min(stored_times_s, default=since_s))
    profiles = _merged_profiles(stored["profile"], site.profiles(), stored_until_s)
    try:
        statuses = update("devicestatus", max(since_s, now_s - STATUS_HISTORY_S))
    except SiteError as error:
        warn(f"{error}. Without its device status, a lost pump cannot be seen")
        statuses = stored["devicestatus"]
    return {
        "entries": entries,
        "treatments": treatments,
        "devicestatus": statuses,
        "profile": profiles,
    }


def _before(records: list[Record], field: str, time_s: float) -> list[Record]:
    """Return the records that are dated before a time, and those that have no date."""
    return [record for record in records if not epoch_s(record.get(field)) >= time_s]


def _merged_profiles(
    stored: list[Record], fetched: list[Record], stored_until_s: float
) -> list[Record]:
    """Add the site's new profiles to the stored ones, which stay whatever the site has done since.

    Editing a profile on the site leaves its start date as it is. So an edited profile is added as a
    new one, which starts after the last stored reading.
    """
    stored_starts_s = {start_s(document) for document in stored}
    new = [document for document in fetched if start_s(document) not in stored_starts_s]
    history = _in_order([*map(used_fields, stored), *new], "startDate")
    if not fetched:
        return history
    latest_on_site = _in_order(fetched, "startDate")[-1]
    if "units" in latest_on_site and "units" not in history[-1]:
        # The profile was stored without its unit, so gaining one is no edit.
        history[-1] = history[-1] | {"units": latest_on_site["units"]}
    new_start = {"startDate": iso(max(stored_until_s, start_s(history[-1])) + 1)}
    # Both get the same start date, so that only their other fields are compared.
    if (history[-1] | new_start) != (latest_on_site | new_start):
        history.append(latest_on_site | new_start)
    return history


def _check_same_person(
    stored: list[Record], fetched: list[Record], first_s: float, last_s: float
) -> None:
    """Raise an error if the site and the stored entries disagree on a period's readings."""

    def readings_in_period(entries: list[Record]) -> set[tuple[float, str]]:
        readings = [
            (epoch_s(entry.get("date")), str(entry["sgv"])) for entry in entries if "sgv" in entry
        ]
        return {(time_s, value) for time_s, value in readings if first_s <= time_s <= last_s}

    stored_readings, site_readings = readings_in_period(stored), readings_in_period(fetched)
    count = min(len(stored_readings), len(site_readings))
    if count >= MIN_SHARED_READINGS and len(stored_readings & site_readings) < count / 2:
        raise InputError(
            "the site's readings are not those stored for the same hours, so it may be another "
            "person's. Use another workspace, or `glucast run URL` to start this one again"
        )


def _read_stored(folder: Path | None, collection: str) -> list[Record]:
    if folder is None:
        return []
    path = folder / f"{collection}.json"
    return list(read_records(path)) if path.exists() else []


def _in_order(records: list[Record], field: str) -> list[Record]:
    """Sort records by time, without duplicates.

    The same records then always give the same file, and later ones go at its end.
    """
    by_text = {json.dumps(record, sort_keys=True): record for record in records}

    def sort_key(text: str) -> tuple[float, str]:
        time_s = epoch_s(by_text[text].get(field))
        return 0 if math.isnan(time_s) else time_s, text

    return [by_text[text] for text in sorted(by_text, key=sort_key)]
