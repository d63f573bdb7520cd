"""Array types, and a few array functions that every layer needs."""

from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
Number = TypeVar("Number", bound=np.generic)


def last_true(mask: Bools) -> Ints:
    """For each position, return the latest position up to it where `mask` is true, or -1."""
    return np.maximum.accumulate(np.where(mask, np.arange(len(mask)), -1))


def lagged(signal: NDArray[Number], origins: Ints, count: int) -> NDArray[Number]:
    """Return a row for each origin, with the `count` values up to that origin, oldest first.

    Positions before the signal's start get its first value.
    """
    return signal[np.maximum(origins[:, None] + np.arange(1 - count, 1), 0)]


def decayed_sum(values: Floats, decay_factor: float) -> Floats:
    """Return the exponentially decaying sum y(t) = x(t) + decay_factor y(t - 1), on the last axis.

    SciPy's `lfilter` does the same, but takes a second to import.
    """
    sums, lag, weight = np.array(values, float), 1, decay_factor
    # Each pass doubles how far back the sums reach.
    while lag < sums.shape[-1] and weight:
        sums[..., lag:] += weight * sums[..., :-lag]
        lag, weight = 2 * lag, weight * weight
    return sums
