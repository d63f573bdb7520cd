"""The latent-variable estimate of a row's unknown part."""

import numpy as np
import pytest
from sklearn.decomposition import PCA
from sklearn.neighbors import NearestNeighbors

from glucast.latent import complete_rows


@pytest.fixture
def random_walks():
    """410 rows of 10 columns. The first 400 serve as the library."""
    random = np.random.default_rng(0)
    return random.normal(size=(410, 10)).cumsum(axis=1) + random.normal(size=10)


def test_all_components_give_the_gaussian_conditional_mean(random_walks):
    library, known_parts = random_walks[:400], random_walks[400:, :6]
    mean, covariance = library.mean(axis=0), np.cov(library.T)
    slopes = np.linalg.solve(covariance[:6, :6], covariance[:6, 6:])
    expected = mean[6:] + (known_parts - mean[:6]) @ slopes
    estimates = complete_rows(library, known_parts, neighbours=400, kept_variance=1.0)
    assert estimates == pytest.approx(expected, abs=1e-4)


def test_the_estimate_matches_scikit_learns_neighbours_and_pca(random_walks):
    library, known_parts = random_walks[:400], random_walks[400:, :6]
    estimates = complete_rows(library, known_parts, neighbours=80, kept_variance=0.95)
    _, nearest = NearestNeighbors(n_neighbors=80).fit(library[:, :6]).kneighbors(known_parts)
    for known_part, neighbours, estimate in zip(known_parts, nearest, estimates, strict=True):
        pca = PCA(0.95).fit(library[neighbours])
        assert pca.n_components_ < 10
        loadings, covariance = pca.components_.T, np.cov(library[neighbours, :6].T)
        whitened = np.linalg.solve(covariance, known_part - pca.mean_[:6])
        scores = pca.explained_variance_ * (loadings[:6].T @ whitened)
        assert estimate == pytest.approx(pca.mean_[6:] + loadings[6:] @ scores, abs=1e-4)


def test_a_constant_column_changes_nothing(random_walks):
    padded = np.column_stack([np.ones(len(random_walks)), random_walks])
    expected = complete_rows(random_walks[:400], random_walks[400:, :6], 80, 0.99)
    assert complete_rows(padded[:400], padded[400:, :7], 80, 0.99) == pytest.approx(expected)
