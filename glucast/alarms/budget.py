"""Choosing the threshold that keeps each person to a budget of false alarms.

Each day, a few thresholds are tried on the person's last two weeks, and the one that would have
spent the budget is used. With few days to go by, the choice stays near the threshold that suits
most people. It never strays far from that: someone with many lows is still warned, and someone with
none is left alone.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from glucast.alarms.events import EVENT_MIN, MOST_LEAD_MIN, are_false_alarms, find_events
from glucast.alarms.prediction import AlarmContext
from glucast.alarms.settings import Side
from glucast.arrays import Floats
from glucast.recording import DAY_MIN

THRESHOLDS = np.arange(2, -5.1, -0.5)
"""The thresholds at which a population's false alarms are counted, in log odds."""
CANDIDATE_SHIFTS = np.array([1.2, 0.8, 0.4, 0, -0.4, -0.8])
"""The thresholds that are tried for a person, relative to the population's."""
PAST_DAYS = 14
PRIOR_DAYS = 3
"""The population's rate of false alarms weighs as much as this many of the person's own days."""
VERDICT_DELAY_MIN = MOST_LEAD_MIN + EVENT_MIN
"""How long it takes to know that an alarm was false."""


@dataclass(frozen=True, repr=False)
class ScoredReadings:
    """One person's trusted readings, with a policy's score at each, in log odds."""

    context: AlarmContext
    side: Side
    scores: Floats

    def daily_counts(self, thresholds: Floats) -> tuple[Floats, Floats]:
        """Count, for each calendar day, the false alarms and the days' worth of readings.

        The false alarms have a column for each threshold. Each counts on the day when it turns out
        to be false.
        """
        recording, origins = self.context.recording, self.context.origins
        events, minutes = find_events(recording, self.side), recording.minutes
        day_of_slot = (minutes + VERDICT_DELAY_MIN) // DAY_MIN - minutes[origins[0]] // DAY_MIN
        day_count = day_of_slot[-1] + 1
        false_alarms = []
        for threshold in thresholds:
            alarm_slots = self.context.alarm_slots(self.scores - threshold)
            false_slots = alarm_slots[are_false_alarms(events, alarm_slots, recording.step_min)]
            false_alarms.append(np.bincount(day_of_slot[false_slots], minlength=day_count))
        readings = np.bincount(day_of_slot[origins], minlength=day_count)
        return np.transpose(false_alarms), readings * recording.step_min / DAY_MIN

    def thresholds(self, usual_per_day: Floats, budget: float) -> Floats:
        """Return the threshold at each reading, chosen from the days before that reading's own.

        `usual_per_day` has the population's false alarms a day at each of `THRESHOLDS`, and
        `budget` is the false alarms a day that this person may have.
        """
        candidates = np.interp(budget, usual_per_day, THRESHOLDS) + CANDIDATE_SHIFTS
        prior_rates = np.interp(-candidates, -THRESHOLDS, usual_per_day)
        false_alarms, days = map(_sum_over_past_days, self.daily_counts(candidates))
        rates_by_day = (false_alarms + PRIOR_DAYS * prior_rates) / (days[:, None] + PRIOR_DAYS)
        threshold_by_day = np.array(
            [np.interp(budget, _strictly_increasing(rates), candidates) for rates in rates_by_day]
        )
        day_of_reading = self.context.recording.minutes[self.context.origins] // DAY_MIN
        return threshold_by_day[day_of_reading - day_of_reading[0]]


def false_per_day(person: ScoredReadings) -> Floats:
    """Return one person's false alarms a day, at each of `THRESHOLDS`."""
    false_alarms, days = person.daily_counts(THRESHOLDS)
    return false_alarms.sum(axis=0) / days.sum()


def usual_false_per_day(people: Sequence[Floats]) -> Floats:
    """Return the population's false alarms a day, from each person's `false_per_day`."""
    return _strictly_increasing(np.mean(people, axis=0))


def _sum_over_past_days(daily: Floats) -> Floats:
    """For each day, sum the `PAST_DAYS` before it."""
    total_before = np.cumsum(daily, axis=0) - daily
    return total_before - total_before[np.maximum(np.arange(len(daily)) - PAST_DAYS, 0)]


def _strictly_increasing(rates: Floats) -> Floats:
    """Raise rates just enough that their curve can be inverted."""
    return np.maximum.accumulate(rates) + 1e-6 * np.arange(len(rates))
