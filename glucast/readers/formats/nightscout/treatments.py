"""Nightscout's treatments: doses and meals, as each uploader writes them."""

import math
import re
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

import pandas as pd

from glucast.readers.log import ExtendedBolus
from glucast.readers.parsing.insulins import FAST_ACTING, LONG_ACTING
from glucast.readers.parsing.json_records import (
    Record,
    as_records,
    as_time,
    epoch_s,
    nested,
    number,
    series,
)

IDS = ("_id", "identifier", "syncIdentifier", "uuid")
AMOUNT_KEYS, WORD_KEYS = ("insulin", "carbs", "absolute", "rate", "duration"), ("eventType", "type")
BY_HAND = ("External Insulin", "Non-pump Insulin")
STOPS, RESUMES = ("Suspend Pump", "PumpSuspend"), ("Resume Pump", "PumpResume")
EFFECTIVE = ("Temp Basal", "Combo Bolus", "Profile Switch", *STOPS, *RESUMES)
WORDS = {
    own.replace(" ", "").lower(): own for own in (*EFFECTIVE, *BY_HAND, "Note", "PRIMING", "square")
}
SAME_DOSE_S = 5
BACK_DATED_S = 600
LONGEST_MIN = 7 * 24 * 60
MINUTE_MS = 60_000
PORTION_MIN = 15

Timed = list[tuple[float, Record]]
"""Records with their times in seconds, in time order."""


class Amount(NamedTuple):
    seconds: float
    size: float
    record: Record


def timed(records: list[Record], faults: Counter[str]) -> Timed:
    """Those that stand, once each."""
    seen: set[tuple[str, str]] = set()
    kept = []
    for record in records:
        ids = {(key, str(record[key])) for key in IDS if record.get(key)}
        seconds = epoch_s(record.get("created_at") or record.get("date"))
        if record.get("isValid") is False or math.isnan(seconds):
            faults["treatments that were withdrawn or have no time, left out"] += 1
        elif ids & seen:
            faults["duplicate treatments, left out"] += 1
        else:
            seen |= ids
            faults["amounts that are not numbers, left out"] += _is_unreadable(record)
            kept.append((seconds, _respelt(record)))
    return sorted(kept, key=lambda pair: pair[0])


def event_of(record: Record) -> object:
    """Some uploaders name a pump's event in a note."""
    kind = record.get("eventType")
    return str(record.get("notes")).strip() if kind == "Note" else kind


def has_effect(record: Record) -> bool:
    """Whether anything is taken from it, or its being left out is counted under another reason."""
    has_amount = any(abs(number(record.get(key))) > 0 for key in ("insulin", "carbs"))
    has_amount |= _is_unreadable(record)
    return has_amount or event_of(record) in EFFECTIVE or "insulinInjections" in record


def _is_unreadable(record: Record) -> bool:
    written = (record[key] for key in AMOUNT_KEYS if record.get(key) not in (None, ""))
    return any(math.isnan(number(value)) for value in written)


def _respelt(record: Record) -> Record:
    """With the words that are compared in their usual letter case."""
    words = {key: WORDS.get(str(record.get(key)).replace(" ", "").lower()) for key in WORD_KEYS}
    return record | {key: word for key, word in words.items() if word}


def duration_min(record: Record) -> float:
    """AndroidAPS rounds `duration` down beside the exact one, or writes it in milliseconds."""
    exact_ms, stated = (number(record.get(key)) for key in ("durationInMilliseconds", "duration"))
    if exact_ms > 0:
        return exact_ms / MINUTE_MS
    return stated / MINUTE_MS if stated >= MINUTE_MS else stated if stated > 0 else 0


def delivery_min(record: Record) -> float:
    """How long a dose, a rate or a meal takes."""
    return min(duration_min(record), LONGEST_MIN)


def insulin(
    treatments: Timed, faults: Counter[str]
) -> tuple[pd.Series, pd.Series, tuple[ExtendedBolus, ...]]:
    """The boluses, the long-acting doses and the extended boluses."""
    boluses, long_acting, extended = [], [], []
    for seconds, record in treatments:
        (rapid_u, long_u), minutes = _by_kind_u(record, faults), delivery_min(record)
        if long_u > 0:
            long_acting.append(Amount(seconds, long_u, record))
        spread_u = 0.0
        if rapid_u > 0 and record.get("type") == "PRIMING":
            faults["doses that primed the pump, left out"] += 1
        elif rapid_u > 0 and minutes and record.get("type") == "square":
            spread_u = rapid_u
        elif rapid_u > 0:
            boluses.append(Amount(seconds, rapid_u, record))
        if record.get("eventType") == "Combo Bolus" and number(record.get("relative")) > 0:
            spread_u += number(record["relative"]) * minutes / 60
        if spread_u:
            extended.append(
                ExtendedBolus(as_time(seconds), as_time(seconds + 60 * minutes), spread_u)
            )
    bolus_u, long_acting_u = (
        series([dose[:2] for dose in _once(doses, faults)]) for doses in (boluses, long_acting)
    )
    return bolus_u, long_acting_u, tuple(extended)


def carbs_g(treatments: Timed, faults: Counter[str]) -> pd.Series:
    meals = []
    for seconds, record in treatments:
        grams = number(record.get("carbs"))
        # It may be food left uneaten, or food that was absorbed sooner than the app expected.
        faults["negative carbohydrate entries, left out, so less may have been eaten"] += grams < 0
        if grams > 0:
            meals.append(Amount(seconds, grams, record))
            typed_s = epoch_s(record.get("creation_date") or record.get("userEnteredAt"))
            faults["meals typed in later, and taken as known at their time"] += (
                typed_s > seconds + BACK_DATED_S
            )
    return series([portion for meal in _once(meals, faults) for portion in _portions(meal)])


def _by_kind_u(record: Record, faults: Counter[str]) -> tuple[float, float]:
    """Rapid and long-acting insulin. xDrip names each injection, and `insulin` is their sum."""
    listed_u = long_u = 0.0
    for injection in as_records(nested(record.get("insulinInjections"))):
        name, units = str(injection.get("insulin")).lower(), number(injection.get("units"))
        if units > 0:
            listed_u += units
            if re.search(LONG_ACTING, name):
                long_u += units
            elif not re.search(f"{FAST_ACTING}|unknown", name):
                faults["injections of an insulin that glucast does not know, taken as boluses"] += 1
    total_u = number(record.get("insulin"))
    return round((total_u if total_u > 0 else listed_u) - long_u, 6), long_u


def _portions(meal: Amount) -> Iterator[tuple[float, float]]:
    """AndroidAPS counts a meal with a duration as whole grams every 15 minutes."""
    seconds, left_g, record = meal
    times_a_dose = number(record.get("insulin")) > 0 or record.get("eventType") == "Combo Bolus"
    count = 1 if times_a_dose else max(1, int(delivery_min(record) // PORTION_MIN))
    for done in range(count):
        grams = left_g if done == count - 1 else math.floor(left_g / (count - done) + 0.5)
        if grams > 0:
            yield seconds + 60 * PORTION_MIN * done, min(grams, left_g)
        left_g = max(left_g - grams, 0)


def _once(amounts: list[Amount], faults: Counter[str]) -> list[Amount]:
    """The same amount within seconds was uploaded twice, unless Loop has named both entries."""
    last: dict[float, Amount] = {}
    kept = []
    for amount in amounts:
        other = last.get(amount.size)
        if (
            other
            and amount.seconds - other.seconds <= SAME_DOSE_S
            and not all(own.record.get("syncIdentifier") for own in (amount, other))
        ):
            faults["duplicate treatments, left out"] += 1
        else:
            last[amount.size] = amount
            kept.append(amount)
    return kept
