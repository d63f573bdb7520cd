"""The carbohydrates in Nightscout's treatments."""

import math
from collections import Counter
from typing import NamedTuple

import pandas as pd

from glucast.readers.formats.nightscout.fields import time_series
from glucast.readers.formats.nightscout.treatments import (
    COMBO_BOLUS,
    Amount,
    are_duplicates,
    delivery_min,
)
from glucast.readers.parsing.json_records import Record, as_number, epoch_s

BACK_DATED_S = 600
PORTION_MIN = 15
LONGEST_ABSORPTION_MIN = 24 * 60


class Meal(NamedTuple):
    """The carbohydrates of one treatment, whose amount may be negative."""

    amount: Amount
    portions: list[tuple[float, float]]
    """The time and the grams of each."""
    absorption_min: float | None
    """None if no absorption time was entered, and NaN if it cannot be right."""
    was_entered_later: bool


def parse_meal(time_s: float, record: Record) -> Meal | None:
    """Read a treatment's carbohydrates, if it has any."""
    grams = as_number(record.get("carbs"))
    if math.isnan(grams) or grams == 0:
        return None
    entered_s = epoch_s(record.get("creation_date") or record.get("userEnteredAt"))
    return Meal(
        Amount(time_s, grams, bool(record.get("syncIdentifier"))),
        _portions(time_s, grams, record),
        _absorption_min(record),
        was_entered_later=entered_s > time_s + BACK_DATED_S,
    )


def read_meals(meals: list[Meal], faults: Counter[str]) -> tuple[pd.Series, pd.Series]:
    """Return the grams, and the absorption times in minutes of the meals that have one."""
    # A negative entry may be food left uneaten, or food absorbed sooner than the app expected.
    eaten = [meal for meal in meals if meal.amount.size > 0]
    negative_count = len(meals) - len(eaten)
    faults["negative carbohydrate entries, left out, so less may have been eaten"] = negative_count
    faults["meals typed in later, and taken as known at their time"] = sum(
        meal.was_entered_later for meal in eaten
    )
    duplicates = are_duplicates([meal.amount for meal in eaten], faults)
    portions_s, portions_g, absorptions_s, absorptions_min = [], [], [], []
    for meal, is_duplicate in zip(eaten, duplicates, strict=True):
        if is_duplicate:
            continue
        times_s = [time_s for time_s, _ in meal.portions]
        portions_s += times_s
        portions_g += [grams for _, grams in meal.portions]
        if meal.absorption_min is None:
            continue
        if math.isnan(meal.absorption_min):
            faults["absorption times of meals that cannot be right, left out"] += 1
        else:
            absorptions_s += times_s
            absorptions_min += [meal.absorption_min for _ in times_s]
    return time_series(portions_s, portions_g), time_series(absorptions_s, absorptions_min)


def _absorption_min(record: Record) -> float | None:
    if not record.get("absorptionTime"):
        return None
    minutes = as_number(record["absorptionTime"])
    return minutes if 0 < minutes <= LONGEST_ABSORPTION_MIN else math.nan


def _portions(time_s: float, grams: float, record: Record) -> list[tuple[float, float]]:
    """Split a meal that has a duration into whole grams every 15 minutes, as AndroidAPS does."""
    # If the treatment also has a dose, its duration is that of the dose, and not of the meal.
    has_dose = as_number(record.get("insulin")) > 0 or record.get("eventType") == COMBO_BOLUS
    count = 1 if has_dose else max(1, int(delivery_min(record) // PORTION_MIN))
    portions = []
    remaining_g = grams
    for index in range(count):
        is_last = index == count - 1
        portion_g = remaining_g if is_last else math.floor(remaining_g / (count - index) + 0.5)
        if portion_g > 0:
            portions.append((time_s + 60 * PORTION_MIN * index, min(portion_g, remaining_g)))
        remaining_g = max(remaining_g - portion_g, 0)
    return portions
