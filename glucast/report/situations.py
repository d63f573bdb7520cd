"""Splitting errors by the situation in which each forecast was made, such as after a meal."""

from collections import defaultdict

import numpy as np

from glucast.alarms.sensor import trend_mgdl_per_min
from glucast.arrays import Bools, Floats, Ints, last_true
from glucast.recording import DAY_MIN, Recording
from glucast.report.error_sums import error_sums
from glucast.report.period import ScoredPeriod

SHORTEST_GAP_MIN = 30


def error_sums_by_situation(period: ScoredPeriod, horizons_min: list[int]) -> dict[str, Floats]:
    """Return, for each situation, an array with a row of `error_sums` for each horizon."""
    sums = defaultdict(list)
    for horizon_min in horizons_min:
        errors = period.errors(horizon_min)
        origins = period.start + errors["slot"].to_numpy()
        for situation, mask in _situation_masks(period.recording, origins).items():
            sums[situation].append(error_sums(errors[mask]))
    return {situation: np.array(rows) for situation, rows in sums.items()}


def _situation_masks(recording: Recording, origins: Ints) -> dict[str, Bools]:
    """Return which origins are in each situation, by the situation's label in the report."""

    def happened_within(minutes: int, happened: Bools) -> Bools:
        last_slots = last_true(happened)[origins]
        return (last_slots >= 0) & ((origins - last_slots) * recording.step_min < minutes)

    has_meal = recording.carbs_g > 0
    is_in_gap = recording.reading_age_min >= SHORTEST_GAP_MIN
    has_recent_log = happened_within(DAY_MIN, (recording.bolus_u > 0) | has_meal)
    return {
        "all forecasts": np.ones(len(origins), bool),
        "within 2 hours of a logged meal": happened_within(120, has_meal),
        "at night, from 00:00 to 06:00": recording.minute_of_day[origins] < 6 * 60,
        "in a fall": trend_mgdl_per_min(recording, origins) <= -1,
        "in a gap, or the hour after": happened_within(60, is_in_gap),
        "with a dose or meal logged in the last day": has_recent_log,
        "with none": ~has_recent_log,
    }
