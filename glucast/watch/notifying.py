"""Sending notifications through Apprise. Each service has a thread, so a slow one blocks nothing.

The URLs are secrets, and Apprise's log masks them only in part. So that log is turned off, and a
service is named by its scheme alone.
"""

import logging
import os
import re
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from operator import attrgetter
from typing import Any

from glucast.errors import GlucastError, InputError
from glucast.inference.faults import describe_error
from glucast.observer import Observer

URLS_VARIABLE = "GLUCAST_NOTIFY"
LEVELS = ("low", "medium", "high", "urgent")
APPRISE_TYPES = {"low": "info", "medium": "warning", "high": "failure", "urgent": "failure"}
# Apprise takes a priority only in the URL, and each service has its own words for them. These are
# the words for each of `LEVELS`, by the service's name in Apprise.
PRIORITIES = {
    "ntfy": ("low", "default", "high", "max"),
    "Pushover": ("moderate", "normal", "high", "emergency"),
    "Gotify": ("low", "normal", "high", "emergency"),
}
FIRST_RETRY_WAIT_S = 1.0
LONGEST_RETRY_WAIT_S = 60
EXPIRY_S = 1800
CLOSING_WAIT_S = 10


@dataclass(frozen=True, repr=False)
class Message:
    """A notification, with one of `LEVELS`."""

    title: str
    body: str
    level: str
    created_s: float = field(default_factory=time.monotonic)

    @property
    def rank(self) -> int:
        """A number that is higher for a more urgent message."""
        return LEVELS.index(self.level)

    @property
    def has_expired(self) -> bool:
        """Whether the message is too old to send. One at `high` or above never is."""
        return self.rank < LEVELS.index("high") and time.monotonic() > self.created_s + EXPIRY_S


class Service:
    """One Apprise URL, with a queue of messages and a thread that tries until each is taken."""

    def __init__(self, url: str, number: int, observer: Observer) -> None:
        self.name = f"service {number} ({url.partition(':')[0]})"
        self._senders = senders_by_level(url, number)
        self._observer = observer
        self._pending: dict[tuple[str, str], Message] = {}
        """By title and level."""
        self._condition = threading.Condition()
        self._is_closed = False
        threading.Thread(target=self._deliver_pending, daemon=True).start()

    def deliver(self, message: Message) -> bool:
        """Try once to deliver a message, and tell whether the service took it."""
        sender = self._senders[message.level]
        with suppress(Exception):  # The error's text could quote the URL.
            return bool(sender.notify(message.body, message.title, APPRISE_TYPES[message.level]))
        return False

    def send(self, message: Message) -> None:
        """Queue a message. It replaces any with its title and level, so the queue stays short."""
        with self._condition:
            self._pending[message.title, message.level] = message
            self._condition.notify_all()

    def close(self, wait_s: float) -> None:
        """Wait for the queue to empty, for `wait_s` at most, and then end the thread."""
        with self._condition:
            if not self._condition.wait_for(lambda: not self._pending, wait_s):
                self._observer.warn(f"messages that {self.name} never took: {len(self._pending)}")
            self._is_closed = True
            self._condition.notify_all()

    def _deliver_pending(self) -> None:
        retry_wait_s = 0.0  # It is 0 while the service works.
        while message := self._next_message(retry_wait_s):
            if message.has_expired:
                self._observer.warn(f"{self.name} never took a message, which is now too old")
                self._remove(message)
            elif self.deliver(message):
                if retry_wait_s:
                    self._observer.note(f"Notifications reach {self.name} again.")
                retry_wait_s = 0
                self._remove(message)
            elif retry_wait_s:
                retry_wait_s = min(2 * retry_wait_s, LONGEST_RETRY_WAIT_S)
            else:
                self._observer.warn(f"{self.name} did not take a message. Still trying")
                retry_wait_s = FIRST_RETRY_WAIT_S

    def _next_message(self, retry_wait_s: float) -> Message | None:
        """Wait for a message and return the most urgent one, or None once the service is closed.

        The wait before a retry ends early if a new message is queued.
        """
        with self._condition:
            if retry_wait_s and not self._is_closed:
                self._condition.wait(retry_wait_s)
            self._condition.wait_for(lambda: self._pending or self._is_closed)
            return None if self._is_closed else max(self._pending.values(), key=attrgetter("rank"))

    def _remove(self, message: Message) -> None:
        """Take a message out of the queue, unless a newer one has replaced it."""
        with self._condition:
            if self._pending[message.title, message.level] is message:
                del self._pending[message.title, message.level]
            self._condition.notify_all()


@dataclass(frozen=True)
class Notifier:
    """Sends each message to all of the user's services."""

    services: list[Service]

    @property
    def introduction(self) -> str:
        """A sentence that says where alarms go."""
        if not self.services:
            return f"To get alarms on a phone, set {URLS_VARIABLE}."
        return f"Alarms go to {', '.join(service.name for service in self.services)}."

    def test(self, remark: str) -> str:
        """Deliver a test message now, and return what to tell the user, or raise an error."""
        if not self.services:
            raise InputError(
                f"{URLS_VARIABLE} is not set. Give it Apprise URLs, with spaces between"
            )
        message = Message("glucast: test", f"This is a test. {remark}", "medium")
        failed_names = [service.name for service in self.services if not service.deliver(message)]
        if failed_names:
            raise GlucastError(f"the test message did not reach {', '.join(failed_names)}")
        return f"A test message was sent. {self.introduction}"

    def send(self, message: Message) -> None:
        """Queue a message for every service, and return at once."""
        for service in self.services:
            service.send(message)

    @contextmanager
    def notify_on_error(self) -> Iterator[None]:
        """Send an urgent message if an error ends the watch.

        Without it, the user could not tell a stopped watch from a night with no alarms.
        """
        try:
            yield
        except Exception as error:
            body = f"No more alarms will come: {describe_error(error)}."
            self.send(Message("glucast: the watch has stopped", body, "urgent"))
            raise


@contextmanager
def notifying(observer: Observer, closing_wait_s: float = CLOSING_WAIT_S) -> Iterator[Notifier]:
    """Open a notifier for the URLs in GLUCAST_NOTIFY, of which there may be none.

    At the end, each service gets `closing_wait_s` to take the messages that are still queued.
    """
    parts = re.split(r"\s+|[,;](?=\w+://)", os.environ.get(URLS_VARIABLE, ""))
    urls = filter(None, (part.strip(",;") for part in parts))
    services = [Service(url, number, observer) for number, url in enumerate(urls, start=1)]
    try:
        yield Notifier(services)
    finally:
        for service in services:
            service.close(closing_wait_s)


def senders_by_level(url: str, number: int) -> dict[str, Any]:
    """Return an `Apprise` for each level, which sends to one URL with that level's priority.

    A priority that the URL already has is kept.
    """
    logging.getLogger("apprise").disabled = True
    import apprise

    def plugin_for(url: str) -> Any:
        if re.match(r"\w+://", url) and (plugin := apprise.Apprise.instantiate(url)) is not None:
            return plugin
        raise InputError(
            f"{URLS_VARIABLE}: URL {number} is not one that Apprise knows. Write it like "
            "ntfys://HOST/TOPIC?mode=private, with spaces between URLs"
        )

    urls = dict.fromkeys(LEVELS, url)
    priorities = PRIORITIES.get(str(plugin_for(url).service_name))
    if priorities and not re.search(r"[?&]priority=", url, re.IGNORECASE):
        separator = "&" if "?" in url else "?"
        for level, priority in zip(LEVELS, priorities, strict=True):
            urls[level] = f"{url}{separator}priority={priority}"
    return {level: apprise.Apprise([plugin_for(urls[level])]) for level in LEVELS}
