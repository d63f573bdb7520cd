"""Episodes, which keep a lasting condition from sounding at every reading."""

from dataclasses import dataclass
from math import inf

import numpy as np

from glucast.arrays import Bools, Floats, Ints, last_true

# A condition's severity. Numbers above `ALARMING` are worse still.
CALM = -1
LINGERING = 0  # This raises no alarm, but keeps the episode from ending.
ALARMING = 1


@dataclass(frozen=True, repr=False)
class SeverityHistory:
    """A condition's severity at each moment when it could be checked.

    A condition that depends on glucose cannot be checked at a slot with no reading.
    """

    step_min: int
    minutes: Ints
    severity: Ints
    is_easing: Bools
    """Where the condition is passing by itself, and so needs no reminder."""

    def __len__(self) -> int:
        return len(self.minutes)

    def after(self, minute: float) -> "SeverityHistory":
        """Return the moments that are later than `minute`."""
        return self.since(int(np.searchsorted(self.minutes, minute, "right")))

    def since(self, index: int) -> "SeverityHistory":
        """Return the moments from `index` on."""
        return SeverityHistory(
            self.step_min, self.minutes[index:], self.severity[index:], self.is_easing[index:]
        )

    def calm_durations_min(self, initial_min: float = 0) -> Floats:
        """Return how long the condition had been calm before each moment, and after the last.

        `initial_min` is how long it had been calm before the first moment.
        """
        # A moment counts for one step at most, so that the time in a gap is not calm.
        durations_min = np.minimum(np.diff(self.minutes, prepend=-inf), self.step_min)
        elapsed_min = np.append(0, np.cumsum(durations_min))
        last_not_calm = np.append(-1, last_true(self.severity > CALM))
        calm_min = elapsed_min - elapsed_min[last_not_calm + 1]
        return np.where(last_not_calm < 0, calm_min + initial_min, calm_min)


@dataclass
class Episode:
    """Decides when one condition sounds: at its start, when it gets worse, and as a reminder."""

    calm_to_end_min: float
    """The episode ends once its condition has been seen to be calm for this long."""
    repeat_min: float = inf
    """The time between reminders."""
    _calm_so_far_min: float = 0
    _last_not_calm_minute: float = -inf
    _last_alarm_minute: float = -inf
    _last_alarm_severity: int = LINGERING
    """This goes back to `LINGERING` when the episode ends."""

    def follow(self, history: SeverityHistory) -> list[int]:
        """Go through new moments in order, and return the indices of those that sound."""
        calm_min = history.calm_durations_min(self._calm_so_far_min)
        indices = np.flatnonzero(history.severity > CALM)
        columns = (history.minutes, history.severity, history.is_easing, calm_min)
        # A loop is several times quicker over Python's numbers than over NumPy's.
        values = [column[indices].tolist() for column in columns]
        moments = zip(indices.tolist(), *values, strict=True)
        alarm_indices = []
        for index, minute, severity, is_easing, calm_before_min in moments:
            self._last_not_calm_minute = minute
            if calm_before_min >= self.calm_to_end_min:
                self._last_alarm_severity = LINGERING
            is_due = severity >= ALARMING and minute - self._last_alarm_minute >= self.repeat_min
            if severity > self._last_alarm_severity or (is_due and not is_easing):
                self._last_alarm_minute, self._last_alarm_severity = minute, severity
                alarm_indices.append(index)
        self._calm_so_far_min = calm_min[-1]
        return alarm_indices

    def skip(self, history: SeverityHistory, is_revisable: bool) -> None:
        """Pass over moments at which it is too late to sound. They can still end the episode.

        If late or corrected readings can revise the history, all of it since the last alarm is
        looked at again.
        """
        self._calm_so_far_min = 0  # Each call counts the calm moments from the start again.
        if self._last_alarm_severity == LINGERING:
            return
        since_minute = self._last_alarm_minute if is_revisable else self._last_not_calm_minute
        if history.after(since_minute).calm_durations_min().max() >= self.calm_to_end_min:
            self._last_alarm_severity = LINGERING
