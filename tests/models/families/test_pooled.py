"""What the pooled families must do, beyond what every family does."""

from dataclasses import replace

import numpy as np
import pytest
import torch

from glucast.errors import FitError, InputError
from glucast.models import family
from glucast.models.interface import pooled
from glucast.models.interface.pooled import Examples, examples_of
from glucast.models.network import run_networks
from glucast.models.network.training import Network, as_tensors
from glucast.models.numerics.boosting import as_booster
from glucast.models.probes import responses_mgdl
from glucast.windows import Windows
from synthetic import QUICK_SETTINGS, glucose_only, person, with_gaps

POOLED_FAMILIES = ["gbm", "neural"]
ORIGINS = np.arange(300, 1700, 3)


def quick_model(name, **settings):
    """Return a model that trains briefly, for a test that does not turn on accuracy."""
    return family(name)(**QUICK_SETTINGS.get(name, {}) | settings)


def accurate_model(name):
    """Return a model that trains for as long as by default, but averages no networks."""
    return family(name)(networks=1) if name == "neural" else family(name)()


def rmse_at_30_min(model, recording, origins):
    return np.sqrt(np.nanmean(model.forecasts(recording, origins, [30]).errors_mgdl ** 2))


@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("gbm", {}),
        ("neural", {"networks": 1}),
        ("ensemble", {"members": ["arx", "gbm"]}),
        pytest.param("ensemble", {}, marks=pytest.mark.slow),
    ],
)
def test_a_mixed_cohort_teaches_it_to_forecast_for_a_stranger_on_either_sensor(name, settings):
    cohort = [person("a", seed=1), person("b", step_min=15, seed=2), person("c", seed=3)]
    model = family(name)(**settings).fit(cohort)
    baseline = family("persistence")().fit(cohort)
    for step_min in (5, 15):
        stranger = person("new", step_min=step_min, seed=4)
        origins = ORIGINS * 5 // step_min
        baseline_rmse = rmse_at_30_min(baseline, stranger, origins)
        assert rmse_at_30_min(model, stranger, origins) < 0.85 * baseline_rmse


@pytest.mark.parametrize("name", POOLED_FAMILIES)
def test_it_adapts_to_each_person(name):
    """The two differ only in the future: after the same bolus, one rises and the other falls."""

    def bolus_responder(subject, direction, seed):
        random, slots = np.random.default_rng(seed), 12 * 288
        bolus_u = np.where(random.random(slots) < 0.02, 4.0, 0)
        effect_mgdl = np.convolve(bolus_u, 10 * np.hanning(24))[:slots]
        glucose_mgdl = 200 + direction * effect_mgdl + random.normal(0, 1, slots)
        return replace(glucose_only(glucose_mgdl, subject), bolus_u=bolus_u)

    people = [bolus_responder("rising", 1, seed=0), bolus_responder("falling", -1, seed=1)]
    model = accurate_model(name).fit(people)
    just_dosed = replace(glucose_only(np.full(300, 200.0)), bolus_u=np.append(np.zeros(299), 4))
    rising_mgdl = model.forecast(replace(just_dosed, subject="rising"), 299, [60])
    falling_mgdl = model.forecast(replace(just_dosed, subject="falling"), 299, [60])
    assert rising_mgdl > falling_mgdl + 10


@pytest.mark.parametrize("name", POOLED_FAMILIES)
def test_inside_a_long_gap_the_forecast_leaves_an_unusual_last_reading(name):
    recording = person(days=12)
    peak_slot = 2900 + int(recording.glucose_mgdl[2900:3200].argmax())
    model = accurate_model(name).fit([recording.head(2880)])
    (forecast,) = model.forecast(with_gaps(recording, (peak_slot + 1, 200)), peak_slot + 60, [30])
    mean_mgdl = recording.glucose_mgdl.mean()
    assert abs(forecast - mean_mgdl) < 0.6 * (recording.glucose_mgdl[peak_slot] - mean_mgdl)


def test_it_learns_where_gaps_end():
    """Glucose is 120 mg/dL, except at the first reading after each gap, when it is 200."""
    gap_starts, gap_slots = np.arange(100, 5600, 110), 48
    glucose = np.full(5760, 120.0)
    glucose[gap_starts + gap_slots] = 200
    recording = with_gaps(glucose_only(glucose), *((start, gap_slots) for start in gap_starts))
    model = quick_model("gbm").fit([recording])
    late_in_gap, outside_gaps = model.forecast(recording, [gap_starts[-1] + 42, 5740], [15])
    assert outside_gaps == pytest.approx(120, abs=3)
    assert 170 < late_in_gap < 205


@pytest.mark.parametrize("name", POOLED_FAMILIES)
def test_it_refuses_a_longer_horizon_than_it_was_fitted_for(name):
    model = quick_model(name).fit([Windows.of(person(days=2), 40)])
    with pytest.raises(InputError, match="up to 40 min ahead, not 45"):
        model.forecast(person(), [100], [45])


@pytest.mark.parametrize("name", POOLED_FAMILIES)
def test_too_few_windows_is_a_failure_to_fit(name):
    with pytest.raises(FitError, match="the most is 7"):
        quick_model(name).fit([person().head(30)])


@pytest.mark.parametrize("monotone", [True, False])
def test_only_monotone_trees_never_respond_the_wrong_way(monotone):
    """The logs are swapped, so that insulin seems to raise glucose and meals to lower it."""
    recording = person()
    swapped = replace(recording, bolus_u=recording.carbs_g / 10, carbs_g=recording.bolus_u * 10)
    model = quick_model("gbm", monotone=monotone).fit([swapped])
    to_insulin, to_carbs = responses_mgdl(model, swapped, ORIGINS, [60])
    assert (to_insulin.max() <= 0 <= to_carbs.min()) == monotone


def test_probes_measure_a_linear_models_coefficients():
    recording = person()
    model = family("arx")().fit([recording])
    to_insulin, to_carbs = responses_mgdl(model, recording, ORIGINS, [60])
    assert np.ptp(to_insulin) + np.ptp(to_carbs) < 1e-9
    assert to_insulin.mean() < 0 < to_carbs.mean()


@pytest.mark.parametrize(("effort", "trees"), [(0.5, 2), (2, 8)])
def test_more_data_get_more_trees(effort, trees):
    inputs = np.random.default_rng(0).normal(size=(900, 3))
    examples = Examples(list("abc"), inputs, np.ones(900), 15, np.array([15]), inputs, effort)
    state = family("gbm")(trees=4).fit_examples(examples, seed=0)
    assert as_booster(state["booster.0"]).num_trees() == trees


def test_the_network_forecasts_in_numpy_as_it_was_trained_in_torch():
    inputs = np.random.default_rng(0).normal(size=(9, 5))
    network = Network(family("neural")(width=7), inputs=5, outputs=2, people=3).double()
    for weights in network.parameters():
        torch.nn.init.normal_(weights)
    state = {name: weights.numpy()[None] for name, weights in network.state_dict().items()}
    numpy_outputs = run_networks(state, inputs, 2)
    torch_outputs = network(torch.tensor(inputs), torch.full((9,), 2))
    for numpy_output, torch_output in zip(numpy_outputs, torch_outputs, strict=True):
        np.testing.assert_allclose(numpy_output[0], torch_output.detach())


@pytest.mark.filterwarnings("error")
def test_read_only_examples_are_copied_into_writable_tensors():
    examples = examples_of([Windows.of(person(days=1), 60)], 5)
    examples.inputs.flags.writeable = False
    inputs, _ = as_tensors(examples)
    assert not np.shares_memory(inputs.numpy(), examples.inputs)


def test_a_large_cohort_is_sampled_evenly_and_a_short_record_keeps_all(monkeypatch):
    days_by_subject = {"a": 1, "b": 4, "c": 9}
    cohort = [Windows.of(person(subject, days)) for subject, days in days_by_subject.items()]
    assert list(pooled.balanced_sample(cohort, seed=0)) == cohort

    monkeypatch.setattr(pooled, "MAX_WINDOWS", len(cohort[0]) + 1000)
    sample = pooled.balanced_sample(cohort, seed=0)
    assert [len(windows) for windows in sample] == pytest.approx([len(cohort[0]), 500, 500], abs=1)
    origins = sample[2].origins.tolist()
    assert set(origins) <= set(cohort[2].origins)
    assert origins == pooled.balanced_sample(cohort, seed=0)[2].origins.tolist()
    assert origins != pooled.balanced_sample(cohort, seed=1)[2].origins.tolist()
