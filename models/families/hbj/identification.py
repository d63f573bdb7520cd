"""Estimating a Hammerstein Box-Jenkins model: the paper's algorithm, and a joint refinement."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.optimize import least_squares, nnls
from scipy.signal import lfilter

from glucast.arrays import Floats, Ints, lagged
from glucast.models.families.hbj.sign import gamma_bounds, real_roots
from glucast.models.families.hbj.stability import stabilised, to_free, to_monic
from glucast.models.families.hbj.system import System, dose_scale_u
from glucast.physiology import extra_insulin_u, insulin_range_u, usual_basal_u_per_h
from glucast.windows import Windows

ITERATIONS = 20
# Left free, A's poles settle on the unit circle and model the time of day instead of insulin.
SLOWEST_RESPONSE_MIN = 480
LARGEST_NOISE_ROOT = 0.999


@dataclass(frozen=True)
class Orders:
    process: int
    noise: int
    delay: int
    degree: int
    carbs: bool
    monotone: bool = False


def identify(windows: Windows, orders: Orders) -> System:
    """The paper's steps: B and A by Steiglitz-McBride, m by least squares, then C and D."""
    recording, rows = windows.recording, windows.origins
    glucose = _unbroken_glucose(windows)
    usual_basal = usual_basal_u_per_h(recording)
    insulin_u = extra_insulin_u(recording, usual_basal)
    largest_u = dose_scale_u(insulin_u)

    delayed_u = lfilter(np.append(np.zeros(orders.delay), 1), [1], insulin_u)
    radius = _largest_process_root(windows)
    b, a = steiglitz_mcbride(glucose, delayed_u, rows, orders.process, radius)
    b = np.append(np.zeros(orders.delay), b)
    powers = [insulin_u * (insulin_u / largest_u) ** power for power in range(orders.degree)]
    responses = np.column_stack([np.ones(len(glucose)), *(lfilter(b, a, p) for p in powers)])
    weights = np.linalg.lstsq(responses[rows], glucose[rows])[0]
    scale = weights[1] or 1.0
    b, gamma = b * scale, weights[2:] / scale
    if orders.monotone:
        a = np.poly(real_roots(a, radius)).astype(float)
        gamma = gamma.clip(*gamma_bounds(len(gamma), insulin_range_u(insulin_u)))
    m = np.append(1, gamma) @ powers
    if orders.monotone:
        b[orders.delay :] = _lowering(glucose, lfilter([1], a, m), rows, orders)
    remainder = glucose - lfilter(b, a, m)

    carbs_g = np.nan_to_num(recording.carbs_g) * orders.carbs
    carbs_b, carbs_a = steiglitz_mcbride(remainder, carbs_g, rows, orders.process, radius)
    remainder = remainder - lfilter(carbs_b, carbs_a, carbs_g)
    level = remainder[rows].mean()

    c, d = fit_arma(remainder - level, rows, orders.noise)
    return System(
        level_mgdl=level,
        usual_basal_u_per_h=usual_basal,
        insulin_range_u=insulin_range_u(insulin_u),
        largest_meal_g=carbs_g.max(),
        gamma=gamma,
        b=b,
        a=a,
        carbs_b=carbs_b,
        carbs_a=carbs_a,
        c=c,
        d=d,
    )


def steiglitz_mcbride(
    y: Floats, u: Floats, rows: Ints, order: int, radius: float
) -> tuple[Floats, Floats]:
    """B and A of y = level + (B / A) u, fitted on `rows` (eq. 21-28, with the filtered signals)."""
    b, a = np.zeros(order + 1), np.append(1.0, np.zeros(order))
    if not u.any():
        return b, a
    signals = np.stack([y - y[rows].mean(), u, np.ones(len(y))])
    for _ in range(ITERATIONS):
        y_a, u_a, level_a = lfilter([1], a, signals)
        outputs = lagged(y_a, rows, order + 1)[:, ::-1]
        inputs = np.column_stack([lagged(u_a, rows, order + 1)[:, ::-1], level_a[rows]])
        theta = np.linalg.lstsq(np.hstack([-outputs[:, 1:], inputs]), outputs[:, 0])[0]
        previous, a = a, stabilised(np.append(1, theta[:order]), radius)
        if np.abs(a - previous).max() < 1e-5:
            break
    # Stabilising may have moved A, so B is fitted once more, to the final A.
    inputs = lagged(lfilter([1], a, u), rows, order + 1)[:, ::-1]
    return np.linalg.lstsq(np.column_stack([inputs, np.ones(len(rows))]), y[rows])[0][:-1], a


def _lowering(y: Floats, filtered: Floats, rows: Ints, orders: Orders) -> Floats:
    """The best B with no positive coefficient, for an input that has passed through 1 / A."""
    inputs = lagged(filtered, rows - orders.delay, orders.process + 1)[:, ::-1]
    return -nnls(inputs.mean(axis=0) - inputs, y[rows] - y[rows].mean())[0]


def fit_arma(v: Floats, rows: Ints, order: int) -> tuple[Floats, Floats]:
    """C and D of v = (C / D) e that minimise the one-step error, from an autoregressive start."""
    past = lagged(v, rows, order + 1)[:, ::-1]
    d = stabilised(np.append(1, np.linalg.lstsq(-past[:, 1:], past[:, 0])[0]), LARGEST_NOISE_ROOT)

    def unpack(free: Floats) -> tuple[Floats, Floats]:
        return to_monic(free[:order], LARGEST_NOISE_ROOT), to_monic(
            free[order:], LARGEST_NOISE_ROOT
        )

    def errors(free: Floats) -> Floats:
        c, d = unpack(free)
        return lfilter(d, c, v)[rows]

    first = np.append(np.zeros(order), to_free(d, LARGEST_NOISE_ROOT))
    return unpack(least_squares(errors, first, ftol=1e-5).x)


def refine(start: System, windows: Windows, orders: Orders) -> System:
    """Minimise the one-step prediction error (eq. 10 and 14) over all coefficients at once."""
    glucose, rows = _unbroken_glucose(windows), windows.origins
    insulin_u = extra_insulin_u(windows.recording, start.usual_basal_u_per_h)
    carbs_g = np.nan_to_num(windows.recording.carbs_g)

    blocks = {"level_mgdl": np.array([start.level_mgdl])}
    radii = {"c": LARGEST_NOISE_ROOT, "d": LARGEST_NOISE_ROOT}
    bounds: dict[str, tuple[Any, Any]] = {}
    if insulin_u.any():
        blocks |= {"gamma": start.gamma, "b": start.b[orders.delay :]}
        if orders.monotone:
            blocks["roots"] = real_roots(start.a, _largest_process_root(windows))
            bounds["roots"], bounds["b"] = (0, _largest_process_root(windows)), (-np.inf, 0)
            bounds["gamma"] = gamma_bounds(len(start.gamma), start.insulin_range_u)
        else:
            radii["a"] = _largest_process_root(windows)
    if start.carbs_b.any():
        blocks["carbs_b"] = start.carbs_b
        radii["carbs_a"] = _largest_process_root(windows)
    blocks |= {name: to_free(getattr(start, name), radius) for name, radius in radii.items()}
    ends = np.cumsum([len(block) for block in blocks.values()])

    def unpack(free: Floats) -> System:
        fields: dict[str, Any] = dict(zip(blocks, np.split(free, ends[:-1]), strict=True))
        fields |= {name: to_monic(fields[name], radius) for name, radius in radii.items()}
        if "roots" in fields:
            fields["a"] = np.poly(fields.pop("roots"))
        if "b" in fields:
            fields["b"] = np.append(np.zeros(orders.delay), fields["b"])
        return replace(start, level_mgdl=fields.pop("level_mgdl")[0], **fields)

    def errors(free: Floats) -> Floats:
        # e = (D / C) (y - level - (B / A) m(u) - (carbs B / carbs A) carbs)
        s = unpack(free)
        process = lfilter(s.b, s.a, s.m(insulin_u)) + lfilter(s.carbs_b, s.carbs_a, carbs_g)
        return lfilter(s.d, s.c, glucose - s.level_mgdl - process)[rows]

    first = np.concatenate(list(blocks.values()))
    limits = [
        np.broadcast_arrays(*bounds.get(name, (-np.inf, np.inf)), block)[:2]
        for name, block in blocks.items()
    ]
    best = least_squares(
        errors, first, bounds=np.hstack(limits), x_scale="jac", ftol=1e-4, max_nfev=30
    )
    return unpack(best.x)


def _largest_process_root(windows: Windows) -> float:
    return float(np.exp(-windows.recording.step_min / SLOWEST_RESPONSE_MIN))


def _unbroken_glucose(windows: Windows) -> Floats:
    """Filters need a value in every slot. No window crosses a break, so no bridge is fitted to."""
    glucose = windows.recording.glucose_mgdl
    known = np.flatnonzero(np.isfinite(glucose))
    return np.interp(np.arange(len(glucose)), known, glucose[known])
