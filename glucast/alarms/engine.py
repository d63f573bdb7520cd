"""The alarm engine, which scoring, `glucast alarms`, `forecast` and `watch` all use."""

import math
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from typing import Any

import numpy as np

from glucast.alarms.conditions import AlarmLevel, Condition, ConditionFinder
from glucast.alarms.episode import ALARMING, Episode
from glucast.alarms.policy import Policy
from glucast.alarms.settings import AlarmSettings
from glucast.recording import Recording
from glucast.units import Unit

ACTION = "alert only"
KINDS_THAT_NEED_READINGS = ("low", "high", "predicted_low", "predicted_high", "sensor_fault")
LIVE_LOOK_BACK_MIN = 120  # Longer than any episode needs to be calm for.
OLDEST_LIVE_LOW_MIN = 60  # A low that arrives later than this says too little about the present.


@dataclass(frozen=True)
class Alarm:
    """One alarm, with the message that the person is shown."""

    time: datetime
    slot: int
    """The slot in the recording that raised it."""
    kind: str
    level: AlarmLevel
    message: str
    urgent: bool = False
    """True for a measured urgent low, and for a lost signal."""
    message_mgdl: str = field(default="", compare=False, repr=False)
    """The message in mg/dL, for JSON, whichever unit the person reads."""

    @property
    def action(self) -> str:
        """What glucast does about the alarm, which is the same at every level."""
        return ACTION

    def as_row(self) -> dict[str, Any]:
        """Return the fields that are columns of alarms.parquet."""
        return {
            name: getattr(self, name) for name in ("time", "kind", "level", "message", "action")
        }


class AlarmEngine:
    """Raises one person's alarms. Call `feed` with their recording each time that it has grown.

    The engine keeps its place by the clock, so the recording may also drop its oldest slots. With
    no policy, it raises no predicted alarms.
    """

    def __init__(
        self, policy: Policy | None, settings: AlarmSettings | None = None, unit: Unit = "mg/dL"
    ) -> None:
        self.policy = policy
        self.settings = settings or AlarmSettings()
        self.unit = unit
        # Each of these is keyed by the name of a condition.
        self._episodes: dict[str, Episode] = {}
        self._last_checked_minute: dict[str, float] = {}
        self._active: dict[str, Alarm] = {}

    @property
    def active(self) -> list[Alarm]:
        """The alarms that hold at the latest slot. With the signal lost, none is about glucose."""
        return [alarm for alarm in self._active.values() if not self._lacks_readings(alarm.kind)]

    def feed(
        self, recording: Recording, start: int = 0, *, live_slot: int | None = None
    ) -> list[Alarm]:
        """Return the new alarms, in time order. Slots before `start` serve only as history.

        A live watch gives `live_slot`, the slot that stands for the present, and then gets only
        the alarms that still hold. Its readings may come late, out of order or corrected. An alarm
        that they would have raised in the past was never heard, so it starts no quiet period.
        """
        start = max(start, self._first_slot_to_check(recording, live_slot))
        conditions = ConditionFinder(recording, start, self.policy, self.settings).conditions()
        self._update_active(recording, conditions)
        alarms = []
        for condition in conditions:
            history = condition.history
            episode = self._episodes.setdefault(condition.name, condition.new_episode)
            if live_slot is None:
                new_moments = history.after(self._last_checked_minute.get(condition.name, -np.inf))
            elif self._is_outdated(condition, recording.minutes[live_slot]):
                continue
            else:
                episode.skip(history, is_revisable=condition.kind in KINDS_THAT_NEED_READINGS)
                new_moments = history.since(len(history) - 1)
            self._last_checked_minute[condition.name] = history.minutes[-1]
            first_new = len(history) - len(new_moments)
            for index in episode.follow(new_moments):
                alarms.append(self._alarm(recording, condition, first_new + index))
        return sorted(alarms, key=lambda alarm: (alarm.slot, alarm.time))

    def _first_slot_to_check(self, recording: Recording, live_slot: int | None) -> int:
        """Return the earliest slot that can bear on a new alarm."""
        if live_slot is not None:
            return live_slot + 1 - recording.slots(LIVE_LOOK_BACK_MIN)
        # Start from the condition that is furthest behind, so that a late reading is still checked.
        minute = min(self._last_checked_minute.values(), default=-np.inf)
        return int(np.searchsorted(recording.minutes, minute))

    def _update_active(self, recording: Recording, conditions: list[Condition]) -> None:
        for condition in conditions:
            self._active.pop(condition.name, None)
            last = len(condition.history) - 1
            if condition.history.severity[last] >= ALARMING:
                self._active[condition.name] = self._alarm(recording, condition, last)

    def _lacks_readings(self, kind: str) -> bool:
        """Tell whether this kind of alarm depends on readings, and the signal is lost."""
        return kind in KINDS_THAT_NEED_READINGS and "signal_lost" in self._active

    def _is_outdated(self, condition: Condition, present_minute: int) -> bool:
        """Tell whether a condition's readings are too old to raise an alarm now."""
        age_min = present_minute - condition.history.minutes[-1]
        if condition.kind == "low" and age_min < OLDEST_LIVE_LOW_MIN:
            return False
        return self._lacks_readings(condition.kind)

    def _alarm(self, recording: Recording, condition: Condition, index: int) -> Alarm:
        """Make the alarm for one of a condition's moments, which may lie between two slots."""
        elapsed_min = int(condition.history.minutes[index]) - recording.start_s // 60
        slot = math.ceil(elapsed_min / recording.step_min)
        time = recording.time_at(slot) - timedelta(minutes=slot * recording.step_min - elapsed_min)
        level, message, urgent = condition.explain(index, self.unit)
        message_mgdl = condition.explain(index, "mg/dL").message
        return Alarm(time, slot, condition.kind, level, message, urgent, message_mgdl)
