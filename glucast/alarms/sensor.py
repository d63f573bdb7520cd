"""Which readings to believe. Each is judged as it arrives, from those before it."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from glucast.arrays import Bools, Floats, Ints, last_true
from glucast.recording import Recording
from glucast.windows import recent_glucose

POSSIBLE_MGDL = (20, 600)
CENSORED_MGDL = (40.5, 399)  # Sensors repeat their limit for as long as glucose is past it.
# Waiting for a slow sensor's next reading costs much, so there only a leap is held back.
SPIKE_MGDL_BY_MIN = {5: 15, 15: 85, 30: 145}
JUMP_MGDL, JUMP_MGDL_PER_MIN = 25, 4
JUMPY_SPIKES, JUMPY_MIN = 3, 60
STUCK_READINGS, STUCK_MIN = 12, 60
LONGEST_PAUSE_MIN = 30
TREND_MIN = 15


@dataclass(frozen=True, repr=False)
class SensorCheck:
    """The arrays have a value a slot."""

    trusted: Recording
    """Without impossible readings, or sudden ones: those wait for the next to bear them out."""
    impossible: Bools
    jumping: Bools
    stuck: Bools

    @classmethod
    def of(cls, recording: Recording) -> Self:
        readings = recording.readings_mgdl
        impossible = recording.measured & ~is_possible(readings)
        slots = np.flatnonzero(recording.measured & ~impossible)
        minutes, values = slots * recording.step_min, readings[slots]

        def by_slot(flags: Bools) -> Bools:
            return np.bincount(slots[flags], minlength=len(recording)) > 0

        sudden = is_sudden(minutes, values)
        measured = by_slot(~sudden)
        return cls(
            replace(
                recording, glucose_mgdl=np.where(measured, readings, np.nan), measured=measured
            ),
            impossible,
            by_slot(_jumping(minutes, values, sudden)),
            by_slot(_stuck(minutes, values)),
        )


def trend_mgdl_per_min(recording: Recording, origins: Ints) -> Floats:
    """The slope over the last 15 minutes."""
    steps = max(1, recording.slots(TREND_MIN))
    glucose = recent_glucose(recording, origins, steps + 1)
    return (glucose[:, -1] - glucose[:, 0]) / (steps * recording.step_min)


def is_possible(glucose_mgdl: Floats) -> Bools:
    return (POSSIBLE_MGDL[0] <= glucose_mgdl) & (glucose_mgdl <= POSSIBLE_MGDL[1])


def is_sudden(minutes: Ints | Floats, values: Floats) -> Bools:
    """Far from both the last reading and the last trend. The reading after one is believed."""
    change, elapsed = _steps(minutes, values)
    expected = np.append(0, change / np.maximum(elapsed, 1))[:-1] * elapsed
    limit = np.interp(elapsed, list(SPIKE_MGDL_BY_MIN), list(SPIKE_MGDL_BY_MIN.values()))
    far = np.minimum(np.abs(change), np.abs(change - expected)) > limit
    return far & ((np.arange(len(far)) - last_true(~far)) % 2 == 1)


def _steps(minutes: Ints | Floats, values: Floats) -> tuple[Floats, Floats]:
    """Each reading's change from the one before, and the time between. A pause is no change."""
    elapsed = np.diff(minutes, prepend=-np.inf)
    change = np.diff(values, prepend=values[:1])
    return np.where(elapsed <= LONGEST_PAUSE_MIN, change, 0), np.minimum(elapsed, LONGEST_PAUSE_MIN)


def _jumping(minutes: Ints, values: Floats, sudden: Bools) -> Bools:
    """A change faster than any body's, unless it is one spike. The third in an hour counts too."""
    change, elapsed = _steps(minutes, values)
    too_fast = np.abs(change) > JUMP_MGDL + JUMP_MGDL_PER_MIN * elapsed
    leap = sudden & too_fast
    came_back, after_leap = np.zeros((2, len(values)), bool)
    came_back[1:] = sudden[:-1] & (np.abs(change[1:] + change[:-1]) < np.abs(change[:-1]) / 2)
    after_leap[1:] = leap[:-1]
    count = np.append(0, np.cumsum(leap))
    lately = count[1:] - count[np.searchsorted(minutes, minutes - JUMPY_MIN)]
    borne_out = (after_leap | (too_fast & ~sudden)) & ~came_back
    return borne_out | (leap & (lately >= JUMPY_SPIKES))


def _stuck(minutes: Ints, values: Floats) -> Bools:
    first = last_true(np.diff(values, prepend=np.nan) != 0)
    repeats = np.arange(len(values)) - first
    inside = (CENSORED_MGDL[0] < values) & (values < CENSORED_MGDL[1])
    return inside & (repeats >= STUCK_READINGS) & (minutes - minutes[first] >= STUCK_MIN)
