"""Sending messages through Apprise. Each service has a thread, so that nothing waits for one.

The URLs are secrets, and Apprise's log masks them only in part. So that log is off, and a service
is named by its scheme alone.
"""

import logging
import os
import re
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from typing import Any

from glucast.errors import GlucastError, InputError
from glucast.inference.faults import described
from glucast.observer import Observer

VARIABLE = "GLUCAST_NOTIFY"
LEVELS = ("low", "medium", "high", "urgent")
TYPES = ("info", "warning", "failure", "failure")
# Apprise takes a priority only in the URL, and each service has its own words. By its name there.
PRIORITIES = {
    "ntfy": ("low", "default", "high", "max"),
    "Pushover": ("moderate", "normal", "high", "emergency"),
    "Gotify": ("low", "normal", "high", "emergency"),
}
FIRST_WAIT_S, LONGEST_WAIT_S = 1.0, 60
STALE_S = 1800
"""A message below `high` is then given up. The others never are."""
PARTING_S = 10


@dataclass(frozen=True, repr=False)
class Message:
    title: str
    body: str
    level: str
    made_s: float = field(default_factory=time.monotonic)

    @property
    def rank(self) -> int:
        return LEVELS.index(self.level)


class Service:
    def __init__(self, url: str, number: int, observer: Observer) -> None:
        self._by_level = opened_by_level(url, number)
        self.name = f"service {number} ({url.partition(':')[0]})"
        self._observer, self._changed, self._closed = observer, threading.Condition(), False
        self._waiting: dict[tuple[str, str], Message] = {}
        threading.Thread(target=self._work, daemon=True).start()

    def deliver(self, message: Message) -> bool:
        with suppress(Exception):  # Its text could quote the URL.
            sender, kind = self._by_level[message.rank], TYPES[message.rank]
            return bool(sender.notify(message.body, message.title, kind))
        return False

    def send(self, message: Message) -> None:
        """It replaces one with its title and level that still waits, so few ever do."""
        with self._changed:
            self._waiting[message.title, message.level] = message
            self._changed.notify_all()

    def close(self, wait_s: float) -> None:
        with self._changed:
            if not self._changed.wait_for(lambda: not self._waiting, wait_s):
                self._observer.warn(f"messages that {self.name} never took: {len(self._waiting)}")
            self._closed = True
            self._changed.notify_all()

    def _work(self) -> None:
        wait_s = 0.0
        while message := self._next(wait_s):
            is_stale = (
                message.rank < LEVELS.index("high") and time.monotonic() > message.made_s + STALE_S
            )
            if is_stale:
                self._observer.warn(f"{self.name} never took a message, which is now too old")
            elif self.deliver(message):
                if wait_s:
                    self._observer.note(f"Notifications reach {self.name} again.")
                wait_s = 0
            else:
                if not wait_s:
                    self._observer.warn(f"{self.name} did not take a message. Still trying")
                wait_s = min(2 * wait_s or FIRST_WAIT_S, LONGEST_WAIT_S)
                continue
            with self._changed:
                if self._waiting[message.title, message.level] is message:
                    del self._waiting[message.title, message.level]
                self._changed.notify_all()

    def _next(self, wait_s: float) -> Message | None:
        """The most urgent. A new one cuts the wait short."""
        with self._changed:
            if wait_s and not self._closed:
                self._changed.wait(wait_s)
            self._changed.wait_for(lambda: self._waiting or self._closed)
            return None if self._closed else max(self._waiting.values(), key=lambda own: own.rank)


@dataclass(frozen=True)
class Notifier:
    services: list[Service]

    @property
    def introduction(self) -> str:
        names = ", ".join(service.name for service in self.services)
        return f"Alarms go to {names}." if names else f"To get alarms on a phone, set {VARIABLE}."

    def test(self, remark: str) -> str:
        if not self.services:
            raise InputError(f"{VARIABLE} is not set. Give it Apprise URLs, with spaces between")
        message = Message("glucast: test", f"This is a test. {remark}", "medium")
        if failed := [own.name for own in self.services if not own.deliver(message)]:
            raise GlucastError(f"the test message did not reach {', '.join(failed)}")
        return f"A test message was sent. {self.introduction}"

    def send(self, message: Message) -> None:
        for service in self.services:
            service.send(message)

    @contextmanager
    def telling_if_it_stops(self) -> Iterator[None]:
        """Around a watch, since silence would pass for a quiet night."""
        try:
            yield
        except Exception as fault:
            body = f"No more alarms will come: {described(fault)}."
            self.send(Message("glucast: the watch has stopped", body, "urgent"))
            raise


@contextmanager
def notifying(observer: Observer, parting_s: float = PARTING_S) -> Iterator[Notifier]:
    """To the services that the environment names, if any. At the end it waits a little for them."""
    parts = re.split(r"\s+|[,;](?=\w+://)", os.environ.get(VARIABLE, ""))
    urls = [url for part in parts if (url := part.strip(",;"))]
    services = [Service(url, number, observer) for number, url in enumerate(urls, start=1)]
    try:
        yield Notifier(services)
    finally:
        for service in services:
            service.close(parting_s)


def opened_by_level(url: str, number: int) -> list[Any]:
    """An `Apprise` of this one service for each level. A priority that the URL has is kept."""
    logging.getLogger("apprise").disabled = True
    import apprise

    def service_at(url: str) -> Any:
        if re.match(r"\w+://", url) and (service := apprise.Apprise.instantiate(url)) is not None:
            return service
        raise InputError(
            f"{VARIABLE}: URL {number} is not one that Apprise knows. Write it like "
            "ntfys://HOST/TOPIC?mode=private, with spaces between URLs"
        )

    words = PRIORITIES.get(str(service_at(url).service_name))
    if words is None or re.search(r"[?&]priority=", url, re.IGNORECASE):
        urls = [url for _ in LEVELS]
    else:
        urls = [f"{url}{'&' if '?' in url else '?'}priority={word}" for word in words]
    return [apprise.Apprise([service_at(each)]) for each in urls]
