"""Querying a Nightscout site through its REST API."""

import json
import math
import os
from contextlib import suppress
from datetime import UTC, datetime
from typing import Any
from urllib.parse import urlsplit

from glucast.errors import InputError
from glucast.readers.formats.nightscout.app_forecasts import forecasts_only
from glucast.readers.formats.nightscout.client.errors import TOKEN_VARIABLE, SiteError
from glucast.readers.formats.nightscout.entries import Entry, parse_entry
from glucast.readers.formats.nightscout.fields import unit_named
from glucast.readers.formats.nightscout.profile import used_fields
from glucast.readers.formats.nightscout.pump import link_only
from glucast.readers.formats.nightscout.treatments import PROFILE_SWITCH
from glucast.readers.log import DAY_S
from glucast.readers.parsing.json_records import Record, as_number, as_records, epoch_s
from glucast.units import Unit

TIMEOUT_S = 20
PATIENCE_S = 120
PAGE_SIZE = 2000
LARGEST_PAGE_SIZE = 64_000
MOST_PAGES = 5000
MOST_PROFILES = 1000
MOST_OLD_ENTRIES = 100
END_OF_TIME_MS = 2**43  # In the year 2248.
YEAR_S = 365 * DAY_S
TIME_FIELDS = {"entries": "date", "treatments": "created_at", "devicestatus": "created_at"}
"""The field by which each collection is queried."""


def is_url(source: object) -> bool:
    """Tell whether a source of data is a site's address, rather than a path."""
    return str(source).lower().startswith(("http://", "https://"))


class Site:
    """A Nightscout site. Its token comes from the environment variable NIGHTSCOUT_TOKEN.

    `patience_s` is how long one request may wait for a site that says it is busy. A query that
    gets no usable answer raises `SiteError`.
    """

    def __init__(
        self, url: str, timeout_s: float = TIMEOUT_S, patience_s: float = PATIENCE_S
    ) -> None:
        from glucast.readers.formats.nightscout.client.connection import Connection

        self.connection = Connection(_base_url(url), _token(), timeout_s, patience_s)

    @property
    def server_s(self) -> float:
        """The server's own time at its last answer for entries, or NaN if it gave none."""
        return self.connection.server_s

    def unit(self) -> Unit | None:
        """Return the unit in which the site shows readings, if it will say."""
        with suppress(SiteError, KeyError, TypeError):
            return unit_named(self.connection.get_json("status", {})["settings"]["units"])
        return None

    def newest_entries(self, since_s: float) -> list[Entry]:
        """Return all entries since a time, however far ahead they are dated.

        If there are none, return the last ones before that time.
        """
        # The second query has, in effect, no lower bound. It is made only if the first finds none.
        for first_s, count in ((since_s, PAGE_SIZE), (1, MOST_OLD_ENTRIES)):
            query = _range_query("date", _query_value("date", first_s), END_OF_TIME_MS, count)
            entries = map(parse_entry, self._get_records("entries", query))
            if dated_entries := [entry for entry in entries if math.isfinite(entry.time_s)]:
                return dated_entries
        return []

    def profiles(self) -> list[Record]:
        """Return the profile documents, with only the fields that glucast uses."""
        documents = self._get_records("profile", {"count": MOST_PROFILES})
        return [used_fields(document) for document in documents if "store" in document]

    def switches_before(self, time_s: float) -> list[Record]:
        """Return a year's profile switches, since Nightscout itself looks back that far."""
        only_switches = {"find[eventType]": PROFILE_SWITCH}
        records = self._get_all_pages("treatments", time_s - YEAR_S, time_s, only_switches)
        return [record for record in records if record.get("eventType") == PROFILE_SWITCH]

    def between(self, collection: str, first_s: float, last_s: float) -> list[Record]:
        """Return every record of a collection in a period, including both of its ends."""
        if collection != "devicestatus":
            return self._get_all_pages(collection, first_s, last_s, {})
        # Statuses are large, so they come a day at a time, and most of each is dropped.
        statuses = []
        for day_s in range(int(first_s), math.ceil(last_s), DAY_S):
            period_s = max(day_s, first_s), min(day_s + DAY_S, last_s)
            for status in self._get_all_pages(collection, *period_s, {}):
                statuses.append(link_only(status) | forecasts_only(status))
        return _without_duplicates(statuses)

    def _get_all_pages(
        self, collection: str, first_s: float, last_s: float, filters: dict[str, str]
    ) -> list[Record]:
        """Page through a period. The API has no cursor, so each page lowers the upper bound."""
        field = TIME_FIELDS[collection]
        # Treatments are compared as text, so one written with an offset may lie a day out.
        margin_s = DAY_S if collection == "treatments" else 1
        lower = _query_value(field, first_s - margin_s)
        upper = _query_value(field, last_s + margin_s)
        records = []
        count = PAGE_SIZE
        for _ in range(MOST_PAGES):
            page = self._get_records(collection, _range_query(field, lower, upper, count) | filters)
            records += [
                record for record in page if first_s <= epoch_s(record.get(field)) <= last_s
            ]
            oldest = min(_upper_bounds(field, page), default=upper)
            if oldest < upper:
                upper = oldest
            elif len(page) < count:
                return _without_duplicates(records)
            else:  # A whole page shares one time.
                count *= 2
                if count > LARGEST_PAGE_SIZE:
                    break
        raise SiteError(f"the site's {collection} could not be paged to their end")

    def _get_records(self, collection: str, query: dict[str, Any]) -> list[Record]:
        content = self.connection.get_json(collection, query)
        if not isinstance(content, list):
            raise SiteError(f"the site's answer for {collection} is not a list of records")
        return as_records(content)


def iso(time_s: float) -> str:
    """Write a time as Nightscout does, in UTC and to the second."""
    return datetime.fromtimestamp(time_s, UTC).strftime("%Y-%m-%dT%H:%M:%S.000Z")


def _base_url(url: str) -> str:
    """Check a site's URL, and return the part before `/api/v1`. No message repeats the URL."""
    try:
        parts = urlsplit(url)
        is_valid = is_url(url) and bool(parts.hostname) and parts.port != 0
    except ValueError:
        is_valid = False
    if not is_valid:
        raise InputError("the site's URL must look like https://name.example.org")
    if parts.query or parts.username:
        raise InputError(
            f"give the site's URL alone, and put the token in the variable {TOKEN_VARIABLE}"
        )
    path = parts.path.partition("/api/v1")[0].rstrip("/")
    return f"{parts.scheme}://{parts.netloc}{path}"


def _token() -> str:
    token = os.environ.get(TOKEN_VARIABLE, "").strip()
    if not (token.isascii() and token.isprintable()):
        raise InputError(f"{TOKEN_VARIABLE} has a character that no token has. Copy it again")
    return token


def _range_query(field: str, lower: Any, upper: Any, count: int) -> dict[str, Any]:
    return {f"find[{field}][$gte]": lower, f"find[{field}][$lte]": upper, "count": count}


def _query_value(field: str, time_s: float) -> Any:
    """Write a time as the field has it: in milliseconds for `date`, and otherwise as text."""
    return int(1000 * time_s) if field == "date" else iso(time_s)


def _upper_bounds(field: str, page: list[Record]) -> list[Any]:
    """Return each record's time as a query's upper bound.

    The server takes only whole milliseconds, so a time is rounded up to include its record.
    """
    times = [record.get(field) for record in page]
    if field == "date":
        return [math.ceil(time_ms) for time_ms in map(as_number, times) if math.isfinite(time_ms)]
    return [time for time in times if isinstance(time, str)]


def _without_duplicates(records: list[Record]) -> list[Record]:
    return list({json.dumps(record, sort_keys=True): record for record in records}.values())
