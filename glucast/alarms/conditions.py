"""The paper's four subsystems: hardware, lows, highs and insulin. Each finds conditions."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Literal, NamedTuple

import numpy as np

from glucast.alarms.episode import ALARMING, CALM, Episode
from glucast.alarms.measured import (
    CheckedStream,
    checked_streams,
    worst_confirmed,
    worst_unconfirmed,
)
from glucast.alarms.policy import Policy
from glucast.alarms.prediction import AlarmContext, prediction_episode
from glucast.alarms.pump_link import pump_silence_min
from glucast.alarms.sensor import TREND_MIN, SensorCheck, trend_mgdl_per_min
from glucast.alarms.settings import AlarmSettings, Side
from glucast.arrays import Bools, Floats, Ints, lagged
from glucast.physiology import insulin_on_board_u
from glucast.recording import Recording
from glucast.units import Unit, in_unit, with_unit

Risk = Literal["high", "medium", "low"]

CALM_MIN = 15
FAULT_CALM_MIN = 60
REPEAT_MIN = {"low": 30, "high": 120}
IMMINENT_MIN = 5
EASING_MGDL_PER_MIN = 1
LEAST_ON_BOARD_U = 0.05
UNCONFIRMED = "unconfirmed: the reading is far from the one before"
LATE_ENTRY_MIN = 30  # A dose may be logged some time after it was given.


class Explanation(NamedTuple):
    level: Risk
    message: str
    urgent: bool = False


@dataclass(frozen=True, repr=False)
class Condition:
    name: str
    kind: str
    episode: Episode
    """As it is before anything has happened."""
    minutes: Ints
    """The moments when it can be judged."""
    severity: Ints
    explain: Callable[[int, Unit], Explanation]
    """For a moment, by its place among them, and in a unit."""
    easing: Bools | bool = False


@dataclass(frozen=True, repr=False)
class Subsystems:
    """They judge a recording's slots from `start` on, each slot by its own past alone."""

    recording: Recording
    start: int
    policy: Policy | None
    settings: AlarmSettings

    def conditions(self) -> Iterator[Condition]:
        yield from self._links()
        yield from self._sensor_faults()
        for day, night in zip(self.settings.sides, self.settings.night_sides, strict=True):
            yield self._by_clock(self._measured, day, night)
            if day.name == "low":
                yield self._unconfirmed(day)
            if self.policy and len(self.trusted_slots):
                yield self._by_clock(partial(self._predicted, self.policy), day, night)
        yield from self._insulin()

    @cached_property
    def sensor(self) -> SensorCheck:
        return SensorCheck.of(self.recording)

    @cached_property
    def trusted_slots(self) -> Ints:
        return self.start + np.flatnonzero(self.sensor.trusted.measured[self.start :])

    @cached_property
    def _minutes(self) -> Ints:
        return self.recording.minutes

    @cached_property
    def _streams(self) -> list[CheckedStream]:
        return checked_streams(self.recording)

    def _by_clock(self, judge: Callable[[Side], Condition], day: Side, night: Side) -> Condition:
        """One episode runs on through bedtime, under the other limits."""
        by_day = judge(day)
        if day == night:
            return by_day
        by_night, slots = judge(night), np.searchsorted(self._minutes, by_day.minutes)
        early_min = self._minutes[slots] - by_day.minutes
        dark = self.settings.night.covers(self.recording.minute_of_day[slots] - early_min)
        return replace(
            by_day,
            severity=np.where(dark, by_night.severity, by_day.severity),
            easing=np.where(dark, by_night.easing, by_day.easing),
            explain=lambda place, unit: (by_night if dark[place] else by_day).explain(place, unit),
        )

    @cached_property
    def _on_board_u(self) -> Floats:
        return insulin_on_board_u(self.recording)

    def _links(self) -> Iterator[Condition]:
        recording, step_min = self.recording, self.recording.step_min
        age_min = recording.reading_age_min

        def silence(slot: int, unit: Unit) -> Explanation:
            last = slot - age_min[slot] // step_min
            before = f". The last was {self._reading(last, unit)}" if last >= 0 else ""
            message = f"No sensor reading for {age_min[slot]} min{before}"
            return Explanation("high", message, urgent=True)

        lost = age_min >= self.settings.silence_min(step_min)
        yield self._flag("signal_lost", "signal_lost", lost, silence)
        silent_min = pump_silence_min(recording)
        yield self._flag(
            "pump_lost",
            "pump_lost",
            silent_min >= self.settings.pump_lost_min,
            lambda slot, _: Explanation(
                "high", f"No word from the pump for {silent_min[slot]:.0f} min"
            ),
        )

    def _sensor_faults(self) -> Iterator[Condition]:
        readings = self.start + np.flatnonzero(self.recording.measured[self.start :])

        def fault(name: str, found: Bools, level: Risk, message: str) -> Condition:
            return Condition(
                name,
                "sensor_fault",
                Episode(FAULT_CALM_MIN),
                self._minutes[readings],
                np.where(found[readings], ALARMING, CALM),
                lambda *_: Explanation(level, message),
            )

        yield fault(
            "impossible", self.sensor.impossible, "low", "The sensor gave an impossible value"
        )
        yield fault("jumping", self.sensor.jumping, "medium", "The sensor's readings are jumping")
        yield fault("stuck", self.sensor.stuck, "medium", "The sensor is stuck on one value")

    def _measured(self, side: Side) -> Condition:
        readings = worst_confirmed(self._streams, side)
        judged = self._from_start(readings.minutes)
        glucose, trend = readings.glucose_mgdl[judged], readings.trend_mgdl_per_min[judged]
        # A low is recalled even while it rises: it may not rise far enough.
        falling = (trend <= -EASING_MGDL_PER_MIN) | ~side.is_past(glucose + TREND_MIN * trend)

        def explain(place: int, unit: Unit) -> Explanation:
            very = bool(side.is_urgent(glucose[place]))
            level: Risk = "high" if very or side.name == "low" else "medium"
            state = f"very {side.name}" if very else side.name
            message = f"Glucose is {state}: {with_unit(glucose[place], unit)}"
            return Explanation(level, message, urgent=very and side.name == "low")

        return Condition(
            side.name,
            side.name,
            Episode(CALM_MIN, REPEAT_MIN[side.name]),
            readings.minutes[judged],
            _severity(glucose, side),
            explain,
            easing=falling & (side.name == "high"),
        )

    def _unconfirmed(self, low: Side) -> Condition:
        """A sudden reading below the urgent limit. It may be wrong, but waiting could cost more."""
        readings = worst_unconfirmed(self._streams, low)
        judged = self._from_start(readings.minutes)
        glucose = readings.glucose_mgdl[judged]

        def explain(place: int, unit: Unit) -> Explanation:
            message = f"Glucose is very low: {with_unit(glucose[place], unit)} ({UNCONFIRMED})"
            return Explanation("high", message, urgent=True)

        severity = np.where(low.is_urgent(glucose), _severity(glucose, low), CALM)
        episode = Episode(CALM_MIN, REPEAT_MIN["low"])
        return Condition("unconfirmed", "low", episode, readings.minutes[judged], severity, explain)

    def _predicted(self, policy: Policy, side: Side) -> Condition:
        trusted, slots = self.sensor.trusted, self.trusted_slots
        assessment = policy.assess(trusted, slots, side)
        trend = trend_mgdl_per_min(trusted, slots)
        soon = trusted.glucose_mgdl[slots] + IMMINENT_MIN * trend

        def explain(place: int, unit: Unit) -> Explanation:
            slot = slots[place]
            imminent = side.name == "low" and side.beyond(soon[place]) > 0
            course = self._course(slot, TREND_MIN * trend[place], unit)
            reading = self._reading(slot, unit)
            message = f"Glucose is {reading} ({course}), {assessment.reason(place)}"
            return Explanation("high" if imminent else "medium", message)

        kind = f"predicted_{side.name}"
        severity = AlarmContext.of(trusted, slots, side).severity(assessment.danger)
        return Condition(kind, kind, prediction_episode(), self._minutes[slots], severity, explain)

    def _insulin(self) -> Iterator[Condition]:
        recording, limits = self.recording, self.settings
        on_board, basal = self._on_board_u, recording.basal_u_per_h
        recent = max(1, recording.slots(LATE_ENTRY_MIN))
        bolus = lagged(np.nan_to_num(recording.bolus_u), np.arange(len(recording)), recent).max(1)
        yield self._flag(
            "on_board",
            "insulin",
            on_board > limits.most_on_board_u,
            lambda slot, _: Explanation("medium", f"{on_board[slot]:.1f} U of insulin is on board"),
        )
        yield self._flag(
            "bolus",
            "insulin",
            bolus > limits.most_bolus_u,
            lambda slot, _: Explanation(
                "low", f"An implausible bolus was logged: {bolus[slot]:.1f} U"
            ),
        )
        yield self._flag(
            "basal",
            "insulin",
            basal > limits.most_basal_u_per_h,
            lambda slot, _: Explanation(
                "low", f"An implausible basal rate was logged: {basal[slot]:.1f} U/h"
            ),
        )

    def _flag(
        self, name: str, kind: str, holds: Bools, explain: Callable[[int, Unit], Explanation]
    ) -> Condition:
        """A condition that is judged at every slot, and sounds once however long it lasts."""
        return Condition(
            name,
            kind,
            Episode(CALM_MIN),
            self._minutes[self.start :],
            np.where(holds[self.start :], ALARMING, CALM),
            lambda place, unit: explain(self.start + place, unit),
        )

    def _from_start(self, minutes: Ints) -> Bools:
        """Which of these moments lie in slots from `start` on."""
        return minutes > self.recording.start_s // 60 + (self.start - 1) * self.recording.step_min

    def _course(self, slot: int, change_mgdl: float, unit: Unit) -> str:
        size = in_unit(abs(change_mgdl), unit)
        way = "up" if change_mgdl > 0 else "down"
        trend = f"{way} {size} in {TREND_MIN} min" if float(size) else "level"
        on_board = self._on_board_u[slot]
        return trend + f", {on_board:.1f} U on board" * bool(on_board >= LEAST_ON_BOARD_U)

    def _reading(self, slot: int, unit: Unit) -> str:
        return with_unit(self.recording.glucose_mgdl[slot], unit)


def _severity(glucose_mgdl: Floats, side: Side) -> Ints:
    """It is worse at the urgent limit, and for a low also at each half of the way there."""
    if side.name == "low":
        bands = np.ceil(2 * side.beyond(glucose_mgdl) / (side.limit_mgdl - side.urgent_mgdl))
    else:
        bands = ALARMING + side.is_urgent(glucose_mgdl)
    return np.where(side.is_past(glucose_mgdl), bands, CALM).astype(np.int64)
