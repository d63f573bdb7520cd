"""Insulin and carbohydrate on board, and the daily dose."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from glucast.physiology import (
    INSULIN_RATE_PER_MIN,
    carbs_on_board_g,
    compartments,
    daily_insulin_u,
    estimated_daily_insulin_u,
    extra_insulin_u,
    insulin_on_board_u,
    insulin_to_act_u,
)
from glucast.recording import Recording
from synthetic import START, glucose_only


def solve_compartments(contents, minutes, rate_per_min, inflow_per_min=0.0):
    """Return the two compartments' contents after some minutes, by SciPy's ODE solver."""

    def derivatives(_, values):
        first, second = values
        return [inflow_per_min - rate_per_min * first, rate_per_min * (first - second)]

    return solve_ivp(derivatives, (0, minutes), contents, rtol=1e-11, atol=1e-12).y[:, -1]


def solve_on_board(amounts, step_min, rate_per_min):
    contents, on_board = [0.0, 0.0], []
    for amount in amounts:
        contents = solve_compartments(contents, step_min, rate_per_min, amount / step_min)
        on_board.append(contents.sum())
    return on_board


@pytest.mark.parametrize("step_min", [1, 3, 5, 15])
def test_insulin_and_carbohydrate_on_board_match_an_ode_solver(step_min):
    random = np.random.default_rng(0)
    basal = random.uniform(0, 2, 80)
    bolus = np.where(random.random(80) < 0.1, 4.0, 0)
    carbs = np.where(random.random(80) < 0.1, 50.0, 0)
    recording = Recording.from_arrays(
        "p", START, step_min, np.full(80, 100), basal_u_per_h=basal, bolus_u=bolus, carbs_g=carbs
    )
    expected_insulin_u = solve_on_board(bolus + basal * step_min / 60, step_min, 0.0182)
    assert insulin_on_board_u(recording) == pytest.approx(expected_insulin_u, abs=1e-8)
    expected_carbs_g = solve_on_board(carbs, step_min, 1 / 40)
    assert carbs_on_board_g(recording) == pytest.approx(expected_carbs_g, abs=1e-7)


def test_the_insulin_that_will_act_matches_an_ode_solver():
    doses_u = np.array([0, 6.0, 0, 0, 2, 0])
    now_u = [contents[-1] for contents in compartments(doses_u, 5, INSULIN_RATE_PER_MIN)]
    later_u = solve_compartments(now_u, 30, INSULIN_RATE_PER_MIN)
    assert insulin_to_act_u(doses_u, 5, 30)[-1] == pytest.approx(sum(now_u) - sum(later_u))


def test_long_acting_insulin_is_not_on_board():
    recording = Recording.from_arrays("p", START, 5, [100, 100], long_acting_u=[20, np.nan])
    assert not insulin_on_board_u(recording).any()


def test_zero_basal_is_a_suspension_but_unknown_basal_is_not():
    recording = Recording.from_arrays("p", START, 15, [100, 100], basal_u_per_h=[0, np.nan])
    assert extra_insulin_u(recording, usual_u_per_h=1.0).tolist() == [-0.25, 0]


def test_nothing_is_on_board_without_a_log():
    recording = glucose_only([100, 110])
    assert insulin_on_board_u(recording).tolist() == [0, 0]
    assert carbs_on_board_g(recording).tolist() == [0, 0]


@pytest.mark.parametrize(
    ("daily_boluses_u", "basal_u_per_h", "logged_u", "estimated_u"),
    [
        pytest.param([20, 20], 1.0, 44, 44, id="a full log"),
        pytest.param([20, np.nan], 1.0, 34, 44, id="a day without boluses"),
        pytest.param([20, 20], np.nan, 20, 40, id="no basal"),
        pytest.param([1, 1], np.nan, 1, 5, id="too little to believe"),
        pytest.param([np.nan, np.nan], np.nan, 0, 0, id="no log"),
    ],
)
def test_the_estimated_daily_dose_makes_up_for_what_the_log_lacks(
    daily_boluses_u, basal_u_per_h, logged_u, estimated_u
):
    bolus_u = np.full(2 * 288, np.nan)
    bolus_u[::288] = daily_boluses_u
    basal = np.full(2 * 288, basal_u_per_h)
    recording = Recording.from_arrays(
        "p", START, 5, np.full(2 * 288, 100), bolus_u=bolus_u, basal_u_per_h=basal
    )
    assert daily_insulin_u(recording) == pytest.approx(logged_u)
    assert estimated_daily_insulin_u(recording) == pytest.approx(estimated_u)
