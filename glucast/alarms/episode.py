"""What keeps a lasting condition from sounding at every reading."""

from dataclasses import dataclass
from math import inf

CALM, LINGERING, ALARMING = -1, 0, 1
"""A condition's severity. A lingering one raises nothing, and keeps its episode from ending.
Numbers above `ALARMING` are worse still."""


@dataclass
class Episode:
    """It sounds at its start, when it gets worse, and after each `repeat_min`.

    It ends once its condition has been calm for `calm_min`. Calm moments need not be reported.
    """

    calm_min: float
    repeat_min: float = inf
    _seen_min: float = -inf
    _sounded_min: float = -inf
    _severity: int = LINGERING

    def sounds(self, minute: float, severity: int) -> bool:
        if severity == CALM:
            return False
        if minute - self._seen_min > self.calm_min:
            self._severity = LINGERING
        self._seen_min = minute
        due = severity >= ALARMING and minute - self._sounded_min >= self.repeat_min
        if not (due or severity > self._severity):
            return False
        self._sounded_min, self._severity = minute, severity
        return True
