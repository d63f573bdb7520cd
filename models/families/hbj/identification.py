"""The paper's algorithm for estimating a Hammerstein Box-Jenkins model, one part at a time.

The filters run over the whole recording, but are fitted only at the training windows' origins.
"""

from dataclasses import dataclass

import numpy as np
import scipy

from glucast.arrays import Floats, Ints, lagged
from glucast.models.families.hbj.sign import gamma_bounds, positive_real_roots
from glucast.models.families.hbj.stability import (
    stabilised,
    to_stable_polynomial,
    to_unconstrained,
)
from glucast.models.families.hbj.system import System, dose_scale_u
from glucast.physiology import extra_insulin_u, insulin_range_u, usual_basal_u_per_h
from glucast.recording import Recording
from glucast.windows import Windows

MAX_ITERATIONS = 20
TOLERANCE = 1e-5
# Left free, A's poles settle on the unit circle and model the time of day instead of insulin.
LONGEST_TIME_CONSTANT_MIN = 480
NOISE_RADIUS = 0.999


@dataclass(frozen=True)
class Structure:
    """The form of the model that is to be estimated."""

    process_order: int
    noise_order: int
    delay_steps: int
    degree: int
    has_carbs: bool
    is_monotone: bool = False


def identify(windows: Windows, structure: Structure) -> System:
    """Fit insulin's branch, then the meals' branch to what is left, and then the noise model."""
    recording, origins = windows.recording, windows.origins
    radius = process_radius(recording)
    basal_u_per_h = usual_basal_u_per_h(recording)
    insulin_u = extra_insulin_u(recording, basal_u_per_h)
    carbs_g = np.zeros(len(recording))
    if structure.has_carbs:
        carbs_g = np.nan_to_num(recording.carbs_g)

    b, a, gamma, residual = _fit_insulin(
        glucose_without_breaks_mgdl(recording), insulin_u, origins, structure, radius
    )
    carbs_b, carbs_a = steiglitz_mcbride(
        residual, carbs_g, origins, structure.process_order, radius
    )
    residual = residual - scipy.signal.lfilter(carbs_b, carbs_a, carbs_g)

    level_mgdl = residual[origins].mean()
    c, d = fit_arma(residual - level_mgdl, origins, structure.noise_order)
    return System(
        level_mgdl=level_mgdl,
        usual_basal_u_per_h=basal_u_per_h,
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
    y: Floats, u: Floats, origins: Ints, order: int, radius: float
) -> tuple[Floats, Floats]:
    """Fit B and A of y = level + (B / A) u, with A's roots within the radius (eq. 21-28)."""
    a = np.append(1.0, np.zeros(order))
    if not u.any():
        return np.zeros(order + 1), a
    lag_slots = lagged(np.arange(len(y)), origins, order + 1)[:, ::-1]
    signals = np.stack([y - y[origins].mean(), u, np.ones(len(y))])
    for _ in range(MAX_ITERATIONS):
        # Filter everything by the last 1 / A, and solve A y = B u + level by least squares.
        filtered_y, filtered_u, filtered_level = scipy.signal.lfilter([1], a, signals)
        regressors = np.column_stack(
            [-filtered_y[lag_slots[:, 1:]], filtered_u[lag_slots], filtered_level[origins]]
        )
        theta = _least_squares(regressors, filtered_y[origins])
        previous_a = a
        a = stabilised(np.append(1, theta[:order]), radius)
        if np.abs(a - previous_a).max() < TOLERANCE:
            break
    # Stabilising may have moved A, so B is fitted once more, to the final A.
    filtered_u = scipy.signal.lfilter([1], a, u)
    regressors = np.column_stack([filtered_u[lag_slots], np.ones(len(origins))])
    return _least_squares(regressors, y[origins])[:-1], a


def fit_arma(noise: Floats, origins: Ints, order: int) -> tuple[Floats, Floats]:
    """Fit C and D of noise = (C / D) e, by minimising the error one step ahead."""

    def to_polynomials(parameters: Floats) -> tuple[Floats, Floats]:
        c = to_stable_polynomial(parameters[:order], NOISE_RADIUS)
        d = to_stable_polynomial(parameters[order:], NOISE_RADIUS)
        return c, d

    def errors(parameters: Floats) -> Floats:
        c, d = to_polynomials(parameters)
        return scipy.signal.lfilter(d, c, noise)[origins]

    # The search starts from a plain autoregression, in which C is 1.
    lags = lagged(noise, origins, order + 1)[:, ::-1]
    initial_d = stabilised(np.append(1, _least_squares(-lags[:, 1:], lags[:, 0])), NOISE_RADIUS)
    initial_parameters = np.append(np.zeros(order), to_unconstrained(initial_d, NOISE_RADIUS))
    return to_polynomials(scipy.optimize.least_squares(errors, initial_parameters, ftol=1e-5).x)


def process_radius(recording: Recording) -> float:
    """Return the largest magnitude that a root of A may have, at the recording's step."""
    return float(np.exp(-recording.step_min / LONGEST_TIME_CONSTANT_MIN))


def glucose_without_breaks_mgdl(recording: Recording) -> Floats:
    """Return glucose with straight lines across its breaks, since a filter needs every slot.

    No training window crosses a break, so nothing is fitted to those lines.
    """
    glucose_mgdl = recording.glucose_mgdl
    filled_slots = np.flatnonzero(np.isfinite(glucose_mgdl))
    return np.interp(np.arange(len(glucose_mgdl)), filled_slots, glucose_mgdl[filled_slots])


def _fit_insulin(
    y: Floats, u: Floats, origins: Ints, structure: Structure, radius: float
) -> tuple[Floats, Floats, Floats, Floats]:
    """Fit B, A and gamma to glucose y and insulin u. Return them, and the residual of y."""
    lfilter = scipy.signal.lfilter
    delay = np.zeros(structure.delay_steps)

    # B and A come first, as if m were linear.
    delayed_u = lfilter(np.append(delay, 1), [1], u)
    b, a = steiglitz_mcbride(y, delayed_u, origins, structure.process_order, radius)
    b = np.append(delay, b)

    # Given B and A, glucose is linear in a level and the terms of m.
    terms = [u * (u / dose_scale_u(u)) ** power for power in range(structure.degree)]
    responses = np.column_stack([np.ones(len(y)), *(lfilter(b, a, term) for term in terms)])
    weights = _least_squares(responses[origins], y[origins])
    # The linear term's weight moves into B, so that m starts with 1.
    linear_weight = weights[1] or 1.0
    b = b * linear_weight
    gamma = weights[2:] / linear_weight

    if structure.is_monotone:
        a = np.poly(positive_real_roots(a, radius)).astype(float)
        gamma = gamma.clip(*gamma_bounds(len(gamma), insulin_range_u(u)))
    m = np.append(1, gamma) @ terms
    if structure.is_monotone:
        b = np.append(delay, _fit_nonpositive_b(y, lfilter([1], a, m), origins, structure))
    return b, a, gamma, y - lfilter(b, a, m)


def _fit_nonpositive_b(
    y: Floats, filtered_m: Floats, origins: Ints, structure: Structure
) -> Floats:
    """Fit the best B with no positive coefficient, given m(u) filtered by 1 / A."""
    lags = lagged(filtered_m, origins - structure.delay_steps, structure.process_order + 1)[:, ::-1]
    minus_b, _ = scipy.optimize.nnls(lags.mean(axis=0) - lags, y[origins] - y[origins].mean())
    return -minus_b


def _least_squares(regressors: Floats, targets: Floats) -> Floats:
    return np.asarray(np.linalg.lstsq(regressors, targets)[0])
