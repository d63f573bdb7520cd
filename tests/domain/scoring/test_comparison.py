"""The paired bootstrap that compares two models."""

import numpy as np
import pytest

from glucast.scoring.comparison import daily_sums, rmse_gap

DAYS = np.repeat(np.arange(10), 48)
"""The day of each of 480 targets."""


def draw_cohort(random, error_ratio, people=8):
    """Draw people's `daily_sums` for two models, the first with `error_ratio` times the error.

    Each model has good and bad days, so the errors within a day are not independent.
    """
    errors = random.normal(0, 20, (people, 2, len(DAYS)))
    errors *= random.lognormal(0, 0.2, (people, 2, 10))[..., DAYS]
    return [daily_sums(DAYS, error_ratio * first, second) for first, second in errors]


def test_equal_models_are_rarely_told_apart_and_a_worse_one_is():
    random = np.random.default_rng(0)
    intervals = [rmse_gap(draw_cohort(random, error_ratio=1))[1:] for _ in range(100)]
    assert sum(low <= 0 <= high for low, high in intervals) >= 93
    _, low, _ = rmse_gap(draw_cohort(random, error_ratio=1.25))
    assert low > 0


def test_pairing_finds_a_small_steady_gap_among_large_differences_between_people():
    people = [
        daily_sums(DAYS, np.full(480, error + 0.1), np.full(480, error)) for error in (5, 50.0)
    ]
    assert rmse_gap(people) == pytest.approx((0.1, 0.1, 0.1))


def test_only_the_first_two_models_are_compared():
    errors = [np.full(len(DAYS), error) for error in (12.0, 10.0, 30.0)]
    assert rmse_gap([daily_sums(DAYS, *errors)]) == pytest.approx((2, 2, 2))


def test_one_person_gets_an_interval_from_their_days():
    gap, low, high = rmse_gap(draw_cohort(np.random.default_rng(0), error_ratio=1, people=1))
    assert low + 1 < gap < high - 1


def test_a_large_cohorts_interval_is_that_of_its_standard_error():
    errors = 20 + np.random.default_rng(0).normal(size=1600)
    people = [daily_sums(np.zeros(1), np.array([error]), np.array([20])) for error in errors]
    gap, low, high = rmse_gap(people)
    half_width = 1.96 * errors.std() / np.sqrt(len(people))
    assert (gap - low, high - gap) == pytest.approx((half_width, half_width), rel=0.1)
