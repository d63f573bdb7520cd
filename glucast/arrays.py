"""Array types, and the few tricks that every floor needs."""

from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
Number = TypeVar("Number", bound=np.generic)


def last_true(mask: Bools) -> Ints:
    """For each position, the latest position up to it where `mask` holds, or -1."""
    return np.maximum.accumulate(np.where(mask, np.arange(len(mask)), -1))


def lagged(signal: NDArray[Number], origins: Ints, count: int) -> NDArray[Number]:
    """A row an origin: the `count` values up to it, oldest first. The first value pads."""
    return signal[np.maximum(origins[:, None] + np.arange(1 - count, 1), 0)]


def decayed_sum(values: Floats, kept: float) -> Floats:
    """y(t) = x(t) + kept y(t - 1), along the last axis.

    Each pass doubles how far back the sums reach. SciPy's filter takes a second to import.
    """
    sums, reach = np.array(values, float), 1
    while reach < sums.shape[-1] and kept:
        sums[..., reach:] += kept * sums[..., :-reach]
        reach, kept = 2 * reach, kept * kept
    return sums
