"""The Kalman filter's recursion, compiled by numba. `state_space` explains the letters.

numba is slow to import and is not in the light install, so only `filter_states` imports this.
"""

import numpy as np
from numba import njit

from glucast.arrays import Floats

INITIAL_VARIANCE = 1e4
MIN_VARIANCE = 1e-3


@njit(cache=True)
def run_filter(
    readings: Floats,
    drive: Floats,
    transition: Floats,
    noise_gain: Floats,
    q: float,
    r: float,
    fading: float,
    textbook: bool,
) -> Floats:
    """Return the state's estimate after each reading, as `filter_states` describes."""
    size = len(transition)
    states = np.empty((len(readings), size))
    x = np.zeros(size)
    P = INITIAL_VARIANCE * np.eye(size)
    K = np.empty(size)
    correction = np.eye(size)
    scratch = np.empty((size, size))
    fading_power = fading
    for k in range(len(readings)):
        # x = F x + e1 drive,  P = F P F' + g q g'
        for i in range(size):
            states[k, i] = drive[k] if i == 0 else 0.0
            for j in range(size):
                states[k, i] += transition[i, j] * x[j]
        _propagate_covariance(P, transition, noise_gain, q, scratch)

        if not np.isnan(readings[k]):
            # K = P H' / (H P H' + r),  x = x + K e
            innovation = readings[k] - states[k, 0]
            prior = P[0, 0]
            for i in range(size):
                K[i] = P[i, 0] / (prior + r)
                states[k, i] += K[i] * innovation
                correction[i, 0] = (1.0 if i == 0 else 0.0) - K[i]
            # P = (I - K H) P (I - K H)' + K r K': Joseph's form stays positive under rounding.
            _propagate_covariance(P, correction, K, r, scratch)

            # Do not adapt just after a missed reading, when the innovation holds many steps' noise.
            if fading > 0 and k > 0 and not np.isnan(readings[k - 1]):
                # d = (1 - b) / (1 - b^(k+1))
                fading_power *= fading
                d = (1 - fading) / (1 - fading_power)
                q, r = _adapt_variances(q, r, d, innovation, K[0], prior, P[0, 0], textbook)
        for i in range(size):
            x[i] = states[k, i]
    return states


@njit(cache=True, inline="always")
def _adapt_variances(
    q: float,
    r: float,
    d: float,
    innovation: float,
    gain: float,
    prior: float,
    posterior: float,
    textbook: bool,
) -> tuple[float, float]:
    """Re-estimate q and r, giving the latest innovation e the weight d.

    H picks the first state. `gain` is H K. `prior` and `posterior` are H P H' before and after the
    update.
    """
    # r = (1 - d) r + d (((1 - H K) e)^2 + H P H')
    new_r = (1 - d) * r + d * (((1 - gain) * innovation) ** 2 + posterior)
    if textbook:
        # q = (1 - d) q + d ((H K e)^2 + H (P - F P(k-1) F') H'). If that is not positive, the
        # covariances are left out.
        biased = (1 - d) * q + d * (gain * innovation) ** 2
        unbiased = biased + d * (posterior - (prior - q))
        new_q = unbiased if unbiased > 0 else biased
    else:
        # As for r: the square of the estimate of w, plus that estimate's variance.
        share = q / (prior + r)
        new_q = (1 - d) * q + d * ((share * innovation) ** 2 + q * (1 - share))
    return max(new_q, MIN_VARIANCE), max(new_r, MIN_VARIANCE)


@njit(cache=True, inline="always")
def _propagate_covariance(
    P: Floats, M: Floats, g: Floats, variance: float, scratch: Floats
) -> None:
    """Set P = M P M' + g variance g', in place. At this size, loops beat calls to BLAS."""
    size = len(P)
    for i in range(size):
        for j in range(size):
            total = 0.0
            for n in range(size):
                total += M[i, n] * P[n, j]
            scratch[i, j] = total
    for i in range(size):
        for j in range(i + 1):
            total = g[i] * variance * g[j]
            for n in range(size):
                total += scratch[i, n] * M[j, n]
            P[i, j] = P[j, i] = total
