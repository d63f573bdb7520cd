"""The 90% prediction intervals: their coverage, and how their width follows the circumstances."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import lfilter
from scipy.stats import gamma

from glucast.errors import InputError
from glucast.models import family, load
from glucast.models.interface.forecasts import Forecasts
from glucast.models.interface.intervals import Calibration
from glucast.windows import readings_ahead
from synthetic import glucose_only, person, with_gaps

HORIZONS_MIN = [15, 30, 60]


def calibrated_persistence(recording, origins):
    return family("persistence")().fit([recording]).calibrate([(recording, origins)], HORIZONS_MIN)


def is_covered(model, recording, origins):
    """Say whether each interval holds its reading, by origin and horizon."""
    _, lower, upper = model.forecast_interval(recording, origins, HORIZONS_MIN)
    actual = readings_ahead(recording, np.array(origins), np.array(HORIZONS_MIN) // 5)
    return (lower <= actual) & (actual <= upper)


def constant_forecasts(recording, horizon_min):
    """Return forecasts of 150 mg/dL from every origin that has a target."""
    origins = np.arange(len(recording) - recording.slots(horizon_min))
    return Forecasts(recording, origins, np.array([horizon_min]), np.full((len(origins), 1), 150.0))


def test_skewed_errors_get_the_quantiles_of_their_distribution():
    distribution = gamma(2, loc=-20, scale=10)
    forecasts = constant_forecasts(glucose_only(150 + distribution.rvs(6000, random_state=0)), 30)
    lower, upper = Calibration.of([forecasts]).bounds(forecasts)
    expected = 150 + distribution.ppf([0.05, 0.95])
    assert [lower.mean(), upper.mean()] == pytest.approx(expected, abs=1.5)


def test_coverage_holds_on_later_days_in_calm_and_in_volatile_hours():
    """Glucose is a random walk, whose steps are four times larger in some eight-hour stretches."""
    random = np.random.default_rng(0)
    is_volatile = np.repeat(random.random(40 * 3) < 0.5, 96)
    steps_mgdl = random.normal(0, np.where(is_volatile, 4, 1))
    recording = glucose_only(200 + lfilter([1], [1, -0.995], steps_mgdl))
    middle = len(recording) // 2
    model = calibrated_persistence(recording, np.arange(middle - 12))

    origins = np.arange(middle, len(recording) - 12)
    volatile_rows = is_volatile[origins]
    is_inside = is_covered(model, recording, origins)
    assert is_inside.mean(axis=0) == pytest.approx(0.9, abs=0.02)
    assert is_inside[volatile_rows].mean() == pytest.approx(0.9, abs=0.06)
    assert is_inside[~volatile_rows].mean() == pytest.approx(0.9, abs=0.06)
    _, lower, upper = model.forecast_interval(recording, origins, HORIZONS_MIN)
    widths = upper - lower
    assert widths[volatile_rows].mean() > 2.2 * widths[~volatile_rows].mean()


def test_an_interval_widens_as_the_last_reading_ages_though_calibration_saw_no_gap():
    model = calibrated_persistence(person(), np.arange(1200))
    recording = with_gaps(person(), (1401, 60))
    _, lower, upper = model.forecast_interval(recording, range(1400, 1425), [30])
    widths = (upper - lower)[:, 0]
    assert (np.diff(widths) > 0).all()
    assert widths[-1] > 1.5 * widths[0]


def test_the_width_follows_the_error_that_a_model_expects():
    random = np.random.default_rng(0)
    noise_std = random.choice([3.0, 12.0], 4000)
    plain_forecasts = constant_forecasts(glucose_only(150 + random.normal(0, noise_std)), 5)
    target_std = noise_std[1:, None]
    forecasts = replace(plain_forecasts, spread_mgdl=target_std)
    lower, upper = Calibration.of([forecasts]).bounds(forecasts)
    assert np.median((upper - lower) / target_std) == pytest.approx(2 * 1.645, rel=0.1)

    _, plain_upper = Calibration.of([plain_forecasts]).bounds(plain_forecasts)
    assert np.ptp(np.quantile(plain_upper, [0.25, 0.75])) < 3


def person_without_logs(days, seed):
    """Made-up doses predict far more than real ones, so cutting their log would cost too much."""
    return glucose_only(person(days=days, seed=seed).glucose_mgdl)


@pytest.fixture(scope="module", params=["persistence", "arx", "pretrained"])
def calibrated_model(request):
    recording = person_without_logs(days=16, seed=0)
    model = family(request.param)().fit([recording.head(8 * 288)])
    return model.calibrate([(recording, range(8 * 288, 16 * 288))], HORIZONS_MIN)


def test_coverage_holds_from_one_reading_to_half_a_day(calibrated_model):
    recording, origins = person_without_logs(days=20, seed=1), [0, 3, 12, 24, 144]
    excerpts = [recording.since(start).head(160) for start in range(0, 19 * 288, 29)]
    is_inside = [is_covered(calibrated_model, excerpt, origins) for excerpt in excerpts]
    coverage_by_origin = np.mean(is_inside, axis=(0, 2))
    assert coverage_by_origin == pytest.approx(0.9, abs=0.05)


def test_coverage_holds_at_the_first_reading_after_a_long_gap(calibrated_model):
    gap_starts, gap_slots = np.arange(4 * 288, 89 * 288, 173), 144
    gaps = [(start, gap_slots) for start in gap_starts]
    recording = with_gaps(person_without_logs(days=90, seed=1), *gaps)
    is_inside = is_covered(calibrated_model, recording, gap_starts + gap_slots)
    assert is_inside.mean() == pytest.approx(0.9, abs=0.05)


def test_a_file_without_the_fallback_intervals_keeps_its_main_ones(tmp_path):
    model, recording = calibrated_persistence(person(), np.arange(1200)), person(seed=1)
    fallbacks = ("interval.recent", "interval.held")
    state = {key: values for key, values in model.state.items() if not key.startswith(fallbacks)}
    model.with_state(state).save(tmp_path / "old.npz")
    old_model = load(tmp_path / "old.npz")
    old_model.with_calibration(old_model.calibration).save(tmp_path / "saved-again.npz")

    origins = [0, 1000]  # Only the first has so little history that the fallbacks would count.
    expected = model.forecast_interval(recording, origins, HORIZONS_MIN)
    for file in ("old.npz", "saved-again.npz"):
        _, lower, upper = load(tmp_path / file).forecast_interval(recording, origins, HORIZONS_MIN)
        assert (lower[0] < upper[0]).all()
        np.testing.assert_array_equal(lower[1], expected.lower_mgdl[1])
        np.testing.assert_array_equal(upper[1], expected.upper_mgdl[1])


def test_a_refitted_model_has_no_intervals_and_says_so():
    model = calibrated_persistence(person(), np.arange(1200)).fit([person()])
    with pytest.raises(InputError, match="Call calibrate first"):
        model.forecast_interval(person(), [1400], [30])
