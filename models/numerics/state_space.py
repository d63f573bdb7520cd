"""The Kalman filter of a system whose first state is measured.

    x(k) = F x(k-1) + e1 drive(k) + g w(k),    z(k) = x1(k) + v(k),    var w = q,    var v = r

With a fading factor b, it is the adaptive filter of Sage and Husa, which re-estimates q and r.
"""

import numpy as np
from numba import njit

from glucast.arrays import Floats

INITIAL_VARIANCE = 1e4
LEAST_VARIANCE = 1e-3


def companion(denominator: Floats) -> Floats:
    """F for y(k) = -a1 y(k-1) - a2 y(k-2) - ..., with the state [y(k), y(k-1), ...]."""
    transition = np.eye(len(denominator) - 1, k=-1)
    transition[0] = -denominator[1:]
    return transition


@njit(cache=True)
def filter_states(
    readings: Floats,
    drive: Floats,
    transition: Floats,
    noise_gain: Floats,
    process_variance: float,
    sensor_variance: float,
    fading: float,
    textbook: bool,
) -> Floats:
    """The state's estimate after each reading. A NaN reading is a step with no update.

    `noise_gain` is g, and starts with 1. A `fading` of 0 keeps the variances fixed.
    The `textbook` update of q can collapse on real traces, so that the sensor is ignored.
    """
    size = len(transition)
    states = np.empty((len(readings), size))
    x, P = np.zeros(size), INITIAL_VARIANCE * np.eye(size)
    q, r, faded = process_variance, sensor_variance, fading
    K, correction, scratch = np.empty(size), np.eye(size), np.empty((size, size))
    for k in range(len(readings)):
        # x = F x + e1 drive,  P = F P F' + g q g'
        for i in range(size):
            states[k, i] = drive[k] if i == 0 else 0.0
            for j in range(size):
                states[k, i] += transition[i, j] * x[j]
        _transform(P, transition, noise_gain, q, scratch)

        if not np.isnan(readings[k]):
            # K = P H' / (H P H' + r),  x = x + K e
            innovation, prior = readings[k] - states[k, 0], P[0, 0]
            share = q / (prior + r)
            for i in range(size):
                K[i] = P[i, 0] / (prior + r)
                states[k, i] += K[i] * innovation
                correction[i, 0] = (i == 0) - K[i]
            # P = (I - K H) P (I - K H)' + K r K': Joseph's form stays positive under rounding.
            _transform(P, correction, K, r, scratch)

            # After a missed reading, the innovation holds the noise of many steps.
            if fading and k and not np.isnan(readings[k - 1]):
                # d = (1 - b) / (1 - b^(k+1))
                faded *= fading
                d = (1 - fading) / (1 - faded)
                # r = (1 - d) r + d (((1 - H K) e)^2 + H P H')
                r = (1 - d) * r + d * (((1 - K[0]) * innovation) ** 2 + P[0, 0])
                if textbook:
                    # q = (1 - d) q + d ((H K e)^2 + H (P - F P(k-1) F') H'). If that is not
                    # positive, the covariances are left out.
                    biased = (1 - d) * q + d * (K[0] * innovation) ** 2
                    unbiased = biased + d * (P[0, 0] - (prior - q))
                    q = unbiased if unbiased > 0 else biased
                else:
                    # As for r: the square of the estimate of w, plus that estimate's variance.
                    q = (1 - d) * q + d * ((share * innovation) ** 2 + q * (1 - share))
                q, r = max(q, LEAST_VARIANCE), max(r, LEAST_VARIANCE)
        for i in range(size):
            x[i] = states[k, i]
    return states


@njit(cache=True, inline="always")
def _transform(P: Floats, M: Floats, g: Floats, variance: float, scratch: Floats) -> None:
    """P = M P M' + g variance g', in place. At this size, loops beat calls to BLAS."""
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


def run_ahead(states: Floats, transition: Floats, drive: Floats) -> Floats:
    """The first state's path from each row of `states`, for as many steps as `drive` has."""
    path, columns = np.empty_like(drive), states.T
    for step in range(drive.shape[1]):
        columns = transition @ columns
        columns[0] += drive[:, step]
        path[:, step] = columns[0]
    return path
