import numpy as np
import pytest

from glucast.scoring.comparison import daily_sums, rmse_gap

DAYS = np.repeat(np.arange(10), 48)


def cohort(random, worse_by, people=8):
    """Each model has good and bad days, so a day's errors are not independent."""
    errors = (
        random.normal(0, 20, (people, 2, 480))
        * random.lognormal(0, 0.2, (people, 2, 10))[..., DAYS]
    )
    return [daily_sums(DAYS, worse_by * own, rival) for own, rival in errors]


def test_equal_models_are_rarely_told_apart_and_a_worse_one_is():
    random = np.random.default_rng(0)
    intervals = [rmse_gap(cohort(random, 1))[1:] for _ in range(100)]
    assert sum(low <= 0 <= high for low, high in intervals) >= 93
    assert rmse_gap(cohort(random, 1.25))[1] > 0


def test_pairing_finds_a_small_steady_gap_among_large_differences_between_people():
    people = [daily_sums(DAYS, np.full(480, size + 0.1), np.full(480, size)) for size in (5, 50.0)]
    assert rmse_gap(people) == pytest.approx((0.1, 0.1, 0.1))


def test_one_person_gets_an_interval_from_their_days():
    gap, low, high = rmse_gap(cohort(np.random.default_rng(0), 1, people=1))
    assert low + 1 < gap < high - 1


def test_a_large_cohorts_interval_is_that_of_its_standard_error():
    sizes = 20 + np.random.default_rng(0).normal(size=1600)
    people = [daily_sums(np.zeros(1), np.array([size]), np.array([20])) for size in sizes]
    gap, low, high = rmse_gap(people)
    assert (gap - low, high - gap) == pytest.approx([1.96 * sizes.std() / 40] * 2, rel=0.1)
