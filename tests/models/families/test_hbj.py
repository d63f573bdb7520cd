from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import lfilter

from glucast.models.families.hbj import HammersteinBoxJenkins
from glucast.models.families.hbj.identification import (
    Orders,
    fit_arma,
    identify,
    refine,
    steiglitz_mcbride,
)
from glucast.models.families.hbj.stability import to_free, to_monic
from glucast.models.families.hbj.system import System
from glucast.models.probes import responses_mgdl
from glucast.recording import Recording
from glucast.windows import Windows
from synthetic import START, person

TRUE = System(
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


def signals(slots=12_000, meals=True):
    random = np.random.default_rng(0)
    bolus = random.choice([1.0, 2.0, 3.0, 4.0], slots) * (random.random(slots) < 0.05)
    carbs = random.uniform(10, 60, slots) * (random.random(slots) < 0.03) * meals
    return bolus, carbs, random.normal(0, 0.5, slots)


def simulate(bolus, carbs, noise):
    glucose = (
        TRUE.level_mgdl
        + lfilter(TRUE.b, TRUE.a, bolus + bolus**2 / 8)
        + lfilter(TRUE.carbs_b, TRUE.carbs_a, carbs)
        + lfilter(TRUE.c, TRUE.d, noise)
    )
    return Recording.from_arrays("p", START, 5, glucose, bolus_u=bolus, carbs_g=carbs)


def test_steiglitz_mcbride_recovers_a_known_process_under_white_noise():
    bolus, _, noise = signals()
    glucose = 200 + lfilter(TRUE.b, TRUE.a, bolus) + noise
    delayed, rows = np.append(0, bolus[:-1]), np.arange(20, len(bolus))
    b, a = steiglitz_mcbride(glucose, delayed, rows, order=2, radius=0.99)
    assert np.append(b, a) == pytest.approx(np.append(TRUE.b[1:], TRUE.a), abs=0.03)


def test_the_arma_fit_recovers_known_noise():
    c, d = fit_arma(lfilter(TRUE.c, TRUE.d, signals()[2]), np.arange(20, 12_000), order=2)
    assert np.append(c, d) == pytest.approx(np.append(TRUE.c, TRUE.d), abs=0.03)


def test_the_papers_method_comes_close_although_coloured_noise_biases_it():
    windows = Windows.of(simulate(*signals(meals=False)))
    system = identify(windows, Orders(process=2, noise=2, delay=1, degree=2, carbs=False))
    for name in ("gamma", "a", "d"):
        assert getattr(system, name) == pytest.approx(getattr(TRUE, name), abs=0.1), name
    assert system.b.sum() / system.a.sum() == pytest.approx(TRUE.b.sum() / TRUE.a.sum(), rel=0.06)


def test_refinement_recovers_every_known_coefficient():
    windows = Windows.of(simulate(*signals()))
    orders = Orders(process=2, noise=2, delay=1, degree=2, carbs=True)
    system = refine(identify(windows, orders), windows, orders)
    assert system.level_mgdl == pytest.approx(200, abs=0.3)
    for name in ("a", "b", "gamma", "carbs_a", "carbs_b", "c", "d"):
        assert getattr(system, name) == pytest.approx(getattr(TRUE, name), abs=0.03), name


def test_the_forecast_is_the_true_system_run_on_with_no_new_input_or_noise():
    inputs = signals(600)
    origins = np.flatnonzero(inputs[0] + inputs[1])[10:20]
    paths = HammersteinBoxJenkins().forecast_person(TRUE, simulate(*inputs), origins, 12)
    for origin, path in zip(origins, paths, strict=True):
        quiet = simulate(*(signal * (np.arange(600) <= origin) for signal in inputs))
        assert path == pytest.approx(quiet.glucose_mgdl[origin + 1 : origin + 13], abs=1e-6)


def test_the_polynomial_is_not_used_beyond_the_doses_it_was_fitted_on():
    assert TRUE.m(np.array([-1, 2.0, 4.0, 40.0])).tolist() == [0, 2.5, 6, 6]


@given(st.lists(st.floats(-2, 2), min_size=1, max_size=5))
def test_any_free_numbers_give_a_stable_polynomial_and_back(free):
    polynomial = to_monic(np.array(free), 0.98)
    assert np.abs(np.roots(polynomial)).max() < 0.98
    assert to_free(polynomial, 0.98) == pytest.approx(free, abs=1e-6)


@pytest.mark.parametrize("refined", [True, False])
@pytest.mark.parametrize("degree", [1, 3])
def test_insulin_never_raises_a_forecast_even_where_unlogged_meals_come_with_it(refined, degree):
    recording = replace(person(), carbs_g=np.full(6 * 288, np.nan))

    def responses(**settings):
        model = HammersteinBoxJenkins(refine=refined, degree=degree, **settings).fit([recording])
        return responses_mgdl(model, recording, np.arange(300, 1700), range(5, 65, 5))[0]

    assert responses().max() <= 1e-9
    assert responses(monotone=False).max() > 1


def test_a_monotone_fit_recovers_a_system_that_has_the_right_sign():
    bolus, _, noise = signals()
    b, a = [0, -1.0, -0.6, -0.3], np.poly([0.9, 0.6])
    glucose = 250 + lfilter(b, a, bolus + bolus**2 / 16) + lfilter(TRUE.c, TRUE.d, noise)
    recording = Recording.from_arrays("p", START, 5, glucose, bolus_u=bolus)
    system = HammersteinBoxJenkins(noise_order=2).fit([recording]).person_fit("p")
    assert [*system.b, *system.a, *system.gamma] == pytest.approx([*b, *a, 0.25], abs=0.03)
