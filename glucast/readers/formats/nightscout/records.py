"""Parsing each of Nightscout's records by itself, whichever collection it belongs to.

This is the slow part of reading a site, and it needs no other record. So `glucast watch` parses a
record once and keeps the result, and at each poll only `log.build_log` goes through them all.
"""

import math
from typing import NamedTuple

from glucast.readers.formats.nightscout.app_forecasts import forecasts_only
from glucast.readers.formats.nightscout.basal import PumpEvent, parse_pump_event
from glucast.readers.formats.nightscout.doses import Dose, parse_dose
from glucast.readers.formats.nightscout.entries import Entry, is_entry, parse_entry
from glucast.readers.formats.nightscout.fields import LoopApp, loop_app_of, unit_named, uploader_of
from glucast.readers.formats.nightscout.meals import Meal, parse_meal
from glucast.readers.formats.nightscout.profile import ProfileDocument, ProfileSwitch, parse_switch
from glucast.readers.formats.nightscout.pump import is_pump_contact, is_status, link_only
from glucast.readers.formats.nightscout.treatments import (
    has_unreadable_amount,
    reason_if_unused,
    with_usual_spelling,
)
from glucast.readers.formats.nightscout.zone import stated_offset_min
from glucast.readers.parsing.json_records import Record, epoch_s
from glucast.units import Unit

ID_KEYS = ("_id", "identifier", "syncIdentifier", "uuid")


class Treatment(NamedTuple):
    """What glucast uses of one treatment. A part that the treatment does not have is None."""

    time_s: float
    ids: tuple[str, ...]
    is_valid: bool
    """False if it was withdrawn, or has no time."""
    dose: Dose | None
    meal: Meal | None
    pump_event: PumpEvent | None
    switch: ProfileSwitch | None
    is_pump_contact: bool
    meter_unit: Unit | None
    """The unit of a meter's reading. A target's unit is ignored, since apps hard-code it."""
    utc_offset_min: float
    uploader: str
    loop_app: LoopApp | None
    has_unreadable_amount: bool
    reason_if_unused: str | None


class DeviceStatus(NamedTuple):
    """What glucast uses of one device status."""

    time_s: float
    link: Record
    """What it says about the link to the pump."""
    forecasts: Record
    """The app's own forecasts, if it has any."""


class UnknownRecord(NamedTuple):
    """A record that belongs to no collection that glucast knows."""

    time_s: float = math.nan


ParsedRecord = Entry | Treatment | DeviceStatus | ProfileDocument | UnknownRecord


def parse_record(record: Record) -> ParsedRecord:
    """Parse a record. Its fields show which collection it belongs to."""
    if is_entry(record):
        return parse_entry(record)
    if "store" in record:
        return ProfileDocument(record)
    if is_status(record):
        time_s = epoch_s(record.get("created_at"))
        return DeviceStatus(time_s, link_only(record)["pump"], forecasts_only(record))
    if "eventType" in record or "created_at" in record:
        return _parse_treatment(with_usual_spelling(record))
    return UnknownRecord()


def _parse_treatment(record: Record) -> Treatment:
    time_s = epoch_s(record.get("created_at") or record.get("date"))
    pump_event = parse_pump_event(time_s, record)
    return Treatment(
        time_s=time_s,
        ids=tuple(f"{key}={record[key]}" for key in ID_KEYS if record.get(key)),
        is_valid=record.get("isValid") is not False and not math.isnan(time_s),
        dose=parse_dose(time_s, record),
        meal=parse_meal(time_s, record),
        pump_event=pump_event,
        switch=parse_switch(time_s, record),
        is_pump_contact=is_pump_contact(pump_event, record),
        meter_unit=unit_named(record.get("units")) if record.get("glucose") else None,
        utc_offset_min=stated_offset_min(record),
        uploader=uploader_of(record),
        loop_app=loop_app_of(record),
        has_unreadable_amount=has_unreadable_amount(record),
        reason_if_unused=reason_if_unused(record),
    )
