"""What `pretrained` must do beyond what every family does."""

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
from glucast.models.families.pretrained import SHIPPED, Pretrained, head
from glucast.models.families.pretrained.overlap import daily_hashes, holds_any
from glucast.models.interface.pooled import examples_of, inputs_at
from glucast.models.network.training import Network
from glucast.models.pretraining import Recipe
from glucast.models.pretraining.training import NetworkWithHead
from glucast.readers import read_recordings
from glucast.windows import Windows, readings_ahead
from synthetic import glucose_only, person, with_gaps
from workspaces import command

LONG = with_gaps(person(days=24), (1000, 20), (3000, 30), (5000, 40))
HORIZONS = [15, 60, 120]


def interval(recording, origins, model=None):
    return np.array((model or Pretrained()).forecast_interval(recording, origins, HORIZONS))


def test_the_shipped_file_is_small_and_a_forecast_needs_only_numpy(tmp_path):
    script = (
        "import sys; from glucast.models import family; from glucast.recording import Recording;"
        "own = Recording.from_arrays('me', '2024-01-01', 5, range(100, 112));"
        "family('pretrained')().forecast_interval(own, [11], [120]); print(*sys.modules)"
    )
    modules = command(sys.executable, "-c", script, cwd=tmp_path).stdout.split()
    assert not {"torch", "scipy", "numba", "lightgbm", "pandas"} & set(modules)
    assert SHIPPED.stat().st_size < 2e6


@pytest.mark.parametrize("step_min", [1, 3, 5, 15])
def test_an_hour_of_readings_is_enough_to_see_a_trend(step_min):
    minutes = np.arange(0, 61, step_min)
    rising, falling = (
        interval(glucose_only(150 + slope * (minutes - 60), step_min=step_min), [len(minutes) - 1])
        for slope in (1, -1)
    )
    assert 130 < falling[0, 0, 0] < 147 and 153 < rising[0, 0, 0] < 170  # noqa: PT018


# Just before, at and after the start of a half day, in a gap, and when lessons are batched.
@pytest.mark.parametrize("origin", [143, 144, 170, 3025, 3030, 6191, 6192, 6500])
def test_a_live_forecast_is_the_backtests_whatever_comes_later_or_was_asked_before(origin):
    model = Pretrained()
    whole = interval(LONG, np.arange(len(LONG)), model)[:, [origin]]
    for other in (LONG.head(origin + 1), with_other_future(LONG, origin)):
        assert interval(other, [origin]) == pytest.approx(whole, abs=1e-8)
        assert interval(other, [origin], model) == pytest.approx(whole, abs=1e-8)


def test_lessons_are_not_reused_for_another_past():
    model, other = Pretrained(), person(days=4, seed=5)
    interval(person(days=4), [1000], model)
    np.testing.assert_array_equal(interval(other, [1000], model), interval(other, [1000]))
    other.glucose_mgdl[300:400] += 40
    np.testing.assert_array_equal(interval(other, [1000], model), interval(other, [1000]))


def test_the_head_is_a_weighted_ridge_regression_of_past_errors():
    state, recording = Pretrained().state, person(days=3, step_min=15)
    learner, period = head.PersonalisedNetwork(state), recording.minutes[-1] // head.PERIOD_MIN
    origins = np.flatnonzero(recording.minutes + 120 < period * head.PERIOD_MIN)
    changes, log_spread, basis = learner.run_network(inputs_at(state, recording, origins))
    rise = readings_ahead(recording, origins, np.array([2]))[:, 0] - recording.glucose_mgdl[origins]
    limit = 2.5 * np.exp(log_spread[:, 1])
    errors = (rise / (3 * 30**0.6) - changes[:, 1]).clip(-limit, limit)
    age = period - 1 - (recording.minutes[origins] + 120) // head.PERIOD_MIN
    weights = 3 * np.exp(-log_spread[:, 1:4].mean(axis=1).clip(-2, 2)) * (119 / 120) ** age
    ridge = Ridge(float(state["penalty"]), fit_intercept=False).fit(basis, errors, weights)
    lesson = learner.heads(recording, {period})[period]
    assert lesson.coefficients[:, 1] == pytest.approx(ridge.coef_, abs=1e-8)


def test_the_basis_is_the_one_that_was_trained():
    examples, recipe = examples_of([Windows.of(person(days=1), 120)], 5), Recipe(width=7, waves=3)
    network = Network(recipe, len(examples.names), len(examples.knots_min), 1)
    whole = NetworkWithHead(network, recipe, examples.names).double()
    for weights in whole.parameters():
        torch.nn.init.normal_(weights, std=0.3)
    state = {name.removeprefix("network."): own.numpy() for name, own in whole.state_dict().items()}
    inputs = examples.inputs.astype(float)
    ours = head.PersonalisedNetwork(state | examples.metadata).run_network(inputs)
    for mine, theirs in zip(ours, whole(torch.tensor(inputs)), strict=True):
        np.testing.assert_allclose(mine, theirs.detach(), atol=1e-9)


def test_a_persons_past_improves_their_forecasts_and_sets_their_intervals():
    def scores(recording):
        table = backtest([recording], Pretrained(), days=2, horizons_min=[60]).dropna()
        inside = table["actual_mgdl"].between(table["lower_mgdl"], table["upper_mgdl"])
        return (table["actual_mgdl"] - table["predicted_mgdl"]).std(), inside.mean()

    (known, coverage), (new, _) = scores(LONG), scores(LONG.since(22 * 288))
    assert known < 0.95 * new
    assert 0.83 < coverage < 0.97


def test_the_shipped_interval_is_wider_from_one_reading_than_from_days_of_them():
    recording = person(days=8)
    origins = range(5 * 288, 8 * 288, 17)
    alone = np.hstack([interval(recording.since(origin).head(1), [0]) for origin in origins])
    known = interval(recording, origins)
    assert ((alone[2] - alone[1]).mean(axis=0) > (known[2] - known[1]).mean(axis=0)).all()


def test_a_gap_is_forecast_as_the_persons_earlier_ones_ended():
    plain = person(days=12)
    starts = np.arange(150, len(plain) - 60, 288)
    raised = plain.glucose_mgdl.copy()
    for start in starts:
        raised[start + 36 : start + 42] += 100
    last = [starts[-1] + 35]
    usual, drifting = (
        interval(with_gaps(own, *((start, 36) for start in starts)), last)[0, 0, 0]
        for own in (plain, replace(plain, glucose_mgdl=raised))
    )
    assert 50 < drifting - usual < 110


def test_after_days_without_a_reading_the_forecast_is_the_persons_mean():
    recording = with_gaps(person(days=12), (8 * 288, 4 * 288))
    forecast = interval(recording, [len(recording) - 1])[0]
    assert forecast == pytest.approx(np.nanmean(recording.readings_mgdl), abs=5)


def test_a_record_is_recognised_from_any_two_days_and_no_other_is():
    hashes = daily_hashes(LONG)
    excerpt = replace(
        LONG.since(4000).head(600), subject="other", start=np.datetime64("2031-01-01")
    )
    assert len(hashes) <= 24
    assert holds_any(excerpt, hashes)
    assert not holds_any(person(days=24, seed=1), hashes)
    assert not holds_any(LONG.head(5), hashes)


@pytest.mark.filterwarnings("ignore")
def test_the_shipped_model_knows_its_studies_and_has_not_met_t1d_uom(shared):
    model = Pretrained()
    for path in ("hupa-ucm/HUPA0003P.csv", "azt1d/CGM Records/Subject 5"):
        assert model.was_pretrained_on(*read_recordings(shared / "studies" / path))
    assert not any(map(model.was_pretrained_on, read_recordings(shared / "cohorts")))


def test_other_files_are_refused_as_weights(tmp_path):
    family("arx")().fit([person()]).save(tmp_path / "arx.npz")
    with pytest.raises(InputError, match="holds a arx model"):
        Pretrained(weights=str(tmp_path / "arx.npz")).forecast(person(), [100], [30])
