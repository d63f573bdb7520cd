import numpy as np
import pytest
from sklearn.decomposition import PCA
from sklearn.neighbors import NearestNeighbors

from glucast.latent import complete_rows


@pytest.fixture
def rows():
    random = np.random.default_rng(0)
    return random.normal(size=(410, 10)).cumsum(axis=1) + random.normal(size=10)


def test_all_components_give_the_gaussian_conditional_mean(rows):
    library, known = rows[:400], rows[400:, :6]
    mean, covariance = library.mean(axis=0), np.cov(library.T)
    slopes = np.linalg.solve(covariance[:6, :6], covariance[:6, 6:])
    expected = mean[6:] + (known - mean[:6]) @ slopes
    assert complete_rows(library, known, 400, 1.0) == pytest.approx(expected, abs=1e-4)


def test_the_estimate_matches_scikit_learns_neighbours_and_pca(rows):
    library, known = rows[:400], rows[400:, :6]
    nearest = NearestNeighbors(n_neighbors=80).fit(library[:, :6]).kneighbors(known)[1]
    for row, chosen, estimate in zip(
        known, nearest, complete_rows(library, known, 80, 0.95), strict=True
    ):
        pca = PCA(0.95).fit(library[chosen])
        assert pca.n_components_ < 10
        loadings, covariance = pca.components_.T, np.cov(library[chosen, :6].T)
        whitened = np.linalg.solve(covariance, row - pca.mean_[:6])
        scores = pca.explained_variance_ * (loadings[:6].T @ whitened)
        assert estimate == pytest.approx(pca.mean_[6:] + loadings[6:] @ scores, abs=1e-4)


def test_a_constant_column_changes_nothing(rows):
    padded = np.column_stack([np.ones(len(rows)), rows])
    assert complete_rows(padded[:400], padded[400:, :7], 80, 0.99) == pytest.approx(
        complete_rows(rows[:400], rows[400:, :6], 80, 0.99)
    )
