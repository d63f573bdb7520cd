"""Lows and highs as events, and alarms scored against them.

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
LEAST_LEAD_MIN, TIMELY_MIN, MOST_LEAD_MIN = 5, 15, 45
LEAST_MEASURED = 0.7


def find_events(recording: Recording, side: Side) -> Ints:
    """A row an event: the slots of its onset and its end. A gap counts as not past the limit."""
    past = side.is_past(recording.readings_mgdl)
    starts = np.flatnonzero(np.diff(past, prepend=~past[:1]))
    lasting = starts[np.diff(starts, append=len(past)) >= max(1, recording.slots(EVENT_MIN))]
    edges = lasting[np.diff(past[lasting], prepend=False)]
    return np.append(edges, np.full(len(edges) % 2, len(past) - 1)).reshape(-1, 2)


def soon_after(events: Ints, origins: Ints, slots: int) -> Bools:
    """Whether an event starts within so many slots after each origin."""
    following = np.append(events[:, 0], np.inf)[np.searchsorted(events[:, 0], origins, "right")]
    return following - origins <= slots


def outcomes(recording: Recording, events: Ints, origins: Ints, within_min: int) -> Floats:
    """The same as 1 or 0, or NaN where too little of that time was measured to tell."""
    slots, counts = recording.slots(within_min), np.append(0, recording.measured.cumsum())
    measured = counts[np.minimum(origins + slots + 1, len(recording))] - counts[origins + 1]
    return np.where(measured / slots >= LEAST_MEASURED, soon_after(events, origins, slots), np.nan)


def are_false(events: Ints, alarm_slots: Ints, step_min: int) -> Bools:
    onsets = np.append(events[:, 0], np.inf)[np.searchsorted(events[:, 1], alarm_slots)]
    return (onsets - alarm_slots) * step_min > MOST_LEAD_MIN


@dataclass(frozen=True)
class Tally:
    events: int
    leads_min: Counter[int]
    """How many of the caught events had each length of warning."""
    false_alarms: int
    days: float
    """Of readings."""

    @classmethod
    def of(cls, recording: Recording, events: Ints, alarm_slots: Ints, start: int) -> "Tally":
        """Score the period from slot `start`. Events in its first hour are not counted."""
        step_min, alarm_slots = recording.step_min, alarm_slots[alarm_slots >= start]
        onsets, leads = events[events[:, 0] >= start + recording.slots(WARM_UP_MIN), 0], []
        for onset in onsets:
            lead_min = (onset - alarm_slots) * step_min
            leads += lead_min[(lead_min >= LEAST_LEAD_MIN) & (lead_min <= MOST_LEAD_MIN)][
                :1
            ].tolist()
        days = recording.measured[start:].sum() * step_min / DAY_MIN
        false = are_false(events, alarm_slots, step_min)
        return cls(len(onsets), Counter(leads), int(false.sum()), float(days))

    def __add__(self, other: "Tally") -> "Tally":
        return Tally(*(ours + vars(other)[name] for name, ours in vars(self).items()))


NO_TALLY = Tally(0, Counter(), 0, 0)


def event_scores(tally: Tally) -> dict[str, float]:
    """Add people's tallies up first, since each has few events. A share of nothing is NaN."""
    events, false, leads = tally.events, tally.false_alarms, list(tally.leads_min.elements())

    def share(part: float, whole: float) -> float:
        return part / whole if whole else math.nan

    return {
        "events": events,
        "caught_pct": share(100 * len(leads), events),
        "timely_pct": share(100 * sum(lead >= TIMELY_MIN for lead in leads), events),
        "precision_pct": share(100 * len(leads), len(leads) + false),
        "false_per_day": share(false, tally.days),
        "median_lead_min": float(np.median(leads)) if leads else math.nan,
        "far_pct": share(100 * false, events),
    }
