"""The latent-variable estimate of a row's unknown part (Sun et al., 2020, eq. 7-12).

Take the library rows most like the known part z#, centre them, and fit a PCA with loadings P and
eigenvalues L. The conditional mean of the scores, and the unknown part z*, are then

    t = L P#' inv(S##) z#,    z* = P* t

where S is the rows' covariance, # marks the known columns and * the others. It serves both gap
filling and the `lv` forecaster.
"""

import numpy as np

from glucast.arrays import Floats, Ints

RIDGE = 1e-6  # S## is singular when a column is constant, as insulin on board can be.
BATCH_CELLS = 500_000  # Rows are completed in batches small enough to stay in the cache.


def complete_rows(
    library: Floats, known: Floats, neighbours: int, kept_variance: float, noise: Floats | float = 0
) -> Floats:
    """Estimate the library's last columns for each row of `known`, which holds its first ones.

    `noise` is how far each known column is distrusted, as a standard deviation.
    """
    ridge = np.eye(known.shape[1]) * (RIDGE + np.square(noise))
    neighbours = min(neighbours, len(library))
    known_part = np.ascontiguousarray(library[:, : known.shape[1]])
    half_norms = np.square(known_part).sum(axis=1) / 2
    batch = max(1, BATCH_CELLS // (neighbours * library.shape[1]))
    estimates = np.empty((len(known), library.shape[1] - known.shape[1]))
    for first in range(0, len(known), batch):
        rows = known[first : first + batch]
        nearest = np.array([_nearest(known_part, half_norms, row, neighbours) for row in rows])
        estimates[first : first + batch] = _estimate(library[nearest], rows, kept_variance, ridge)
    return estimates


def _nearest(library: Floats, half_norms: Floats, row: Floats, count: int) -> Ints:
    # |x - z|^2 / 2 less |z|^2 / 2, which is the same for every x. One row at a time, so that
    # rounding, and with it the choice between tied neighbours, never depends on the other rows.
    return np.argpartition(half_norms - library @ row, count - 1)[:count]


def _estimate(neighbourhoods: Floats, known: Floats, kept_variance: float, ridge: Floats) -> Floats:
    count, split = neighbourhoods.shape[1], known.shape[1]
    mean = np.ones(count) @ neighbourhoods / count
    neighbourhoods -= mean[:, None]
    covariance = neighbourhoods.mT @ neighbourhoods / max(count - 1, 1)

    # Eigenvalues ascend. Drop the smallest while they add up to no more than may be lost.
    eigenvalues, loadings = np.linalg.eigh(covariance)
    running = eigenvalues.cumsum(axis=1)
    kept = np.where(running > (1 - kept_variance) * running[:, -1:], eigenvalues, 0)

    # t = L P#' inv(S##) z#
    centred = (known - mean[:, :split])[..., None]
    whitened = np.linalg.solve(covariance[:, :split, :split] + ridge, centred)
    scores = kept[..., None] * (loadings[:, :split].mT @ whitened)
    # z* = P* t
    return mean[:, split:] + (loadings[:, split:] @ scores)[..., 0]
