"""Choosing a threshold that keeps to a budget of false alarms."""

from collections.abc import Sequence

import numpy as np

from glucast.alarms.events import Tally, event_scores
from glucast.alarms.policy import MGDL_PER_DANGER
from glucast.alarms.prediction import Situation
from glucast.arrays import Floats, Ints

STEP_MGDL = 0.5

Watched = tuple[Situation, Ints, Floats]
"""One person's readings, their events, and how far past the limit each was expected to get."""


def lowest_threshold(
    people: Sequence[Watched], highest_mgdl: float, lowest_mgdl: float, false_per_day: float
) -> float:
    """Lower it until the next step would overspend."""
    chosen = highest_mgdl
    for threshold in np.arange(highest_mgdl, lowest_mgdl, -STEP_MGDL).tolist():
        tallies = [
            Tally.of(
                own.recording, events, own.alarm_slots((reach - threshold) / MGDL_PER_DANGER), 0
            )
            for own, events, reach in people
        ]
        if event_scores(tallies)["false_per_day"] > false_per_day:
            break
        chosen = threshold
    return float(chosen)
