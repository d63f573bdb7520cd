"""A small Nightscout server on loopback, with the real one's filters and limits."""

import json
import threading
from contextlib import contextmanager
from datetime import UTC, datetime
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, urlsplit

TOKEN = "reader-0123456789abcdef"


def iso(time_s):
    """Write a time as Nightscout does."""
    return datetime.fromtimestamp(time_s, UTC).strftime("%Y-%m-%dT%H:%M:%S.000Z")


class Server(ThreadingHTTPServer):
    """The site. A test sets its attributes, to give it records or to make it fail."""

    def __init__(self):
        super().__init__(("127.0.0.1", 0), Handler)
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.collections = {"entries": [], "treatments": [], "profile": [], "devicestatus": []}
        self.token = None  # The token that it asks for.
        self.now_s = None  # The time in its answers, if not the machine's.
        self.requests = []  # The path and the headers of each request so far.
        # Answers to give before any others, as (status, headers). PATH stands for the request's.
        self.replies = []
        self.fault = None  # An HTTP status, "garbage", "hang", "hang up" or "endless".
        self.hanging = []  # The endpoints that never answer.
        self.busy = []  # The endpoints that ask not to be called for a quarter of an hour.
        self.closing = threading.Event()

    def add_readings(self, last_s, values_mgdl, step_s=300):
        """Upload evenly spaced readings, of which the last is at `last_s`."""
        self.collections["entries"] += [
            {"type": "sgv", "sgv": value, "date": int(1000 * (last_s - step_s * steps_back))}
            for steps_back, value in enumerate(values_mgdl[::-1])
        ]

    def find(self, endpoint, query):
        """Return what a query finds, newest first."""
        records = self.collections[endpoint]
        if endpoint == "status":
            return records
        if event := query.get("find[eventType]"):
            records = [record for record in records if record.get("eventType") == event]
        if endpoint != "profile":
            field, convert = ("date", int) if endpoint == "entries" else ("created_at", str)
            first, last = (convert(query[f"find[{field}][${bound}]"]) for bound in ("gte", "lte"))
            records = [record for record in records if first <= record[field] <= last]
            records.sort(key=lambda record: record[field], reverse=True)
        return records[: int(query["count"])]


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        site, url = self.server, urlsplit(self.path)
        endpoint = url.path.rpartition("/")[2].removesuffix(".json")
        site.requests.append((self.path, self.headers))
        if site.replies:
            self.answer(*site.replies.pop(0), "")
        elif endpoint in site.hanging or site.fault == "hang":
            site.closing.wait()
        elif endpoint in site.busy:
            self.answer(503, {"Retry-After": "900"}, "")
        elif site.fault == "endless":
            self.answer(200, {"Content-Length": str(10**9)}, "[" + " " * 10_000)
            site.closing.wait()
        elif site.fault != "hang up":
            self.answer_query(endpoint, dict(parse_qsl(url.query)))

    def answer_query(self, endpoint, query):
        site = self.server
        status = site.fault if isinstance(site.fault, int) else 200
        if site.token and self.headers.get("api-secret") != site.token:
            status = 401
        elif endpoint not in site.collections:
            status = 404
        if site.fault or status != 200:  # A careless server quotes the request, token and all.
            self.answer(status, {}, f"<html>{self.headers}")
        else:
            self.answer(status, {}, json.dumps(site.find(endpoint, query)))

    def answer(self, status, headers, body):
        self.send_response(status, self.headers.get("api-secret"))
        for name, value in ({"Content-Length": str(len(body.encode()))} | headers).items():
            self.send_header(name, value.replace("PATH", self.path))
        self.end_headers()
        self.wfile.write(body.encode())

    def date_time_string(self, timestamp=None):
        return super().date_time_string(self.server.now_s)

    def log_message(self, *arguments):
        """Print nothing."""


@contextmanager
def serving():
    """Run a site for the length of a block."""
    with Server() as server:
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        try:
            yield server
        finally:
            server.closing.set()
            server.shutdown()
