"""How long a pump had not answered, according to Nightscout's device status and treatments."""

import math
import re
from bisect import bisect_left
from collections import deque
from typing import NamedTuple

import numpy as np
import pandas as pd

from glucast.arrays import Floats
from glucast.readers.formats.nightscout.basal import PumpEvent
from glucast.readers.formats.nightscout.fields import nested_object, time_series
from glucast.readers.formats.nightscout.treatments import LOOP_OFFLINE
from glucast.readers.log import DAY_S, no_events
from glucast.readers.parsing.json_records import Record, as_number, epoch_s

STATUS_KEYS = ("pump", "uploader", "uploaderBattery", "loop", "openaps")
PUMP_APPS = re.compile("loop|trio|aps|tconnectsync", re.IGNORECASE)
APPS_THAT_STAMP_ONLY_CHANGES = re.compile("trio|iaps|freeaps", re.IGNORECASE)
LINK_FAILURE = re.compile("pump ?data|connect|communicat", re.IGNORECASE)
LINK_FAILURE_BADGE = re.compile("signal loss|no data|comms issue", re.IGNORECASE)
ISO_TIME = re.compile(r"\d{4}-\d\d-\d\dT[\d:.]+(Z|[+-]\d\d:?\d\d)")
FULL_POD_U = (50, 0xDEAD_BEEF)  # What stands for the reservoir's level until a pod has under 50 U.
RECENT_LEVELS = 4
LONGEST_LOSS_S = 30 * DAY_S  # An app that reports an earlier date has never had contact.


class PumpStatus(NamedTuple):
    """What one device status says about the link to the pump."""

    time_s: float
    link: Record
    """The object that `link_only` puts under `pump`."""


class Evidence(NamedTuple):
    """A sign that the pump answered, or an app's report that it did not."""

    time_s: float
    last_contact_s: float
    is_failure: bool = False


def is_status(record: Record) -> bool:
    """Tell whether a record belongs to the collection `devicestatus`."""
    return "eventType" not in record and any(key in record for key in STATUS_KEYS)


def link_only(status: Record) -> Record:
    """Cut a device status down to what tells of the link. Cutting it again changes nothing.

    Under `pump`, the result has `lostSince` if the app reports a failure. Otherwise it has what
    changes when the pump answers: `clock`, `reservoir`, and `enacted`, the last command's time.
    """
    link: Record = {}
    if lost_since := _lost_since(status):
        link = {"lostSince": lost_since}
    elif nested_object(status, "pump"):
        link = {
            "clock": _last_answer_stamp(status),
            "reservoir": _reservoir_u(status),
            "enacted": _last_command_stamp(status),
        }
    link = {key: value for key, value in link.items() if value is not None}
    return {"created_at": status.get("created_at"), "pump": link}


def is_pump_contact(event: PumpEvent | None, record: Record) -> bool:
    """Tell whether an app read a treatment from the pump, rather than someone typing it in."""
    if event is None or (event.event == LOOP_OFFLINE and not event.is_pump_bolus):
        return False
    is_from_app = PUMP_APPS.search(str(event.entered_by))
    return bool(is_from_app or record.get("pumpId") or record.get("isSMB"))


def silence_min(
    statuses: list[PumpStatus], contacts_s: list[float], readings_s: Floats
) -> pd.Series:
    """Return how long the pump had not answered, at each record from the first useful status on.

    `contacts_s` has the times of the treatments that were read from the pump, in order. An app's
    own report of a failure outranks earlier signs of contact, from the time of that report on.
    """
    statuses = [status for status in statuses if math.isfinite(status.time_s)]
    evidence = _evidence_in(sorted(statuses, key=lambda status: status.time_s))
    if not evidence:
        return no_events()
    first_s = evidence[0].time_s
    # Of the treatments before the first status, only the last can matter.
    contacts_s = contacts_s[max(bisect_left(contacts_s, first_s) - 1, 0) :]
    evidence = sorted(evidence + [Evidence(time_s, time_s) for time_s in contacts_s])

    last_contacts_s = [math.inf]
    for sign in evidence:
        if sign.is_failure:
            last_contacts_s.append(min(last_contacts_s[-1], sign.last_contact_s))
        else:
            last_contacts_s.append(sign.last_contact_s)

    evidence_s = [sign.time_s for sign in evidence]
    times_s = np.concatenate([readings_s, evidence_s, [status.time_s for status in statuses]])
    times_s = np.unique(times_s[times_s >= first_s])
    silence_s = times_s - np.array(last_contacts_s)[np.searchsorted(evidence_s, times_s, "right")]
    return time_series(times_s, (silence_s / 60).round())


def _evidence_in(statuses: list[PumpStatus]) -> list[Evidence]:
    """Find the reported failures, and the statuses that show a new answer from the pump.

    An uploader goes on repeating the pump's last answer, so only a new value is contact. A time
    stamp may be on any clock. A reservoir level comes round again after a refill, and several rigs
    may each repeat their own, so a level is new unless it is among the last few.
    """
    evidence = []
    earlier_stamps: set[tuple[str, str]] = set()
    recent_levels_u: deque[float] = deque(maxlen=RECENT_LEVELS)
    for time_s, link in statuses:
        if "lostSince" in link:
            since_s = epoch_s(link["lostSince"])
            is_believable = 0 <= time_s - since_s <= LONGEST_LOSS_S
            evidence.append(Evidence(time_s, since_s if is_believable else time_s, is_failure=True))
            continue
        stamps = {(key, link[key]) for key in ("clock", "enacted") if key in link}
        has_new_stamp = not stamps <= earlier_stamps
        earlier_stamps |= stamps
        has_new_level = "reservoir" in link and link["reservoir"] not in recent_levels_u
        if has_new_level:
            recent_levels_u.append(link["reservoir"])
        if has_new_stamp or has_new_level:
            evidence.append(Evidence(time_s, time_s))
    return evidence


def _lost_since(status: Record) -> object:
    """Return when the link was lost, if the app reports that.

    Loop's time stamp keeps advancing while the pump is silent, so its failure reason is read.
    """
    pump = nested_object(status, "pump")
    reason = str(nested_object(status, "loop").get("failureReason"))
    if "pumpDataTooOld" in reason and (date := ISO_TIME.search(reason)):
        return date[0]
    badge = str(pump.get("reservoir_display_override"))
    if LINK_FAILURE.search(reason) or LINK_FAILURE_BADGE.search(badge):
        return status.get("created_at")
    return pump.get("lostSince")


def _last_answer_stamp(status: Record) -> str:
    """Return when the pump last answered. Beside a `status`, `clock` may be the upload's time."""
    stamp = nested_object(status, "pump", "status").get("timestamp") or status["pump"].get("clock")
    if not stamp or _cannot_show_contact(status):
        return str(status.get("created_at"))
    return str(stamp)


def _cannot_show_contact(status: Record) -> bool:
    """Tell whether this status would stay the same even if the pump answered.

    Trio updates its time stamp only when the pump's state changes. The other signs of contact are
    the reservoir's level and new commands. A stopped pump gives neither, and nor does a full pod in
    open loop.
    """
    if not APPS_THAT_STAMP_ONLY_CHANGES.search(str(status.get("device"))):
        return False
    is_stopped = nested_object(status, "pump", "status").get("suspended") is True
    has_level = _reservoir_u(status) not in (None, *FULL_POD_U)
    return is_stopped or not (has_level or nested_object(status, "openaps", "enacted"))


def _reservoir_u(status: Record) -> float | None:
    level_u = as_number(nested_object(status, "pump").get("reservoir"))
    return level_u if level_u >= 0 else None


def _last_command_stamp(status: Record) -> str | None:
    """Return when the pump last took a command. OpenAPS, and Trio after it, misspell `received`."""
    for app in ("openaps", "loop"):
        command = nested_object(status, app, "enacted")
        stamp = command.get("timestamp") or command.get("deliverAt")
        if stamp and True in (command.get("received"), command.get("recieved")):
            return str(stamp)
    stamp = nested_object(status, "pump").get("enacted")
    return str(stamp) if stamp else None
