"""A webhook on loopback, as Apprise's `json://` reaches it."""

import json
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

SECRET = "hunter2-secret-path"


class Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        hook, message = self.server, self.rfile.read(int(self.headers["Content-Length"]))
        hook.awake.wait()
        hook.failures -= 1
        if hook.failures < 0:
            hook.messages.append(json.loads(message))
        self.send_response(200 if hook.failures < 0 else 500)
        self.end_headers()

    def log_message(self, *arguments):
        pass


@contextmanager
def listening():
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as hook:
        hook.messages, hook.failures, hook.awake = [], 0, threading.Event()
        hook.awake.set()
        hook.url = f"json://127.0.0.1:{hook.server_port}/{SECRET}"
        threading.Thread(target=hook.serve_forever, args=[0.01], daemon=True).start()
        try:
            yield hook
        finally:
            hook.awake.set()
            hook.shutdown()
