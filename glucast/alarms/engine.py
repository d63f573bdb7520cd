"""The one engine of evaluation, replay and live use."""

import math
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from typing import Any

import numpy as np

from glucast.alarms.conditions import Condition, Risk, Subsystems
from glucast.alarms.episode import ALARMING, Episode, SeverityHistory
from glucast.alarms.policy import Policy
from glucast.alarms.settings import AlarmSettings
from glucast.arrays import last_true
from glucast.recording import Recording
from glucast.units import Unit

ACTION = "alert only"
NEEDS_SIGNAL = ("low", "high", "predicted_low", "predicted_high", "sensor_fault")
LOOK_BACK_MIN = 120  # Longer than any condition needs to be calm for.
LATEST_LOW_MIN = 60  # A low that arrives later than this says too little about the present.


@dataclass(frozen=True)
class Alarm:
    time: datetime
    slot: int
    """In the recording that raised it."""
    kind: str
    level: Risk
    message: str
    urgent: bool = False
    """A measured urgent low, or a lost signal."""
    message_mgdl: str = field(default="", compare=False, repr=False)
    """The message for JSON, whichever unit the person reads."""

    @property
    def action(self) -> str:
        """What glucast does about it, which is the same at every level."""
        return ACTION

    def as_row(self) -> dict[str, Any]:
        return {
            name: getattr(self, name) for name in ("time", "kind", "level", "message", "action")
        }


class AlarmEngine:
    """Watches one person. Give it their recording each time that it has grown.

    It keeps its place by the clock, so a recording may also drop its oldest slots. With no policy,
    it predicts nothing.
    """

    def __init__(
        self, policy: Policy | None, settings: AlarmSettings | None = None, unit: Unit = "mg/dL"
    ) -> None:
        self.policy, self.settings, self.unit = policy, settings or AlarmSettings(), unit
        self._episodes: dict[str, Episode] = {}
        self._judged_until: dict[str, float] = {}
        self._holding: dict[str, Alarm] = {}

    @property
    def active(self) -> list[Alarm]:
        """What holds as of the latest slot. With the signal lost, nothing is said about glucose."""
        return [alarm for alarm in self._holding.values() if not self._is_blind_to(alarm.kind)]

    def feed(self, recording: Recording, start: int = 0) -> list[Alarm]:
        """The new alarms, in time order. Slots before `start` serve only as history."""
        # Each condition has its own place, so a late reading is judged though its slot has passed.
        judged = min(self._judged_until.values(), default=-np.inf)
        start = max(start, int(np.searchsorted(recording.minutes, judged)))
        alarms = []
        for condition, course, episode in self._judge(recording, start):
            new = course.after(self._judged_until.get(condition.name, -np.inf))
            self._judged_until[condition.name] = course.minutes[-1]
            places = (len(course) - len(new) + place for place in episode.follow(new))
            alarms += [self._alarm(recording, condition, place) for place in places]
        return sorted(alarms, key=lambda alarm: (alarm.slot, alarm.time))

    def announce(self, recording: Recording, just_arrived: bool = False) -> list[Alarm]:
        """In place of `feed`, for someone who is listening: what holds now, and is news to them.

        Readings may come late, out of order or corrected. An alarm that they would have raised in
        the past was never heard, so it starts no quiet period. If the last reading has
        `just_arrived`, a low in it is news whatever its time says, since a clock may be wrong.
        """
        alarms = []
        last = int(last_true(recording.measured)[-1]) if just_arrived else len(recording) - 1
        start = max(0, last + 1 - recording.slots(LOOK_BACK_MIN))
        for condition, course, episode in self._judge(recording, start):
            age_min = recording.minutes[last] - condition.minutes[-1]
            late_low = condition.kind == "low" and age_min < LATEST_LOW_MIN
            if self._is_blind_to(condition.kind) and not late_low:
                continue
            if episode.sounds_now(course, revisable=condition.kind in NEEDS_SIGNAL):
                alarms.append(self._holding[condition.name])
        return alarms

    def _judge(
        self, recording: Recording, start: int
    ) -> list[tuple[Condition, SeverityHistory, Episode]]:
        """The conditions that can be judged from a slot on. It also notes which of them hold."""
        subsystems = Subsystems(recording, start, self.policy, self.settings)
        conditions = [condition for condition in subsystems.conditions() if len(condition.minutes)]
        judged = []
        for condition in conditions:
            self._holding.pop(condition.name, None)
            if condition.severity[-1] >= ALARMING:
                self._holding[condition.name] = self._alarm(
                    recording, condition, len(condition.minutes) - 1
                )
            easing = np.broadcast_to(condition.easing, len(condition.minutes))
            course = SeverityHistory(
                recording.step_min, condition.minutes, condition.severity, easing
            )
            episode = self._episodes.setdefault(condition.name, condition.episode)
            judged.append((condition, course, episode))
        return judged

    def _is_blind_to(self, kind: str) -> bool:
        return kind in NEEDS_SIGNAL and "signal_lost" in self._holding

    def _alarm(self, recording: Recording, condition: Condition, place: int) -> Alarm:
        elapsed_min = int(condition.minutes[place]) - recording.start_s // 60
        slot = math.ceil(elapsed_min / recording.step_min)
        time = recording.time_at(slot) - timedelta(minutes=slot * recording.step_min - elapsed_min)
        in_mgdl = condition.explain(place, "mg/dL").message
        return Alarm(time, slot, condition.kind, *condition.explain(place, self.unit), in_mgdl)
