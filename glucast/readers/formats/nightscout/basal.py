"""The basal rate that a pump delivered: its schedule, temporary rates and suspensions."""

import math
from collections import Counter
from typing import NamedTuple

import pandas as pd

from glucast.readers.assembly.basal import Override, apply_overrides
from glucast.readers.formats.nightscout.fields import nested_object
from glucast.readers.formats.nightscout.treatments import (
    INJECTION_EVENTS,
    LOOP_OFFLINE,
    RESUME_EVENTS,
    STOP_EVENTS,
    TEMP_BASAL,
    TEMP_BASAL_END,
    delivery_min,
    duration_min,
    event_of,
    is_priming,
)
from glucast.readers.parsing.json_records import Record, as_number

SUSPENDED_TYPES = ("PUMP_SUSPEND", "EMULATED_PUMP_SUSPEND")
STOPPED_MODES = ("SUSPENDED_BY_PUMP", "DISCONNECTED_PUMP", "DISCONNECT_PUMP")
"""AndroidAPS's other ways of being offline stop the loop, and leave the schedule running."""


class PumpEvent(NamedTuple):
    """A treatment that sets the basal rate, or that can start or end a suspension."""

    time_s: float
    event: str
    entered_by: object
    temporary_rate: Override | None
    stop_min: float
    """For how long it stops the pump: 0 if it does not, and infinite if until further notice."""
    is_pump_bolus: bool


def parse_pump_event(time_s: float, record: Record) -> PumpEvent | None:
    """Read what a treatment says about the pump's delivery, if anything."""
    event, is_bolus = event_of(record), _is_pump_bolus(record)
    is_temporary = event in (TEMP_BASAL, TEMP_BASAL_END)
    if not (is_temporary or is_bolus or event in (LOOP_OFFLINE, *STOP_EVENTS, *RESUME_EVENTS)):
        return None
    rate = _temporary_rate(time_s, record) if is_temporary else None
    return PumpEvent(time_s, event, record.get("enteredBy"), rate, _stop_min(record), is_bolus)


def basal_u_per_h(scheduled: pd.Series, events: list[PumpEvent], faults: Counter[str]) -> pd.Series:
    """Return the delivered rate. A temporary rate that has time left goes on after a suspension."""
    rates = [event.temporary_rate for event in events if event.temporary_rate]
    faults[f"'{TEMP_BASAL}' treatments with no rate, so it is unknown while they last"] = sum(
        rate.end_s > rate.start_s for rate in rates if math.isnan(rate.share)
    )
    if scheduled.empty:
        faults["temporary basals with no profile, so the rate between them is unknown"] = len(rates)
    basal = apply_overrides(scheduled, rates)
    if any(event.stop_min for event in events):
        return apply_overrides(basal, _suspensions(events, faults))
    return basal


def _is_pump_bolus(record: Record) -> bool:
    """Tell whether a treatment has a dose that is not marked as an injection or as priming."""
    is_injection = (
        record.get("eventType") in INJECTION_EVENTS
        or record.get("insulinInjections")
        or record.get("isBasalInsulin")
        or record.get("pumpType") == "USER"
    )
    return as_number(record.get("insulin")) > 0 and not is_injection and not is_priming(record)


def _temporary_rate(time_s: float, record: Record) -> Override:
    """Read a temporary rate. One with no duration cancels the one before."""
    minutes = 0 if record["eventType"] == TEMP_BASAL_END else delivery_min(record)
    end_s = time_s + 60 * minutes
    if record.get("reason") == "suspend" or record.get("type") in SUSPENDED_TYPES:
        return Override(time_s, end_s, rate_u_per_h=0)
    raw_rate = nested_object(record, "raw_rate")
    if raw_rate.get("temp") == "percent":
        # OpenAPS copies the pump's percentage of the schedule into both `rate` and `percent`.
        percentage = as_number(raw_rate.get("rate", record.get("rate")))
        return Override(time_s, end_s, share=max(percentage / 100, 0))
    delivered_u_per_h = as_number(record.get("amount")) * 60 / minutes if minutes else math.nan
    for rate in (
        delivered_u_per_h,
        as_number(record.get("absolute")),
        as_number(record.get("rate")),
    ):
        if rate >= 0:
            return Override(time_s, end_s, rate_u_per_h=rate)
    return Override(time_s, end_s, share=max(1 + as_number(record.get("percent")) / 100, 0))


def _stop_min(record: Record) -> float:
    event, minutes = event_of(record), duration_min(record)
    mode = record.get("mode") or record.get("reason")
    if event == LOOP_OFFLINE and mode in STOPPED_MODES:
        # While a stop by the pump itself is still going on, its duration is missing or huge.
        has_no_end = mode == "SUSPENDED_BY_PUMP" and (not minutes or minutes > delivery_min(record))
        return math.inf if has_no_end else delivery_min(record)
    if event in STOP_EVENTS:
        return minutes or math.inf
    # Loop fills in a suspension's duration only once it has ended.
    if event == TEMP_BASAL and record.get("reason") == "suspend" and not minutes:
        return math.inf
    return 0


def _suspensions(events: list[PumpEvent], faults: Counter[str]) -> list[Override]:
    """Return the periods in which the pump was stopped."""
    suspensions = []
    stop: PumpEvent | None = None
    end_s = math.inf
    # Of a stop and a resume with one time, the file's order does not say which came first.
    for event in sorted(events, key=lambda event: (event.time_s, event.event in RESUME_EVENTS)):
        if stop and (event.time_s >= end_s or _ends_suspension(event, stop)):
            suspensions.append(Override(stop.time_s, min(event.time_s, end_s)))
            stop = None
        if not stop and event.stop_min:
            stop, end_s = event, event.time_s + 60 * event.stop_min
    if stop:
        suspensions.append(Override(stop.time_s, end_s))
        if math.isinf(end_s):
            faults["suspensions with no end, taken to last"] += 1
    return suspensions


def _ends_suspension(event: PumpEvent, stop: PumpEvent) -> bool:
    """Tell whether an event shows that the pump delivers again. A resume may never be uploaded."""
    if event.event in RESUME_EVENTS:
        return True
    if event.time_s <= stop.time_s:
        return False
    if event.event == stop.event and event.event in (LOOP_OFFLINE, TEMP_BASAL):
        return True  # Each of these replaces the one before.
    if rate := event.temporary_rate:
        return rate.end_s > rate.start_s and (rate.rate_u_per_h > 0 or rate.share > 0)
    # A bolus is this pump's only if it comes from the app that reported the stop.
    return event.is_pump_bolus and event.entered_by == stop.entered_by
