"""A Nightscout site, through its REST API. No message here ever holds the token or a full URL."""

import json
import math
import os
import time
import urllib.error
import urllib.request
from contextlib import suppress
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime
from http.client import HTTPException
from typing import Any
from urllib.parse import urlencode, urlsplit

from glucast.errors import GlucastError, InputError
from glucast.readers.formats.nightscout.app_forecasts import forecasts_only
from glucast.readers.formats.nightscout.profile import SWITCH, unit_named, used_fields
from glucast.readers.formats.nightscout.pump import link_only
from glucast.readers.parsing.json_records import Record, as_records, epoch_s, number
from glucast.units import Unit

TOKEN_VARIABLE, TOKEN_HEADER = "NIGHTSCOUT_TOKEN", "Api-secret"
TIMEOUT_S, PATIENCE_S = 20, 120
BUSY, RETRIES, LONGEST_WAIT_S = (429, 502, 503, 504), 4, 900
PAGE, LARGEST_PAGE, MOST_PAGES = 2000, 64_000, 5000
FEW, END_OF_TIME = 100, 2**43  # In milliseconds, which is in the year 2248.
MOST_BYTES = 2**27
DAY_S = 24 * 3600
YEAR_S = 365 * DAY_S
TIME_FIELDS = {"entries": "date", "treatments": "created_at", "devicestatus": "created_at"}


class SiteError(GlucastError):
    """The site gave no usable answer. It may do later."""


class AccessError(SiteError, InputError):
    """The site refused the token, or the lack of one."""


def is_url(source: object) -> bool:
    return str(source).lower().startswith(("http://", "https://"))


class Site:
    def __init__(
        self, url: str, timeout_s: float = TIMEOUT_S, patience_s: float = PATIENCE_S
    ) -> None:
        """`patience_s` is how long one request may wait for a site that says it is busy."""
        try:
            parts = urlsplit(url)
            valid = is_url(url) and bool(parts.hostname) and parts.port != 0
        except ValueError:
            valid = False
        if not valid:
            raise InputError("the site's URL must look like https://name.example.org")
        if parts.query or parts.username:
            raise InputError(
                f"give the site's URL alone, and put the token in the variable {TOKEN_VARIABLE}"
            )
        self._base = (
            f"{parts.scheme}://{parts.netloc}{parts.path.partition('/api/v1')[0].rstrip('/')}"
        )
        self._token = os.environ.get(TOKEN_VARIABLE, "").strip()
        if not (self._token.isascii() and self._token.isprintable()):
            raise InputError(f"{TOKEN_VARIABLE} has a character that no token has. Copy it again")
        self._timeout_s, self._patience_s = timeout_s, patience_s
        self._not_before_s: dict[str, float] = {}
        """By endpoint, so that a busy one delays no other."""
        self.server_s = math.nan
        """The server's own time at its last answer for entries, if it gave one."""

    def unit(self) -> Unit | None:
        """The one that the site shows its readings in, if it will say."""
        with suppress(SiteError, KeyError, TypeError):
            return unit_named(self._json("status", {})["settings"]["units"])
        return None

    def newest_entries(self, since_s: float) -> list[Record]:
        """All since a time, however far ahead they are dated. With none, the last before it."""
        for first_s, count in ((since_s, PAGE), (1, FEW)):
            query = {"find[date][$gte]": _bound("date", first_s), "find[date][$lte]": END_OF_TIME}
            page = self._get("entries", query | {"count": count})
            if entries := [entry for entry in page if math.isfinite(epoch_s(entry.get("date")))]:
                return entries
        return []

    def profiles(self) -> list[Record]:
        documents = self._get("profile", {"count": 1000})
        return [used_fields(document) for document in documents if "store" in document]

    def switches_before(self, moment_s: float) -> list[Record]:
        """The last year's profile switches, since Nightscout itself looks back so far."""
        found = self._pages("treatments", moment_s - YEAR_S, moment_s, {"find[eventType]": SWITCH})
        return [record for record in found if record.get("eventType") == SWITCH]

    def between(self, collection: str, first_s: float, last_s: float) -> list[Record]:
        """Every record in a period."""
        if collection != "devicestatus":
            return self._pages(collection, first_s, last_s, {})
        # These are large, so they come a day at a time, and most of each is dropped.
        statuses = {
            json.dumps(status): status
            for day_s in range(int(first_s), math.ceil(last_s), DAY_S)
            for own in self._pages(collection, max(day_s, first_s), min(day_s + DAY_S, last_s), {})
            if (status := link_only(own) | forecasts_only(own))
        }
        return list(statuses.values())

    def _pages(
        self, collection: str, first_s: float, last_s: float, more: dict[str, str]
    ) -> list[Record]:
        """There is no cursor, so the upper bound moves down."""
        field = TIME_FIELDS[collection]
        # Treatments are compared as text, so one written with an offset may lie a day out.
        slack_s = DAY_S if collection == "treatments" else 1
        lower, upper = _bound(field, first_s - slack_s), _bound(field, last_s + slack_s)
        found: dict[str, Record] = {}
        count = PAGE
        for _ in range(MOST_PAGES):
            query = {f"find[{field}][$gte]": lower, f"find[{field}][$lte]": upper, "count": count}
            page = self._get(collection, query | more)
            found |= {json.dumps(record, sort_keys=True): record for record in page}
            if (oldest := min(_bounds(field, page), default=upper)) < upper:
                upper = oldest
            elif len(page) < count:
                return [r for r in found.values() if first_s <= epoch_s(r.get(field)) <= last_s]
            elif (count := 2 * count) > LARGEST_PAGE:  # A whole page shares one time.
                break
        raise SiteError(f"the site's {collection} could not be paged to their end")

    def _get(self, collection: str, query: dict[str, Any]) -> list[Record]:
        if not isinstance(content := self._json(collection, query), list):
            raise SiteError(f"the site's answer for {collection} is not a list of records")
        return as_records(content)

    def _json(self, collection: str, query: dict[str, Any]) -> Any:
        url = f"{self._base}/api/v1/{collection}.json?{urlencode(query)}"
        # Raised outside the handlers, since the errors caught here may quote the URL.
        error: SiteError
        try:
            return json.loads(self._download_patiently(collection, url))
        except urllib.error.HTTPError as reply:
            reply.close()
            error = SiteError(f"the site answered {reply.code} for {collection}")
            if reply.code in (401, 403):
                remedy = f"Put a token that may read it in {TOKEN_VARIABLE}"
                if not _may_see_token(url, reply.url):
                    remedy = "It redirects to another host, which gets no token. Give that address"
                error = AccessError(f"{error}. {remedy}")
        except (OSError, HTTPException) as fault:
            cause = getattr(fault, "reason", fault)
            error = SiteError(f"the site cannot be reached ({type(cause).__name__})")
        except (RecursionError, ValueError):
            error = SiteError(f"the site's answer for {collection} is not JSON")
        raise error

    def _download_patiently(self, endpoint: str, url: str) -> bytes:
        """A busy site is asked again, and never sooner than it says."""
        deadline_s, retries = time.monotonic() + self._patience_s, 0
        while (not_before_s := self._not_before_s.get(endpoint, -math.inf)) <= deadline_s:
            time.sleep(max(0, not_before_s - time.monotonic()))
            try:
                return self._download(endpoint, url)
            except urllib.error.HTTPError as reply:
                if reply.code not in BUSY:
                    raise
                reply.close()
                asked_s = _retry_after_s(reply.headers.get("Retry-After", ""))
                if asked_s >= 0:
                    self._not_before_s[endpoint] = time.monotonic() + min(asked_s, LONGEST_WAIT_S)
                elif (again_s := time.monotonic() + 2**retries) <= deadline_s:
                    self._not_before_s[endpoint] = again_s
                else:
                    raise
                if (retries := retries + 1) > RETRIES:
                    raise
        raise SiteError(
            f"the site is busy, and has asked not to be called for {endpoint} for a while"
        )

    def _download(self, endpoint: str, url: str) -> bytes:
        request = urllib.request.Request(url)
        if self._token:  # Not in the URL, which proxies log.
            request.add_unredirected_header(TOKEN_HEADER, self._token)
        deadline, body = time.monotonic() + 3 * self._timeout_s, bytearray()
        opener = urllib.request.build_opener(_Redirects)
        with opener.open(request, timeout=self._timeout_s) as reply:
            if endpoint == "entries":
                self.server_s = _http_date_s(reply.headers.get("Date", ""))
            while chunk := reply.read1(2**16):
                body += chunk
                if time.monotonic() > deadline or len(body) > MOST_BYTES:
                    raise TimeoutError
        return bytes(body)


class _Redirects(urllib.request.HTTPRedirectHandler):
    def redirect_request(self, old: urllib.request.Request, *reply: Any) -> Any:
        new, token = super().redirect_request(old, *reply), old.get_header(TOKEN_HEADER)
        if new and token and _may_see_token(old.full_url, new.full_url):
            new.add_unredirected_header(TOKEN_HEADER, token)
        return new


def _may_see_token(asked_url: str, url: str) -> bool:
    """Only the same host and port, and never with less encryption."""
    asked, other = urlsplit(asked_url), urlsplit(url)
    return asked.netloc.lower() == other.netloc.lower() and other.scheme in (asked.scheme, "https")


def _retry_after_s(header: str) -> float:
    """It is a number of seconds, or a date. Otherwise NaN."""
    date_s = _http_date_s(header)
    return number(header) if math.isnan(date_s) else max(0, date_s - time.time())


def _http_date_s(header: str) -> float:
    with suppress(ValueError):
        return epoch_s(parsedate_to_datetime(header))
    return math.nan


def iso(seconds: float) -> str:
    return datetime.fromtimestamp(seconds, UTC).strftime("%Y-%m-%dT%H:%M:%S.000Z")


def _bound(field: str, seconds: float) -> Any:
    return int(1000 * seconds) if field == "date" else iso(seconds)


def _bounds(field: str, page: list[Record]) -> list[Any]:
    """An upper bound that still includes it, for each record. The server reads whole numbers."""
    stamps = [record.get(field) for record in page]
    if field == "date":
        return [math.ceil(stamp) for stamp in map(number, stamps) if math.isfinite(stamp)]
    return [stamp for stamp in stamps if isinstance(stamp, str)]
