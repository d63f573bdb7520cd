import numpy as np
import pytest
from scipy.integrate import solve_ivp

from glucast.physiology import carbs_on_board_g, extra_insulin_u, insulin_on_board_u
from glucast.recording import Recording
from synthetic import START, glucose_only


def solved_on_board(amounts, step_min, rate):
    state, on_board = [0.0, 0.0], []
    for amount in amounts:

        def change(_, c, inflow=amount / step_min):
            return [inflow - rate * c[0], rate * (c[0] - c[1])]

        state = solve_ivp(change, (0, step_min), state, rtol=1e-11, atol=1e-12).y[:, -1]
        on_board.append(state.sum())
    return on_board


@pytest.mark.parametrize("step_min", [1, 3, 5, 15])
def test_insulin_and_carbohydrate_on_board_match_an_ode_solver(step_min):
    random = np.random.default_rng(0)
    basal = random.uniform(0, 2, 80)
    bolus, carbs = (size * (random.random(80) < 0.1) for size in (4.0, 50.0))
    recording = Recording.from_arrays(
        "p", START, step_min, np.full(80, 100), basal_u_per_h=basal, bolus_u=bolus, carbs_g=carbs
    )
    insulin = solved_on_board(bolus + basal * step_min / 60, step_min, 0.0182)
    assert insulin_on_board_u(recording) == pytest.approx(insulin, abs=1e-8)
    absorbing = solved_on_board(carbs, step_min, 1 / 40)
    assert carbs_on_board_g(recording) == pytest.approx(absorbing, abs=1e-7)


def test_long_acting_insulin_is_not_on_board():
    recording = Recording.from_arrays("p", START, 5, [100, 100], long_acting_u=[20, np.nan])
    assert not insulin_on_board_u(recording).any()


def test_zero_basal_is_a_suspension_but_unknown_basal_is_not():
    recording = Recording.from_arrays("p", START, 15, [100, 100], basal_u_per_h=[0, np.nan])
    assert extra_insulin_u(recording, usual_u_per_h=1.0).tolist() == [-0.25, 0]


def test_nothing_is_on_board_without_a_log():
    recording = glucose_only([100, 110])
    assert insulin_on_board_u(recording).tolist() == carbs_on_board_g(recording).tolist() == [0, 0]
