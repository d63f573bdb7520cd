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
        if site.fault == "hang":
            time.sleep(1)
        elif site.fault != "hang up":
            status = site.fault if isinstance(site.fault, int) else 200
            if query.get("token") != site.token:
                status = 401
            # A careless server quotes the request, token and all.
            body = (
                f"<html>{self.path}" if site.fault or status != 200 else self.records(name, query)
            )
            self.send_response(status, self.path)
            self.end_headers()
            self.wfile.write(body.encode())

    def records(self, name, query):
        found = self.server.collections[name]
        if field := {"entries": "date", "treatments": "created_at"}.get(name):
            kind = int if field == "date" else str
            low, high = (kind(query[f"find[{field}][${bound}]"]) for bound in ("gte", "lte"))
            found = sorted((r for r in found if low <= r[field] <= high), key=lambda r: r[field])[
                ::-1
            ]
        return json.dumps(found[: int(query["count"])])

    def log_message(self, *arguments):
        pass


class Server(ThreadingHTTPServer):
    fault = None
    token = None

    def add_readings(self, last_s, values):
        """Five minutes apart."""
        self.collections["entries"] += [
            {"type": "sgv", "sgv": value, "date": int(1000 * (last_s - 300 * back))}
            for back, value in enumerate(values[::-1])
        ]


@contextmanager
def serving():
    with Server(("127.0.0.1", 0), Handler) as server:
        server.collections = {"entries": [], "treatments": [], "profile": []}
        server.url = f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()
