"""Testing whether one model really beats another, by a paired bootstrap over people and days."""

from collections.abc import Sequence

import numpy as np

from glucast.arrays import Floats, Ints

RESAMPLE_COUNT = 2000
MAX_PEOPLE_PER_RESAMPLE = 100
CONFIDENCE = 0.95


def daily_sums(days: Ints, *errors_mgdl: Floats) -> Floats:
    """Sum one person's squared errors by day.

    `days` gives each target's day, and each array of errors is one model's. The result has a row
    for each day. Its first column is the number of targets, and then each model has a column.
    """
    _, day_index = np.unique(days, return_inverse=True)
    squared_error_sums = [np.bincount(day_index, errors**2) for errors in errors_mgdl]
    return np.column_stack([np.bincount(day_index), *squared_error_sums])


def rmse_gap(people: Sequence[Floats], seed: int = 0) -> tuple[float, float, float]:
    """Return the first model's mean RMSE less the second's, and that gap's 95% confidence limits.

    `people` holds each person's `daily_sums`. Any models after the first two are ignored.

    Each resample draws people, and then whole days of each, since errors within a day are far from
    independent. Both models are scored on the same draw. From a large cohort, fewer people are
    drawn than it has, and the interval is narrowed to match (the m-out-of-n bootstrap).
    """
    random = np.random.default_rng(seed)
    gap_mgdl = np.mean([_gap_mgdl(sums.sum(axis=0)) for sums in people])

    people_per_resample = min(len(people), MAX_PEOPLE_PER_RESAMPLE)
    drawn_people = random.integers(len(people), size=(RESAMPLE_COUNT, people_per_resample))
    drawn_gaps_mgdl = np.empty(drawn_people.shape)
    for sums, positions in zip(
        people, _positions_by_person(drawn_people, len(people)), strict=True
    ):
        drawn_days = random.integers(len(sums), size=(len(positions), len(sums)))
        drawn_gaps_mgdl.flat[positions] = _gap_mgdl(sums[drawn_days].sum(axis=1))

    quantiles = [(1 - CONFIDENCE) / 2, (1 + CONFIDENCE) / 2]
    limits_mgdl = np.quantile(drawn_gaps_mgdl.mean(axis=1), quantiles)
    narrowing = np.sqrt(people_per_resample / len(people))
    low_mgdl, high_mgdl = gap_mgdl + (limits_mgdl - gap_mgdl) * narrowing
    return float(gap_mgdl), float(low_mgdl), float(high_mgdl)


def _positions_by_person(drawn_people: Ints, person_count: int) -> list[Ints]:
    """Return, for each person, the flat positions in `drawn_people` at which they were drawn."""
    # One sort is much quicker, for a large cohort, than a search for each person.
    positions = drawn_people.argsort(axis=None, kind="stable")
    draw_counts = np.bincount(drawn_people.ravel(), minlength=person_count)
    return np.split(positions, draw_counts.cumsum()[:-1])


def _gap_mgdl(sums: Floats) -> Floats:
    """Return the first model's RMSE less the second's, from totals of `daily_sums`."""
    target_counts, first_sums, second_sums, *_ = sums.T
    return np.sqrt(first_sums / target_counts) - np.sqrt(second_sums / target_counts)
