"""Telling whether a record was in the training data, from hashes that give no reading away."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from glucast.recording import DAY_MIN, Recording

RUN_READINGS, LEAST_SPAN_MGDL = 24, 20  # A shorter or flatter run could recur by chance.
MULTIPLIER = 0x9E3779B97F4A7C15

Hashes = NDArray[np.uint64]


def daily_hashes(recording: Recording) -> Hashes:
    """About one for each day. They hold no time, so shifted dates do not hide a record."""
    return _run_hashes(recording)[:: recording.slots(DAY_MIN)]


def holds_any(recording: Recording, hashes: Hashes) -> bool:
    return bool(np.isin(_run_hashes(recording), hashes).any())


def _run_hashes(recording: Recording) -> Hashes:
    readings = recording.glucose_mgdl[recording.measured].round().astype(np.uint64)
    if len(readings) < RUN_READINGS:
        return readings[:0]
    runs = sliding_window_view(readings, RUN_READINGS)
    powers = np.full(RUN_READINGS, MULTIPLIER, np.uint64).cumprod()
    return (runs @ powers)[np.ptp(runs, axis=1) >= LEAST_SPAN_MGDL]
