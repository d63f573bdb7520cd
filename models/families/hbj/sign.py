"""The constraints of `monotone`, under which more insulin never raises a forecast.

In the letters of `system.System`, they are that m never falls, no coefficient of B is positive, and
A's roots are real and positive. B also starts a step late, since otherwise the noise model would
reverse the sign of a dose's first effect.
"""

import numpy as np

from glucast.arrays import Floats
from glucast.models.families.hbj.system import dose_scale_u

MIN_SLOPE = 1e-6  # This keeps the bounds finite.
MIN_ROOT = 0.01
ROOT_SPACING = 0.99


def gamma_bounds(count: int, insulin_range_u: Floats) -> tuple[Floats, Floats]:
    """Return lower and upper bounds on `count` gammas, within which m never falls.

        m'(u) = 1 + 2 gamma1 s + 3 gamma2 s^2 + ...

    That is never negative if no term falls below -1 / count at either end of the range of s.
    """
    powers = np.arange(1, count + 1)
    range_ends = insulin_range_u[:, None] / dose_scale_u(insulin_range_u)
    slopes = count * (powers + 1) * range_ends**powers
    lower = -1 / slopes.max(axis=0).clip(MIN_SLOPE)
    upper = 1 / (-slopes.min(axis=0)).clip(MIN_SLOPE)
    return lower, upper


def positive_real_roots(a: Floats, radius: float) -> Floats:
    """Return positive roots within the radius that decay about as quickly as A's do.

    The roots are moved slightly apart, so that an optimiser can tell them from each other.
    """
    magnitudes = np.sort(np.abs(np.roots(a)))[::-1]
    return magnitudes.clip(MIN_ROOT, radius) * ROOT_SPACING ** np.arange(1, len(magnitudes) + 1)
