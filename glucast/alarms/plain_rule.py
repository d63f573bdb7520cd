"""What a sensor's own alert does, as the yardstick for predicted alarms.

It sounds when glucose is within a margin of the limit, at most every 45 minutes. A wider margin
catches more and is more often false, so each policy is set beside the rule at its own false rate.
"""

from collections.abc import Sequence

import numpy as np

from glucast.alarms.events import MOST_LEAD_MIN, NO_TALLY, Tally, event_scores, find_events
from glucast.alarms.settings import Side
from glucast.recording import Recording

MARGINS_MGDL = range(1, 41)


def rule_tallies(recording: Recording, side: Side, start: int) -> list[Tally]:
    """One person's, for each margin."""
    quiet, events = recording.slots(MOST_LEAD_MIN), find_events(recording, side)
    first = max(0, start - quiet)
    readings, tallies = recording.readings_mgdl[first:], []
    for margin in MARGINS_MGDL:
        near = (side.beyond(readings) > -margin) & ~side.is_past(readings)
        sounded: list[int] = []
        for slot in np.flatnonzero(near).tolist():
            if not sounded or slot - sounded[-1] >= quiet:
                sounded.append(slot)
        tallies.append(Tally.of(recording, events, first + np.array(sounded, np.int64), start))
    return tallies


def added(*rows: Sequence[Tally]) -> list[Tally]:
    """People's tallies along a curve, as the cohort's."""
    return [sum(column, NO_TALLY) for column in zip(*rows, strict=True)]


def rule_curve(rule: Sequence[Tally]) -> list[dict[str, float]]:
    """Its scores, from the fewest false alarms to the most."""
    return sorted(map(event_scores, rule), key=lambda own: own["false_per_day"])


def beside_rule(tally: Tally, rule: Sequence[Tally]) -> dict[str, float]:
    """A policy's scores, with what the rule catches for as many false alarms."""
    scores, curve = event_scores(tally), rule_curve(rule)
    rates = [own["false_per_day"] for own in curve]
    return scores | {
        f"rule_{key}": float(np.interp(scores["false_per_day"], rates, [own[key] for own in curve]))
        for key in ("caught_pct", "timely_pct")
    }
