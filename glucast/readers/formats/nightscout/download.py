"""A site's records as files, joined to those of an earlier download."""

import json
import math
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from glucast.errors import InputError
from glucast.readers.assembly.joining import LEAST_SHARED_READINGS
from glucast.readers.formats.nightscout.profile import start_s, used_fields
from glucast.readers.formats.nightscout.site import DAY_S, TIME_FIELDS, Site, SiteError, iso
from glucast.readers.parsing.json_records import Record, epoch_s, read_records

OVERLAP_S = 2 * DAY_S  # Fetched again, for what came late or was corrected.
STATUS_S = 14 * DAY_S  # A day of device status can weigh as much as a month of the rest.


@contextmanager
def downloaded(
    url: str,
    days: int,
    warn: Callable[[str], None],
    earlier: Path | None = None,
    ahead_s: float = 0,
) -> Iterator[Path]:
    """A site's last days as files, in a private folder that is then removed.

    Given the folder of an earlier download, it asks only for what may have changed since. It also
    takes records that are dated up to `ahead_s` after the machine's time.
    """
    site, now_s = Site(url), time.time()
    stored = {name: _stored(earlier, name) for name in (*TIME_FIELDS, "profile")}
    times_s = [s for s in (epoch_s(entry.get("date")) for entry in stored["entries"]) if s <= now_s]
    since_s = max(times_s) - OVERLAP_S if times_s else now_s - days * DAY_S

    def updated(name: str, first_s: float) -> list[Record]:
        fresh = site.between(name, first_s, now_s + ahead_s)
        if name == "entries" and times_s:
            _check_same_person(stored[name], fresh, first_s, max(times_s))
        kept = [r for r in stored[name] if not epoch_s(r.get(TIME_FIELDS[name])) >= first_s]
        # No answer is likelier a site that was emptied than one whose records were all wrong.
        return kept + fresh if fresh else stored[name]

    found = stored | {name: updated(name, since_s) for name in ("entries", "treatments")}
    if not found["entries"]:
        raise InputError(
            f"the site has no reading from the last {days} days. Raise --read site_days"
        )
    found["treatments"] += site.switches_before(min(times_s, default=since_s))
    found["profile"] = _history(stored["profile"], site.profiles(), max(times_s, default=now_s))
    try:
        found["devicestatus"] = updated("devicestatus", max(since_s, now_s - STATUS_S))
    except SiteError as trouble:
        warn(f"{trouble}. Without its device status, a lost pump cannot be seen")
    with tempfile.TemporaryDirectory() as folder:
        for name, records in found.items():
            if records:
                ordered = _in_order(records, TIME_FIELDS.get(name, "startDate"))
                Path(folder, f"{name}.json").write_text(json.dumps(ordered, sort_keys=True))
        yield Path(folder)


def _history(stored: list[Record], fresh: list[Record], stored_until_s: float) -> list[Record]:
    """Profiles that were stored stay as they were, whatever the site has dropped or edited since.

    An edit leaves a profile's start as it is, so it is dated from the last reading before it.
    """
    starts = {start_s(document) for document in stored}
    added = [document for document in fresh if start_s(document) not in starts]
    history = _in_order([*map(used_fields, stored), *added], "startDate")
    if fresh:
        ours, theirs = history[-1], _in_order(fresh, "startDate")[-1]
        redated = {"startDate": iso(max(stored_until_s, start_s(ours)) + 1)}
        if "units" in theirs and "units" not in ours:  # It was stored without, which is no edit.
            ours = history[-1] = ours | {"units": theirs["units"]}
        if ours | redated != theirs | redated:
            history.append(theirs | redated)
    return history


def _check_same_person(
    stored: list[Record], fresh: list[Record], first_s: float, last_s: float
) -> None:
    def readings(entries: list[Record]) -> set[tuple[float, str]]:
        pairs = ((epoch_s(e.get("date")), str(e["sgv"])) for e in entries if "sgv" in e)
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
    return list(read_records(path)) if path and path.exists() else []


def _in_order(records: list[Record], field: str) -> list[Record]:
    """Once each. The same records always give the same file, and later ones go at its end."""
    by_text = {json.dumps(record, sort_keys=True): record for record in records}

    def place(text: str) -> tuple[float, str]:
        seconds = epoch_s(by_text[text].get(field))
        return 0 if math.isnan(seconds) else seconds, text

    return [by_text[text] for text in sorted(by_text, key=place)]
