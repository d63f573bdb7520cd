"""Filtering and forecasting a linear system whose first state is measured.

    x(k) = F x(k-1) + e1 drive(k) + g w(k),    z(k) = x1(k) + v(k),    var w = q,    var v = r

x is the state, z is the reading, e1 is the first unit vector, and w and v are white noise. With a
fading factor b, the filter is the adaptive one of Sage and Husa, which re-estimates q and r.
"""

import numpy as np

from glucast.arrays import Floats
from glucast.installation import require_packages

FILTER_PACKAGES = ("numba",)


def companion_matrix(denominator: Floats) -> Floats:
    """Return F for y(k) = -a1 y(k-1) - a2 y(k-2) - ..., with the state [y(k), y(k-1), ...]."""
    transition = np.eye(len(denominator) - 1, k=-1)
    transition[0] = -denominator[1:]
    return transition


def filter_states(
    readings: Floats,
    drive: Floats,
    transition: Floats,
    noise_gain: Floats,
    process_variance: float,
    sensor_variance: float,
    fading: float = 0.0,
    textbook: bool = False,
) -> Floats:
    """Run the Kalman filter, and return the state's estimate after each reading.

    A NaN reading is a step with no update. `noise_gain` is g, and starts with 1. A `fading` of 0
    keeps the variances fixed. The `textbook` update of q can collapse on real traces, so that the
    sensor is ignored.
    """
    require_packages(FILTER_PACKAGES, "the Kalman filter")
    from glucast.models.numerics.kalman_recursion import run_filter

    return run_filter(
        readings, drive, transition, noise_gain, process_variance, sensor_variance, fading, textbook
    )


def simulate_ahead(states: Floats, transition: Floats, drive: Floats) -> Floats:
    """Run the system without noise from each row of `states`, and return its first state's path.

    `drive` and the result have a row for each row of `states`, and a column for each step ahead.
    """
    path = np.empty_like(drive)
    x = states.T
    for step in range(drive.shape[1]):
        x = transition @ x
        x[0] += drive[:, step]
        path[:, step] = x[0]
    return path
