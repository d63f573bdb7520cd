"""What Nightscout says of a pump: the rate that it delivered, and whether it was answering."""

import math
from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from glucast.readers.assembly.basal import Override, overridden
from glucast.readers.formats.nightscout.treatments import (
    BY_HAND,
    RESUMES,
    STOPS,
    Timed,
    delivery_min,
    event_of,
)
from glucast.readers.log import no_events
from glucast.readers.parsing.json_records import Record, epoch_s, number, series

STATUS_PARTS = ("pump", "uploader", "uploaderBattery", "loop", "openaps")


def basal_u_per_h(scheduled: pd.Series, treatments: Timed, faults: Counter[str]) -> pd.Series:
    """A temporary rate that has time left goes on after a suspension."""
    temporary = [_temporary(*pair) for pair in treatments if _is_temporary(pair[1])]
    if scheduled.empty:
        faults["temporary basals with no profile, so the rate between them is unknown"] = len(
            temporary
        )
    return overridden(overridden(scheduled, temporary), list(_suspensions(treatments, faults)))


def is_status(record: Record) -> bool:
    return "eventType" not in record and any(part in record for part in STATUS_PARTS)


def link_only(status: Record) -> Record:
    """A devicestatus record, cut down to what `silence_min` reads."""
    stamp = _answered(status)
    return {"created_at": status.get("created_at"), "pump": {"clock": stamp} if stamp else {}}


def silence_min(statuses: list[Record], readings_s: list[float]) -> pd.Series:
    """How long the pump had not answered, at each status and each reading since it first did.

    An uploader goes on repeating the pump's last answer. Its time may be on any clock, so the
    pump counts as heard when that time changes.
    """
    stamps = [(epoch_s(status.get("created_at")), _answered(status)) for status in statuses]
    stamps = sorted((pair for pair in stamps if math.isfinite(pair[0])), key=lambda pair: pair[0])
    first_s: dict[str, float] = {}
    for seconds, stamp in stamps:
        if stamp:
            first_s.setdefault(stamp, seconds)
    if not first_s:
        return no_events()
    heard_s = np.array(list(first_s.values()))
    news_s = np.unique([*readings_s, *(seconds for seconds, _ in stamps)])
    news_s = news_s[news_s >= heard_s[0]]
    minutes = (news_s - heard_s[np.searchsorted(heard_s, news_s, "right") - 1]) / 60
    return series(list(zip(news_s, minutes.round(), strict=True)))


def _answered(status: Record) -> str | None:
    """When the pump last answered. Trio's and AndroidAPS's `clock` is only the upload's time."""
    if not (pump := _part(status, "pump")):
        return None
    stamp = _part(pump, "status").get("timestamp") or pump.get("clock") or status.get("created_at")
    return str(stamp)


def _part(record: Record, key: str) -> dict[str, Any]:
    return part if isinstance(part := record.get(key), dict) else {}


def _is_temporary(record: Record) -> bool:
    return record.get("eventType") == "Temp Basal"


def _temporary(seconds: float, record: Record) -> Override:
    """One with no duration cancels the last."""
    minutes = delivery_min(record)
    span = seconds, seconds + 60 * minutes
    if record.get("reason") == "suspend":
        return Override(*span)
    delivered = number(record.get("amount")) * 60 / minutes if minutes else math.nan
    for rate in (delivered, number(record.get("absolute")), number(record.get("rate"))):
        if rate >= 0:
            return Override(*span, rate_u_per_h=rate)
    return Override(*span, share=max(1 + number(record.get("percent")) / 100, 0))


def _suspensions(treatments: Timed, faults: Counter[str]) -> Iterator[Override]:
    """A resume can be missing, so any sign that the pump is delivering also ends one."""
    stop: tuple[float, Record] | None = None
    for seconds, record in treatments:
        event = event_of(record)
        if stop is None:
            stop = (seconds, record) if event in STOPS else None
        elif event in RESUMES or (seconds > stop[0] and _delivers(seconds, record, stop[1])):
            yield Override(stop[0], seconds)
            stop = None
    if stop:
        faults["suspensions with no end, taken to last"] += 1
        yield Override(stop[0], math.inf)


def _delivers(seconds: float, record: Record, stop: Record) -> bool:
    """A bolus is the pump's if it comes from the app that reported the stop, and is no pen's."""
    if _is_temporary(record):
        rate = _temporary(seconds, record)
        return rate.end_s > seconds and (rate.rate_u_per_h > 0 or rate.share > 0)
    by_hand = record.get("eventType") in BY_HAND or record.get("insulinInjections")
    same_app = record.get("enteredBy") == stop.get("enteredBy")
    return number(record.get("insulin")) > 0 and same_app and not by_hand
