"""What `pretrained` must do, beyond what every family does."""

import sys
from dataclasses import replace

import numpy as np
import pytest
import torch
from sklearn.linear_model import Ridge

from glucast.errors import InputError
from glucast.models import family
from glucast.models.backtest import backtest
from glucast.models.checks import with_other_future
from glucast.models.families.pretrained import SHIPPED, Pretrained
from glucast.models.families.pretrained.head import PERIOD_MIN, PersonalisedNetwork
from glucast.models.families.pretrained.overlap import daily_hashes, matches_any_hash
from glucast.models.interface.pooled import examples_of, inputs_at
from glucast.models.network.training import Network
from glucast.models.pretraining import Recipe
from glucast.models.pretraining.training import NetworkWithHead, saved_weights
from glucast.readers import read_recordings
from glucast.windows import Windows
from synthetic import glucose_only, person, with_gaps
from workspaces import command

LONG_RECORDING = with_gaps(person(days=24), (1000, 20), (3000, 30), (5000, 40))
HORIZONS_MIN = [15, 60, 120]

FORECAST_AND_ALARM_SCRIPT = """
import sys
from glucast.alarms.engine import AlarmEngine
from glucast.models import family
from glucast.models.policies.risk import Risk
from glucast.recording import Recording

recording = Recording.from_arrays("me", "2024-01-01", 5, range(100, 112))
family("pretrained")().forecast_interval(recording, [11], [120])
print(*sys.modules)
AlarmEngine(Risk.pretrained()).feed(recording)
print(*sys.modules)
"""


def intervals(recording, origins, model=None):
    """Return the forecasts and their bounds as one array, by default from a newly loaded model."""
    return np.array((model or Pretrained()).forecast_interval(recording, origins, HORIZONS_MIN))


def test_the_shipped_file_is_small():
    assert SHIPPED.stat().st_size < 2e6


def test_the_shipped_forecaster_and_risk_policy_import_no_heavy_package(tmp_path):
    output = command(sys.executable, "-c", FORECAST_AND_ALARM_SCRIPT, cwd=tmp_path).stdout
    after_forecast, after_alarms = (set(line.split()) for line in output.splitlines())
    assert "pandas" not in after_forecast
    assert not {"torch", "scipy", "numba", "lightgbm"} & after_alarms


@pytest.mark.parametrize("step_min", [1, 3, 5, 15])
@pytest.mark.parametrize(("slope", "lowest", "highest"), [(1, 153, 170), (-1, 130, 147)])
def test_an_hour_of_readings_is_enough_to_see_a_trend(step_min, slope, lowest, highest):
    minutes = np.arange(-60, 1, step_min)
    recording = glucose_only(150 + slope * minutes, step_min=step_min)
    assert lowest < Pretrained().forecast(recording, len(recording) - 1, [15]).item() < highest


@pytest.fixture(scope="module")
def backtested():
    """A model, and its intervals from every slot of the long recording."""
    model = Pretrained()
    return model, intervals(LONG_RECORDING, np.arange(len(LONG_RECORDING)), model)


# These lie around the start of a half day, in and after a gap, and late enough to have batches.
@pytest.mark.parametrize("origin", [143, 144, 170, 3025, 3030, 6191, 6192, 6500])
def test_a_live_forecast_is_the_backtests_whatever_comes_later_or_was_asked_before(
    backtested, origin
):
    used_model, backtest_intervals = backtested
    expected = pytest.approx(backtest_intervals[:, [origin]], abs=1e-9)
    for recording in (LONG_RECORDING.head(origin + 1), with_other_future(LONG_RECORDING, origin)):
        assert intervals(recording, [origin]) == expected
        assert intervals(recording, [origin], used_model) == expected


def test_a_head_is_not_reused_for_another_past():
    model, recording = Pretrained(), person(days=4, seed=5)
    intervals(person(days=4), [1000], model)
    np.testing.assert_array_equal(intervals(recording, [1000], model), intervals(recording, [1000]))
    recording.glucose_mgdl[300:400] += 40
    np.testing.assert_array_equal(intervals(recording, [1000], model), intervals(recording, [1000]))


def test_the_head_is_a_weighted_ridge_regression_of_past_errors():
    """This checks the second knot, at 30 minutes, which is two steps of this sensor."""
    state, recording = Pretrained().state, person(days=3, step_min=15)
    network = PersonalisedNetwork(state)
    period = recording.minutes[-1] // PERIOD_MIN
    origins = np.flatnonzero(recording.minutes + 120 < period * PERIOD_MIN)
    changes, log_error_scales, basis = network.run_network(inputs_at(state, recording, origins))

    glucose = recording.glucose_mgdl
    actual_changes = (glucose[origins + 2] - glucose[origins]) / (3 * 30**0.6)
    max_errors = 2.5 * np.exp(log_error_scales[:, 1])
    errors = (actual_changes - changes[:, 1]).clip(-max_errors, max_errors)
    age_periods = period - 1 - (recording.minutes[origins] + 120) // PERIOD_MIN
    weights = 3 * np.exp(-log_error_scales[:, 1:4].mean(axis=1).clip(-2, 2))
    weights *= (119 / 120) ** age_periods
    ridge = Ridge(float(state["penalty"]), fit_intercept=False).fit(basis, errors, weights)

    assert network.heads(recording, {period})[period].coefficients[:, 1] == pytest.approx(
        ridge.coef_, abs=1e-8
    )


def test_the_basis_is_the_one_that_was_trained():
    examples = examples_of([Windows.of(person(days=1), 120)], 5)
    recipe = Recipe(width=7, waves=3)
    network = Network(recipe, len(examples.names), len(examples.knots_min), 1)
    torch_model = NetworkWithHead(network, recipe, examples.names).double()
    for weights in torch_model.parameters():
        torch.nn.init.normal_(weights, std=0.3)
    numpy_model = PersonalisedNetwork(saved_weights(torch_model) | examples.metadata)

    inputs = examples.inputs.astype(float)
    outputs = zip(numpy_model.run_network(inputs), torch_model(torch.tensor(inputs)), strict=True)
    for numpy_output, torch_output in outputs:
        np.testing.assert_allclose(numpy_output, torch_output.detach(), atol=1e-9)


def test_a_persons_past_improves_their_forecasts_and_sets_their_intervals():
    def last_two_days(recording):
        return backtest([recording], Pretrained(), days=2, horizons_min=[60]).dropna()

    def error_std(table):
        return (table["actual_mgdl"] - table["predicted_mgdl"]).std()

    with_past = last_two_days(LONG_RECORDING)
    without_past = last_two_days(LONG_RECORDING.since(22 * 288))
    assert error_std(with_past) < 0.95 * error_std(without_past)
    is_inside = with_past["actual_mgdl"].between(with_past["lower_mgdl"], with_past["upper_mgdl"])
    assert 0.83 < is_inside.mean() < 0.97


def test_the_shipped_interval_is_wider_from_one_reading_than_from_days_of_them():
    model, recording = Pretrained(), person(days=8)
    origins = range(5 * 288, 8 * 288, 17)
    lone_readings = [recording.since(origin).head(1) for origin in origins]
    _, lone_lower, lone_upper = np.hstack([intervals(lone, [0], model) for lone in lone_readings])
    _, lower, upper = intervals(recording, origins, model)
    assert ((lone_upper - lone_lower).mean(axis=0) > (upper - lower).mean(axis=0)).all()


def test_a_gap_is_forecast_as_the_persons_earlier_ones_ended():
    recording, gap_slots = person(days=12), 36
    gap_starts = np.arange(150, len(recording) - 60, 288)
    raised_mgdl = recording.glucose_mgdl.copy()
    for gap_end in gap_starts + gap_slots:
        raised_mgdl[gap_end : gap_end + 6] += 100

    def forecast_late_in_last_gap(glucose_mgdl):
        gaps = [(start, gap_slots) for start in gap_starts]
        gappy = with_gaps(replace(recording, glucose_mgdl=glucose_mgdl), *gaps)
        return Pretrained().forecast(gappy, gap_starts[-1] + gap_slots - 1, [15]).item()

    usual_mgdl = forecast_late_in_last_gap(recording.glucose_mgdl)
    assert 50 < forecast_late_in_last_gap(raised_mgdl) - usual_mgdl < 110


def test_after_days_without_a_reading_the_forecast_is_the_persons_mean():
    recording = with_gaps(person(days=12), (8 * 288, 4 * 288))
    forecasts = Pretrained().forecast(recording, len(recording) - 1, HORIZONS_MIN)
    assert forecasts == pytest.approx(np.nanmean(recording.readings_mgdl), abs=5)


def test_a_record_is_recognised_from_any_two_days_and_no_other_is():
    hashes = daily_hashes(LONG_RECORDING)
    excerpt = LONG_RECORDING.since(4000).head(600)
    disguised_excerpt = replace(excerpt, subject="other", start=np.datetime64("2031-01-01"))
    assert len(hashes) <= 24
    assert matches_any_hash(disguised_excerpt, hashes)
    assert not matches_any_hash(person(days=24, seed=1), hashes)
    assert not matches_any_hash(LONG_RECORDING.head(5), hashes)


def test_a_model_knows_the_people_whose_hashes_it_holds_and_no_others():
    shipped = Pretrained()
    shipped_hashes = shipped.state["trace_hashes"]
    assert len(shipped_hashes) > 1000
    assert not shipped.was_pretrained_on(LONG_RECORDING)

    more_hashes = np.append(shipped_hashes, daily_hashes(LONG_RECORDING))
    model = shipped.with_state(shipped.state | {"trace_hashes": more_hashes})
    assert model.was_pretrained_on(LONG_RECORDING)
    assert not model.was_pretrained_on(person(seed=1))


@pytest.mark.filterwarnings("ignore")
def test_the_shipped_model_knows_its_studies_and_has_not_met_t1d_uom(shared):
    model = Pretrained()
    for path in ("hupa-ucm/HUPA0003P.csv", "azt1d/CGM Records/Subject 5"):
        (recording,) = read_recordings(shared / "studies" / path)
        assert model.was_pretrained_on(recording)
    for recording in read_recordings(shared / "cohorts"):
        assert not model.was_pretrained_on(recording)


def test_other_files_are_refused_as_weights(tmp_path):
    family("arx")().fit([person()]).save(tmp_path / "arx.npz")
    with pytest.raises(InputError, match="holds a arx model"):
        Pretrained(weights=str(tmp_path / "arx.npz")).forecast(person(), [100], [30])
