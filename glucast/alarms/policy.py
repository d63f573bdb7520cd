"""Alarm policies, which say how near a low or a high is. The two here need no fitting."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

from glucast.alarms.sensor import TREND_MIN, trend_mgdl_per_min
from glucast.alarms.settings import Side
from glucast.arrays import Floats, Ints
from glucast.recording import Recording

HORIZON_MIN = 30
MGDL_PER_DANGER = 10
THRESHOLD_MARGIN_MGDL = 10


class Assessment(NamedTuple):
    """What a policy says at each of the origins that it was asked about."""

    danger: Floats
    """An alarm is due at 0 or more, and the danger has passed below -1."""
    reason: Callable[[int], str]
    """Gives the end of the alarm's message, from the origin's index."""
    probability: Floats | None = None

    @classmethod
    def of_chance(cls, danger: Floats, chance: Floats, side: Side) -> "Assessment":
        """Make an assessment whose reason is the probability of an event."""
        event = f"a {side.name} within {HORIZON_MIN} min"
        return cls(
            danger, lambda index: f"and the chance of {event} is {chance[index]:.0%}", chance
        )


class Policy(Protocol):
    """What the alarm engine needs of a policy."""

    def assess(self, recording: Recording, origins: Ints, side: Side) -> Assessment:
        """Assess the danger of a low or a high at each origin, from nothing later than it."""


class Threshold:
    """Predicts an event when glucose is within 10 mg/dL of the limit."""

    def assess(self, recording: Recording, origins: Ints, side: Side) -> Assessment:
        """Measure the danger by the latest reading alone."""
        excess_mgdl = (
            side.distance_past_mgdl(recording.last_reading_mgdl[origins]) + THRESHOLD_MARGIN_MGDL
        )
        reason = f"close to the {side.name} limit"
        return Assessment(excess_mgdl / MGDL_PER_DANGER, lambda index: reason)


class Trend:
    """Predicts an event when the last 15 minutes' trend reaches the limit within another 15."""

    def assess(self, recording: Recording, origins: Ints, side: Side) -> Assessment:
        """Measure the danger by where the trend leads."""
        change_mgdl = TREND_MIN * trend_mgdl_per_min(recording, origins)
        excess_mgdl = side.distance_past_mgdl(recording.last_reading_mgdl[origins] + change_mgdl)
        reason = f"heading for a {side.name} within {TREND_MIN} min"
        return Assessment(excess_mgdl / MGDL_PER_DANGER, lambda index: reason)
