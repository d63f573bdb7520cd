"""The UVA/Padova model, and the virtual patients that it is given."""

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp

from glucast.errors import InputError
from glucast.simulator.body import Body, Physiology
from glucast.simulator.population import draw_patients, read_patients

DAY_MIN = 1440


@pytest.fixture(scope="module")
def patients():
    return draw_patients(60, seed=0)


def in_first_minute(amount):
    """Return a day's minutes, with an amount in the first and nothing in the rest."""
    return np.append(float(amount), np.zeros(DAY_MIN - 1))


def simulate_day(patient, meal_g=0.0, bolus_u=0.0, sensitivity=1.0):
    """Return plasma and sensor glucose for a day that starts with a meal and a bolus."""
    body = Body(patient.physiology)
    insulin_u = in_first_minute(bolus_u) + body.basal_u_per_h / 60
    return body.advance(in_first_minute(meal_g), insulin_u, sensitivity)


def test_the_reference_day_matches_simglucose(shared):
    patients = {patient.name: patient for patient in read_patients(shared / "simulator")}
    days = pd.read_csv(shared / "simulator/reference_day.csv").groupby("patient")
    assert (len(patients), len(days)) == (30, 6)
    for name, rows in days:
        body = Body(patients[f"sim-{name.replace('#', '-')}"].physiology)
        glucose_mgdl = body.advance(np.array(rows["meal_g"], float), np.array(rows["insulin_u"]))
        expected_mgdl = rows[["plasma_mgdl", "subcutaneous_mgdl"]].to_numpy()
        assert glucose_mgdl[:-1] == pytest.approx(expected_mgdl[1:], abs=0.15)


class ReferenceModel:
    """Dalla Man's equations, written out again by subsystem, for SciPy to solve."""

    def __init__(self, p):
        self.p = p
        Gp, Ip = p.Gb * p.Vg, p.Ib * p.Vi
        Gt = (1 - p.EGPb + p.k1 * Gp) / p.k2
        Il = Ip * p.m2 / (p.m1 + p.m30)
        self.basal_pmol_per_kg = p.m4 * Ip + p.m30 * Il  # At rest, what is cleared is replaced.
        self.kp1 = p.EGPb + p.kp2 * Gp + p.kp3 * p.Ib
        self.Vm0 = (p.EGPb - 1) * (p.Km0 + Gt) / Gt
        S1 = self.basal_pmol_per_kg / (p.ka1 + p.kd)
        self.rest = [0, 0, 0, S1, S1 * p.kd / p.ka2, Ip, Il, 0, p.Ib, p.Ib, Gp, Gt, Gp]

    def gut(self, Q1, Q2, Qg, eaten_mg, D):
        p = self.p
        alpha, beta = 5 / (2 * D * (1 - p.b)), 5 / (2 * D * p.d)
        shape = np.tanh(alpha * (Q1 + Q2 - p.b * D)) - np.tanh(beta * (Q1 + Q2 - p.d * D)) + 2
        kempt = p.kmin + shape * (p.kmax - p.kmin) / 2
        return [eaten_mg - p.kmax * Q1, p.kmax * Q1 - kempt * Q2, kempt * Q2 - p.kabs * Qg]

    def insulin(self, S1, S2, Ip, Il, X, I1, Id, bolus_u):
        p = self.p
        return [
            self.basal_pmol_per_kg + 6000 * bolus_u / p.BW - (p.ka1 + p.kd) * S1,
            p.kd * S1 - p.ka2 * S2,
            -(p.m2 + p.m4) * Ip + p.m1 * Il + p.ka1 * S1 + p.ka2 * S2,
            -(p.m1 + p.m30) * Il + p.m2 * Ip,
            -p.p2u * X + p.p2u * (Ip / p.Vi - p.Ib),
            -p.ki * (I1 - Ip / p.Vi),
            -p.ki * (Id - I1),
        ]

    def glucose(self, Gp, Gt, Gs, Qg, X, Id):
        p = self.p
        EGP = max(self.kp1 - p.kp2 * Gp - p.kp3 * Id, 0)
        Ra = 0.9 * p.kabs * Qg / p.BW
        E = 0.0005 * max(Gp - 339, 0)
        Uid = (self.Vm0 + p.Vmx * X) * Gt / (p.Km0 + Gt)
        exchange = p.k1 * Gp - p.k2 * Gt
        return [EGP + Ra - 1 - E - exchange, exchange - Uid, -p.ksc * (Gs - Gp)]

    def derivatives(self, _, x, eaten_mg, D, bolus_u):
        return [
            *self.gut(*x[:3], eaten_mg, D),
            *self.insulin(*x[3:10], bolus_u),
            *self.glucose(*x[10:], Qg=x[2], X=x[7], Id=x[9]),
        ]

    def simulate_day(self, meal_g, bolus_u):
        """Eat 5 g a minute, with the bolus in the first, and then follow the rest of the day."""
        eating_min = meal_g // 5
        periods = [(1, (5000, 5000, bolus_u))]
        periods += [(1, (5000, 5000 * (minute + 1), 0)) for minute in range(1, eating_min)]
        periods.append((DAY_MIN - eating_min, (0, 1000 * meal_g, 0)))
        states = [self.rest]
        for length_min, inputs in periods:
            minutes = range(1, length_min + 1)
            solution = solve_ivp(
                self.derivatives,
                (0, length_min),
                states[-1],
                t_eval=minutes,
                args=inputs,
                rtol=1e-7,
            )
            states.extend(solution.y.T)
        return np.array(states)[1:, [10, 12]] / self.p.Vg


@pytest.mark.parametrize("age_group", range(3))
def test_a_meal_and_a_bolus_match_scipys_solution_of_the_equations(patients, age_group):
    patient = patients[age_group]
    expected_mgdl = ReferenceModel(patient.physiology).simulate_day(meal_g=80, bolus_u=2)
    assert expected_mgdl.max() * patient.physiology.Vg > 339  # The kidneys take part.
    glucose_mgdl = simulate_day(patient, meal_g=80, bolus_u=2)
    np.testing.assert_allclose(glucose_mgdl, expected_mgdl, atol=0.01)


def test_everyone_rests_on_their_basal_rate(patients):
    for patient in patients:
        np.testing.assert_allclose(simulate_day(patient), patient.physiology.Gb, rtol=0, atol=1e-6)


def test_food_raises_glucose_and_insulin_or_sensitivity_lowers_it(patients):
    for patient in patients:
        rest_mgdl = patient.physiology.Gb
        assert simulate_day(patient, meal_g=30)[90, 0] > rest_mgdl + 5
        assert simulate_day(patient, sensitivity=1.2)[300, 0] < rest_mgdl - 2
        after_correction_mgdl = simulate_day(patient, bolus_u=40 / patient.correction_mgdl_per_u)
        assert after_correction_mgdl[:480, 0].min() == pytest.approx(rest_mgdl - 40, abs=0.5)


def test_the_carb_ratio_covers_a_meal_without_a_low(patients):
    for patient in patients:
        meal_g = 0.8 * patient.physiology.BW
        plasma_mgdl, _ = simulate_day(patient, meal_g, meal_g / patient.carb_ratio_g_per_u).T
        assert plasma_mgdl.min() > 90
        assert plasma_mgdl[-1] == pytest.approx(patient.physiology.Gb, abs=15)


def test_advancing_in_steps_equals_advancing_at_once(patients):
    body = Body(patients[0].physiology)
    basal_u = np.full(5, body.basal_u_per_h / 60)
    steps = [body.advance(served_g, basal_u) for served_g in in_first_minute(62).reshape(-1, 5)]
    np.testing.assert_allclose(np.vstack(steps), simulate_day(patients[0], meal_g=62), rtol=1e-6)


def test_a_population_is_seeded_and_has_every_age_group(patients):
    assert draw_patients(4, seed=0) == patients[:4]
    assert draw_patients(4, seed=1) != patients[:4]

    def median_weight_kg(age_group):
        members = [patient for patient in patients if f"-{age_group}-" in patient.name]
        return np.median([patient.physiology.BW for patient in members])

    assert median_weight_kg("adult") > median_weight_kg("adolescent") > median_weight_kg("child")


def test_a_table_of_patients_is_read_with_or_without_its_therapy(patients, tmp_path):
    table = pd.DataFrame([patients[0].physiology], columns=Physiology._fields).assign(Name="a#1")
    table.to_csv(tmp_path / "vpatient_params.csv", index=False)
    (patient,) = read_patients(tmp_path)
    assert patient.name == "sim-a-1"
    assert patient.carb_ratio_g_per_u == pytest.approx(patients[0].carb_ratio_g_per_u)

    (tmp_path / "Quest.csv").write_text("Name,CR,CF\na#1,11,33\n")
    assert read_patients(tmp_path)[0].correction_mgdl_per_u == 33

    table.assign(Vg=0).to_csv(tmp_path / "vpatient_params.csv", index=False)
    with pytest.raises(InputError, match="line 2: vg '0' must be a positive number"):
        read_patients(tmp_path)
