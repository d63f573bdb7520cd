"""The rate that a pump delivered: its schedule, temporary rates and suspensions."""

import math
from collections import Counter
from collections.abc import Iterator

import pandas as pd

from glucast.readers.assembly.basal import Override, overridden
from glucast.readers.formats.nightscout.treatments import (
    BY_HAND,
    OFFLINE,
    RESUMES,
    STOPS,
    TEMP_BASAL,
    TEMP_BASAL_END,
    Timed,
    delivery_min,
    duration_min,
    event_of,
    is_priming,
    part,
)
from glucast.readers.parsing.json_records import Record, number

SUSPENDED_TYPES = ("PUMP_SUSPEND", "EMULATED_PUMP_SUSPEND")
STOPPED_MODES = ("SUSPENDED_BY_PUMP", "DISCONNECTED_PUMP", "DISCONNECT_PUMP")
"""AndroidAPS's other ways of being offline stop the loop, and leave the schedule running."""


def basal_u_per_h(scheduled: pd.Series, treatments: Timed, faults: Counter[str]) -> pd.Series:
    """A temporary rate that has time left goes on after a suspension."""
    temporary = [_temporary(*pair) for pair in treatments if is_temporary(pair[1])]
    faults[f"'{TEMP_BASAL}' treatments with no rate, so it is unknown while they last"] = sum(
        math.isnan(rate.share) and rate.end_s > rate.start_s for rate in temporary
    )
    if scheduled.empty:
        faults["temporary basals with no profile, so the rate between them is unknown"] = len(
            temporary
        )
    return overridden(overridden(scheduled, temporary), list(_suspensions(treatments, faults)))


def is_temporary(record: Record) -> bool:
    return record.get("eventType") in (TEMP_BASAL, TEMP_BASAL_END)


def is_pump_bolus(record: Record) -> bool:
    """Whether it has a dose that nothing marks as a pen's, or as never reaching the body."""
    by_hand = (
        record.get("eventType") in BY_HAND
        or record.get("insulinInjections")
        or record.get("isBasalInsulin")
        or record.get("pumpType") == "USER"
    )
    return number(record.get("insulin")) > 0 and not by_hand and not is_priming(record)


def _temporary(seconds: float, record: Record) -> Override:
    """One with no duration cancels the last."""
    minutes = 0 if record["eventType"] == TEMP_BASAL_END else delivery_min(record)
    span = seconds, seconds + 60 * minutes
    if record.get("reason") == "suspend" or record.get("type") in SUSPENDED_TYPES:
        return Override(*span)
    if (on_pump := part(record, "raw_rate")).get("temp") == "percent":
        # OpenAPS copies the pump's percentage of the schedule into both `rate` and `percent`.
        return Override(*span, share=max(number(on_pump.get("rate", record.get("rate"))) / 100, 0))
    delivered = number(record.get("amount")) * 60 / minutes if minutes else math.nan
    for rate in (delivered, number(record.get("absolute")), number(record.get("rate"))):
        if rate >= 0:
            return Override(*span, rate_u_per_h=rate)
    return Override(*span, share=max(1 + number(record.get("percent")) / 100, 0))


def _suspensions(treatments: Timed, faults: Counter[str]) -> Iterator[Override]:
    """A resume can be missing, so any sign that the pump is delivering also ends one."""
    stop: Record | None = None
    start_s = end_s = math.inf
    # Of a stop and a resume with one time, the file's order does not say which came first.
    ordered = sorted(treatments, key=lambda pair: (pair[0], event_of(pair[1]) in RESUMES))
    for seconds, record in ordered:
        if stop and (seconds >= end_s or _resumes(seconds, record, start_s, stop)):
            yield Override(start_s, min(seconds, end_s))
            stop = None
        if not stop and (minutes := _stopped_min(record)):
            stop, start_s, end_s = record, seconds, seconds + 60 * minutes
    if stop:
        faults["suspensions with no end, taken to last"] += math.isinf(end_s)
        yield Override(start_s, end_s)


def _stopped_min(record: Record) -> float:
    """For how long it stops the pump: 0 if it does not, and infinite if until further notice."""
    event, minutes = event_of(record), duration_min(record)
    if event == OFFLINE and (mode := record.get("mode") or record.get("reason")) in STOPPED_MODES:
        # While the pump's own stop lasts, its duration is the largest number there is, or none.
        is_open = mode == "SUSPENDED_BY_PUMP" and (not minutes or minutes > delivery_min(record))
        return math.inf if is_open else delivery_min(record)
    if event in STOPS:
        return minutes or math.inf
    # Loop fills in a suspension's duration only once it has ended.
    is_open = event == TEMP_BASAL and record.get("reason") == "suspend" and not minutes
    return math.inf if is_open else 0


def _resumes(seconds: float, record: Record, stop_s: float, stop: Record) -> bool:
    """A bolus is the pump's if it comes from the app that reported the stop, and is no pen's."""
    event = event_of(record)
    if event in RESUMES:
        return True
    if seconds <= stop_s:
        return False
    if event == event_of(stop) and event in (OFFLINE, TEMP_BASAL):  # Each replaces the last.
        return True
    if is_temporary(record):
        rate = _temporary(seconds, record)
        return rate.end_s > seconds and (rate.rate_u_per_h > 0 or rate.share > 0)
    return is_pump_bolus(record) and record.get("enteredBy") == stop.get("enteredBy")
