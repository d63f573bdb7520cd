"""The expected values are LoopAlgorithm's fixtures, or follow from its equations."""

from dataclasses import replace

import numpy as np
import pytest

from glucast.models.families.loop import Loop, LoopFit
from glucast.models.families.loop.effects import carbs_absorbed, insulin_acted
from glucast.windows import Windows
from synthetic import glucose_only, person

FITTED = Loop().fit([person()])


def with_dose(daily_u):
    """At 36 U, the sensitivity is 50 mg/dL per unit."""
    return FITTED.with_person_fit("p1", LoopFit(1.0, daily_u))


def at_slot(recording, slot, **amounts):
    chosen = np.arange(len(recording)) == slot
    return replace(recording, **{n: np.where(chosen, own, np.nan) for n, own in amounts.items()})


def test_the_curves_match_the_reference():
    left = 1 - insulin_acted(np.array([30, 60, 120, 240]))
    assert left == pytest.approx([0.965975, 0.833799, 0.500577, 0.088977], abs=1e-6)
    ages_min = np.array([30, 60, 120]) - 157 / 60
    assert -60 * insulin_acted(ages_min) == pytest.approx([-1.576154, -9.148382, -29.142132])
    assert 250 * carbs_absorbed(np.array([30, 60, 120])) == pytest.approx(
        [6.774, 40.809, 123.114], abs=1e-3
    )


def test_a_rise_goes_on_by_momentum_and_then_by_correction():
    rise = glucose_only(np.arange(93, 130, 3))
    (forecast,) = with_dose(36).forecast(rise, 12, [5, 10, 15, 30, 60])
    assert forecast == pytest.approx([132, 135.091, 137.955, 144.636, 149.409], abs=1e-3)


def test_a_profile_sets_the_sensitivity_and_the_ratio():
    level = at_slot(glucose_only([120] * 13), 12, bolus_u=3, carbs_g=30)
    level = replace(
        level, sensitivity_mgdl_per_u=np.full(13, 50), carb_ratio_g_per_u=np.full(13, 10)
    )
    model = Loop().fit([Windows.of(person(), 120)]).with_person_fit("p1", LoopFit(1.0, 99))
    (forecast,) = model.forecast(level, 12, [15, 30, 60, 120])
    assert forecast == pytest.approx([119.893, 118.961, 119.555, 118.955], abs=1e-3)


def test_basal_counts_net_of_the_usual():
    hour = replace(glucose_only([np.nan] * 12 + [120]), basal_u_per_h=np.array([1.0] + [2] * 12))
    parts = with_dose(45).effects(hour, np.array([12]), np.array([60]))
    assert parts.insulin[0, 0] == pytest.approx(-13.902507 + 2.336705, abs=1e-5)


@pytest.mark.parametrize("step_min", [5, 15])
def test_more_insulin_at_any_time_never_raises_it(step_min):
    recording = person(days=2, step_min=step_min)
    model, dose = Loop().fit([recording]), len(recording) // 2
    more = np.nan_to_num(recording.bolus_u) + 5 * (np.arange(len(recording)) == dose)
    origins = np.arange(dose - 3, len(recording))
    before, after = (
        model.forecast(own, origins, [15, 30, 60])
        for own in (recording, replace(recording, bolus_u=more))
    )
    assert ((after - before).max() < 1e-9, (after - before).min() < -10) == (True, True)


def test_without_insulin_logs_a_meal_has_no_effect():
    meals = replace(glucose_only(person().glucose_mgdl), carbs_g=person().carbs_g)
    model = Loop().fit([meals])
    parts = model.effects(meals, np.arange(300), np.array([60]))
    assert (model.knows_insulin("p1"), parts.carbs.any(), parts.momentum.any()) == (
        False,
        False,
        True,
    )
