"""The latent-variable estimate of a row's unknown part (Sun et al., 2020, eq. 7-12).

Take the library rows most like the known part z#, centre them, and fit a PCA with loadings P and
eigenvalues L. The conditional mean of the scores, and the unknown part z*, are then

    t = L P#' inv(S##) z#,    z* = P* t

where S is the rows' covariance, # marks the known columns and * the others. Both gap filling and
the `lv` forecaster use this estimate.
"""

import numpy as np

from glucast.arrays import Floats, Ints

RIDGE = 1e-6  # S## is singular when a column is constant, as insulin on board can be.
BATCH_CELLS = 500_000  # Rows are completed in batches small enough to stay in the CPU's cache.


def complete_rows(
    library: Floats, known: Floats, neighbours: int, kept_variance: float, noise: Floats | float = 0
) -> Floats:
    """Estimate the library's last columns for each row of `known`, which holds its first ones.

    Each row's PCA is fitted to its nearest `neighbours`, and keeps the fraction `kept_variance` of
    their variance. `noise` is the standard deviation of the error in each known column.
    """
    known_columns = known.shape[1]
    ridge = np.eye(known_columns) * (RIDGE + np.square(noise))
    neighbours = min(neighbours, len(library))
    library_known = np.ascontiguousarray(library[:, :known_columns])
    half_squared_norms = np.square(library_known).sum(axis=1) / 2

    def nearest_rows(row: Floats) -> Ints:
        # This is |x - z|^2 / 2 less |z|^2 / 2, which is the same for every x. Taking one row at a
        # time keeps rounding, and so the choice between tied neighbours, free of the other rows.
        distances = half_squared_norms - library_known @ row
        return np.argpartition(distances, neighbours - 1)[:neighbours]

    batch_rows = max(1, BATCH_CELLS // (neighbours * library.shape[1]))
    estimates = np.empty((len(known), library.shape[1] - known_columns))
    for start in range(0, len(known), batch_rows):
        batch = slice(start, start + batch_rows)
        neighbourhoods = library[np.array([nearest_rows(row) for row in known[batch]])]
        estimates[batch] = _conditional_means(neighbourhoods, known[batch], kept_variance, ridge)
    return estimates


def _conditional_means(
    neighbourhoods: Floats, known: Floats, kept_variance: float, ridge: Floats
) -> Floats:
    """Estimate z* for each row of `known`, from its neighbours. They are centred in place."""
    neighbours = neighbourhoods.shape[1]
    known_part = slice(None, known.shape[1])
    unknown_part = slice(known.shape[1], None)
    mean = np.ones(neighbours) @ neighbourhoods / neighbours
    neighbourhoods -= mean[:, None]
    covariance = neighbourhoods.mT @ neighbourhoods / max(neighbours - 1, 1)

    # Eigenvalues ascend. Drop the smallest while they add up to no more than may be lost.
    eigenvalues, loadings = np.linalg.eigh(covariance)
    cumulative_variance = eigenvalues.cumsum(axis=1)
    is_kept = cumulative_variance > (1 - kept_variance) * cumulative_variance[:, -1:]
    eigenvalues = np.where(is_kept, eigenvalues, 0)

    # t = L P#' inv(S##) z#
    centred = (known - mean[:, known_part])[..., None]
    whitened = np.linalg.solve(covariance[:, known_part, known_part] + ridge, centred)
    scores = eigenvalues[..., None] * (loadings[:, known_part].mT @ whitened)
    # z* = P* t
    return mean[:, unknown_part] + (loadings[:, unknown_part] @ scores)[..., 0]
