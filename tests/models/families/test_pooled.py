from dataclasses import replace

import numpy as np
import pytest
import torch

from glucast.errors import FitError, InputError
from glucast.models import family
from glucast.models.features.columns import compute_features
from glucast.models.interface import pooled
from glucast.models.interface.pooled import Examples, examples_of
from glucast.models.network import run_networks
from glucast.models.network.training import Network, as_tensors
from glucast.models.numerics.boosting import as_booster
from glucast.models.probes import responses_mgdl
from glucast.windows import Windows
from synthetic import QUICK, glucose_only, person, with_gaps

POOLED = ["gbm", "neural"]
ORIGINS = np.arange(300, 1700, 3)


def quick(name, **settings):
    return family(name)(**QUICK.get(name, {}) | settings)


def rmse(model, recording, origins=ORIGINS, horizon=30):
    return np.sqrt(np.nanmean(model.forecasts(recording, origins, [horizon]).errors_mgdl ** 2))


@pytest.mark.parametrize("name", [*POOLED, "ensemble"])
def test_a_mixed_cohort_teaches_it_to_forecast_for_a_stranger_on_either_sensor(name):
    cohort = [person("a", seed=1), person("b", step_min=15, seed=2), person("c", seed=3)]
    model, held = family(name)().fit(cohort), family("persistence")().fit(cohort)
    for step_min in (5, 15):
        stranger, origins = person("new", step_min=step_min, seed=4), ORIGINS * 5 // step_min
        assert rmse(model, stranger, origins) < 0.85 * rmse(held, stranger, origins)


@pytest.mark.parametrize("name", POOLED)
def test_it_adapts_to_each_person(name):
    """The two differ only in the future: after the same bolus, one rises and the other falls."""

    def responder(subject, sign, seed):
        random = np.random.default_rng(seed)
        bolus = 4.0 * (random.random(3456) < 0.02)
        effect = np.convolve(bolus, 10 * np.hanning(24))[:3456]
        glucose = glucose_only(200 + sign * effect + random.normal(0, 1, 3456), subject)
        return replace(glucose, bolus_u=bolus)

    people = [responder("up", 1, 0), responder("down", -1, 1)]
    model = family(name)().fit(people)
    flat = replace(glucose_only(np.full(300, 200.0)), bolus_u=4.0 * (np.arange(300) == 299))
    up, down = (model.forecast(replace(flat, subject=p.subject), 299, [60]) for p in people)
    assert up > down + 10


@pytest.mark.parametrize("name", POOLED)
def test_inside_a_long_gap_the_forecast_leaves_an_unusual_last_reading(name):
    recording = person(days=12)
    peak = 2900 + int(recording.glucose_mgdl[2900:3200].argmax())
    model = family(name)().fit([recording.head(2880)])
    (forecast,) = model.forecast(with_gaps(recording, (peak + 1, 200)), peak + 60, [30])
    mean = recording.glucose_mgdl.mean()
    assert abs(forecast - mean) < 0.6 * (recording.glucose_mgdl[peak] - mean)


def test_it_learns_where_gaps_end():
    gaps = [(first, 48) for first in range(100, 5600, 110)]
    glucose = np.full(5760, 120.0)
    glucose[[first + length for first, length in gaps]] = 200
    recording = with_gaps(glucose_only(glucose), *gaps)
    inside, outside = quick("gbm").fit([recording]).forecast(recording, [5490 + 42, 5740], [15])
    assert outside == pytest.approx(120, abs=3)
    assert 170 < inside < 205


@pytest.mark.parametrize("name", POOLED)
def test_it_knows_its_limits(name):
    with pytest.raises(InputError, match="up to 40 min ahead, not 45"):
        quick(name).fit([Windows.of(person(), 40)]).forecast(person(), [100], [45])
    with pytest.raises(FitError, match="the most is 7"):
        quick(name).fit([person().head(30)])


def test_monotone_trees_never_respond_the_wrong_way_where_free_ones_do():
    recording = person()
    swapped = replace(recording, bolus_u=recording.carbs_g / 10, carbs_g=recording.bolus_u * 10)
    for monotone in (True, False):
        model = quick("gbm", monotone=monotone).fit([swapped])
        insulin, carbs = responses_mgdl(model, swapped, ORIGINS, [60])
        assert (insulin.max() <= 0 <= carbs.min()) == monotone


def test_probes_measure_a_linear_models_coefficients():
    recording = person()
    model = family("arx")().fit([recording])
    insulin, carbs = responses_mgdl(model, recording, ORIGINS, [60])
    assert np.ptp(insulin) + np.ptp(carbs) < 1e-9
    assert insulin.mean() < 0 < carbs.mean()


@pytest.mark.parametrize(("effort", "trees"), [(0.5, 2), (2, 8)])
def test_more_data_get_more_trees(effort, trees):
    inputs = np.random.default_rng(0).normal(size=(900, 3))
    examples = Examples(list("abc"), inputs, np.ones(900), 15, np.array([15]), inputs, effort)
    state = family("gbm")(trees=4).fit_examples(examples, seed=0)
    assert as_booster(state["booster.0"]).num_trees() == trees


def test_the_network_forecasts_in_numpy_as_it_was_trained_in_torch():
    inputs = np.random.default_rng(0).normal(size=(9, 5))
    examples = Examples(list("abcde"), inputs, np.arange(3), 30, np.array([15, 30]), inputs, 1.0)
    network = Network(
        family("neural")(width=7), len(examples.names), len(examples.knots_min), 3
    ).double()
    for weights in network.parameters():
        torch.nn.init.normal_(weights)
    state = {name: weights.numpy()[None] for name, weights in network.state_dict().items()}
    expected = network(torch.tensor(inputs), torch.full((9,), 2))
    for ours, theirs in zip(run_networks(state, inputs, 2), expected, strict=True):
        np.testing.assert_allclose(ours[0], theirs.detach())


@pytest.mark.filterwarnings("error")
def test_examples_that_a_worker_may_not_write_become_tensors_that_it_may():
    examples = examples_of([Windows.of(person(days=1), 60)], 5)
    examples.inputs.flags.writeable = False
    assert not np.shares_memory(as_tensors(examples)[0].numpy(), examples.inputs)


def test_a_habit_is_what_earlier_days_did_next():
    hour = np.arange(20 * 288) / 12 % 24
    recording = glucose_only(120 + 60 * np.interp(hour, [7, 9, 14, 24], [0, 1, 1, 0]))
    rate = compute_features(recording, 19 * 288 + np.arange(288))["habit_rate_75"] * 15
    assert rate.argmax() / 12 == pytest.approx(8 - 1.25, abs=0.1)
    assert rate.max() == pytest.approx(30, rel=0.15)


def test_a_large_cohort_is_sampled_evenly_and_a_short_record_keeps_all(monkeypatch):
    everyone = [
        Windows.of(person(name, days=days)) for name, days in {"a": 1, "b": 4, "c": 9}.items()
    ]
    short = len(everyone[0])
    assert list(pooled.balanced_sample(everyone, 0)) == everyone
    monkeypatch.setattr(pooled, "MAX_WINDOWS", short + 1000)
    sample, again, other = (pooled.balanced_sample(everyone, seed) for seed in (0, 0, 1))
    assert list(map(len, sample)) == pytest.approx([short, 500, 500], abs=1)
    assert np.isin(sample[2].origins, everyone[2].origins).all()
    assert sample[2].origins.tolist() == again[2].origins.tolist() != other[2].origins.tolist()
