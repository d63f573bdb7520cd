import numpy as np
import pandas as pd
import pytest

from glucast.errors import InputError
from glucast.simulator.body import Body, Physiology
from glucast.simulator.population import draw_patients, read_patients

PATIENTS = draw_patients(60, seed=0)


def day(patient, meal_g=0.0, bolus_u=0.0, sensitivity=1.0):
    body, first = Body(patient.physiology), np.eye(1, 1440)[0]
    return body.advance(meal_g * first, bolus_u * first + body.basal_u_per_h / 60, sensitivity)


def test_the_reference_day_matches_simglucose(shared):
    patients = {patient.name: patient for patient in read_patients(shared / "simulator")}
    days = pd.read_csv(shared / "simulator/reference_day.csv").groupby("patient")
    assert (len(patients), len(days)) == (30, 6)
    for name, rows in days:
        body = Body(patients[f"sim-{name.replace('#', '-')}"].physiology)
        glucose = body.advance(np.array(rows["meal_g"], float), np.array(rows["insulin_u"]))
        expected = rows[["plasma_mgdl", "subcutaneous_mgdl"]].to_numpy()
        assert glucose[:-1] == pytest.approx(expected[1:], abs=0.15)


def test_everyone_rests_on_their_basal_rate():
    for patient in PATIENTS:
        assert day(patient) == pytest.approx(patient.physiology.Gb, abs=1e-6)


def test_food_raises_glucose_and_insulin_or_sensitivity_lowers_it():
    for patient in PATIENTS:
        rest = patient.physiology.Gb
        assert day(patient, meal_g=30)[90, 0] > rest + 5
        assert day(patient, sensitivity=1.2)[300, 0] < rest - 2
        fall = rest - day(patient, bolus_u=40 / patient.correction_mgdl_per_u)[:480, 0].min()
        assert fall == pytest.approx(40, abs=0.5)


def test_the_carb_ratio_covers_a_meal_without_a_low():
    for patient in PATIENTS:
        meal_g = 0.8 * patient.physiology.BW
        glucose = day(patient, meal_g, meal_g / patient.carb_ratio_g_per_u)[:, 0]
        assert glucose.min() > 90
        assert glucose[-1] == pytest.approx(patient.physiology.Gb, abs=15)


def test_living_in_pieces_equals_living_at_once():
    body, served = Body(PATIENTS[0].physiology), 62 * np.eye(1, 1440)[0]
    basal = np.full(5, body.basal_u_per_h / 60)
    pieces = [body.advance(tick, basal) for tick in served.reshape(-1, 5)]
    assert np.vstack(pieces) == pytest.approx(day(PATIENTS[0], meal_g=62))


def test_a_population_is_seeded_and_has_every_age_group():
    assert draw_patients(4, seed=0) == PATIENTS[:4] != draw_patients(4, seed=1)
    adult, adolescent, child = (
        np.median([p.physiology.BW for p in PATIENTS if f"-{group}-" in p.name])
        for group in ("adult", "adolescent", "child")
    )
    assert adult > adolescent > child


def test_a_table_of_patients_is_read_with_or_without_its_therapy(tmp_path):
    table = pd.DataFrame([PATIENTS[0].physiology], columns=Physiology._fields).assign(Name="a#1")
    table.to_csv(tmp_path / "vpatient_params.csv", index=False)
    (titrated,) = read_patients(tmp_path)
    assert titrated.name == "sim-a-1"
    assert titrated.carb_ratio_g_per_u == pytest.approx(PATIENTS[0].carb_ratio_g_per_u)
    (tmp_path / "Quest.csv").write_text("Name,CR,CF\na#1,11,33\n")
    assert read_patients(tmp_path)[0].correction_mgdl_per_u == 33

    table.assign(Vg=0).to_csv(tmp_path / "vpatient_params.csv", index=False)
    with pytest.raises(InputError, match="line 2: vg '0' must be a positive number"):
        read_patients(tmp_path)
