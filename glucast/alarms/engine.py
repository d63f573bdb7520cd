"""The one engine of evaluation, replay and live use."""

from dataclasses import dataclass
from datetime import datetime
from typing import Any

import numpy as np

from glucast.alarms.conditions import Condition, Risk, Subsystems
from glucast.alarms.episode import ALARMING, CALM, Episode
from glucast.alarms.policy import Policy
from glucast.alarms.settings import AlarmSettings
from glucast.recording import Recording
from glucast.units import Unit

# What the paper's artificial pancreas does at each level. glucast does none of it.
ACTIONS: dict[Risk, str] = {
    "high": "alert, leave closed-loop control and stop the pump; check the devices at once",
    "medium": "ask the user to check the devices and decide whether to leave closed-loop control",
    "low": "constrain the faulty data in software",
}
NEEDS_SIGNAL = ("low", "high", "predicted_low", "predicted_high", "sensor_fault")


@dataclass(frozen=True)
class Alarm:
    time: datetime
    slot: int
    """In the recording that raised it."""
    kind: str
    level: Risk
    message: str

    @property
    def action(self) -> str:
        """What the paper's system would do. It is a description, not advice."""
        return ACTIONS[self.level]

    def as_row(self) -> dict[str, Any]:
        return {
            name: getattr(self, name) for name in ("time", "kind", "level", "message", "action")
        }


class AlarmEngine:
    """Watches one person. Feed it their recording each time that it has grown.

    It keeps its place by the clock, so a recording may also drop its oldest slots.
    """

    def __init__(
        self, policy: Policy, settings: AlarmSettings | None = None, unit: Unit = "mg/dL"
    ) -> None:
        self._policy, self._settings, self._unit = policy, settings or AlarmSettings(), unit
        self._episodes: dict[str, Episode] = {}
        self._judged_until: dict[str, float] = {}
        self._holding: dict[str, Alarm] = {}

    @property
    def active(self) -> list[Alarm]:
        """What holds as of the latest slot. With the signal lost, nothing is said about glucose."""
        lost = "signal_lost" in self._holding
        return [a for a in self._holding.values() if not (lost and a.kind in NEEDS_SIGNAL)]

    def feed(self, recording: Recording, start: int = 0) -> list[Alarm]:
        """The new alarms, in time order. Slots before `start` serve only as history."""
        first_min = recording.start.astype("datetime64[s]").astype(np.int64) / 60
        minutes = first_min + recording.step_min * np.arange(len(recording))
        # Each condition has its own place, so a late reading is judged though its slot has passed.
        judged = min(self._judged_until.values(), default=-np.inf)
        start = max(start, int(np.searchsorted(minutes, judged, "right")))
        alarms = []
        for condition in Subsystems(
            recording, start, self._policy, self._settings, self._unit
        ).conditions():
            alarms += self._judge(condition, recording, minutes[condition.slots].tolist())
        return sorted(alarms, key=lambda alarm: alarm.slot)

    def _judge(
        self, condition: Condition, recording: Recording, minutes: list[float]
    ) -> list[Alarm]:
        def alarm(position: int) -> Alarm:
            slot = int(condition.slots[position])
            return Alarm(recording.time_at(slot), slot, condition.kind, *condition.explain(slot))

        episode = self._episodes.setdefault(condition.name, condition.episode)
        judged = self._judged_until.get(condition.name, -np.inf)
        if not minutes or minutes[-1] <= judged:
            return []
        self._judged_until[condition.name] = minutes[-1]
        self._holding.pop(condition.name, None)
        if condition.severity[-1] >= ALARMING:
            self._holding[condition.name] = alarm(-1)
        return [
            alarm(position)
            for position in np.flatnonzero(condition.severity > CALM).tolist()
            if minutes[position] > judged
            and episode.sounds(minutes[position], condition.severity[position])
        ]
