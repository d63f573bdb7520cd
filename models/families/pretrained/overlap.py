"""Telling whether a recording was in a model's training data, from hashes that reveal no reading.

Each hash covers a run of consecutive readings. It holds no time, so shifted dates hide nothing.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from glucast.recording import DAY_MIN, Recording

# A shorter or flatter run could recur by chance.
RUN_READINGS = 24
MIN_RUN_RANGE_MGDL = 20
HASH_MULTIPLIER = 0x9E3779B97F4A7C15

Hashes = NDArray[np.uint64]


def daily_hashes(recording: Recording) -> Hashes:
    """Return about one hash for each day of a recording, by which it can later be recognised."""
    return _run_hashes(recording)[:: recording.slots(DAY_MIN)]


def matches_any_hash(recording: Recording, hashes: Hashes) -> bool:
    """Say whether any run of a recording's readings has one of these hashes."""
    return bool(np.isin(_run_hashes(recording), hashes).any())


def _run_hashes(recording: Recording) -> Hashes:
    """Return a polynomial hash, modulo 2^64, of every run of readings that varies enough."""
    readings = recording.glucose_mgdl[recording.measured].round().astype(np.uint64)
    if len(readings) < RUN_READINGS:
        return np.zeros(0, np.uint64)
    runs = sliding_window_view(readings, RUN_READINGS)
    powers = np.full(RUN_READINGS, HASH_MULTIPLIER, np.uint64).cumprod()
    return (runs @ powers)[np.ptp(runs, axis=1) >= MIN_RUN_RANGE_MGDL]
