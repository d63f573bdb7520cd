"""A small Nightscout server on loopback, with the real one's filters and limits."""

import json
import threading
import time
from contextlib import contextmanager
from datetime import UTC, datetime
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, urlsplit

TOKEN = "reader-0123456789abcdef"


def iso(seconds):
    return datetime.fromtimestamp(seconds, UTC).strftime("%Y-%m-%dT%H:%M:%S.000Z")


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        site, url = self.server, urlsplit(self.path)
        query, name = dict(parse_qsl(url.query)), url.path.rpartition("/")[2].removesuffix(".json")
        site.requests.append((self.path, self.headers.get("api-secret")))
        if site.replies:
            self.answer(*site.replies.pop(0), "")
        elif name in site.hanging:
            site.closing.wait()
        elif name in site.busy:
            self.answer(503, {"Retry-After": "900"}, "")
        elif site.fault == "hang":
            time.sleep(1)
        elif site.fault != "hang up":
            status = site.fault if isinstance(site.fault, int) else 200
            if site.token and self.headers.get("api-secret") != site.token:
                status = 401
            elif name not in site.collections:
                status = 404
            # A careless server quotes the request, token and all.
            failed = site.fault or status != 200
            self.answer(
                status, {}, f"<html>{self.headers}" if failed else self.records(name, query)
            )

    def answer(self, status, headers, body):
        self.send_response(status, self.headers.get("api-secret"))
        for name, value in headers.items():
            self.send_header(name, value.replace("PATH", self.path))
        self.end_headers()
        self.wfile.write(body.encode())

    def records(self, name, query):
        found = self.server.collections[name]
        if name == "status":
            return json.dumps(found)
        if event := query.get("find[eventType]"):
            found = [record for record in found if record.get("eventType") == event]
        if name != "profile":
            field, kind = ("date", int) if name == "entries" else ("created_at", str)
            low, high = (kind(query[f"find[{field}][${bound}]"]) for bound in ("gte", "lte"))
            found = [record for record in found if low <= record[field] <= high]
            found.sort(key=lambda record: record[field], reverse=True)
        return json.dumps(found[: int(query["count"])])

    def date_time_string(self, timestamp=None):
        return super().date_time_string(self.server.now_s)

    def log_message(self, *arguments):
        pass


class Server(ThreadingHTTPServer):
    fault = None
    token = None
    now_s = None  # The time in its answers, if not the machine's.
    hanging = busy = ()  # These name endpoints.

    def add_readings(self, last_s, values, step_s=300):
        self.collections["entries"] += [
            {"type": "sgv", "sgv": value, "date": int(1000 * (last_s - step_s * back))}
            for back, value in enumerate(values[::-1])
        ]


@contextmanager
def serving():
    with Server(("127.0.0.1", 0), Handler) as server:
        server.collections = {"entries": [], "treatments": [], "profile": [], "devicestatus": []}
        server.requests, server.replies = [], []  # Replies come first, as (status, headers).
        server.closing = threading.Event()
        server.url = f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        try:
            yield server
        finally:
            server.closing.set()
            server.shutdown()
