"""When a policy's danger becomes a predicted-low or predicted-high alarm."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from glucast.alarms.episode import ALARMING, CALM, LINGERING, Episode, SeverityHistory
from glucast.alarms.sensor import trend_mgdl_per_min
from glucast.alarms.settings import Side
from glucast.arrays import Bools, Floats, Ints
from glucast.recording import Recording
from glucast.windows import recent_glucose

CALM_MIN, REPEAT_MIN = 15, 45
RECOVERING_MGDL_PER_MIN = 0.3


def prediction_episode() -> Episode:
    return Episode(CALM_MIN, REPEAT_MIN)


@dataclass(frozen=True, repr=False)
class AlarmContext:
    """What holds at some trusted readings, whatever the policy says."""

    recording: Recording
    origins: Ints
    past_limit: Bools
    """The measured alarm has taken over."""
    recovering: Bools

    @classmethod
    def of(cls, recording: Recording, origins: Ints, side: Side) -> Self:
        last = recent_glucose(recording, origins, 1 + max(1, recording.slots(5)))
        away = -side.sign * trend_mgdl_per_min(recording, origins) >= RECOVERING_MGDL_PER_MIN
        still_away = side.sign * (last[:, -1] - last[:, 0]) <= 0
        return cls(recording, origins, side.is_past(last[:, -1]), away & still_away)

    def severity(self, danger: Floats) -> Ints:
        due = (danger >= 0) & ~self.past_limit & ~self.recovering
        return np.select([due, self.past_limit | (danger >= -1)], [ALARMING, LINGERING], CALM)

    def alarm_slots(self, danger: Floats) -> Ints:
        """Where the engine would sound. It is much quicker, for trying many thresholds."""
        step_min, never = self.recording.step_min, np.zeros(len(danger), bool)
        course = SeverityHistory(step_min, self.origins * step_min, self.severity(danger), never)
        return self.origins[prediction_episode().follow(course)]
