"""Keeping the insulin path to its sign, so that more insulin never raises its output.

That holds if m never falls, no coefficient of B is positive, and A's roots are real and positive.
B also starts a step late, or the noise model would carry a dose's first effect the other way.
"""

import numpy as np

from glucast.arrays import Floats
from glucast.models.families.hbj.system import dose_scale_u


def gamma_bounds(count: int, insulin_range_u: Floats) -> tuple[Floats, Floats]:
    """m'(u) = 1 + 2 gamma1 s + 3 gamma2 s^2 + ..., and no term may take more than its share."""
    powers = np.arange(1, count + 1)
    ends = insulin_range_u[:, None] / dose_scale_u(insulin_range_u)
    slopes = count * (powers + 1) * ends**powers
    return -1 / slopes.max(axis=0).clip(1e-6), 1 / (-slopes.min(axis=0)).clip(1e-6)


def real_roots(a: Floats, radius: float) -> Floats:
    """Positive roots that fade as quickly as A's. They are kept apart, so each can be fitted."""
    sizes = np.sort(np.abs(np.roots(a)))[::-1]
    return sizes.clip(0.01, radius) * 0.99 ** np.arange(1, len(sizes) + 1)
