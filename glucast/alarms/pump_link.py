"""How long the pump has not been heard from."""

import numpy as np

from glucast.arrays import Floats, last_true
from glucast.recording import Recording

LINKED_MIN = 60


def pump_silence_min(recording: Recording) -> Floats:
    """As the pump's link was reported, or else as its basal rates show. NaN with no link."""
    if recording.pump_silence_min is not None:
        return recording.pump_silence_min
    known = np.isfinite(recording.basal_u_per_h)
    heard, step_min = last_true(known), recording.step_min
    # A pump that reports only its suspensions, as some closed loops do, has no link to lose.
    linked = (heard >= 0) & ((heard - last_true(~known)[heard]) * step_min >= LINKED_MIN)
    linked &= last_true(recording.basal_u_per_h > 0) > last_true(~known)[heard]
    return np.where(linked, (np.arange(len(recording)) - heard) * step_min, np.nan)
