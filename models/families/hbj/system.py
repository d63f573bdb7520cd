"""The coefficients of a fitted Hammerstein Box-Jenkins model."""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial.polynomial import polyval

from glucast.arrays import Floats
from glucast.physiology import extra_insulin_u
from glucast.recording import Recording


@dataclass(frozen=True)
class System:
    """One person's model, whose polynomials are in powers of the delay operator 1/q.

        y = level + (B / A) m(insulin) + (carbs B / carbs A) carbs + (C / D) e

    Insulin and meals are clipped to the ranges seen in training. A gain learnt from small changes
    in the basal rate says nothing about a bolus, and a polynomial diverges outside its data.
    """

    level_mgdl: float
    usual_basal_u_per_h: float
    insulin_range_u: Floats
    largest_meal_g: float
    gamma: Floats
    """m(u) = u (1 + gamma1 s + gamma2 s^2 + ...), where s = u / the largest training dose.

    B and m share one scale, which the leading 1 fixes. m needs no constant term, since
    `level_mgdl` serves as the model's constant.
    """
    b: Floats
    """B starts with a zero for each step of delay."""
    a: Floats
    carbs_b: Floats
    carbs_a: Floats
    c: Floats
    d: Floats

    def branches(self, recording: Recording) -> list[tuple[Floats, Floats, Floats]]:
        """Return the numerator, the denominator and the input signal for insulin and for meals."""
        insulin_u = extra_insulin_u(recording, self.usual_basal_u_per_h)
        carbs_g = np.minimum(np.nan_to_num(recording.carbs_g), self.largest_meal_g)
        return [
            (self.b, self.a, effective_insulin_u(insulin_u, self.gamma, self.insulin_range_u)),
            (self.carbs_b, self.carbs_a, carbs_g),
        ]


def effective_insulin_u(insulin_u: Floats, gamma: Floats, insulin_range_u: Floats) -> Floats:
    """Return m(u), the model's static nonlinearity, after clipping insulin to its range."""
    insulin_u = np.clip(insulin_u, *insulin_range_u)
    return insulin_u * polyval(insulin_u / dose_scale_u(insulin_range_u), [1, *gamma])


def dose_scale_u(insulin_u: Floats) -> float:
    """Return the size of the largest dose, or 1 if there is none."""
    return float(np.abs(insulin_u).max()) or 1.0
