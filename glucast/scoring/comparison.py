"""Whether one model really beats another: a paired bootstrap over people and days."""

from collections.abc import Sequence

import numpy as np

from glucast.arrays import Floats, Ints

RESAMPLES, MOST_DRAWN = 2000, 100
CONFIDENCE = 0.95


def daily_sums(days: Ints, *errors_mgdl: Floats) -> Floats:
    """One person's, a row a day: the number of targets, and each model's sum of squared errors."""
    day = np.unique(days, return_inverse=True)[1]
    squares = (None, *(own**2 for own in errors_mgdl))
    return np.column_stack([np.bincount(day, weights) for weights in squares])


def rmse_gap(people: Sequence[Floats], seed: int = 0) -> tuple[float, float, float]:
    """From `daily_sums` of two models: the first's mean RMSE less the second's, and its interval.

    Errors within a day are far from independent, so whole days are drawn, within people who are
    drawn too. Both models are always scored on the same draw. From a large cohort fewer people are
    drawn than it has, and the spread is narrowed to match (the m-out-of-n bootstrap).
    """
    random, size = np.random.default_rng(seed), min(len(people), MOST_DRAWN)
    gap = np.mean([_gap(daily.sum(axis=0)) for daily in people])
    draws = random.integers(len(people), size=(RESAMPLES, size))
    gaps, counts = np.empty(draws.shape), np.bincount(draws.ravel(), minlength=len(people))
    places = np.split(draws.argsort(axis=None, kind="stable"), counts.cumsum()[:-1])
    for daily, drawn in zip(people, places, strict=True):
        days = random.integers(len(daily), size=(len(drawn), len(daily)))
        gaps.flat[drawn] = _gap(daily[days].sum(axis=1))
    ends = np.quantile(gaps.mean(axis=1), [(1 - CONFIDENCE) / 2, (1 + CONFIDENCE) / 2])
    low, high = gap + (ends - gap) * np.sqrt(size / len(people))
    return float(gap), float(low), float(high)


def _gap(sums: Floats) -> Floats:
    return np.sqrt(sums[..., 1] / sums[..., 0]) - np.sqrt(sums[..., 2] / sums[..., 0])
