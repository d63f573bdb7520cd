"""HTTP requests to a Nightscout site: its token, proxies, redirects and retries.

This module takes long to import, so `site` imports it only when a site is used.
"""

import json
import math
import ssl
import time
from contextlib import closing, suppress
from email.utils import parsedate_to_datetime
from functools import cache
from http.client import HTTPException
from typing import Any, Self
from urllib.parse import unquote, urlencode, urljoin, urlsplit
from urllib.request import getproxies, proxy_bypass

import urllib3
from urllib3.exceptions import HTTPError, InvalidHeader, MaxRetryError

from glucast.errors import error_chain
from glucast.readers.formats.nightscout.client.errors import TOKEN_VARIABLE, AccessError, SiteError
from glucast.readers.parsing.json_records import epoch_s

TOKEN_HEADER = "Api-secret"  # The token is not put in the URL, which proxies log.
BUSY_STATUSES = (429, 502, 503, 504)
MOST_RETRIES = 4
LONGEST_RETRY_AFTER_S = 900
MOST_REDIRECTS = 10
MOST_BYTES = 2**27
CHUNK_BYTES = 2**16


class Connection:
    """Fetches JSON from a site's endpoints. Several threads may use it at once."""

    def __init__(self, base_url: str, token: str, timeout_s: float, patience_s: float) -> None:
        self._base_url = base_url
        self._token = token
        self._timeout_s = timeout_s
        self._patience_s = patience_s
        self._busy_until_s: dict[str, float] = {}
        """By endpoint, so that a busy one delays no other. The clock is `time.monotonic`."""
        self.server_s = math.nan
        """The server's own time at its last answer for entries, if it gave one."""

    def get_json(self, endpoint: str, query: dict[str, Any]) -> Any:
        """Return an endpoint's decoded answer, or raise `SiteError`."""
        url = f"{self._base_url}/api/v1/{endpoint}.json?{urlencode(query)}"
        try:
            return json.loads(self._download(endpoint, url))
        except SiteError:
            raise  # An `AccessError` is also a `ValueError`.
        except (HTTPError, OSError) as error:
            message = f"the site cannot be reached ({_cause_name(error)})"
        except (RecursionError, ValueError):
            message = f"the site's answer for {endpoint} is not JSON"
        # Outside the handlers, so that no traceback shows their errors, which may quote the URL.
        raise SiteError(message)

    def _download(self, endpoint: str, url: str) -> bytes:
        """Follow any redirects, and return the body of the last answer.

        urllib3 could follow them itself, but it would keep one proxy for every host, and would drop
        the token on the way from http to https.
        """
        retry = _RetryWhileBusy.until(time.monotonic() + self._patience_s)
        self._wait_while_busy(endpoint, retry.deadline_s)
        may_send_token = True
        for _ in range(MOST_REDIRECTS + 1):
            headers = {TOKEN_HEADER: self._token} if self._token and may_send_token else {}
            with (
                _pool_for(url) as pool,
                closing(self._request(pool, url, headers, retry)) as response,
            ):
                location = response.get_redirect_location()
                if not location:
                    self._check_status(endpoint, response, retry, may_send_token)
                    if endpoint == "entries":
                        self.server_s = _http_date_s(response.headers.get("Date", ""))
                    return self._read_body(response)
            next_url = urljoin(url, location)
            may_send_token = may_send_token and _may_share_token(url, next_url)
            url = next_url
        raise SiteError(f"the site redirects in a circle for {endpoint}")

    def _wait_while_busy(self, endpoint: str, deadline_s: float) -> None:
        """Keep to the `Retry-After` that an earlier request to this endpoint gave up on."""
        busy_until_s = self._busy_until_s.get(endpoint, -math.inf)
        if busy_until_s > deadline_s:
            raise _busy_error(endpoint)
        if (wait_s := busy_until_s - time.monotonic()) > 0:
            time.sleep(wait_s)

    def _request(
        self, pool: urllib3.PoolManager, url: str, headers: dict[str, str], retry: urllib3.Retry
    ) -> urllib3.BaseHTTPResponse:
        return pool.request(
            "GET",
            url,
            headers=headers,
            timeout=self._timeout_s,
            retries=retry,
            redirect=False,
            preload_content=False,
        )

    def _check_status(
        self,
        endpoint: str,
        response: urllib3.BaseHTTPResponse,
        retry: urllib3.Retry,
        may_send_token: bool,
    ) -> None:
        """Raise an error unless the answer is a success, and note any `Retry-After`."""
        if 200 <= response.status < 300:
            return
        if response.status in BUSY_STATUSES and (wait_s := retry.get_retry_after(response)):
            self._busy_until_s[endpoint] = time.monotonic() + wait_s
            raise _busy_error(endpoint)
        message = f"the site answered {response.status} for {endpoint}"
        if response.status not in (401, 403):
            raise SiteError(message)
        if may_send_token:
            raise AccessError(f"{message}. Put a token that may read it in {TOKEN_VARIABLE}")
        raise AccessError(
            f"{message}. It redirects to another host, which gets no token. Give that address"
        )

    def _read_body(self, response: urllib3.BaseHTTPResponse) -> bytes:
        """Read an answer, but give up on one that trickles in or never ends."""
        deadline_s = time.monotonic() + 3 * self._timeout_s
        body = bytearray()
        while chunk := response.read1(CHUNK_BYTES):
            body += chunk
            if time.monotonic() > deadline_s or len(body) > MOST_BYTES:
                raise TimeoutError
        return bytes(body)


class _RetryWhileBusy(urllib3.Retry):
    """urllib3's retries for a busy site, which stop when the next wait would pass a deadline."""

    deadline_s = math.inf

    @classmethod
    def until(cls, deadline_s: float) -> Self:
        """Return the retries for a request that may wait until a time on the monotonic clock."""
        retry = cls(
            total=MOST_RETRIES,
            status_forcelist=BUSY_STATUSES,
            backoff_factor=1,
            retry_after_max=LONGEST_RETRY_AFTER_S,
            raise_on_status=False,
        )
        retry.deadline_s = deadline_s
        return retry

    def new(self, **changes: Any) -> Self:
        """Copy these retries, as urllib3 does after each attempt."""
        retry = super().new(**changes)
        retry.deadline_s = self.deadline_s
        return retry

    def get_retry_after(self, response: urllib3.BaseHTTPResponse) -> float | None:
        """Return the wait that an answer asks for. A header that cannot be read asks for none."""
        with suppress(InvalidHeader):
            return super().get_retry_after(response)
        return None

    def increment(self, *arguments: Any, **options: Any) -> Self:
        """Count a failed attempt, or raise an error if there is to be no other."""
        if error := options.get("error"):
            raise error  # Only a busy site is asked again, not one that cannot be reached.
        retry = super().increment(*arguments, **options)
        if (response := options.get("response")) is not None:
            response.close()  # Otherwise urllib3 reads it to its end, however long that takes.
            wait_s = retry.get_retry_after(response) or retry.get_backoff_time()
            if time.monotonic() + wait_s >= self.deadline_s:
                # urllib3 catches this, and returns the busy answer.
                raise MaxRetryError(pool=None, url=None)  # type: ignore[arg-type]
        return retry


def _busy_error(endpoint: str) -> SiteError:
    return SiteError(f"the site is busy, and has asked not to be called for {endpoint} for a while")


def _pool_for(url: str) -> urllib3.PoolManager:
    """Return a pool that reaches a URL, through any proxy that the system's settings name.

    Each request gets a new one, since a server may drop a connection that waits for the next poll.
    """
    parts = urlsplit(url)
    ssl_context = _ssl_context() if parts.scheme == "https" else None
    proxy_url = getproxies().get(parts.scheme)
    if not proxy_url or proxy_bypass(parts.netloc):
        return urllib3.PoolManager(ssl_context=ssl_context)
    proxy = urllib3.util.parse_url(proxy_url if "://" in proxy_url else f"http://{proxy_url}")
    login = urllib3.make_headers(proxy_basic_auth=unquote(proxy.auth)) if proxy.auth else {}
    return urllib3.ProxyManager(proxy.url, proxy_headers=login, ssl_context=ssl_context)


@cache
def _ssl_context() -> ssl.SSLContext:
    """Load the system's certificates once, since that takes longer than all the rest of a poll."""
    return ssl.create_default_context()


def _may_share_token(url: str, next_url: str) -> bool:
    """Tell whether a redirect stays on the same host and port, with no less encryption."""
    old, new = urlsplit(url), urlsplit(next_url)
    return old.netloc.lower() == new.netloc.lower() and new.scheme in (old.scheme, "https")


def _cause_name(error: Exception) -> str:
    """Name the system's error that lies behind urllib3's, such as `ConnectionRefusedError`."""
    for cause in error_chain(error):
        if isinstance(cause, OSError | HTTPException):
            return type(cause).__name__
    return type(error).__name__


def _http_date_s(header: str) -> float:
    with suppress(ValueError):
        return epoch_s(parsedate_to_datetime(header))
    return math.nan
