"""The rule of a sensor's own alert, as the baseline for predicted alarms.

The rule sounds when glucose is within a margin of the limit, at most every 45 minutes. A wider
margin catches more events and is more often false. So each policy is compared with the rule at the
margin that gives as many false alarms.
"""

from collections.abc import Sequence

import numpy as np

from glucast.alarms.events import MOST_LEAD_MIN, NO_TALLY, Tally, event_scores, find_events
from glucast.alarms.settings import Side
from glucast.recording import Recording

MARGINS_MGDL = range(1, 41)


def rule_tallies(recording: Recording, side: Side, start: int) -> list[Tally]:
    """Score the rule on one person from slot `start`, with a tally for each of `MARGINS_MGDL`."""
    events = find_events(recording, side)
    quiet_slots = recording.slots(MOST_LEAD_MIN)
    first_slot = max(0, start - quiet_slots)
    readings_mgdl = recording.readings_mgdl[first_slot:]
    tallies = []
    for margin_mgdl in MARGINS_MGDL:
        is_within_margin = side.distance_past_mgdl(readings_mgdl) > -margin_mgdl
        is_near = is_within_margin & ~side.is_past(readings_mgdl)
        alarm_slots: list[int] = []
        for slot in (first_slot + np.flatnonzero(is_near)).tolist():
            if not alarm_slots or slot - alarm_slots[-1] >= quiet_slots:
                alarm_slots.append(slot)
        tallies.append(Tally.of(recording, events, np.array(alarm_slots, np.int64), start))
    return tallies


def sum_tallies(*curves: Sequence[Tally]) -> list[Tally]:
    """Add up several people's curves of tallies, point by point."""
    return [sum(tallies, NO_TALLY) for tallies in zip(*curves, strict=True)]


def rule_curve(rule: Sequence[Tally]) -> list[dict[str, float]]:
    """Return the rule's scores at each margin, from the fewest false alarms to the most."""
    return sorted(map(event_scores, rule), key=lambda scores: scores["false_per_day"])


def scores_with_rule(tally: Tally, rule: Sequence[Tally]) -> dict[str, float]:
    """Return a policy's scores, and what the rule catches with as many false alarms."""
    scores, curve = event_scores(tally), rule_curve(rule)
    false_rates = [point["false_per_day"] for point in curve]
    for name in ("caught_pct", "timely_pct"):
        rule_scores = [point[name] for point in curve]
        scores[f"rule_{name}"] = float(np.interp(scores["false_per_day"], false_rates, rule_scores))
    return scores
