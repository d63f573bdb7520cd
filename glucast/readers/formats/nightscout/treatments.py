"""Nightscout's treatments: doses and meals, as each uploader writes them."""

import math
import re
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

import pandas as pd

from glucast.readers.log import ExtendedBolus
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
SAME_DOSE_S = 5
BACK_DATED_S = 600
LONGEST_MIN = 7 * 24 * 60
MINUTE_MS = 60_000
PORTION_MIN = 15
LONG_ACTING = re.compile(
    "lantus|levemir|toujeo|basaglar|semglee|tresiba|glargine|detemir|degludec"
    "|insulatard|protaphane|isophane|nph"
)
RAPID = re.compile(
    "fiasp|afrezza|apidra|novorapid|novolog|humalog|lyumjev|admelog|actrapid"
    "|lispro|aspart|glulisine|unknown"
)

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
        seconds = epoch_s(record.get("created_at"))
        if record.get("isValid") is False or math.isnan(seconds):
            faults["treatments that were withdrawn or have no time, left out"] += 1
        elif ids & seen:
            faults["duplicate treatments, left out"] += 1
        else:
            seen |= ids
            kept.append((seconds, record))
    return sorted(kept, key=lambda pair: pair[0])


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
            if LONG_ACTING.search(name):
                long_u += units
            elif not RAPID.search(name):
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
