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


def cohort(**settings):
    return list(simulate(SimulationSettings(**settings)))


@pytest.mark.parametrize("seed", range(4))
def test_daily_life_is_half_to_nine_tenths_in_range_with_lows_and_dropouts(seed):
    glucose = np.concatenate([r.glucose_mgdl for r in cohort(days=14, seed=seed)])
    readings = glucose[np.isfinite(glucose)]
    assert 0.5 < np.mean((readings >= 70) & (readings <= 180)) < 0.9
    assert 0.005 < np.mean(readings < 70) < 0.06
    assert 0.9 < len(readings) / len(glucose) < 0.995


def test_daily_life_has_its_mistakes():
    meals = daily_life(100, 70, np.random.default_rng(0)).meals
    covered = [meal for meal in meals if meal.bolus_minute is not None]
    assert 0.02 < 1 - len(covered) / len(meals) < 0.1
    assert 0.1 < np.mean([meal.bolus_minute > meal.minute for meal in covered]) < 0.3
    assert 0.05 < np.mean([not meal.is_logged for meal in meals]) < 0.2
    assert np.std([meal.counted_g / meal.eaten_g for meal in meals]) > 0.15


def test_fixed_meals_are_the_papers_and_doses_come_in_pump_increments():
    (recording,) = cohort(people=1, days=2, scenario="fixed-meals")
    meals = recording.carbs_g >= 20
    assert (recording.minute_of_day[meals] / 60).tolist() == [7, 12, 16, 18, 23] * 2
    assert recording.carbs_g[meals].tolist() == [45, 70, 20, 80, 20] * 2
    for doses, increment in ((recording.bolus_u[meals], 0.05), (recording.basal_u_per_h, 0.025)):
        assert doses / increment == pytest.approx(np.round(doses / increment))
    assert len(set(recording.basal_u_per_h)) == 1


def test_the_closed_loop_gives_more_when_high_and_suspends_when_low():
    (recording,) = cohort(people=1, closed_loop=True)
    before, basal = recording.glucose_mgdl[:-1], recording.basal_u_per_h[1:]
    steady = recording.measured[1:]
    assert basal[steady & (before < 75)].max() == 0
    assert basal[before > 200].mean() > 1.3 * basal[np.abs(before - 130) < 10].mean()


def test_the_sensors_step_changes_only_the_sampling():
    (fine,), (coarse,) = (cohort(people=1, days=3, step_min=step) for step in (1, 15))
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
    simulated = {r.subject: r for r in simulate(SimulationSettings(days=2), draw_patients(2, 0))}
    read = read_recordings(tmp_path)
    assert {recording.subject for recording in read} == set(simulated)
    for recording in read:
        for name in SIGNALS:
            expected = getattr(simulated[recording.subject], name)
            np.testing.assert_allclose(getattr(recording, name), expected, rtol=1e-12)
