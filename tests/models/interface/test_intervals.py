from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import gamma

from glucast.errors import InputError
from glucast.models import family, load
from glucast.models.interface.forecasts import Forecasts
from glucast.models.interface.intervals import Calibration
from glucast.windows import readings_ahead
from synthetic import glucose_only, person, with_gaps

HORIZONS = [15, 30, 60]


def calibrated(recording, origins):
    return family("persistence")().fit([recording]).calibrate([(recording, origins)], HORIZONS)


def test_skewed_errors_get_the_quantiles_of_their_distribution():
    slots, errors = 6000, gamma(2, loc=-20, scale=10)
    origins, horizons = np.arange(slots - 6), np.array([30])
    recording = glucose_only(150 + errors.rvs(slots, random_state=0))
    forecasts = Forecasts(recording, origins, horizons, np.full((len(origins), 1), 150.0))
    lower, upper = Calibration.of([forecasts]).bounds(forecasts)
    assert [lower.mean(), upper.mean()] == pytest.approx(150 + errors.ppf([0.05, 0.95]), abs=1.5)


def test_coverage_holds_on_later_days_in_calm_and_in_volatile_hours():
    random = np.random.default_rng(0)
    volatile = np.repeat(random.random(40 * 3) < 0.5, 96)
    steps = random.normal(0, np.where(volatile, 4, 1))
    glucose = np.zeros(len(steps))
    for slot in range(1, len(steps)):
        glucose[slot] = 0.995 * glucose[slot - 1] + steps[slot]
    recording, half = glucose_only(200 + glucose), len(steps) // 2
    later = np.arange(half, len(steps) - 12)
    _, lower, upper = calibrated(recording, np.arange(half - 12)).forecast_interval(
        recording, later, HORIZONS
    )
    actual = readings_ahead(recording, later, np.array(HORIZONS) // 5)
    inside, width = (lower <= actual) & (actual <= upper), upper - lower
    assert inside.mean(axis=0) == pytest.approx(0.9, abs=0.02)
    for hours in (volatile[later], ~volatile[later]):
        assert inside[hours].mean() == pytest.approx(0.9, abs=0.06)
    assert width[volatile[later]].mean() > 2.2 * width[~volatile[later]].mean()


def test_an_interval_widens_as_the_last_reading_ages_though_calibration_saw_no_gap():
    model = calibrated(person(), np.arange(1200))
    _, lower, upper = model.forecast_interval(
        with_gaps(person(), (1401, 60)), range(1400, 1425), [30]
    )
    width = (upper - lower)[:, 0]
    assert (np.diff(width) > 0).all()
    assert width[-1] > 1.5 * width[0]


def test_a_models_own_spread_is_used():
    random = np.random.default_rng(0)
    spread = random.choice([3.0, 12.0], 4000)
    recording = glucose_only(150 + random.normal(0, spread))
    origins = np.arange(3999)
    forecasts = Forecasts(
        recording, origins, np.array([5]), np.full((3999, 1), 150.0), spread[1:, None]
    )
    lower, upper = Calibration.of([forecasts]).bounds(forecasts)
    assert np.median((upper - lower) / spread[1:, None]) == pytest.approx(2 * 1.645, rel=0.1)
    blind = replace(forecasts, spread_mgdl=None)
    assert np.ptp(np.quantile(Calibration.of([blind]).bounds(blind)[1], [0.25, 0.75])) < 3


def without_logs(days, seed):
    """Made-up doses foretell far more than real ones, so cutting their log costs too much."""
    return glucose_only(person(days=days, seed=seed).glucose_mgdl)


@pytest.fixture(scope="module", params=["persistence", "arx", "pretrained"])
def trained(request):
    recording = without_logs(days=16, seed=0)
    model = family(request.param)().fit([recording.head(8 * 288)])
    return model.calibrate([(recording, range(8 * 288, 16 * 288))], HORIZONS)


def inside(model, recording, origins):
    _, lower, upper = model.forecast_interval(recording, origins, HORIZONS)
    actual = readings_ahead(recording, np.array(origins), np.array(HORIZONS) // 5)
    return (lower <= actual) & (actual <= upper)


def test_coverage_holds_from_one_reading_to_half_a_day(trained):
    later, origins = without_logs(days=20, seed=1), [0, 3, 12, 24, 144]
    cuts = (later.since(start).head(160) for start in range(0, 19 * 288, 29))
    coverage = np.mean([inside(trained, cut, origins) for cut in cuts], axis=(0, 2))
    assert coverage == pytest.approx(0.9, abs=0.05)


def test_coverage_holds_at_the_first_reading_after_a_long_gap(trained):
    starts = np.arange(4 * 288, 89 * 288, 173)
    later = with_gaps(without_logs(days=90, seed=1), *((start, 144) for start in starts))
    assert inside(trained, later, starts + 144).mean() == pytest.approx(0.9, abs=0.05)


def test_a_file_from_before_short_histories_were_calibrated_keeps_its_intervals(tmp_path):
    model, recording = calibrated(person(), np.arange(1200)), person(seed=1)
    added = ("interval.recent", "interval.held")
    state = {key: values for key, values in model.state.items() if not key.startswith(added)}
    model.with_state(state).save(tmp_path / "old.npz")
    old = load(tmp_path / "old.npz")
    old.with_calibration(old.calibration).save(tmp_path / "again.npz")
    _, lower, upper = model.forecast_interval(recording, [0, 1000], HORIZONS)
    for file in ("old.npz", "again.npz"):
        interval = load(tmp_path / file).forecast_interval(recording, [0, 1000], HORIZONS)
        assert (interval.lower_mgdl[0] < interval.upper_mgdl[0]).all()
        np.testing.assert_array_equal(np.array(interval)[1:, 1], [lower[1], upper[1]])


def test_a_model_that_was_not_calibrated_says_so_and_a_refit_forgets_it():
    model = calibrated(person(), np.arange(1200)).fit([person()])
    with pytest.raises(InputError, match="Call calibrate first"):
        model.forecast_interval(person(), [1400], [30])
