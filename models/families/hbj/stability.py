"""Monic polynomials whose roots stay within a radius, so that filters stay stable."""

import numpy as np

from glucast.arrays import Floats

MARGIN = 0.999  # On the edge itself, `to_free` would be infinite.


def stabilised(polynomial: Floats, radius: float) -> Floats:
    """Reflect roots from outside the unit circle into it, then pull them within the radius."""
    roots = np.roots(polynomial)
    sizes = np.maximum(np.abs(roots), 1e-12)
    wanted = np.minimum(np.minimum(sizes, 1 / sizes), MARGIN * radius)
    return np.asarray(np.poly(roots * wanted / sizes).real)


def to_monic(free: Floats, radius: float) -> Floats:
    """A stable polynomial from any numbers, which set its reflection coefficients.

    An optimiser that works on these numbers cannot leave the stable region.
    """
    polynomial = np.ones(1)
    for reflection in np.tanh(free):
        padded = np.append(polynomial, 0)
        polynomial = padded + reflection * padded[::-1]
    return polynomial * radius ** np.arange(len(polynomial))


def to_free(polynomial: Floats, radius: float) -> Floats:
    """The inverse of `to_monic`."""
    polynomial = polynomial / radius ** np.arange(len(polynomial))
    reflections = []
    while len(polynomial) > 1:
        reflections.append(reflection := np.clip(polynomial[-1], -1 + 1e-9, 1 - 1e-9))
        polynomial = ((polynomial - reflection * polynomial[::-1]) / (1 - reflection**2))[:-1]
    return np.arctanh(reflections[::-1])
