"""Keeping a monic polynomial's roots within a radius, so that the filter it defines is stable."""

import numpy as np

from glucast.arrays import Floats

RADIUS_MARGIN = 0.999  # With a root at the radius itself, `to_unconstrained` would be infinite.
MAX_REFLECTION = 1 - 1e-9


def stabilised(polynomial: Floats, radius: float) -> Floats:
    """Reflect roots from outside the unit circle into it, and then pull them within the radius."""
    roots = np.roots(polynomial)
    magnitudes = np.maximum(np.abs(roots), 1e-12)
    new_magnitudes = np.minimum(np.minimum(magnitudes, 1 / magnitudes), RADIUS_MARGIN * radius)
    return np.asarray(np.poly(roots * new_magnitudes / magnitudes).real)


def to_stable_polynomial(parameters: Floats, radius: float) -> Floats:
    """Return the polynomial whose reflection coefficients are the tanh of the parameters.

    Its roots lie within the radius whatever the parameters are, so an optimiser that works on them
    cannot make the filter unstable.
    """
    coefficients = [1.0]
    for reflection in np.tanh(parameters).tolist():
        # Levinson's recursion: add the reversed polynomial, times the reflection coefficient.
        padded = [*coefficients, 0.0]
        coefficients = [a + reflection * b for a, b in zip(padded, padded[::-1], strict=True)]
    return np.array(coefficients) * radius ** np.arange(len(coefficients))


def to_unconstrained(polynomial: Floats, radius: float) -> Floats:
    """Return the parameters from which `to_stable_polynomial` makes this polynomial."""
    polynomial = polynomial / radius ** np.arange(len(polynomial))
    reflections = []
    while len(polynomial) > 1:
        reflection = np.clip(polynomial[-1], -MAX_REFLECTION, MAX_REFLECTION)
        reflections.append(reflection)
        polynomial = ((polynomial - reflection * polynomial[::-1]) / (1 - reflection**2))[:-1]
    return np.arctanh(reflections[::-1])
