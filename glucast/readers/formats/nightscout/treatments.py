"""Nightscout's treatments: which of them stand, what kind each is, and the meals."""

import math
import re
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

import pandas as pd

from glucast.readers.parsing.insulins import FAST_ACTING, LONG_ACTING
from glucast.readers.parsing.json_records import Record, epoch_s, number, series

IDS = ("_id", "identifier", "syncIdentifier", "uuid")
AMOUNT_KEYS, WORD_KEYS = ("insulin", "carbs", "absolute", "rate", "duration"), ("eventType", "type")
TEMP_BASAL, TEMP_BASAL_END, COMBO_BOLUS = "Temp Basal", "Temp Basal End", "Combo Bolus"
SWITCH, OFFLINE, OVERRIDE = "Profile Switch", "OpenAPS Offline", "Temporary Override"
BY_HAND = ("External Insulin", "Non-pump Insulin")
STOPS = ("Suspend Pump", "PumpSuspend", "Basal Suspension")
RESUMES = ("Resume Pump", "PumpResume", "Basal Resume")
EFFECTIVE = (TEMP_BASAL, TEMP_BASAL_END, COMBO_BOLUS, SWITCH, OFFLINE, *STOPS, *RESUMES)
PLAIN_EVENTS = (
    *("", "<none>", "Bolus", "SMB", "Meal Bolus", "Snack Bolus", "Correction Bolus"),
    *("Bolus Wizard", "Carb Correction", "Carbs", "Meal", "BG Check", "Temporary Target"),
    *("Temporary Target Cancel", "Note", "Announcement", "Question", "Exercise", "Activity"),
    *("Sleep", "Alarm", "CGM Alert", "D.A.D. Alert", "Sensor Start", "Sensor Change"),
    *("Sensor Stop", "Site Change", "Insulin Change", "Pump Battery Change"),
)
"""These change insulin by their `insulin` field or not at all."""
KNOWN_EVENTS = frozenset((*EFFECTIVE, *BY_HAND, *PLAIN_EVENTS, OVERRIDE))
WORDS = {word.replace(" ", "").lower(): word for word in (*KNOWN_EVENTS, "PRIMING", "square")}
WORDS["tempbasalstart"] = TEMP_BASAL
PUMP_NOTE = re.compile(r"\s*(PumpSuspend|PumpResume)(\s+\d+)?\s*")  # OpenAPS adds the model.
SCHEDULE_CHANGE = re.compile("(Select|Change)BasalProfile")  # On the pump, as OpenAPS relays it.
LONGEST_NAME = 40
SAME_DOSE_S = 5
BACK_DATED_S = 600
LONGEST_MIN = 7 * 24 * 60
MINUTE_MS = 60_000
PORTION_MIN = 15
LONGEST_ABSORPTION_MIN = 24 * 60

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


def part(record: Record, *keys: str) -> Record:
    """A nested object, or an empty one."""
    for key in keys:
        record = record[key] if isinstance(record.get(key), dict) else {}
    return record


def event_of(record: Record) -> str:
    """Trio and OpenAPS name a pump's event in a note."""
    kind = str(record.get("eventType") or "")
    if kind in ("Note", ""):
        for key in ("_type", "notes"):
            if named := PUMP_NOTE.fullmatch(str(record.get(key))):
                return named[1]
    return kind


def is_known_event(record: Record) -> bool:
    return event_of(record) in KNOWN_EVENTS


def quoted_event(record: Record) -> str:
    """For a warning. It is any text at all, so it is cut short, and kept to one plain line."""
    return repr(event_of(record)[:LONGEST_NAME].replace(":", " ") or "<none>")


def is_effective_switch(record: Record) -> bool:
    """AndroidAPS notes the schedule that the pump took, with any percentage and shift applied."""
    return event_of(record) == "Note" and "originalProfileName" in record


def is_priming(record: Record) -> bool:
    """xDrip sets a pen's priming dose to 0, but leaves it among the injections."""
    emptied = number(record.get("insulin")) == 0 and str(record.get("notes")).startswith("Priming")
    return emptied or record.get("type") == "PRIMING"


def words_of(text: object) -> set[str]:
    return set(re.findall(r"[^\W\d]+", text.lower())) if isinstance(text, str) else set()


def is_long_acting_word(word: str) -> bool:
    """The whole word, or `lentils` would be one."""
    return bool(re.fullmatch(LONG_ACTING, word))


def count_unused(treatments: Timed, faults: Counter[str]) -> None:
    """Those from which nothing is taken. Any that may have changed insulin is named."""
    for _, record in treatments:
        if number(record.get("insulin")) < 0:
            faults[f"{quoted_event(record)} treatments with negative insulin, left out"] += 1
        elif _has_effect(record):
            continue
        elif event_of(record) == OVERRIDE:
            faults[f"'{OVERRIDE}' treatments, which show only in the doses that Loop gave"] += 1
        elif _may_change_insulin(record):
            faults[
                f"{quoted_event(record)} treatments that may change insulin and are not "
                "understood, left out"
            ] += 1
        else:
            faults["notes, site changes and other treatments with no dose or meal, left out"] += 1


def _has_effect(record: Record) -> bool:
    """Whether anything is taken from it, or its being left out is counted under another reason."""
    has_amount = any(abs(number(record.get(key))) > 0 for key in ("insulin", "carbs"))
    has_amount |= _is_unreadable(record) or record.get("insulinInjections") not in (None, "[]", [])
    return has_amount or event_of(record) in EFFECTIVE or is_priming(record)


def _may_change_insulin(record: Record) -> bool:
    if not is_known_event(record) or SCHEDULE_CHANGE.match(str(record.get("_type"))):
        return True
    if any(number(record.get(key)) >= 0 for key in ("absolute", "relative", "enteredinsulin")):
        return True
    if is_effective_switch(record):
        return False
    # Nightscout has no field for an injection, so people type it, as in `Lantus 18`.
    notes = str(record.get("notes"))
    names_insulin = any(
        is_long_acting_word(word) or re.fullmatch(f"{FAST_ACTING}|insulin", word)
        for word in words_of(notes)
    )
    return names_insulin and bool(re.search(r"\d", notes))


def _is_unreadable(record: Record) -> bool:
    written = (record[key] for key in AMOUNT_KEYS if record.get(key) not in (None, ""))
    return any(math.isnan(number(value)) for value in written)


def _respelt(record: Record) -> Record:
    """With the words that are compared in their usual letter case."""
    words = {key: WORDS.get(str(record.get(key)).replace(" ", "").lower()) for key in WORD_KEYS}
    return record | {key: word for key, word in words.items() if word is not None}


def duration_min(record: Record) -> float:
    """AndroidAPS rounds `duration` down beside the exact one, or writes it in milliseconds."""
    exact_ms, stated = (number(record.get(key)) for key in ("durationInMilliseconds", "duration"))
    if exact_ms > 0:
        return exact_ms / MINUTE_MS
    return stated / MINUTE_MS if stated >= MINUTE_MS else stated if stated > 0 else 0


def delivery_min(record: Record) -> float:
    """How long a dose, a rate or a meal takes."""
    return min(duration_min(record), LONGEST_MIN)


def carbs(treatments: Timed, faults: Counter[str]) -> tuple[pd.Series, pd.Series]:
    """The grams, and the absorption times in minutes of the meals that have one."""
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
    portions: list[tuple[float, float]] = []
    absorption_min: list[tuple[float, float]] = []
    for meal in once_each(meals, faults):
        meal_portions = list(_portions(meal))
        portions += meal_portions
        if 0 < (minutes := number(meal.record.get("absorptionTime"))) <= LONGEST_ABSORPTION_MIN:
            absorption_min += [(seconds, minutes) for seconds, _ in meal_portions]
        elif meal.record.get("absorptionTime"):
            faults["absorption times of meals that cannot be right, left out"] += 1
    return series(portions), series(absorption_min)


def _portions(meal: Amount) -> Iterator[tuple[float, float]]:
    """AndroidAPS counts a meal with a duration as whole grams every 15 minutes."""
    seconds, left_g, record = meal
    times_a_dose = number(record.get("insulin")) > 0 or record.get("eventType") == COMBO_BOLUS
    count = 1 if times_a_dose else max(1, int(delivery_min(record) // PORTION_MIN))
    for done in range(count):
        grams = left_g if done == count - 1 else math.floor(left_g / (count - done) + 0.5)
        if grams > 0:
            yield seconds + 60 * PORTION_MIN * done, min(grams, left_g)
        left_g = max(left_g - grams, 0)


def once_each(amounts: list[Amount], faults: Counter[str]) -> list[Amount]:
    """The same amount within seconds was uploaded twice, unless Loop has named both entries."""
    last: dict[float, Amount] = {}
    kept = []
    for amount in amounts:
        other = last.get(amount.size)
        if (
            other
            and amount.seconds - other.seconds <= SAME_DOSE_S
            and not all(entry.record.get("syncIdentifier") for entry in (amount, other))
        ):
            faults["duplicate treatments, left out"] += 1
        else:
            last[amount.size] = amount
            kept.append(amount)
    return kept
