"""The kinds of Nightscout's treatments, and the fields that every kind has.

`doses`, `meals`, `basal` and `profile` each read their own part of a treatment with these.
"""

import math
import re
from collections import Counter
from typing import NamedTuple

from glucast.readers.parsing.insulins import FAST_ACTING, LONG_ACTING
from glucast.readers.parsing.json_records import Record, as_number

TEMP_BASAL = "Temp Basal"
TEMP_BASAL_END = "Temp Basal End"
COMBO_BOLUS = "Combo Bolus"
PROFILE_SWITCH = "Profile Switch"
LOOP_OFFLINE = "OpenAPS Offline"
OVERRIDE = "Temporary Override"
INJECTION_EVENTS = ("External Insulin", "Non-pump Insulin")
STOP_EVENTS = ("Suspend Pump", "PumpSuspend", "Basal Suspension")
RESUME_EVENTS = ("Resume Pump", "PumpResume", "Basal Resume")
DELIVERY_EVENTS = (
    *(TEMP_BASAL, TEMP_BASAL_END, COMBO_BOLUS, PROFILE_SWITCH, LOOP_OFFLINE),
    *STOP_EVENTS,
    *RESUME_EVENTS,
)
"""These change what a pump delivers, even with no `insulin` field."""
PLAIN_EVENTS = (
    *("", "<none>", "Bolus", "SMB", "Meal Bolus", "Snack Bolus", "Correction Bolus"),
    *("Bolus Wizard", "Carb Correction", "Carbs", "Meal", "BG Check", "Temporary Target"),
    *("Temporary Target Cancel", "Note", "Announcement", "Question", "Exercise", "Activity"),
    *("Sleep", "Alarm", "CGM Alert", "D.A.D. Alert", "Sensor Start", "Sensor Change"),
    *("Sensor Stop", "Site Change", "Insulin Change", "Pump Battery Change"),
)
"""These change insulin by their `insulin` field or not at all."""
KNOWN_EVENTS = frozenset((*DELIVERY_EVENTS, *INJECTION_EVENTS, *PLAIN_EVENTS, OVERRIDE))
USUAL_SPELLINGS = {
    name.replace(" ", "").lower(): name for name in (*KNOWN_EVENTS, "PRIMING", "square")
} | {"tempbasalstart": TEMP_BASAL}
AMOUNT_KEYS = ("insulin", "carbs", "absolute", "rate", "duration")
PUMP_NOTE = re.compile(r"\s*(PumpSuspend|PumpResume)(\s+\d+)?\s*")  # OpenAPS adds the model.
SCHEDULE_CHANGE = re.compile("(Select|Change)BasalProfile")  # On the pump, as OpenAPS relays it.
LONGEST_QUOTED_EVENT = 40
SAME_AMOUNT_S = 5
LONGEST_DELIVERY_MIN = 7 * 24 * 60
MINUTE_MS = 60_000
DUPLICATES = "duplicate treatments, left out"


class Amount(NamedTuple):
    """A dose in units or a meal in grams, as far as is needed to recognise a duplicate."""

    time_s: float
    size: float
    has_sync_id: bool
    """Whether Loop has given the treatment its own `syncIdentifier`."""


def are_duplicates(amounts: list[Amount], faults: Counter[str]) -> list[bool]:
    """Tell which amounts were uploaded twice, and count them. They must be in time order.

    The same amount within seconds is a duplicate, unless Loop has given an id to both.
    """
    last_by_size: dict[float, Amount] = {}
    flags = []
    for amount in amounts:
        last = last_by_size.get(amount.size)
        is_duplicate = (
            last is not None
            and amount.time_s - last.time_s <= SAME_AMOUNT_S
            and not (amount.has_sync_id and last.has_sync_id)
        )
        if is_duplicate:
            faults[DUPLICATES] += 1
        else:
            last_by_size[amount.size] = amount
        flags.append(is_duplicate)
    return flags


def with_usual_spelling(record: Record) -> Record:
    """Return a copy whose `eventType` and `type` have their usual spaces and letter case."""
    record = dict(record)
    for key in ("eventType", "type"):
        letters = str(record.get(key)).replace(" ", "").lower()
        if letters in USUAL_SPELLINGS:
            record[key] = USUAL_SPELLINGS[letters]
    return record


def event_of(record: Record) -> str:
    """Return a treatment's `eventType`, or the pump's event that Trio or OpenAPS put in a note."""
    event = str(record.get("eventType") or "")
    if event in ("Note", ""):
        for key in ("_type", "notes"):
            if pump_note := PUMP_NOTE.fullmatch(str(record.get(key))):
                return pump_note[1]
    return event


def quoted_event(record: Record) -> str:
    """Quote the event for a warning. It can be any text, so it is cut to one short, plain line."""
    return repr(event_of(record)[:LONGEST_QUOTED_EVENT].replace(":", " ") or "<none>")


def duration_min(record: Record) -> float:
    """Return a treatment's duration, or 0.

    AndroidAPS rounds `duration` down and gives the exact one beside it, or writes it in
    milliseconds.
    """
    exact_ms = as_number(record.get("durationInMilliseconds"))
    if exact_ms > 0:
        return exact_ms / MINUTE_MS
    duration = as_number(record.get("duration"))
    if duration >= MINUTE_MS:
        return duration / MINUTE_MS
    return duration if duration > 0 else 0


def delivery_min(record: Record) -> float:
    """Return how long a dose, a rate or a meal takes, which is a week at most."""
    return min(duration_min(record), LONGEST_DELIVERY_MIN)


def is_switch_note(record: Record) -> bool:
    """Tell whether this is AndroidAPS's note of the schedule that the pump took after a switch.

    The schedule in it has any percentage and time shift applied.
    """
    return "originalProfileName" in record and event_of(record) == "Note"


def is_priming(record: Record) -> bool:
    """Tell whether a dose primed a pump or a pen.

    xDrip sets a pen's priming dose to 0, but leaves it among the injections.
    """
    if record.get("type") == "PRIMING":
        return True
    return str(record.get("notes")).startswith("Priming") and as_number(record.get("insulin")) == 0


def has_unreadable_amount(record: Record) -> bool:
    """Tell whether an amount is filled in with something other than a number."""
    values = (record[key] for key in AMOUNT_KEYS if record.get(key) not in (None, ""))
    return any(math.isnan(as_number(value)) for value in values)


def words_of(text: object) -> set[str]:
    """Return a text's words in lower case, without any numbers."""
    return set(re.findall(r"[^\W\d]+", text.lower())) if isinstance(text, str) else set()


def is_long_acting_word(word: str) -> bool:
    """Tell whether the whole word names a long-acting insulin. `lentils` only starts like one."""
    return bool(re.fullmatch(LONG_ACTING, word))


def reason_if_unused(record: Record) -> str | None:
    """Return the warning for a treatment from which nothing is taken.

    If the treatment may have changed insulin, the warning names its event.
    """
    if as_number(record.get("insulin")) < 0:
        return f"{quoted_event(record)} treatments with negative insulin, left out"
    if _is_accounted_for(record):
        return None
    if event_of(record) == OVERRIDE:
        return f"'{OVERRIDE}' treatments, which show only in the doses that Loop gave"
    if _may_change_insulin(record):
        return (
            f"{quoted_event(record)} treatments that may change insulin and are not understood, "
            "left out"
        )
    return "notes, site changes and other treatments with no dose or meal, left out"


def _is_accounted_for(record: Record) -> bool:
    """Tell whether a treatment is used, or has a warning of its own for being left out."""
    return (
        event_of(record) in DELIVERY_EVENTS
        or any(abs(as_number(record.get(key))) > 0 for key in ("insulin", "carbs"))
        or record.get("insulinInjections") not in (None, "[]", [])
        or has_unreadable_amount(record)
        or is_priming(record)
    )


def _may_change_insulin(record: Record) -> bool:
    if event_of(record) not in KNOWN_EVENTS or SCHEDULE_CHANGE.match(str(record.get("_type"))):
        return True
    if any(as_number(record.get(key)) >= 0 for key in ("absolute", "relative", "enteredinsulin")):
        return True
    if is_switch_note(record):
        return False
    # Nightscout has no field for an injection, so people type it, as in `Lantus 18`.
    notes = str(record.get("notes"))
    names_insulin = any(
        is_long_acting_word(word) or re.fullmatch(f"{FAST_ACTING}|insulin", word)
        for word in words_of(notes)
    )
    return names_insulin and bool(re.search(r"\d", notes))
