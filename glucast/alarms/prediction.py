"""The rules that turn a policy's danger into a predicted-low or predicted-high alarm."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from glucast.alarms.episode import ALARMING, CALM, LINGERING, Episode, SeverityHistory
from glucast.alarms.sensor import trend_mgdl_per_min
from glucast.alarms.settings import Side
from glucast.arrays import Bools, Floats, Ints
from glucast.recording import Recording
from glucast.windows import recent_glucose

CALM_TO_END_MIN = 15
REPEAT_MIN = 45
RECOVERING_MGDL_PER_MIN = 0.3


def prediction_episode() -> Episode:
    """Return a new episode with the timing of predicted alarms."""
    return Episode(CALM_TO_END_MIN, REPEAT_MIN)


@dataclass(frozen=True, repr=False)
class AlarmContext:
    """The facts at some trusted readings that rule out a predicted alarm, whatever the policy."""

    recording: Recording
    origins: Ints
    past_limit: Bools
    """Where glucose is past the limit already, so that the measured alarm has taken over."""
    is_recovering: Bools
    """Where glucose is moving away from the limit."""

    @classmethod
    def of(cls, recording: Recording, origins: Ints, side: Side) -> Self:
        """Work out the context at each origin, for lows or for highs."""
        last_5_min_mgdl = recent_glucose(recording, origins, 1 + max(1, recording.slots(5)))
        earlier_mgdl, latest_mgdl = last_5_min_mgdl[:, 0], last_5_min_mgdl[:, -1]
        trends_away = -side.sign * trend_mgdl_per_min(recording, origins) >= RECOVERING_MGDL_PER_MIN
        has_turned_back = side.sign * (latest_mgdl - earlier_mgdl) > 0
        return cls(recording, origins, side.is_past(latest_mgdl), trends_away & ~has_turned_back)

    def severity(self, danger: Floats) -> Ints:
        """Return the severity at each origin, given a policy's danger there.

        An alarm is due at a danger of 0 or more, and the danger has passed below -1.
        """
        is_due = (danger >= 0) & ~self.past_limit & ~self.is_recovering
        is_lingering = self.past_limit | (danger >= -1)
        return np.select([is_due, is_lingering], [ALARMING, LINGERING], CALM)

    def alarm_slots(self, danger: Floats) -> Ints:
        """Return the slots where the engine would sound, quickly enough to try many thresholds."""
        step_min = self.recording.step_min
        never_easing = np.zeros(len(danger), bool)
        history = SeverityHistory(
            step_min, self.origins * step_min, self.severity(danger), never_easing
        )
        return self.origins[prediction_episode().follow(history)]
