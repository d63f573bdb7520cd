"""The latent-variable estimate of a row's unknown part (Sun et al., 2020, eq. 7-12).

Take the library rows most like the known part z#, centre them, and fit a PCA with loadings P and
eigenvalues L. The conditional mean of the scores, and the unknown part z*, are then

    t = L P#' inv(S##) z#,    z* = P* t

where S is the rows' covariance, # marks the known columns and * the others. Both gap filling and
the `lv` forecaster use this estimate.
"""

import numpy as np

from glucast.arrays import Floats

RIDGE = 1e-6  # S## is singular when a column is constant, as insulin on board can be.
BATCH_CELLS = 250_000  # A batch of rows has covariance matrices of about this size in all.


def complete_rows(
    library: Floats, known: Floats, neighbours: int, kept_variance: float, noise: Floats | float = 0
) -> Floats:
    """Estimate the library's last columns for each row of `known`, which holds its first ones.

    Each row's PCA is fitted to its nearest `neighbours`, and keeps the fraction `kept_variance` of
    their variance. `noise` is the standard deviation of the error in each known column.
    """
    columns, known_columns = library.shape[1], known.shape[1]
    ridge = np.eye(known_columns) * (RIDGE + np.square(noise))
    search = _NeighbourSearch(library, known_columns, min(neighbours, len(library)))
    batch_rows = max(1, BATCH_CELLS // columns**2)
    estimates = np.empty((len(known), columns - known_columns))
    for start in range(0, len(known), batch_rows):
        rows = known[start : start + batch_rows]
        moments = [search.mean_and_covariance(row) for row in rows]
        means = np.array([mean for mean, _ in moments])
        covariances = np.array([covariance for _, covariance in moments])
        estimates[start : start + batch_rows] = _conditional_means(
            rows, means, covariances, kept_variance, ridge
        )
    return estimates


class _NeighbourSearch:
    """Finds the library rows whose known columns are nearest to a row.

    It takes one row at a time. The neighbours then stay in the CPU's cache, and the choice between
    tied ones, which turns on rounding, never depends on the other rows.
    """

    def __init__(self, library: Floats, known_columns: int, neighbours: int) -> None:
        self._library = np.ascontiguousarray(library)
        self._known_part = np.ascontiguousarray(library[:, :known_columns])
        self._half_squared_norms = np.square(self._known_part).sum(axis=1) / 2
        self._count = neighbours

    def mean_and_covariance(self, known_row: Floats) -> tuple[Floats, Floats]:
        """Return the mean and the covariance of a row's neighbours, over all columns."""
        # This is |x - z|^2 / 2 less |z|^2 / 2, which is the same for every library row x.
        distances = self._half_squared_norms - self._known_part @ known_row
        nearest = np.argpartition(distances, self._count - 1)[: self._count]
        neighbours = self._library.take(nearest, axis=0)
        mean = np.ones(self._count) @ neighbours / self._count  # Quicker than `mean(axis=0)`.
        neighbours -= mean
        return mean, neighbours.T @ neighbours / max(self._count - 1, 1)


def _conditional_means(
    known: Floats, means: Floats, covariances: Floats, kept_variance: float, ridge: Floats
) -> Floats:
    """Estimate z* for each row of `known`, from the mean and covariance of its neighbours."""
    known_part = slice(None, known.shape[1])
    unknown_part = slice(known.shape[1], None)

    # Eigenvalues ascend. Drop the smallest while they add up to no more than may be lost.
    eigenvalues, loadings = np.linalg.eigh(covariances)
    cumulative_variance = eigenvalues.cumsum(axis=1)
    is_kept = cumulative_variance > (1 - kept_variance) * cumulative_variance[:, -1:]
    eigenvalues = np.where(is_kept, eigenvalues, 0)

    # t = L P#' inv(S##) z#
    centred = (known - means[:, known_part])[..., None]
    whitened = np.linalg.solve(covariances[:, known_part, known_part] + ridge, centred)
    scores = eigenvalues[..., None] * (loadings[:, known_part].mT @ whitened)
    # z* = P* t
    return means[:, unknown_part] + (loadings[:, unknown_part] @ scores)[..., 0]
