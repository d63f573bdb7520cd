"""The conditions that can raise an alarm, and their messages.

They cover the four subsystems of Wu et al.: hardware, lows, highs and insulin.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Literal, NamedTuple

import numpy as np

from glucast.alarms.episode import ALARMING, CALM, Episode, SeverityHistory
from glucast.alarms.measured import (
    CheckedStream,
    checked_streams,
    worst_confirmed,
    worst_unconfirmed,
)
from glucast.alarms.policy import Policy
from glucast.alarms.prediction import AlarmContext, prediction_episode
from glucast.alarms.sensor import TREND_MIN, SensorCheck, trend_mgdl_per_min
from glucast.alarms.settings import AlarmSettings, Side
from glucast.arrays import Bools, Floats, Ints, lagged
from glucast.physiology import insulin_on_board_u
from glucast.recording import Recording
from glucast.units import Unit, in_unit, with_unit

AlarmLevel = Literal["high", "medium", "low"]

CALM_TO_END_MIN = 15
FAULT_CALM_TO_END_MIN = 60
REPEAT_MIN = {"low": 30, "high": 120}
IMMINENT_MIN = 5
EASING_MGDL_PER_MIN = 1
LEAST_ON_BOARD_TO_MENTION_U = 0.05
LATE_ENTRY_MIN = 30  # A dose may be logged some time after it was given.
UNCONFIRMED = "unconfirmed: the reading is far from the one before"


class Explanation(NamedTuple):
    """What an alarm says, and how serious it is."""

    level: AlarmLevel
    message: str
    urgent: bool = False


Explainer = Callable[[int, Unit], Explanation]
"""Explains a moment, given its index in a condition's history and the unit to write in."""


@dataclass(frozen=True, repr=False)
class Condition:
    """One thing that can be wrong, such as a low or a stuck sensor, over a stretch of time."""

    name: str
    kind: str
    """The kind of the alarms that it raises. Several conditions may share one."""
    new_episode: Episode
    """The episode that the engine starts from, when it first meets this condition."""
    history: SeverityHistory
    explain: Explainer


@dataclass(frozen=True, repr=False)
class ConditionFinder:
    """Checks a recording's slots from `start` on, each slot by its own past alone."""

    recording: Recording
    start: int
    policy: Policy | None
    settings: AlarmSettings

    def conditions(self) -> list[Condition]:
        """Return every condition that can be checked at one moment or more."""
        conditions = [self._signal_lost(), self._pump_lost(), *self._sensor_faults()]
        for day, night in zip(self.settings.sides, self.settings.night_sides, strict=True):
            conditions.append(self._by_time_of_day(self._measured, day, night))
            if day.name == "low":
                conditions.append(self._unconfirmed_low(day))
            if self.policy and len(self._trusted_slots):
                predicted = partial(self._predicted, self.policy)
                conditions.append(self._by_time_of_day(predicted, day, night))
        conditions += self._insulin_limits()
        return [condition for condition in conditions if len(condition.history)]

    @cached_property
    def _sensor(self) -> SensorCheck:
        return SensorCheck.of(self.recording)

    @cached_property
    def _slots(self) -> Ints:
        return np.arange(self.start, len(self.recording))

    @cached_property
    def _trusted_slots(self) -> Ints:
        return self._slots[self._sensor.trusted.measured[self._slots]]

    @cached_property
    def _minutes(self) -> Ints:
        return self.recording.minutes

    @cached_property
    def _streams(self) -> list[CheckedStream]:
        return checked_streams(self.recording)

    @cached_property
    def _on_board_u(self) -> Floats:
        return insulin_on_board_u(self.recording)

    def _signal_lost(self) -> Condition:
        age_min, step_min = self.recording.reading_age_min, self.recording.step_min

        def explain(index: int, unit: Unit) -> Explanation:
            slot = self._slots[index]
            message = f"No sensor reading for {age_min[slot]} min"
            last_reading_slot = slot - age_min[slot] // step_min
            if last_reading_slot >= 0:
                message += f". The last was {self._reading_text(last_reading_slot, unit)}"
            return Explanation("high", message, urgent=True)

        is_lost = age_min[self._slots] >= self.settings.silence_min(step_min)
        return self._yes_or_no("signal_lost", "signal_lost", is_lost, explain)

    def _pump_lost(self) -> Condition:
        """Check for a lost link to the pump, if the input reports on that link.

        An unknown basal rate does not mean that the link is lost. Exports leave the rate out while
        the schedule runs, in automatic mode, and after the pump's last upload.
        """
        if self.recording.pump_silence_min is None:
            silence_min = np.full(len(self._slots), np.nan)
        else:
            silence_min = self.recording.pump_silence_min[self._slots]

        def explain(index: int, unit: Unit) -> Explanation:
            return Explanation("high", f"No word from the pump for {silence_min[index]:.0f} min")

        is_lost = silence_min >= self.settings.pump_lost_min
        return self._yes_or_no("pump_lost", "pump_lost", is_lost, explain)

    def _sensor_faults(self) -> list[Condition]:
        sensor, slots = self._sensor, self._slots[self.recording.measured[self._slots]]

        def fault(name: str, is_faulty: Bools, level: AlarmLevel, message: str) -> Condition:
            severity = np.where(is_faulty[slots], ALARMING, CALM)
            return Condition(
                name,
                "sensor_fault",
                Episode(FAULT_CALM_TO_END_MIN),
                self._history(self._minutes[slots], severity),
                lambda index, unit: Explanation(level, message),
            )

        return [
            fault("impossible", sensor.is_impossible, "low", "The sensor gave an impossible value"),
            fault("jumping", sensor.is_jumping, "medium", "The sensor's readings are jumping"),
            fault("stuck", sensor.is_stuck, "medium", "The sensor is stuck on one value"),
        ]

    def _by_time_of_day(
        self, condition_for: Callable[[Side], Condition], day: Side, night: Side
    ) -> Condition:
        """Join the day's and the night's limits, so that one episode runs on through bedtime."""
        by_day = condition_for(day)
        if day == night:
            return by_day
        by_night = condition_for(night)
        minutes = by_day.history.minutes
        slots = np.searchsorted(self._minutes, minutes)
        before_slot_min = self._minutes[slots] - minutes
        is_night = self.settings.night.covers(self.recording.minute_of_day[slots] - before_slot_min)

        def explain(index: int, unit: Unit) -> Explanation:
            condition = by_night if is_night[index] else by_day
            return condition.explain(index, unit)

        history = replace(
            by_day.history,
            severity=np.where(is_night, by_night.history.severity, by_day.history.severity),
            is_easing=np.where(is_night, by_night.history.is_easing, by_day.history.is_easing),
        )
        return replace(by_day, history=history, explain=explain)

    def _measured(self, side: Side) -> Condition:
        """Check the confirmed readings against a low or a high limit."""
        readings = worst_confirmed(self._streams, side)
        is_checked = self._is_from_start(readings.minutes)
        glucose_mgdl = readings.glucose_mgdl[is_checked]
        history = self._history(readings.minutes[is_checked], _severity(glucose_mgdl, side))
        # A high that is easing gets no reminder. A rising low does, as it may not rise far enough.
        if side.name == "high":
            trend = readings.trend_mgdl_per_min[is_checked]
            is_nearly_over = ~side.is_past(glucose_mgdl + TREND_MIN * trend)
            history = replace(history, is_easing=(trend <= -EASING_MGDL_PER_MIN) | is_nearly_over)

        def explain(index: int, unit: Unit) -> Explanation:
            reading = with_unit(glucose_mgdl[index], unit)
            if side.is_urgent(glucose_mgdl[index]):
                message = f"Glucose is very {side.name}: {reading}"
                return Explanation("high", message, urgent=side.name == "low")
            level: AlarmLevel = "high" if side.name == "low" else "medium"
            return Explanation(level, f"Glucose is {side.name}: {reading}")

        episode = Episode(CALM_TO_END_MIN, REPEAT_MIN[side.name])
        return Condition(side.name, side.name, episode, history, explain)

    def _unconfirmed_low(self, low: Side) -> Condition:
        """Check for a sudden urgent low. It may be wrong, but waiting could cost more."""
        readings = worst_unconfirmed(self._streams, low)
        is_checked = self._is_from_start(readings.minutes)
        glucose_mgdl = readings.glucose_mgdl[is_checked]

        def explain(index: int, unit: Unit) -> Explanation:
            message = f"Glucose is very low: {with_unit(glucose_mgdl[index], unit)} ({UNCONFIRMED})"
            return Explanation("high", message, urgent=True)

        severity = np.where(low.is_urgent(glucose_mgdl), _severity(glucose_mgdl, low), CALM)
        history = self._history(readings.minutes[is_checked], severity)
        episode = Episode(CALM_TO_END_MIN, REPEAT_MIN["low"])
        return Condition("unconfirmed", "low", episode, history, explain)

    def _predicted(self, policy: Policy, side: Side) -> Condition:
        """Ask the policy, at each trusted reading, whether a low or a high is coming."""
        trusted, slots = self._sensor.trusted, self._trusted_slots
        assessment = policy.assess(trusted, slots, side)
        trend = trend_mgdl_per_min(trusted, slots)
        projected_mgdl = trusted.glucose_mgdl[slots] + IMMINENT_MIN * trend

        def explain(index: int, unit: Unit) -> Explanation:
            reading = self._reading_text(slots[index], unit)
            details = self._trend_and_insulin_text(slots[index], TREND_MIN * trend[index], unit)
            message = f"Glucose is {reading} ({details}), {assessment.reason(index)}"
            is_imminent_low = (
                side.name == "low" and side.distance_past_mgdl(projected_mgdl[index]) > 0
            )
            return Explanation("high" if is_imminent_low else "medium", message)

        kind = f"predicted_{side.name}"
        severity = AlarmContext.of(trusted, slots, side).severity(assessment.danger)
        history = self._history(self._minutes[slots], severity)
        return Condition(kind, kind, prediction_episode(), history, explain)

    def _insulin_limits(self) -> list[Condition]:
        recording, settings, slots = self.recording, self.settings, self._slots
        late_slots = max(1, recording.slots(LATE_ENTRY_MIN))
        recent_boluses_u = np.nan_to_num(lagged(recording.bolus_u, slots, late_slots))

        def limit(
            name: str, values: Floats, most: float, level: AlarmLevel, template: str
        ) -> Condition:
            def explain(index: int, unit: Unit) -> Explanation:
                return Explanation(level, template.format(values[index]))

            return self._yes_or_no(name, "insulin", values > most, explain)

        return [
            limit(
                "on_board",
                self._on_board_u[slots],
                settings.most_on_board_u,
                "medium",
                "{:.1f} U of insulin is on board",
            ),
            limit(
                "bolus",
                recent_boluses_u.max(axis=1),
                settings.most_bolus_u,
                "low",
                "An implausible bolus was logged: {:.1f} U",
            ),
            limit(
                "basal",
                recording.basal_u_per_h[slots],
                settings.most_basal_u_per_h,
                "low",
                "An implausible basal rate was logged: {:.1f} U/h",
            ),
        ]

    def _yes_or_no(self, name: str, kind: str, holds: Bools, explain: Explainer) -> Condition:
        """Make a condition that is checked at every slot, and sounds once however long it lasts."""
        history = self._history(self._minutes[self._slots], np.where(holds, ALARMING, CALM))
        return Condition(name, kind, Episode(CALM_TO_END_MIN), history, explain)

    def _history(self, minutes: Ints, severity: Ints) -> SeverityHistory:
        never_easing = np.zeros(len(minutes), bool)
        return SeverityHistory(self.recording.step_min, minutes, severity, never_easing)

    def _is_from_start(self, minutes: Ints) -> Bools:
        """Tell which of these moments lie in the slots from `start` on."""
        return minutes > self.recording.start_s // 60 + (self.start - 1) * self.recording.step_min

    def _trend_and_insulin_text(self, slot: int, change_mgdl: float, unit: Unit) -> str:
        size = in_unit(abs(change_mgdl), unit)
        direction = "up" if change_mgdl > 0 else "down"
        text = f"{direction} {size} in {TREND_MIN} min" if float(size) else "level"
        if self._on_board_u[slot] >= LEAST_ON_BOARD_TO_MENTION_U:
            text += f", {self._on_board_u[slot]:.1f} U on board"
        return text

    def _reading_text(self, slot: int, unit: Unit) -> str:
        return with_unit(self.recording.glucose_mgdl[slot], unit)


def _severity(glucose_mgdl: Floats, side: Side) -> Ints:
    """Grade readings that are past a limit, so that an episode sounds again as it gets worse.

    A high has a second grade, from its urgent limit. A low has a new grade for each half of the
    distance between its limit and its urgent limit, and so on below that.
    """
    if side.name == "low":
        grades = np.ceil(
            2 * side.distance_past_mgdl(glucose_mgdl) / (side.limit_mgdl - side.urgent_mgdl)
        )
    else:
        grades = np.where(side.is_urgent(glucose_mgdl), ALARMING + 1, ALARMING)
    return np.where(side.is_past(glucose_mgdl), grades, CALM).astype(np.int64)
