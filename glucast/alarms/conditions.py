"""The paper's four subsystems: hardware, lows, highs and insulin. Each finds conditions."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np

from glucast.alarms.episode import ALARMING, CALM, Episode
from glucast.alarms.policy import Policy
from glucast.alarms.prediction import Situation, prediction_episode
from glucast.alarms.pump_link import pump_silence_min
from glucast.alarms.sensor import TREND_MIN, SensorCheck, trend_mgdl_per_min
from glucast.alarms.settings import AlarmSettings, Side
from glucast.arrays import Bools, Floats, Ints, lagged
from glucast.physiology import insulin_on_board_u
from glucast.recording import Recording
from glucast.units import Unit, in_unit

Risk = Literal["high", "medium", "low"]

CALM_MIN = 15
FAULT_CALM_MIN = 60
REPEAT_MIN = {"low": 30, "high": 120}
IMMINENT_MIN = 5
EASING_MGDL_PER_MIN = 1
LEAST_ON_BOARD_U = 0.05
LATE_ENTRY_MIN = 30  # A dose may be logged some time after it was given.


@dataclass(frozen=True, repr=False)
class Condition:
    name: str
    kind: str
    episode: Episode
    """As it is before anything has happened."""
    slots: Ints
    """Where it can be judged."""
    severity: Ints
    explain: Callable[[int], tuple[Risk, str]]
    """The level and message at a slot."""
    easing: Bools | bool = False
    urgent: Callable[[int], bool] = lambda _: False


@dataclass(frozen=True, repr=False)
class Subsystems:
    """They judge a recording's slots from `start` on, each slot by its own past alone."""

    recording: Recording
    start: int
    policy: Policy
    settings: AlarmSettings
    unit: Unit

    def conditions(self) -> Iterator[Condition]:
        yield from self._links()
        yield from self._sensor_faults()
        if len(self.trusted_slots):
            for day, night in zip(self.settings.sides, self.settings.night_sides, strict=True):
                for judge in (self._measured, self._predicted):
                    own = judge(day)
                    yield own if day == night else self._by_clock(own, judge(night))
        yield from self._insulin()

    @cached_property
    def sensor(self) -> SensorCheck:
        return SensorCheck.of(self.recording)

    @cached_property
    def trusted_slots(self) -> Ints:
        return self.start + np.flatnonzero(self.sensor.trusted.measured[self.start :])

    def _by_clock(self, day: Condition, night: Condition) -> Condition:
        """One episode runs on through bedtime, under the other limits."""
        dark = self.settings.night.covers(self.recording.minute_of_day)
        return replace(
            day,
            severity=np.where(dark[day.slots], night.severity, day.severity),
            easing=np.where(dark[day.slots], night.easing, day.easing),
            explain=lambda slot: (night if dark[slot] else day).explain(slot),
        )

    @cached_property
    def _on_board_u(self) -> Floats:
        return insulin_on_board_u(self.recording)

    def _links(self) -> Iterator[Condition]:
        recording, step_min = self.recording, self.recording.step_min
        age_min = recording.reading_age_min

        def silence(slot: int) -> tuple[Risk, str]:
            last = slot - age_min[slot] // step_min
            before = f". The last was {self._reading(last)}" if last >= 0 else ""
            return "high", f"No sensor reading for {age_min[slot]} min{before}"

        lost = age_min >= self.settings.silence_min(step_min)
        yield replace(
            self._flag("signal_lost", "signal_lost", lost, silence), urgent=lambda _: True
        )
        silent_min = pump_silence_min(recording)
        yield self._flag(
            "pump_lost",
            "pump_lost",
            silent_min >= self.settings.pump_lost_min,
            lambda slot: ("high", f"No word from the pump for {silent_min[slot]:.0f} min"),
        )

    def _sensor_faults(self) -> Iterator[Condition]:
        readings = self.start + np.flatnonzero(self.recording.measured[self.start :])

        def fault(name: str, found: Bools, level: Risk, message: str) -> Condition:
            severity = np.where(found[readings], ALARMING, CALM)
            episode = Episode(FAULT_CALM_MIN)
            return Condition(
                name, "sensor_fault", episode, readings, severity, lambda _: (level, message)
            )

        yield fault(
            "impossible", self.sensor.impossible, "low", "The sensor gave an impossible value"
        )
        yield fault("jumping", self.sensor.jumping, "medium", "The sensor's readings are jumping")
        yield fault("stuck", self.sensor.stuck, "medium", "The sensor is stuck on one value")

    def _measured(self, side: Side) -> Condition:
        """It is worse at the urgent limit, and for a low also at each half of the way there."""
        slots, glucose = self.trusted_slots, self.recording.glucose_mgdl
        readings = glucose[slots]
        if side.name == "low":
            bands = np.ceil(2 * side.beyond(readings) / (side.limit_mgdl - side.urgent_mgdl))
        else:
            bands = ALARMING + side.is_urgent(readings)
        severity = np.where(side.is_past(readings), bands, CALM).astype(np.int64)
        # A low is recalled even while it rises: it may not rise far enough.
        trend = trend_mgdl_per_min(self.sensor.trusted, slots)
        falling = (trend <= -EASING_MGDL_PER_MIN) | ~side.is_past(readings + TREND_MIN * trend)
        easing = falling & (side.name == "high")

        def explain(slot: int) -> tuple[Risk, str]:
            very = side.is_urgent(glucose[slot])
            level: Risk = "high" if very or side.name == "low" else "medium"
            return level, f"Glucose is {'very ' * bool(very)}{side.name}: {self._reading(slot)}"

        def urgent(slot: int) -> bool:
            return side.name == "low" and bool(side.is_urgent(glucose[slot]))

        episode = Episode(CALM_MIN, REPEAT_MIN[side.name])
        return Condition(side.name, side.name, episode, slots, severity, explain, easing, urgent)

    def _predicted(self, side: Side) -> Condition:
        trusted, slots = self.sensor.trusted, self.trusted_slots
        assessment = self.policy.assess(trusted, slots, side)
        trend = trend_mgdl_per_min(trusted, slots)
        soon = trusted.glucose_mgdl[slots] + IMMINENT_MIN * trend

        def explain(slot: int) -> tuple[Risk, str]:
            position = int(np.searchsorted(slots, slot))
            imminent = side.name == "low" and side.beyond(soon[position]) > 0
            course = self._course(slot, TREND_MIN * trend[position])
            message = f"Glucose is {self._reading(slot)} ({course}), {assessment.reason(position)}"
            return "high" if imminent else "medium", message

        kind, severity = (
            f"predicted_{side.name}",
            Situation.of(trusted, slots, side).severity(assessment.danger),
        )
        return Condition(kind, kind, prediction_episode(), slots, severity, explain)

    def _insulin(self) -> Iterator[Condition]:
        recording, limits = self.recording, self.settings
        on_board, basal = self._on_board_u, recording.basal_u_per_h
        recent = max(1, recording.slots(LATE_ENTRY_MIN))
        bolus = lagged(np.nan_to_num(recording.bolus_u), np.arange(len(recording)), recent).max(1)
        yield self._flag(
            "on_board",
            "insulin",
            on_board > limits.most_on_board_u,
            lambda slot: ("medium", f"{on_board[slot]:.1f} U of insulin is on board"),
        )
        yield self._flag(
            "bolus",
            "insulin",
            bolus > limits.most_bolus_u,
            lambda slot: ("low", f"An implausible bolus was logged: {bolus[slot]:.1f} U"),
        )
        yield self._flag(
            "basal",
            "insulin",
            basal > limits.most_basal_u_per_h,
            lambda slot: ("low", f"An implausible basal rate was logged: {basal[slot]:.1f} U/h"),
        )

    def _flag(
        self, name: str, kind: str, holds: Bools, explain: Callable[[int], tuple[Risk, str]]
    ) -> Condition:
        """A condition that is judged at every slot, and sounds once however long it lasts."""
        slots = np.arange(self.start, len(self.recording))
        severity = np.where(holds[slots], ALARMING, CALM)
        return Condition(name, kind, Episode(CALM_MIN), slots, severity, explain)

    def _course(self, slot: int, change_mgdl: float) -> str:
        size = in_unit(abs(change_mgdl), self.unit)
        way = "up" if change_mgdl > 0 else "down"
        trend = f"{way} {size} in {TREND_MIN} min" if float(size) else "level"
        on_board = self._on_board_u[slot]
        return trend + f", {on_board:.1f} U on board" * bool(on_board >= LEAST_ON_BOARD_U)

    def _reading(self, slot: int) -> str:
        return f"{in_unit(self.recording.glucose_mgdl[slot], self.unit)} {self.unit}"
