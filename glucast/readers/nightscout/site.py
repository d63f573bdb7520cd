"""A Nightscout site, through its REST API. No message here ever holds the token or a full URL."""

import json
import os
import time
import urllib.error
import urllib.request
from datetime import UTC, datetime
from http.client import HTTPException
from urllib.parse import urlencode, urlsplit

from glucast.errors import GlucastError, InputError
from glucast.readers.records import Record, as_records, epoch_s

TOKEN_VARIABLE = "NIGHTSCOUT_TOKEN"
TIMEOUT_S = 20
PAGE, LARGEST_PAGE, MOST_PAGES = 2000, 64_000, 5000
MOST_BYTES = 2**27
DAY_S = 24 * 3600
TIME_FIELDS = {"entries": "date", "treatments": "created_at"}


class SiteError(GlucastError):
    """The site gave no usable answer. It may do later."""


class AccessError(SiteError, InputError):
    """The site refused the token, or the lack of one."""


def is_url(source: object) -> bool:
    return str(source).lower().startswith(("http://", "https://"))


class Site:
    def __init__(self, url: str, timeout_s: float = TIMEOUT_S) -> None:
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
        self._timeout_s = timeout_s

    def profiles(self) -> list[Record]:
        return [record for record in self._get("profile", {"count": 1000}) if "store" in record]

    def between(self, collection: str, first_s: float, last_s: float) -> list[Record]:
        """Every record in a period. There is no cursor, so the upper bound moves down."""
        field = TIME_FIELDS[collection]
        # Treatments are compared as text, so one written with an offset may lie a day out.
        slack_s = DAY_S * (field == "created_at")
        found: dict[str, Record] = {}
        lower, upper, count = (
            _bound(field, first_s - slack_s),
            _bound(field, last_s + slack_s),
            PAGE,
        )
        for _ in range(MOST_PAGES):
            query = {f"find[{field}][$gte]": lower, f"find[{field}][$lte]": upper, "count": count}
            page, known = self._get(collection, query), len(found)
            found |= {json.dumps(record, sort_keys=True): record for record in page}
            stamps = [
                record[field]
                for record in page
                if isinstance(record.get(field), type(upper) | float)
            ]
            if len(found) > known and stamps:
                upper = min(stamps, key=lambda stamp: (isinstance(stamp, str), stamp))
            elif count <= len(page) and count < LARGEST_PAGE:  # A whole page shares one time.
                count *= 2
            else:
                return [r for r in found.values() if first_s <= epoch_s(r.get(field)) <= last_s]
        raise SiteError(f"the site's {collection} did not end after {MOST_PAGES} pages")

    def _get(self, collection: str, query: dict[str, int | str]) -> list[Record]:
        if token := os.environ.get(TOKEN_VARIABLE, "").strip():
            query = query | {"token": token}
        url = f"{self._base}/api/v1/{collection}.json?{urlencode(query)}"
        # Raised outside the handlers, since the errors caught here may quote the URL.
        error: SiteError
        try:
            content = json.loads(self._download(url))
            if isinstance(content, list):
                return as_records(content)
            error = SiteError(f"the site's answer for {collection} is not a list of records")
        except urllib.error.HTTPError as reply:
            reply.close()
            error = SiteError(f"the site answered {reply.code} for {collection}")
            if reply.code in (401, 403):
                error = AccessError(f"{error}. Put a token that may read it in {TOKEN_VARIABLE}")
        except (OSError, HTTPException) as fault:
            cause = getattr(fault, "reason", fault)
            error = SiteError(f"the site cannot be reached ({type(cause).__name__})")
        except (RecursionError, ValueError):
            error = SiteError(f"the site's answer for {collection} is not JSON")
        raise error

    def _download(self, url: str) -> bytes:
        deadline, body = time.monotonic() + 3 * self._timeout_s, bytearray()
        with urllib.request.urlopen(url, timeout=self._timeout_s) as reply:
            while chunk := reply.read1(2**16):
                body += chunk
                if time.monotonic() > deadline or len(body) > MOST_BYTES:
                    raise TimeoutError
        return bytes(body)


def _bound(field: str, seconds: float) -> int | str:
    if field == "date":
        return int(1000 * seconds)
    return datetime.fromtimestamp(seconds, UTC).strftime("%Y-%m-%dT%H:%M:%S.000Z")
