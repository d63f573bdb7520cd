"""Finding lows and highs as events, and scoring alarms against them.

By the international consensus, an event starts with 15 minutes past the limit, and ends with 15
minutes not past it. An alarm 5 to 45 minutes before the onset catches the event. One raised later,
up to the event's end, is late: neither true nor false. Every other alarm is false.
"""

import math
from collections import Counter
from dataclasses import dataclass

import numpy as np

from glucast.alarms.settings import Side
from glucast.arrays import Bools, Floats, Ints
from glucast.recording import DAY_MIN, Recording
from glucast.windows import WARM_UP_MIN

EVENT_MIN = 15
LEAST_LEAD_MIN = 5
TIMELY_LEAD_MIN = 15
MOST_LEAD_MIN = 45
LEAST_MEASURED_SHARE = 0.7


def find_events(recording: Recording, side: Side) -> Ints:
    """Return a row for each low or high, with the slots of its onset and its end.

    A gap counts as not past the limit.
    """
    is_past = side.is_past(recording.readings_mgdl)
    run_starts = np.flatnonzero(np.diff(is_past, prepend=~is_past[:1]))
    run_lengths = np.diff(run_starts, append=len(is_past))
    long_run_starts = run_starts[run_lengths >= max(1, recording.slots(EVENT_MIN))]
    # A long run on the other side of the limit from the previous long run starts or ends an event.
    edges = long_run_starts[np.diff(is_past[long_run_starts], prepend=False)]
    if len(edges) % 2 == 1:  # The recording ends during an event.
        edges = np.append(edges, len(is_past) - 1)
    return edges.reshape(-1, 2)


def event_starts_within(events: Ints, origins: Ints, slots: int) -> Bools:
    """Tell whether an event starts within so many slots after each origin."""
    onsets = events[:, 0]
    next_onsets = np.append(onsets, np.inf)[np.searchsorted(onsets, origins, "right")]
    return next_onsets - origins <= slots


def event_outcomes(recording: Recording, events: Ints, origins: Ints, within_min: int) -> Floats:
    """Return 1 where an event starts within so many minutes after an origin, and otherwise 0.

    The outcome is NaN where too little of that time was measured to tell.
    """
    slots = recording.slots(within_min)
    readings_before = np.append(0, recording.measured.cumsum())
    ends = np.minimum(origins + slots + 1, len(recording))
    measured_share = (readings_before[ends] - readings_before[origins + 1]) / slots
    is_known = measured_share >= LEAST_MEASURED_SHARE
    return np.where(is_known, event_starts_within(events, origins, slots), np.nan)


def are_false_alarms(events: Ints, alarm_slots: Ints, step_min: int) -> Bools:
    """Tell which alarms came neither during an event nor in the 45 minutes before one."""
    first_not_over = np.searchsorted(events[:, 1], alarm_slots)
    onsets = np.append(events[:, 0], np.inf)[first_not_over]
    return (onsets - alarm_slots) * step_min > MOST_LEAD_MIN


@dataclass(frozen=True)
class Tally:
    """The counts that alarms are scored from. Tallies of several people can be added."""

    events: int
    leads_min: Counter[int]
    """How many of the caught events had each length of warning."""
    false_alarms: int
    days: float
    """The days of readings."""

    @classmethod
    def of(cls, recording: Recording, events: Ints, alarm_slots: Ints, start: int) -> "Tally":
        """Count over the period from slot `start`. Events in its first hour are left out."""
        step_min = recording.step_min
        alarm_slots = alarm_slots[alarm_slots >= start]
        onsets = events[events[:, 0] >= start + recording.slots(WARM_UP_MIN), 0]
        earliest_leads_min: Counter[int] = Counter()
        for onset in onsets:
            leads_min = (onset - alarm_slots) * step_min
            leads_min = leads_min[(leads_min >= LEAST_LEAD_MIN) & (leads_min <= MOST_LEAD_MIN)]
            if len(leads_min):
                earliest_leads_min[int(leads_min[0])] += 1
        false_alarms = are_false_alarms(events, alarm_slots, step_min).sum()
        days = recording.measured[start:].sum() * step_min / DAY_MIN
        return cls(len(onsets), earliest_leads_min, int(false_alarms), float(days))

    def __add__(self, other: "Tally") -> "Tally":
        return Tally(
            self.events + other.events,
            self.leads_min + other.leads_min,
            self.false_alarms + other.false_alarms,
            self.days + other.days,
        )


NO_TALLY = Tally(0, Counter(), 0, 0)


def event_scores(tally: Tally) -> dict[str, float]:
    """Return the scores of a tally. A ratio to zero is NaN.

    Add people's tallies up before scoring them, since each person has few events.
    """
    leads_min = list(tally.leads_min.elements())
    caught = len(leads_min)
    timely = sum(lead_min >= TIMELY_LEAD_MIN for lead_min in leads_min)
    return {
        "events": tally.events,
        "caught_pct": _ratio(100 * caught, tally.events),
        "timely_pct": _ratio(100 * timely, tally.events),
        "precision_pct": _ratio(100 * caught, caught + tally.false_alarms),
        "false_per_day": _ratio(tally.false_alarms, tally.days),
        "median_lead_min": float(np.median(leads_min)) if leads_min else math.nan,
        "far_pct": _ratio(100 * tally.false_alarms, tally.events),
    }


def _ratio(numerator: float, denominator: float) -> float:
    return numerator / denominator if denominator else math.nan
