"""What keeps a lasting condition from sounding at every reading."""

from dataclasses import dataclass
from math import inf

import numpy as np

from glucast.arrays import Bools, Floats, Ints, last_true

CALM, LINGERING, ALARMING = -1, 0, 1
"""A condition's severity. A lingering one raises nothing, and keeps its episode from ending.
Numbers above `ALARMING` are worse still."""


@dataclass(frozen=True, repr=False)
class SeverityHistory:
    """A condition at each moment when it could be judged. A missing reading is no such moment."""

    step_min: int
    minutes: Ints
    severity: Ints
    easing: Bools
    """Where it is passing by itself, and needs no reminder."""

    def __len__(self) -> int:
        return len(self.minutes)

    def after(self, minute: float) -> "SeverityHistory":
        later = slice(np.searchsorted(self.minutes, minute, "right"), None)
        return SeverityHistory(
            self.step_min, self.minutes[later], self.severity[later], self.easing[later]
        )

    def calm_min(self, before_min: float = 0) -> Floats:
        """How long it has been calm before each moment, and then after the last."""
        unrest = np.append(-1, last_true(self.severity > CALM))
        # A moment counts for a step at most, so that the time in a gap is not calm.
        lasts_min = np.minimum(np.diff(self.minutes, prepend=-inf), self.step_min)
        judged_min = np.append(0, np.cumsum(lasts_min))
        return judged_min - judged_min[unrest + 1] + before_min * (unrest < 0)


@dataclass
class Episode:
    """It sounds at its start, when it gets worse, and after each `repeat_min`.

    It ends once its condition has been seen to be calm for `calm_min`.
    """

    calm_min: float
    repeat_min: float = inf
    _calm_so_far_min: float = 0
    _held_min: float = -inf
    _sounded_min: float = -inf
    _severity: int = LINGERING

    def follow(self, course: SeverityHistory) -> list[int]:
        """Go through moments that follow those already judged. Gives the places where it sounds."""
        calm_min, sounded = course.calm_min(self._calm_so_far_min), []
        for place in np.flatnonzero(course.severity > CALM).tolist():
            if calm_min[place] >= self.calm_min:
                self._severity = LINGERING
            if self._sounds(course, place):
                sounded.append(place)
        self._calm_so_far_min = calm_min[-1]
        return sounded

    def sounds_now(self, course: SeverityHistory, revisable: bool) -> bool:
        """Whether it sounds at the last moment. Earlier ones can end it, but nobody hears them.

        If late data can revise the course, all of it since the last sound is judged again.
        """
        unheard = course.after(self._sounded_min if revisable else self._held_min)
        if unheard.calm_min().max() >= self.calm_min:
            self._severity = LINGERING
        return course.severity[-1] > CALM and self._sounds(course, -1)

    def _sounds(self, course: SeverityHistory, place: int) -> bool:
        minute, severity = course.minutes[place], course.severity[place]
        self._held_min = minute
        due = severity >= ALARMING and minute - self._sounded_min >= self.repeat_min
        if severity > self._severity or (due and not course.easing[place]):
            self._sounded_min, self._severity = minute, severity
            return True
        return False
