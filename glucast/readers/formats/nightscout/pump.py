"""Whether a pump was answering, by the evidence in Nightscout's device status and treatments."""

import math
import re
from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from glucast.readers.formats.nightscout.basal import is_pump_bolus, is_temporary
from glucast.readers.formats.nightscout.treatments import RESUMES, STOPS, Timed, event_of, part
from glucast.readers.log import no_events
from glucast.readers.parsing.json_records import Record, epoch_s, number, series

STATUS_PARTS = ("pump", "uploader", "uploaderBattery", "loop", "openaps")
PUMP_APPS = re.compile("loop|trio|aps|tconnectsync", re.IGNORECASE)
STAMPS_CHANGES_ONLY = re.compile("trio|iaps|freeaps", re.IGNORECASE)
LINK_FAILURE = re.compile("pump ?data|connect|communicat", re.IGNORECASE)
LINK_BADGE = re.compile("signal loss|no data|comms issue", re.IGNORECASE)
ISO_TIME = re.compile(r"\d{4}-\d\d-\d\dT[\d:.]+(Z|[+-]\d\d:?\d\d)")
FULL_POD_U = (50, 0xDEAD_BEEF)  # What stands for the level until a pod has under 50 U.
RECENT_LEVELS = 4
LONGEST_LOSS_S = 30 * 24 * 3600  # An earlier date stands for never.


class Evidence(NamedTuple):
    seconds: float
    heard_s: float
    """When the pump last answered, as far as this record shows."""
    is_failure: bool = False


def is_status(record: Record) -> bool:
    return "eventType" not in record and any(key in record for key in STATUS_PARTS)


def link_only(status: Record) -> Record:
    """A devicestatus record, cut down to what `silence_min` reads. Cut again, it stays the same.

    Under `pump` it has `lostSince` if the app reports a failure. Otherwise it has what changes
    when the pump answers: `clock`, `reservoir`, and `enacted`, the time of the last command.
    """
    link: Record = {}
    if lost_since := _lost_since(status):
        link = {"lostSince": lost_since}
    elif part(status, "pump"):
        link = {"clock": _stamp(status), "reservoir": _level_u(status), "enacted": _enacted(status)}
    known = {key: value for key, value in link.items() if value is not None}
    return {"created_at": status.get("created_at"), "pump": known}


def silence_min(statuses: list[Record], treatments: Timed, readings_s: list[float]) -> pd.Series:
    """How long the pump had not answered, at each record since the first status that tells.

    The app's own report of a failure outranks earlier signs of contact, from then on.
    """
    links = [(epoch_s(s.get("created_at")), link_only(s)["pump"]) for s in statuses]
    links = sorted((pair for pair in links if math.isfinite(pair[0])), key=lambda pair: pair[0])
    if not (evidence := list(_in_statuses(links))):
        return no_events()
    first_s = evidence[0].seconds
    evidence += [Evidence(at_s, at_s) for at_s, record in treatments if _is_from_pump(record)]
    evidence.sort()
    heard_s = [math.inf]
    for item in evidence:
        heard_s.append(min(heard_s[-1], item.heard_s) if item.is_failure else item.heard_s)
    evidence_s = [item.seconds for item in evidence]
    news_s = np.unique([*readings_s, *evidence_s, *(seconds for seconds, _ in links)])
    news_s = news_s[news_s >= first_s]
    minutes = (news_s - np.array(heard_s)[np.searchsorted(evidence_s, news_s, "right")]) / 60
    return series(list(zip(news_s, minutes.round(), strict=True)))


def _in_statuses(links: Timed) -> Iterator[Evidence]:
    """An uploader goes on repeating the pump's last answer, so only a new value is contact.

    A stamp may be on any clock. A level comes round again after a refill, and several rigs may
    each repeat their own, so it is new unless it is among the last few.
    """
    stamps: set[tuple[str, str]] = set()
    levels_u: deque[float] = deque(maxlen=RECENT_LEVELS)
    for seconds, link in links:
        if "lostSince" in link:
            since_s = epoch_s(link["lostSince"])
            is_sound = 0 <= seconds - since_s <= LONGEST_LOSS_S
            yield Evidence(seconds, since_s if is_sound else seconds, is_failure=True)
            continue
        shown = {(key, link[key]) for key in ("clock", "enacted") if key in link}
        is_new = not shown <= stamps
        stamps |= shown
        if "reservoir" in link and link["reservoir"] not in levels_u:
            levels_u.append(link["reservoir"])
            is_new = True
        if is_new:
            yield Evidence(seconds, seconds)


def _lost_since(status: Record) -> object:
    """Loop reports a failure in place of a stamp that stands still, and may say since when."""
    pump, reason = part(status, "pump"), str(part(status, "loop").get("failureReason"))
    if "pumpDataTooOld" in reason and (since := ISO_TIME.search(reason)):
        return since[0]
    if LINK_FAILURE.search(reason) or LINK_BADGE.search(
        str(pump.get("reservoir_display_override"))
    ):
        return status.get("created_at")
    return pump.get("lostSince")


def _stamp(status: Record) -> str:
    """When the pump last answered. Beside a `status`, `clock` may be only the upload's time."""
    stamp = part(status, "pump", "status").get("timestamp") or status["pump"].get("clock")
    return str(stamp if stamp and not _would_show_nothing(status) else status.get("created_at"))


def _would_show_nothing(status: Record) -> bool:
    """Whether even a pump that answers leaves no trace, so that its silence means nothing.

    Trio stamps only a change of state. That leaves the level and the commands, but a stopped pump
    has neither, nor has a full pod in open loop.
    """
    if not STAMPS_CHANGES_ONLY.search(str(status.get("device"))):
        return False
    is_stopped = part(status, "pump", "status").get("suspended") is True
    has_level = _level_u(status) not in (None, *FULL_POD_U)
    return is_stopped or not (has_level or part(status, "openaps", "enacted"))


def _level_u(status: Record) -> float | None:
    level_u = number(part(status, "pump").get("reservoir"))
    return level_u if level_u >= 0 else None


def _enacted(status: Record) -> str | None:
    """When the pump last took a command. OpenAPS, and Trio after it, misspell `received`."""
    for app in ("openaps", "loop"):
        command = part(status, app, "enacted")
        stamp = command.get("timestamp") or command.get("deliverAt")
        if stamp and True in (command.get("received"), command.get("recieved")):
            return str(stamp)
    stamp = part(status, "pump").get("enacted")
    return str(stamp) if stamp else None


def _is_from_pump(record: Record) -> bool:
    """Whether an app read it from the pump, rather than someone typing it in."""
    if not (is_temporary(record) or is_pump_bolus(record) or event_of(record) in STOPS + RESUMES):
        return False
    by_app = PUMP_APPS.search(str(record.get("enteredBy")))
    return bool(by_app or record.get("pumpId") or record.get("isSMB"))
