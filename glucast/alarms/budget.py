"""A threshold that keeps each person to a budget of false alarms.

Each day, a few thresholds are tried on the person's last two weeks, and the one that would have
spent the budget is used. With little past, it stays near the one that suits most people. It never
strays far from that: someone with many lows is still warned, and someone with none is left alone.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from glucast.alarms.events import EVENT_MIN, MOST_LEAD_MIN, are_false, find_events
from glucast.alarms.prediction import AlarmContext
from glucast.alarms.settings import Side
from glucast.arrays import Floats
from glucast.recording import DAY_MIN

THRESHOLDS = np.arange(2, -5.1, -0.5)
"""Scores are log odds."""
SHIFTS = np.array([1.2, 0.8, 0.4, 0, -0.4, -0.8])
PAST_DAYS, PRIOR_DAYS = 14, 3
VERDICT_MIN = MOST_LEAD_MIN + EVENT_MIN
"""How long it takes to know that an alarm was false."""


@dataclass(frozen=True, repr=False)
class ScoredReadings:
    """One person's trusted readings, with a policy's score at each."""

    situation: AlarmContext
    side: Side
    scores: Floats

    def by_day(self, thresholds: Floats) -> tuple[Floats, Floats]:
        """For each day on the clock: the false alarms by threshold, and the days of readings."""
        recording, origins = self.situation.recording, self.situation.origins
        events, minutes = find_events(recording, self.side), recording.minutes
        days = (minutes + VERDICT_MIN) // DAY_MIN - minutes[origins[0]] // DAY_MIN
        counts = []
        for threshold in thresholds:
            slots = self.situation.alarm_slots(self.scores - threshold)
            false = slots[are_false(events, slots, recording.step_min)]
            counts.append(np.bincount(days[false], minlength=days[-1] + 1))
        readings = np.bincount(days[origins], minlength=days[-1] + 1)
        return np.transpose(counts), readings * recording.step_min / DAY_MIN

    def thresholds(self, usual_per_day: Floats, budget: float) -> Floats:
        """At each reading, from the days before its own."""
        tried = np.interp(budget, usual_per_day, THRESHOLDS) + SHIFTS
        prior = np.interp(-tried, -THRESHOLDS, usual_per_day)
        false, days = map(_over_past_days, self.by_day(tried))
        rates = (false + PRIOR_DAYS * prior) / (days[:, None] + PRIOR_DAYS)
        chosen = np.array([np.interp(budget, _rising(own), tried) for own in rates])
        day = self.situation.recording.minutes[self.situation.origins] // DAY_MIN
        return chosen[day - day[0]]


def false_per_day(person: ScoredReadings) -> Floats:
    """At each of `THRESHOLDS`."""
    false, days = person.by_day(THRESHOLDS)
    return false.sum(axis=0) / days.sum()


def usual_false_per_day(people: Sequence[Floats]) -> Floats:
    """The mean of people's `false_per_day`."""
    return _rising(np.mean(people, axis=0))


def _over_past_days(daily: Floats) -> Floats:
    before = np.cumsum(daily, axis=0) - daily
    return before - before[np.maximum(np.arange(len(daily)) - PAST_DAYS, 0)]


def _rising(rates: Floats) -> Floats:
    """Strictly, so that it can be inverted."""
    return np.maximum.accumulate(rates) + 1e-6 * np.arange(len(rates))
