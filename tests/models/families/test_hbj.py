"""`hbj` against systems whose coefficients are known."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import lfilter

from glucast.models.families.hbj import HammersteinBoxJenkins
from glucast.models.families.hbj.identification import (
    Structure,
    fit_arma,
    identify,
    steiglitz_mcbride,
)
from glucast.models.families.hbj.refinement import refine
from glucast.models.families.hbj.stability import to_stable_polynomial, to_unconstrained
from glucast.models.families.hbj.system import System, effective_insulin_u
from glucast.models.probes import responses_mgdl
from glucast.recording import Recording
from glucast.windows import Windows
from synthetic import START, person

TRUE_SYSTEM = System(
    level_mgdl=200.0,
    usual_basal_u_per_h=np.nan,
    insulin_range_u=np.array([0, 4.0]),
    largest_meal_g=60.0,
    gamma=np.array([0.5]),
    b=np.array([0, -1.0, -0.6, -0.3]),
    a=np.array([1, -1.6, 0.68]),
    carbs_b=np.array([0.1, 0.2, 0.05]),
    carbs_a=np.array([1, -1.5, 0.6]),
    c=np.array([1, 0.4, 0.2]),
    d=np.array([1, -1.2, 0.5]),
)
TRUE_STRUCTURE = Structure(process_order=2, noise_order=2, delay_steps=1, degree=2, has_carbs=True)


def random_inputs(slots=12_000):
    """Return occasional boluses, occasional meals, and white noise."""
    random = np.random.default_rng(0)
    bolus = random.choice([1.0, 2.0, 3.0, 4.0], slots)
    bolus[random.random(slots) >= 0.05] = 0
    carbs = random.uniform(10, 60, slots)
    carbs[random.random(slots) >= 0.03] = 0
    return bolus, carbs, random.normal(0, 0.5, slots)


def simulate(bolus, carbs, noise):
    """Return the recording that the true system makes from these inputs."""
    glucose = (
        TRUE_SYSTEM.level_mgdl
        + lfilter(TRUE_SYSTEM.b, TRUE_SYSTEM.a, bolus + bolus**2 / 8)
        + lfilter(TRUE_SYSTEM.carbs_b, TRUE_SYSTEM.carbs_a, carbs)
        + lfilter(TRUE_SYSTEM.c, TRUE_SYSTEM.d, noise)
    )
    return Recording.from_arrays("p", START, 5, glucose, bolus_u=bolus, carbs_g=carbs)


def test_steiglitz_mcbride_recovers_a_known_process_under_white_noise():
    bolus, _, noise = random_inputs()
    glucose = 200 + lfilter(TRUE_SYSTEM.b, TRUE_SYSTEM.a, bolus) + noise
    delayed_bolus = np.append(0, bolus[:-1])
    b, a = steiglitz_mcbride(
        glucose, delayed_bolus, np.arange(20, len(bolus)), order=2, radius=0.99
    )
    assert np.append(b, a) == pytest.approx(np.append(TRUE_SYSTEM.b[1:], TRUE_SYSTEM.a), abs=0.03)


def test_the_arma_fit_recovers_known_noise():
    _, _, noise = random_inputs()
    c, d = fit_arma(
        lfilter(TRUE_SYSTEM.c, TRUE_SYSTEM.d, noise), np.arange(20, len(noise)), order=2
    )
    assert np.append(c, d) == pytest.approx(np.append(TRUE_SYSTEM.c, TRUE_SYSTEM.d), abs=0.03)


def test_the_papers_method_comes_close_although_coloured_noise_biases_it():
    bolus, carbs, noise = random_inputs()
    windows = Windows.of(simulate(bolus, np.zeros_like(carbs), noise))
    system = identify(windows, replace(TRUE_STRUCTURE, has_carbs=False))
    for name in ("gamma", "a", "d"):
        assert getattr(system, name) == pytest.approx(getattr(TRUE_SYSTEM, name), abs=0.1), name
    assert system.b.sum() / system.a.sum() == pytest.approx(
        TRUE_SYSTEM.b.sum() / TRUE_SYSTEM.a.sum(), rel=0.06
    )


def test_refinement_recovers_every_known_coefficient():
    windows = Windows.of(simulate(*random_inputs()))
    system = refine(identify(windows, TRUE_STRUCTURE), windows, TRUE_STRUCTURE)
    assert system.level_mgdl == pytest.approx(200, abs=0.3)
    for name in ("a", "b", "gamma", "carbs_a", "carbs_b", "c", "d"):
        assert getattr(system, name) == pytest.approx(getattr(TRUE_SYSTEM, name), abs=0.03), name


def test_the_forecast_is_the_true_system_run_on_with_no_new_input_or_noise():
    inputs = random_inputs(600)
    bolus, carbs, _ = inputs
    origins = np.flatnonzero(bolus + carbs)[10:20]
    paths = HammersteinBoxJenkins().forecast_person(TRUE_SYSTEM, simulate(*inputs), origins, 12)
    for origin, path in zip(origins, paths, strict=True):
        inputs_until_origin = np.where(np.arange(600) <= origin, inputs, 0)
        expected = simulate(*inputs_until_origin).glucose_mgdl[origin + 1 : origin + 13]
        assert path == pytest.approx(expected, abs=1e-6)


def test_the_polynomial_is_not_used_beyond_the_doses_it_was_fitted_on():
    doses_u = np.array([-1, 2.0, 4.0, 40.0])
    assert effective_insulin_u(
        doses_u, TRUE_SYSTEM.gamma, TRUE_SYSTEM.insulin_range_u
    ).tolist() == [0, 2.5, 6, 6]


@given(st.lists(st.floats(-2, 2), min_size=1, max_size=5))
def test_any_parameters_give_a_stable_polynomial_and_back(parameters):
    polynomial = to_stable_polynomial(np.array(parameters), 0.98)
    assert np.abs(np.roots(polynomial)).max() < 0.98
    assert to_unconstrained(polynomial, 0.98) == pytest.approx(parameters, abs=1e-6)


@pytest.mark.parametrize("refined", [True, False])
@pytest.mark.parametrize("degree", [1, 3])
def test_insulin_never_raises_a_forecast_even_where_unlogged_meals_come_with_it(refined, degree):
    recording = replace(person(), carbs_g=np.full(6 * 288, np.nan))

    def insulin_responses(**settings):
        model = HammersteinBoxJenkins(refine=refined, degree=degree, **settings).fit([recording])
        return responses_mgdl(model, recording, np.arange(300, 1700), range(5, 65, 5))[0]

    assert insulin_responses().max() <= 1e-9
    assert insulin_responses(monotone=False).max() > 1


def test_a_monotone_fit_recovers_a_system_that_has_the_right_sign():
    bolus, _, noise = random_inputs()
    b, a = [0, -1.0, -0.6, -0.3], np.poly([0.9, 0.6])
    glucose = (
        250 + lfilter(b, a, bolus + bolus**2 / 16) + lfilter(TRUE_SYSTEM.c, TRUE_SYSTEM.d, noise)
    )
    recording = Recording.from_arrays("p", START, 5, glucose, bolus_u=bolus)
    system = HammersteinBoxJenkins(noise_order=2).fit([recording]).person_fit("p")
    assert [*system.b, *system.a, *system.gamma] == pytest.approx([*b, *a, 0.25], abs=0.03)
