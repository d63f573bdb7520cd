"""A webhook on loopback, which receives what Apprise sends to a `json://` URL."""

import json
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

SECRET = "hunter2-secret-path"


class Webhook(ThreadingHTTPServer):
    """The server, with the messages that it has taken and the ways in which it can fail."""

    def __init__(self):
        super().__init__(("127.0.0.1", 0), Handler)
        self.url = f"json://127.0.0.1:{self.server_port}/{SECRET}"
        self.messages = []
        self.failures = 0  # It refuses this many more messages.
        self.may_answer = threading.Event()  # While this is clear, requests hang.
        self.may_answer.set()

    def messages_titled(self, title):
        return [message for message in self.messages if message["title"] == title]


class Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        hook = self.server
        body = self.rfile.read(int(self.headers["Content-Length"]))
        hook.may_answer.wait()
        if hook.failures > 0:
            hook.failures -= 1
            self.send_response(500)
        else:
            hook.messages.append(json.loads(body))
            self.send_response(200)
        self.end_headers()

    def log_message(self, *arguments):
        """Print nothing."""


@contextmanager
def listening():
    """Run a webhook for the length of a block."""
    with Webhook() as hook:
        threading.Thread(target=hook.serve_forever, args=[0.01], daemon=True).start()
        try:
            yield hook
        finally:
            hook.may_answer.set()
            hook.shutdown()
