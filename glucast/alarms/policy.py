"""A policy says how near a low or a high is. The two baselines need no fitting."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

from glucast.alarms.sensor import TREND_MIN, trend_mgdl_per_min
from glucast.alarms.settings import Side
from glucast.arrays import Floats, Ints
from glucast.recording import Recording

HORIZON_MIN = 30
MGDL_PER_DANGER = 10
MARGIN_MGDL = 10


class Assessment(NamedTuple):
    danger: Floats
    """A value an origin. An alarm is due from 0, and the danger has passed below -1."""
    reason: Callable[[int], str]
    """Words for an origin, by its position."""
    probability: Floats | None = None

    @classmethod
    def of_chance(cls, danger: Floats, chance: Floats, side: Side) -> "Assessment":
        event = f"a {side.name} within {HORIZON_MIN} min"
        return cls(danger, lambda at: f"and the chance of {event} is {chance[at]:.0%}", chance)


class Policy(Protocol):
    def assess(self, recording: Recording, origins: Ints, side: Side) -> Assessment: ...


class Threshold:
    """Glucose is within 10 mg/dL of the limit."""

    def assess(self, recording: Recording, origins: Ints, side: Side) -> Assessment:
        beyond = side.beyond(recording.last_reading_mgdl[origins]) + MARGIN_MGDL
        return Assessment(beyond / MGDL_PER_DANGER, lambda _: f"close to the {side.name} limit")


class Trend:
    """The last 15 minutes' trend reaches the limit within another 15."""

    def assess(self, recording: Recording, origins: Ints, side: Side) -> Assessment:
        change = TREND_MIN * trend_mgdl_per_min(recording, origins)
        beyond = side.beyond(recording.last_reading_mgdl[origins] + change)
        reason = f"heading for a {side.name} within {TREND_MIN} min"
        return Assessment(beyond / MGDL_PER_DANGER, lambda _: reason)
