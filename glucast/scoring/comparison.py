"""Whether one model really beats another: a paired bootstrap over people and days."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from glucast.arrays import Floats, Ints

RESAMPLES = 2000
CONFIDENCE = 0.95


class PairedErrors(NamedTuple):
    """One person's errors from two models, on the same targets."""

    days: Ints
    errors_mgdl: Floats
    rival_errors_mgdl: Floats


def rmse_gap(people: Sequence[PairedErrors], seed: int = 0) -> tuple[float, float, float]:
    """The mean RMSE less the rival's, and the ends of its 95% confidence interval.

    Errors within a day are far from independent, so whole days are drawn, within people who are
    drawn too. Both models are always scored on the same draw.
    """
    random = np.random.default_rng(seed)
    sums = [_daily_sums(person) for person in people]
    gap = np.mean([_gap(daily.sum(axis=0)) for daily in sums])
    draws = random.integers(len(people), size=(RESAMPLES, len(people)))
    gaps, counts = np.empty(draws.shape), np.bincount(draws.ravel(), minlength=len(people))
    places = np.split(draws.argsort(axis=None, kind="stable"), counts.cumsum()[:-1])
    for daily, drawn in zip(sums, places, strict=True):
        days = random.integers(len(daily), size=(len(drawn), len(daily)))
        gaps.flat[drawn] = _gap(daily[days].sum(axis=1))
    low, high = np.quantile(gaps.mean(axis=1), [(1 - CONFIDENCE) / 2, (1 + CONFIDENCE) / 2])
    return float(gap), float(low), float(high)


def _daily_sums(person: PairedErrors) -> Floats:
    """A row a day: the number of targets, and each model's sum of squared errors."""
    day = np.unique(person.days, return_inverse=True)[1]
    squares = (None, person.errors_mgdl**2, person.rival_errors_mgdl**2)
    return np.column_stack([np.bincount(day, weights) for weights in squares])


def _gap(sums: Floats) -> Floats:
    return np.sqrt(sums[..., 1] / sums[..., 0]) - np.sqrt(sums[..., 2] / sums[..., 0])
