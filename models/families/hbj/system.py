"""The coefficients of a Hammerstein Box-Jenkins model. Polynomials are in powers of 1/q."""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial.polynomial import polyval

from glucast.arrays import Floats
from glucast.physiology import extra_insulin_u
from glucast.recording import Recording


@dataclass(frozen=True)
class System:
    """y = level + (B / A) m(insulin) + (carbs B / carbs A) carbs + (C / D) e"""

    level_mgdl: float
    usual_basal_u_per_h: float
    insulin_range_u: Floats
    largest_meal_g: float
    """Inputs are held within what training saw. A gain learnt from small changes in the basal
    rate says nothing about a bolus, and a polynomial runs wild outside its data."""
    gamma: Floats
    """m(u) = u (1 + gamma1 s + gamma2 s^2 + ...), where s = u / the largest training dose.

    B and m share one scale, which the leading 1 fixes. m has no constant: that is the level.
    """
    b: Floats
    """Starts with a zero for each step of delay."""
    a: Floats
    carbs_b: Floats
    carbs_a: Floats
    c: Floats
    d: Floats

    def branches(self, recording: Recording) -> list[tuple[Floats, Floats, Floats]]:
        """The numerator, denominator and input signal of each branch."""
        insulin_u = extra_insulin_u(recording, self.usual_basal_u_per_h)
        carbs_g = np.minimum(np.nan_to_num(recording.carbs_g), self.largest_meal_g)
        return [
            (self.b, self.a, self.m(insulin_u)),
            (self.carbs_b, self.carbs_a, carbs_g),
        ]

    def m(self, insulin_u: Floats) -> Floats:
        insulin_u = np.clip(insulin_u, *self.insulin_range_u)
        return insulin_u * polyval(insulin_u / dose_scale_u(self.insulin_range_u), [1, *self.gamma])


def dose_scale_u(insulin_u: Floats) -> float:
    return float(np.abs(insulin_u).max()) or 1.0
