"""Refining a Hammerstein Box-Jenkins model by the prediction-error method (eq. 10 and 14).

    e = (D / C) (y - level - (B / A) m(insulin) - (carbs B / carbs A) carbs)

The paper fits one part after another, and coloured noise biases its first step. Starting from that
fit, we minimise the sum of the squares of e over all the coefficients at once.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from typing import Any

import numpy as np
import scipy

from glucast.arrays import Floats
from glucast.models.families.hbj.identification import (
    NOISE_RADIUS,
    Structure,
    glucose_without_breaks_mgdl,
    process_radius,
)
from glucast.models.families.hbj.sign import gamma_bounds, positive_real_roots
from glucast.models.families.hbj.stability import to_stable_polynomial, to_unconstrained
from glucast.models.families.hbj.system import System, effective_insulin_u
from glucast.physiology import extra_insulin_u
from glucast.windows import Windows

Coefficients = tuple[float, ...]


@dataclass(frozen=True)
class ParameterBlock:
    """The part of the optimiser's parameters that sets one field of a `System`."""

    field: str
    initial: Floats
    to_field: Callable[[Floats], Any] = np.asarray
    lower: Floats | float = -np.inf
    upper: Floats | float = np.inf


def refine(initial: System, windows: Windows, structure: Structure) -> System:
    """Return the system, near the initial one, with the least squared error one step ahead."""
    recording = windows.recording
    glucose_mgdl = glucose_without_breaks_mgdl(recording)
    insulin_u = extra_insulin_u(recording, initial.usual_basal_u_per_h)
    carbs_g = np.nan_to_num(recording.carbs_g)
    blocks = _parameter_blocks(initial, structure, process_radius(recording), bool(insulin_u.any()))

    # The optimiser takes derivatives by moving one parameter at a time, which leaves at least one
    # of the two branches as it was.
    @lru_cache(maxsize=32)
    def insulin_effect_mgdl(b: Coefficients, a: Coefficients, gamma: Coefficients) -> Floats:
        m = effective_insulin_u(insulin_u, np.array(gamma), initial.insulin_range_u)
        return scipy.signal.lfilter(b, a, m)

    @lru_cache(maxsize=32)
    def carbs_effect_mgdl(b: Coefficients, a: Coefficients) -> Floats:
        return scipy.signal.lfilter(b, a, carbs_g)

    def errors_mgdl(parameters: Floats) -> Floats:
        system = _to_system(initial, blocks, parameters)
        insulin_mgdl = insulin_effect_mgdl(tuple(system.b), tuple(system.a), tuple(system.gamma))
        carbs_mgdl = carbs_effect_mgdl(tuple(system.carbs_b), tuple(system.carbs_a))
        noise_mgdl = glucose_mgdl - system.level_mgdl - (insulin_mgdl + carbs_mgdl)
        return scipy.signal.lfilter(system.d, system.c, noise_mgdl)[windows.origins]

    lower = np.concatenate([np.full(len(block.initial), block.lower) for block in blocks])
    upper = np.concatenate([np.full(len(block.initial), block.upper) for block in blocks])
    solution = scipy.optimize.least_squares(
        errors_mgdl,
        np.concatenate([block.initial for block in blocks]),
        bounds=(lower, upper),
        x_scale="jac",
        ftol=1e-4,
        max_nfev=30,
    )
    return _to_system(initial, blocks, solution.x)


def _parameter_blocks(
    system: System, structure: Structure, radius: float, has_insulin: bool
) -> list[ParameterBlock]:
    """Return the coefficients that are free to move. A branch with no input has none.

    The fit is sensitive to rounding, so reordering the blocks would change its result slightly.
    """
    has_carbs = system.carbs_b.any()
    blocks = [ParameterBlock("level_mgdl", np.array([system.level_mgdl]), np.ndarray.item)]
    if has_insulin:
        blocks += _insulin_blocks(system, structure, radius)
    if has_carbs:
        blocks.append(ParameterBlock("carbs_b", system.carbs_b))
    blocks.append(_stable_polynomial_block("c", system.c, NOISE_RADIUS))
    blocks.append(_stable_polynomial_block("d", system.d, NOISE_RADIUS))
    if has_insulin and not structure.is_monotone:
        blocks.append(_stable_polynomial_block("a", system.a, radius))
    if has_carbs:
        blocks.append(_stable_polynomial_block("carbs_a", system.carbs_a, radius))
    return blocks


def _insulin_blocks(system: System, structure: Structure, radius: float) -> list[ParameterBlock]:
    """Return gamma and B. For a monotone model, bound them, and add A by its real roots."""
    gamma = ParameterBlock("gamma", system.gamma)
    prepend_delay = partial(np.append, np.zeros(structure.delay_steps))
    b = ParameterBlock("b", system.b[structure.delay_steps :], prepend_delay)
    if not structure.is_monotone:
        return [gamma, b]
    lower, upper = gamma_bounds(len(system.gamma), system.insulin_range_u)
    roots = positive_real_roots(system.a, radius)
    return [
        replace(gamma, lower=lower, upper=upper),
        replace(b, upper=0.0),
        ParameterBlock("a", roots, np.poly, lower=0.0, upper=radius),
    ]


def _stable_polynomial_block(field: str, polynomial: Floats, radius: float) -> ParameterBlock:
    to_polynomial = partial(to_stable_polynomial, radius=radius)
    return ParameterBlock(field, to_unconstrained(polynomial, radius), to_polynomial)


def _to_system(initial: System, blocks: list[ParameterBlock], parameters: Floats) -> System:
    """Return the initial system with each block's field set from its part of the parameters."""
    fields = {}
    start = 0
    for block in blocks:
        end = start + len(block.initial)
        fields[block.field] = block.to_field(parameters[start:end])
        start = end
    return replace(initial, **fields)
