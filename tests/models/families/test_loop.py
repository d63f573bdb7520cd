"""The expected values are LoopAlgorithm's fixtures, or follow from its equations."""

import json
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from exports import gridded, save_json
from glucast.models import load
from glucast.models.families.loop import Loop, LoopFit
from glucast.models.families.loop.carbs import progress_at, share_absorbed
from glucast.models.families.loop.effects import insulin_acted
from glucast.models.probes import responses_mgdl
from glucast.windows import Windows
from synthetic import glucose_only, person

FITTED = Loop().fit([person()])


def with_dose(daily_u):
    """At 36 U, the sensitivity is 50 mg/dL per unit."""
    return FITTED.with_person_fit("p1", LoopFit(1.0, daily_u, dynamic=True))


def at_slot(recording, slot, **amounts):
    chosen = np.arange(len(recording)) == slot
    signals = {name: np.where(chosen, amount, np.nan) for name, amount in amounts.items()}
    return replace(recording, **signals)


def with_profile(recording):
    """A gram raises glucose by 5 mg/dL."""
    return replace(
        recording,
        sensitivity_mgdl_per_u=np.full(len(recording), 50),
        carb_ratio_g_per_u=np.full(len(recording), 10),
    )


def carbs_to_come_mgdl(recording):
    """From the last slot. Momentum replaces some of it, so the recordings end with a gap."""
    last = np.array([len(recording) - 1])
    parts = with_dose(36).effects(with_profile(recording), last, np.array([360]))
    assert not parts.momentum.any()
    return parts.carbs[0, 0]


def rise(by_mgdl):
    """Over an hour."""
    glucose = np.linspace(100, 100 + by_mgdl, 13)
    glucose[-3:-1] = np.nan
    return glucose_only(glucose)


def published(path):
    """LoopAlgorithm's input has a trailing comma."""
    return json.loads(re.sub(r",\s*}", "}", path.read_text()))


def minutes(start, end):
    return (pd.Timestamp(end) - pd.Timestamp(start)).total_seconds() / 60


def as_nightscout(capture, folder):
    """The records that Loop would have uploaded."""
    entries = [
        {
            "type": "sgv",
            "sgv": entry["value"],
            "date": 1000 * pd.Timestamp(entry["date"]).timestamp(),
        }
        for entry in capture["glucoseHistory"]
    ]
    treatments = [
        {"eventType": "Carb Correction", "created_at": meal["date"], "carbs": meal["grams"]}
        | {"absorptionTime": meal["absorptionTime"] / 60}
        for meal in capture["carbEntries"]
    ]
    for dose in capture["doses"]:
        record = {"created_at": dose["startDate"]}
        if dose["type"] == "bolus":
            treatments.append(record | {"eventType": "Correction Bolus", "insulin": dose["volume"]})
        elif duration := minutes(dose["startDate"], dose["endDate"]):
            rate = {"rate": 60 * dose["volume"] / duration, "duration": duration}
            treatments.append(record | {"eventType": "Temp Basal"} | rate)
    keys = {"basal": "basal", "sens": "sensitivity", "carbratio": "carbRatio"}
    settings = {
        name: [{"time": "00:00", "value": capture[key][0]["value"]}] for name, key in keys.items()
    }
    store = {"usual": settings | {"timezone": "UTC", "units": "mg/dL"}}
    profile = {"startDate": "2023-01-01T00:00:00Z", "defaultProfile": "usual", "store": store}
    for name, records in {
        "entries": entries,
        "treatments": treatments,
        "profile": [profile],
    }.items():
        save_json(folder / f"{name}.json", records)
    return folder


def test_it_follows_loops_forecast_of_a_captured_input_for_two_hours(shared, tmp_path):
    capture = published(shared / "loop/live_capture_input.json")
    theirs = published(shared / "loop/live_capture_predicted_glucose.json")
    recording, horizons_min = gridded(as_nightscout(capture, tmp_path)), list(range(5, 121, 5))
    model = Loop().fit([Windows.of(recording, 120)])
    (ours,) = model.forecast(recording, len(recording) - 1, horizons_min)
    # The last reading came a little before its slot ended. Horizons may be counted from either.
    for start in (theirs[0]["startDate"], recording.time_at(len(recording) - 1)):
        ahead_min = [minutes(start, point["startDate"]) for point in theirs]
        expected = np.interp(horizons_min, ahead_min, [point["quantity"] for point in theirs])
        assert ours == pytest.approx(expected, abs=2)


def test_the_curves_match_the_reference():
    left = 1 - insulin_acted(np.array([30, 60, 120, 240]))
    assert left == pytest.approx([0.965975, 0.833799, 0.500577, 0.088977], abs=1e-6)
    ages_min = np.array([30, 60, 120]) - 157 / 60
    assert -60 * insulin_acted(ages_min) == pytest.approx([-1.576154, -9.148382, -29.142132])
    assert 250 * share_absorbed((np.array([30, 60, 120]) - 10) / 270) == pytest.approx(
        [6.774, 40.809, 123.114], abs=1e-3
    )
    progress = np.linspace(0, 1, 21)
    assert progress_at(share_absorbed(progress)) == pytest.approx(progress)


def test_a_rise_goes_on_by_momentum_and_then_by_correction():
    steady = glucose_only(np.arange(93, 130, 3))
    (forecast,) = with_dose(36).forecast(steady, 12, [5, 10, 15, 30, 60])
    assert forecast == pytest.approx([132, 135.061, 137.970, 144.652, 149.424], abs=1e-3)


def test_a_profile_sets_the_sensitivity_and_the_ratio():
    level = with_profile(at_slot(glucose_only([120] * 13), 12, bolus_u=3, carbs_g=30))
    fit = LoopFit(1.0, 99, dynamic=True)
    model = Loop().fit([Windows.of(person(), 120)]).with_person_fit("p1", fit)
    (forecast,) = model.forecast(level, 12, [15, 30, 60, 120])
    assert forecast == pytest.approx([119.929, 118.997, 119.591, 118.991], abs=2e-3)


@pytest.mark.parametrize(("rise_mgdl", "to_come_mgdl"), [(60, 90), (120, 30), (200, 0)])
def test_a_meal_is_used_up_by_the_rise_that_it_has_caused(rise_mgdl, to_come_mgdl):
    meal = at_slot(rise(rise_mgdl), 0, carbs_g=30)
    assert carbs_to_come_mgdl(meal) == pytest.approx(to_come_mgdl)


def test_a_rise_against_insulin_counts_as_absorption():
    meal = at_slot(rise(60), 0, carbs_g=30, bolus_u=2)
    assert carbs_to_come_mgdl(meal) == pytest.approx(90 - 100 * (1 - 0.833799), abs=1e-3)


@pytest.mark.parametrize(
    ("absorption_min", "duration_min"), [(np.nan, 280), (30, 55), (120, 190), (240, 370)]
)
def test_a_meal_that_does_not_show_follows_the_curve_of_its_absorption_time(
    absorption_min, duration_min
):
    meal = at_slot(rise(-20), 0, carbs_g=30, absorption_min=absorption_min)
    assert carbs_to_come_mgdl(meal) == pytest.approx(150 * (1 - share_absorbed(50 / duration_min)))


def test_what_one_meal_has_no_room_for_goes_to_the_next():
    carbs_g = np.array([2, 40] + [np.nan] * 11)
    meals = replace(rise(120), carbs_g=carbs_g, absorption_min=np.full(13, 120))
    assert carbs_to_come_mgdl(meals) == pytest.approx(5 * 42 - 120)


def test_a_fast_sensors_noise_is_not_taken_for_absorption():
    glucose = np.linspace(100, 160, 61) + 8 * (np.arange(61) % 5 == 2)
    glucose[-15:-1] = np.nan
    meal = at_slot(replace(glucose_only(glucose), step_min=1), 0, carbs_g=30)
    assert carbs_to_come_mgdl(meal) == pytest.approx(90)


def test_a_model_stored_without_dynamic_absorption_forecasts_as_it_did(tmp_path):
    model = Loop().fit([Windows.of(person(), 120)]).with_person_fit("p1", LoopFit(1.0, 99))
    state = {key: value for key, value in model.state.items() if key != "0.dynamic"}
    model.with_state(state).save(tmp_path / "loop.npz")
    stored = load(tmp_path / "loop.npz")
    level = with_profile(at_slot(glucose_only([120] * 13), 12, bolus_u=3, carbs_g=30))
    (forecast,) = stored.forecast(level, 12, [15, 30, 60, 120])
    assert forecast == pytest.approx([119.893, 118.961, 119.555, 118.955], abs=1e-3)
    (forecast,) = stored.forecast(glucose_only(np.arange(93, 130, 3)), 12, [5, 10, 15, 30, 60])
    assert forecast == pytest.approx([132, 135.091, 137.955, 144.636, 149.409], abs=1e-3)


def test_basal_counts_net_of_the_usual():
    hour = replace(glucose_only([np.nan] * 12 + [120]), basal_u_per_h=np.array([1.0] + [2] * 12))
    parts = with_dose(45).effects(hour, np.array([12]), np.array([60]))
    assert parts.insulin[0, 0] == pytest.approx(-13.902507 + 2.336705, abs=1e-5)


@pytest.mark.parametrize("step_min", [5, 15])
def test_a_dose_at_the_origin_lowers_it_and_a_meal_raises_it(step_min):
    recording = person(days=2, step_min=step_min)
    origins = np.arange(len(recording))
    insulin, carbs = responses_mgdl(Loop().fit([recording]), recording, origins, [30, 60])
    assert insulin.max() < 0 < carbs.min()


def test_without_insulin_logs_a_meal_has_no_effect():
    meals = replace(glucose_only(person().glucose_mgdl), carbs_g=person().carbs_g)
    model = Loop().fit([meals])
    parts = model.effects(meals, np.arange(300), np.array([60]))
    assert (model.knows_insulin("p1"), parts.carbs.any(), parts.momentum.any()) == (
        False,
        False,
        True,
    )
