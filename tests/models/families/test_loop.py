"""`loop` against LoopAlgorithm's fixtures, and against values that follow from its equations."""

import json
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from exports import recording_of, save_json
from glucast.models import load
from glucast.models.families.loop import Loop, LoopFit
from glucast.models.families.loop.carbs import progress_at, share_absorbed
from glucast.models.families.loop.effects import insulin_acted
from glucast.models.probes import responses_mgdl
from glucast.windows import Windows
from synthetic import glucose_only, person

FITTED_MODEL = Loop().fit([person()])


def loop_with_daily_dose(daily_u):
    """Return a fitted model. At 36 U a day, its sensitivity is 50 mg/dL per unit."""
    return FITTED_MODEL.with_person_fit("p1", LoopFit(1.0, daily_u, dynamic=True))


def with_log_entry(recording, slot, **amounts):
    """Return the recording with these amounts logged in one slot, and nowhere else."""
    is_slot = np.arange(len(recording)) == slot
    signals = {name: np.where(is_slot, amount, np.nan) for name, amount in amounts.items()}
    return replace(recording, **signals)


def with_profile(recording):
    """Return the recording with settings under which a gram raises glucose by 5 mg/dL."""
    return replace(
        recording,
        sensitivity_mgdl_per_u=np.full(len(recording), 50),
        carb_ratio_g_per_u=np.full(len(recording), 10),
    )


def carbs_to_come_mgdl(recording):
    """Return how far meals will still raise glucose after the last slot."""
    last_slot = np.array([len(recording) - 1])
    effects = loop_with_daily_dose(36).effects(with_profile(recording), last_slot, np.array([360]))
    assert not effects.momentum.any()
    return effects.carbs[0, 0]


def hour_rising_by(rise_mgdl):
    """Return a steady rise. A gap near its end keeps momentum from replacing other effects."""
    glucose = np.linspace(100, 100 + rise_mgdl, 13)
    glucose[-3:-1] = np.nan
    return glucose_only(glucose)


def read_fixture(path):
    """Read one of LoopAlgorithm's JSON files, which may have a trailing comma."""
    return json.loads(re.sub(r",\s*}", "}", path.read_text()))


def minutes_between(start, end):
    return (pd.Timestamp(end) - pd.Timestamp(start)).total_seconds() / 60


def write_as_nightscout(capture, folder):
    """Write the records that Loop would have uploaded to Nightscout."""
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
        elif duration := minutes_between(dose["startDate"], dose["endDate"]):
            rate = {"rate": 60 * dose["volume"] / duration, "duration": duration}
            treatments.append(record | {"eventType": "Temp Basal"} | rate)
    keys = {"basal": "basal", "sens": "sensitivity", "carbratio": "carbRatio"}
    settings = {
        name: [{"time": "00:00", "value": capture[key][0]["value"]}] for name, key in keys.items()
    }
    store = {"usual": settings | {"timezone": "UTC", "units": "mg/dL"}}
    profile = {"startDate": "2023-01-01T00:00:00Z", "defaultProfile": "usual", "store": store}
    save_json(folder / "entries.json", entries)
    save_json(folder / "treatments.json", treatments)
    save_json(folder / "profile.json", [profile])


def test_it_follows_loops_forecast_of_a_captured_input_for_two_hours(shared, tmp_path):
    capture = read_fixture(shared / "loop/live_capture_input.json")
    loops_forecast = read_fixture(shared / "loop/live_capture_predicted_glucose.json")
    write_as_nightscout(capture, tmp_path)
    recording = recording_of(tmp_path)
    horizons_min = list(range(5, 121, 5))
    model = Loop().fit([Windows.of(recording, 120)])
    (forecast,) = model.forecast(recording, len(recording) - 1, horizons_min)
    # The last reading came a little before its slot ended. Horizons may be counted from either.
    for start in (loops_forecast[0]["startDate"], recording.time_at(len(recording) - 1)):
        ahead_min = [minutes_between(start, point["startDate"]) for point in loops_forecast]
        expected = np.interp(
            horizons_min, ahead_min, [point["quantity"] for point in loops_forecast]
        )
        assert forecast == pytest.approx(expected, abs=2)


def test_a_nightscout_export_gives_the_forecast_of_the_same_recording(tmp_path):
    """This takes the captured input's way through the reader, with no need for its files."""
    times = pd.date_range("2023-06-01T12:00Z", periods=49, freq="5min")
    dates = [time.isoformat() for time in times]
    glucose_mgdl = np.linspace(100, 196, 49)
    capture = {
        "glucoseHistory": [
            {"date": date, "value": value} for date, value in zip(dates, glucose_mgdl, strict=True)
        ],
        "carbEntries": [{"date": dates[36], "grams": 40, "absorptionTime": 7200}],
        "doses": [{"type": "bolus", "startDate": dates[36], "volume": 3}],
        "basal": [{"value": 1}],
        "sensitivity": [{"value": 50}],
        "carbRatio": [{"value": 10}],
    }
    write_as_nightscout(capture, tmp_path)
    by_hand = with_profile(
        with_log_entry(glucose_only(glucose_mgdl), 36, bolus_u=3, carbs_g=40, absorption_min=120)
    )

    def forecast(recording):
        return Loop().fit([recording]).forecast(recording, len(recording) - 1, [15, 30, 60])

    assert forecast(recording_of(tmp_path)) == pytest.approx(forecast(by_hand))


def test_the_curves_match_the_reference():
    on_board = 1 - insulin_acted(np.array([30, 60, 120, 240]))
    assert on_board == pytest.approx([0.965975, 0.833799, 0.500577, 0.088977], abs=1e-6)
    ages_min = np.array([30, 60, 120]) - 157 / 60
    assert -60 * insulin_acted(ages_min) == pytest.approx([-1.576154, -9.148382, -29.142132])
    assert 250 * share_absorbed((np.array([30, 60, 120]) - 10) / 270) == pytest.approx(
        [6.774, 40.809, 123.114], abs=1e-3
    )
    progress = np.linspace(0, 1, 21)
    assert progress_at(share_absorbed(progress)) == pytest.approx(progress)


def test_a_rise_goes_on_by_momentum_and_then_by_correction():
    steady = glucose_only(np.arange(93, 130, 3))
    (forecast,) = loop_with_daily_dose(36).forecast(steady, 12, [5, 10, 15, 30, 60])
    assert forecast == pytest.approx([132, 135.061, 137.970, 144.652, 149.424], abs=1e-3)


def test_a_profile_sets_the_sensitivity_and_the_ratio():
    level = with_profile(with_log_entry(glucose_only([120] * 13), 12, bolus_u=3, carbs_g=30))
    fit = LoopFit(1.0, 99, dynamic=True)
    model = Loop().fit([Windows.of(person(), 120)]).with_person_fit("p1", fit)
    (forecast,) = model.forecast(level, 12, [15, 30, 60, 120])
    assert forecast == pytest.approx([119.929, 118.997, 119.591, 118.991], abs=2e-3)


@pytest.mark.parametrize(("rise_mgdl", "to_come_mgdl"), [(60, 90), (120, 30), (200, 0)])
def test_a_meal_is_used_up_by_the_rise_that_it_has_caused(rise_mgdl, to_come_mgdl):
    meal = with_log_entry(hour_rising_by(rise_mgdl), 0, carbs_g=30)
    assert carbs_to_come_mgdl(meal) == pytest.approx(to_come_mgdl)


def test_a_rise_against_insulin_counts_as_absorption():
    meal = with_log_entry(hour_rising_by(60), 0, carbs_g=30, bolus_u=2)
    assert carbs_to_come_mgdl(meal) == pytest.approx(90 - 100 * (1 - 0.833799), abs=1e-3)


@pytest.mark.parametrize(
    ("absorption_min", "duration_min"), [(np.nan, 280), (30, 55), (120, 190), (240, 370)]
)
def test_a_meal_that_does_not_show_follows_the_curve_of_its_absorption_time(
    absorption_min, duration_min
):
    meal = with_log_entry(hour_rising_by(-20), 0, carbs_g=30, absorption_min=absorption_min)
    assert carbs_to_come_mgdl(meal) == pytest.approx(150 * (1 - share_absorbed(50 / duration_min)))


def test_what_one_meal_has_no_room_for_goes_to_the_next():
    carbs_g = np.array([2, 40] + [np.nan] * 11)
    meals = replace(hour_rising_by(120), carbs_g=carbs_g, absorption_min=np.full(13, 120))
    assert carbs_to_come_mgdl(meals) == pytest.approx(5 * 42 - 120)


def test_a_fast_sensors_noise_is_not_taken_for_absorption():
    glucose = np.linspace(100, 160, 61) + 8 * (np.arange(61) % 5 == 2)
    glucose[-15:-1] = np.nan
    meal = with_log_entry(replace(glucose_only(glucose), step_min=1), 0, carbs_g=30)
    assert carbs_to_come_mgdl(meal) == pytest.approx(90)


def test_a_model_stored_without_dynamic_absorption_forecasts_as_it_did(tmp_path):
    model = Loop().fit([Windows.of(person(), 120)]).with_person_fit("p1", LoopFit(1.0, 99))
    state = {key: value for key, value in model.state.items() if key != "0.dynamic"}
    model.with_state(state).save(tmp_path / "loop.npz")
    stored = load(tmp_path / "loop.npz")
    level = with_profile(with_log_entry(glucose_only([120] * 13), 12, bolus_u=3, carbs_g=30))
    (forecast,) = stored.forecast(level, 12, [15, 30, 60, 120])
    assert forecast == pytest.approx([119.893, 118.961, 119.555, 118.955], abs=1e-3)
    (forecast,) = stored.forecast(glucose_only(np.arange(93, 130, 3)), 12, [5, 10, 15, 30, 60])
    assert forecast == pytest.approx([132, 135.091, 137.955, 144.636, 149.409], abs=1e-3)


def test_basal_counts_net_of_the_usual():
    hour = replace(glucose_only([np.nan] * 12 + [120]), basal_u_per_h=np.array([1.0] + [2] * 12))
    effects = loop_with_daily_dose(45).effects(hour, np.array([12]), np.array([60]))
    assert effects.insulin[0, 0] == pytest.approx(-13.902507 + 2.336705, abs=1e-5)


@pytest.mark.parametrize("step_min", [5, 15])
def test_a_dose_at_the_origin_lowers_it_and_a_meal_raises_it(step_min):
    recording = person(days=2, step_min=step_min)
    origins = np.arange(len(recording))
    insulin, carbs = responses_mgdl(Loop().fit([recording]), recording, origins, [30, 60])
    assert insulin.max() < 0 < carbs.min()


def test_without_insulin_logs_a_meal_has_no_effect():
    meals = replace(glucose_only(person().glucose_mgdl), carbs_g=person().carbs_g)
    model = Loop().fit([meals])
    effects = model.effects(meals, np.arange(300), np.array([60]))
    assert not model.knows_insulin("p1")
    assert not effects.carbs.any()
    assert effects.momentum.any()
