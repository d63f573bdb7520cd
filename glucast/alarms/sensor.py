"""Finding sensor faults and spikes. Each reading is checked against earlier readings alone."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from glucast.arrays import Bools, Floats, Ints, last_true
from glucast.recording import Recording
from glucast.windows import recent_glucose

POSSIBLE_MGDL = (20, 600)
UNCENSORED_MGDL = (40.5, 399)  # Sensors repeat their limit for as long as glucose is past it.
# How far off a reading must be to count as sudden, by the minutes since the one before. A sudden
# reading waits for the next to confirm it. A slow sensor's wait is long, so its limit is high.
SUDDEN_MGDL_BY_INTERVAL_MIN = {5: 15, 15: 85, 30: 145}
# Real glucose never changes by more than JUMP_MGDL, plus JUMP_MGDL_PER_MIN for each minute.
JUMP_MGDL = 25
JUMP_MGDL_PER_MIN = 4
# A sensor also counts as jumping after this many spikes in this time.
JUMPING_SPIKES = 3
JUMPING_WINDOW_MIN = 60
STUCK_READINGS = 12
STUCK_MIN = 60
LONGEST_PAUSE_MIN = 30
TREND_MIN = 15


@dataclass(frozen=True, repr=False)
class SensorCheck:
    """Which of a recording's readings can be trusted. The arrays have a value for each slot."""

    trusted: Recording
    """The recording without its impossible readings and its sudden ones (see `is_sudden`)."""
    is_impossible: Bools
    is_jumping: Bools
    is_stuck: Bools

    @classmethod
    def of(cls, recording: Recording) -> Self:
        """Check every reading of a recording."""
        readings_mgdl = recording.readings_mgdl
        is_impossible = recording.measured & ~is_possible(readings_mgdl)
        slots = np.flatnonzero(recording.measured & ~is_impossible)
        minutes, glucose_mgdl = slots * recording.step_min, readings_mgdl[slots]

        def by_slot(by_reading: Bools) -> Bools:
            flags = np.zeros(len(recording), bool)
            flags[slots] = by_reading
            return flags

        sudden = is_sudden(minutes, glucose_mgdl)
        is_trusted = by_slot(~sudden)
        trusted_mgdl = np.where(is_trusted, readings_mgdl, np.nan)
        return cls(
            replace(recording, glucose_mgdl=trusted_mgdl, measured=is_trusted),
            is_impossible,
            by_slot(_is_jumping(minutes, glucose_mgdl, sudden)),
            by_slot(_is_stuck(minutes, glucose_mgdl)),
        )


def trend_mgdl_per_min(recording: Recording, origins: Ints) -> Floats:
    """Return the slope of glucose over the 15 minutes before each origin."""
    steps = max(1, recording.slots(TREND_MIN))
    glucose_mgdl = recent_glucose(recording, origins, steps + 1)
    return (glucose_mgdl[:, -1] - glucose_mgdl[:, 0]) / (steps * recording.step_min)


def is_possible(glucose_mgdl: Floats) -> Bools:
    """Tell which values a working sensor could give."""
    return (POSSIBLE_MGDL[0] <= glucose_mgdl) & (glucose_mgdl <= POSSIBLE_MGDL[1])


def is_sudden(minutes: Ints | Floats, glucose_mgdl: Floats) -> Bools:
    """Tell which readings are far from both the last reading and the last trend.

    The reading after a sudden one is always believed.
    """
    change_mgdl, interval_min = _changes(minutes, glucose_mgdl)
    last_slope = np.append(0, change_mgdl / np.maximum(interval_min, 1))[:-1]
    off_trend_mgdl = change_mgdl - last_slope * interval_min
    limit_mgdl = np.interp(
        interval_min, list(SUDDEN_MGDL_BY_INTERVAL_MIN), list(SUDDEN_MGDL_BY_INTERVAL_MIN.values())
    )
    is_far = np.minimum(np.abs(change_mgdl), np.abs(off_trend_mgdl)) > limit_mgdl
    far_in_a_row = np.arange(len(is_far)) - last_true(~is_far)
    return far_in_a_row % 2 == 1  # In a run of far readings, the first, third and so on are sudden.


def _changes(minutes: Ints | Floats, glucose_mgdl: Floats) -> tuple[Floats, Floats]:
    """Return each reading's change from the one before, and the minutes between them.

    The change over a long pause counts as 0.
    """
    interval_min = np.diff(minutes, prepend=-np.inf)
    change_mgdl = np.diff(glucose_mgdl, prepend=glucose_mgdl[:1])
    change_mgdl = np.where(interval_min <= LONGEST_PAUSE_MIN, change_mgdl, 0)
    return change_mgdl, np.minimum(interval_min, LONGEST_PAUSE_MIN)


def _is_jumping(minutes: Ints, glucose_mgdl: Floats, sudden: Bools) -> Bools:
    """Tell where the readings changed faster than real glucose can.

    One spike that comes straight back does not count, but the third within an hour does.
    """
    change_mgdl, interval_min = _changes(minutes, glucose_mgdl)
    is_too_fast = np.abs(change_mgdl) > JUMP_MGDL + JUMP_MGDL_PER_MIN * interval_min
    is_spike = sudden & is_too_fast

    came_back, follows_spike = np.zeros((2, len(minutes)), bool)
    net_change_mgdl = change_mgdl[1:] + change_mgdl[:-1]
    came_back[1:] = sudden[:-1] & (np.abs(net_change_mgdl) < np.abs(change_mgdl[:-1]) / 2)
    follows_spike[1:] = is_spike[:-1]
    is_jumping = (follows_spike | (is_too_fast & ~sudden)) & ~came_back

    spikes = np.flatnonzero(is_spike)
    first_in_window = np.searchsorted(minutes[spikes], minutes[spikes] - JUMPING_WINDOW_MIN)
    spikes_in_window = np.arange(len(spikes)) + 1 - first_in_window
    is_jumping[spikes[spikes_in_window >= JUMPING_SPIKES]] = True
    return is_jumping


def _is_stuck(minutes: Ints, glucose_mgdl: Floats) -> Bools:
    """Tell where the sensor has repeated one value for too long, other than at its limits."""
    run_starts = last_true(np.diff(glucose_mgdl, prepend=np.nan) != 0)
    repeats = np.arange(len(glucose_mgdl)) - run_starts
    is_in_range = (UNCENSORED_MGDL[0] < glucose_mgdl) & (glucose_mgdl < UNCENSORED_MGDL[1])
    return is_in_range & (repeats >= STUCK_READINGS) & (minutes - minutes[run_starts] >= STUCK_MIN)
