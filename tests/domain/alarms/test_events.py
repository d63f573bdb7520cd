"""Finding lows and highs as events, and scoring alarms against them."""

import numpy as np
import pytest

from glucast.alarms.events import Tally, event_scores, find_events
from glucast.alarms.settings import AlarmSettings
from synthetic import glucose_only

LOW, HIGH = AlarmSettings().sides


def lows(pattern):
    """Make a recording, one slot a character: x is low, a dot is not, a space is a gap."""
    return glucose_only([{"x": 65, ".": 70, " ": np.nan}[mark] for mark in pattern])


@pytest.mark.parametrize(
    ("pattern", "events"),
    [
        ("..xx..xx..", []),
        ("..xxx...", [[2, 5]]),
        ("xxx..x.xx...xxxx.", [[0, 9], [12, 16]]),
        (".xxx   xx", [[1, 4]]),
    ],
)
def test_an_event_takes_fifteen_minutes_to_start_and_to_end(pattern, events):
    assert find_events(lows(pattern), LOW).tolist() == events


def test_one_slow_reading_is_an_event_and_180_is_not_high():
    recording = glucose_only([180, 181, 180, 120], step_min=15)
    assert find_events(recording, HIGH).tolist() == [[1, 2]]


def test_alarms_are_early_in_time_late_or_false():
    recording = lows("." * 50 + "xxxx" + "." * 100 + "xxx" + "." * 131)
    alarms = np.array([40, 41, 49, 54, 55, 154])
    tally = Tally.of(recording, find_events(recording, LOW), alarms, 0)
    assert tally == Tally(events=2, leads_min={45: 1}, false_alarms=2, days=1)
    assert event_scores(tally) == pytest.approx(
        {
            "events": 2,
            "caught_pct": 50,
            "timely_pct": 50,
            "precision_pct": 100 / 3,
            "false_per_day": 2,
            "median_lead_min": 45,
            "far_pct": 100,
        }
    )
