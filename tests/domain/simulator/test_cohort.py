"""Simulated cohorts: their scenarios, therapy, sensors and files."""

import sys

import numpy as np
import pytest
from scipy.stats import johnsonsu

from glucast.readers import read_recordings
from glucast.recording import SIGNALS
from glucast.simulator.cohort import simulate
from glucast.simulator.export import write_cohort
from glucast.simulator.population import draw_patients
from glucast.simulator.scenarios import daily_life, draw_sensor_error_mgdl
from glucast.simulator.settings import SimulationSettings
from workspaces import command, contents


def simulate_cohort(**settings):
    return list(simulate(SimulationSettings(**settings)))


@pytest.mark.parametrize("seed", range(4))
def test_daily_life_is_half_to_nine_tenths_in_range_with_lows_and_dropouts(seed):
    recordings = simulate_cohort(days=14, seed=seed)
    glucose = np.concatenate([recording.glucose_mgdl for recording in recordings])
    readings = glucose[np.isfinite(glucose)]
    assert 0.5 < np.mean((readings >= 70) & (readings <= 180)) < 0.9
    assert 0.005 < np.mean(readings < 70) < 0.06
    assert 0.9 < len(readings) / len(glucose) < 0.995


def test_daily_life_has_its_mistakes():
    meals = daily_life(100, 70, np.random.default_rng(0)).meals
    bolused_meals = [meal for meal in meals if meal.bolus_minute is not None]
    assert 0.02 < 1 - len(bolused_meals) / len(meals) < 0.1
    assert 0.1 < np.mean([meal.bolus_minute > meal.minute for meal in bolused_meals]) < 0.3
    assert 0.05 < np.mean([not meal.is_logged for meal in meals]) < 0.2
    assert np.std([meal.counted_g / meal.eaten_g for meal in meals]) > 0.15


def test_fixed_meals_are_the_papers_and_doses_come_in_pump_increments():
    (recording,) = simulate_cohort(people=1, days=2, scenario="fixed-meals")
    is_meal = recording.carbs_g >= 20
    assert (recording.minute_of_day[is_meal] / 60).tolist() == [7, 12, 16, 18, 23] * 2
    assert recording.carbs_g[is_meal].tolist() == [45, 70, 20, 80, 20] * 2
    for doses, increment in ((recording.bolus_u[is_meal], 0.05), (recording.basal_u_per_h, 0.025)):
        assert doses / increment == pytest.approx(np.round(doses / increment))
    assert len(set(recording.basal_u_per_h)) == 1


def test_the_closed_loop_gives_more_when_high_and_suspends_when_low():
    (recording,) = simulate_cohort(people=1, closed_loop=True)
    previous_mgdl = recording.glucose_mgdl[:-1]
    basal = recording.basal_u_per_h[1:]
    has_signal = recording.measured[1:]
    assert basal[has_signal & (previous_mgdl < 75)].max() == 0
    assert basal[previous_mgdl > 200].mean() > 1.3 * basal[np.abs(previous_mgdl - 130) < 10].mean()


def test_the_sensors_step_changes_only_the_sampling():
    (fine,) = simulate_cohort(people=1, days=3, step_min=1)
    (coarse,) = simulate_cohort(people=1, days=3, step_min=15)
    np.testing.assert_array_equal(fine.local_times[14::15], coarse.local_times)
    np.testing.assert_array_equal(fine.glucose_mgdl[14::15], coarse.glucose_mgdl)
    for name in ("bolus_u", "carbs_g"):
        totals = np.nansum(getattr(fine, name).reshape(-1, 15), axis=1)
        assert np.nan_to_num(getattr(coarse, name)) == pytest.approx(totals)


def test_sensor_error_has_breton_and_kovatchevs_distribution():
    errors = draw_sensor_error_mgdl(600_000, np.random.default_rng(0))[::15]
    expected = johnsonsu(-0.5444, 1.6898, -5.47, 15.9574).ppf([0.05, 0.5, 0.95])
    assert np.quantile(errors, [0.05, 0.5, 0.95]) == pytest.approx(expected, abs=0.9)


def test_a_written_cohort_reads_back_as_it_was_simulated(tmp_path):
    assert "2 simulated people" in write_cohort(tmp_path, None, people=2, days=2, seed=None)
    recordings = simulate(SimulationSettings(days=2), draw_patients(2, 0))
    originals = {recording.subject: recording for recording in recordings}
    copies = {recording.subject: recording for recording in read_recordings(tmp_path)}
    assert copies.keys() == originals.keys()
    for subject, copy in copies.items():
        for signal in SIGNALS:
            expected = getattr(originals[subject], signal)
            np.testing.assert_allclose(getattr(copy, signal), expected, rtol=1e-12)


def test_without_numba_the_command_writes_the_same_people(tmp_path):
    script = "import sys; sys.modules['numba'] = None; from glucast.cli.app import main; main()"
    options = ["--out=without", "--people=2", "--days=2", "--closed-loop"]
    command(sys.executable, "-c", script, "simulate", *options, cwd=tmp_path)
    write_cohort(tmp_path / "with", None, people=2, days=2, closed_loop=True)
    assert contents(tmp_path / "without") == contents(tmp_path / "with")
