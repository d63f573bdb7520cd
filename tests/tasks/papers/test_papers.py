"""The papers' experiments, made small. No test expects an experiment to match its paper."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.lib.stride_tricks import sliding_window_view
from sklearn.linear_model import LinearRegression
from sklearn.metrics import root_mean_squared_error

from glucast.errors import InputError
from glucast.models import family
from glucast.models.checks import with_other_future
from glucast.readers import read_recordings
from glucast.simulator.cohort import simulate
from glucast.simulator.population import draw_patients
from glucast.simulator.settings import SimulationSettings
from glucast.tasks.papers import hbj, kalman, kalman_alarms, lv, nar
from glucast.tasks.papers.experiment import Experiment
from glucast.tasks.papers.traces import backtest_traces
from synthetic import person, with_gaps, write_csv


def run_experiment(paper, recordings, is_paper_scenario):
    results = [paper.study_person(recording, seed=0) for recording in recordings]
    return paper.summarise(results, is_paper_scenario)


@pytest.fixture(autouse=True)
def small_searches(monkeypatch):
    monkeypatch.setattr(nar, "GRID_VALUES", range(1, 3))
    monkeypatch.setattr(lv, "NEIGHBOUR_COUNTS", (50, 200))


def write_ohio_xml(folder, recording, test_slots):
    """Write a recording as OhioT1DM's training file and test file."""
    times = pd.DatetimeIndex(recording.local_times).strftime("%d-%m-%Y %H:%M:%S")
    sections = {
        "glucose_level": ('ts="{time}" value="{value}"', recording.glucose_mgdl),
        "basal": ('ts="{time}" value="{value}"', recording.basal_u_per_h),
        "bolus": (
            'ts_begin="{time}" ts_end="{time}" type="normal" dose="{value}"',
            recording.bolus_u,
        ),
        "meal": ('ts="{time}" carbs="{value}"', recording.carbs_g),
    }
    for part, slots in (("training", slice(-test_slots)), ("testing", slice(-test_slots, None))):
        xml = f'<patient id="{recording.subject}">'
        for name, (attributes, values) in sections.items():
            xml += f"<{name}>"
            for time, value in pd.Series(values, times)[slots].dropna().items():
                xml += f"<event {attributes.format(time=time, value=value)}/>"
            xml += f"</{name}>"
        (folder / f"{recording.subject}-ws-{part}.xml").write_text(xml + "</patient>")


def ar2_rmse_mgdl(glucose_mgdl, training_slots):
    """Return the test error of scikit-learn's regression of each reading on the two before it."""
    rows = sliding_window_view(glucose_mgdl, 3)
    training, test = rows[: training_slots - 2], rows[training_slots - 2 :]
    regression = LinearRegression().fit(training[:, :2], training[:, 2])
    return root_mean_squared_error(test[:, 2], regression.predict(test[:, :2]))


def test_a_backtest_lays_each_forecast_beside_its_own_target():
    recording = with_gaps(person(), (1500, 9))
    model = family("arx")().fit([recording.head(1000)])
    for horizon, trace in backtest_traces(model, recording, 1100, [15, 60]).items():
        origin = 1400 - horizon // 5
        assert trace.actual_mgdl[300] == recording.glucose_mgdl[1400]
        assert trace.persistence_mgdl[300] == recording.glucose_mgdl[origin]
        assert trace.predicted_mgdl[300] == pytest.approx(
            model.forecast(recording, origin, [horizon])
        )
        assert np.isnan(trace.actual_mgdl).sum() == 9


def test_hbj_shows_one_step_errors_beside_the_true_horizons(tmp_path):
    recordings = hbj.simulate_people(draw_patients(2, 0), 0)
    assert [recording.subject for recording in recordings[2:]] == [
        "sim-adult-average",
        "sim-adolescent-average",
    ]
    findings = run_experiment(hbj, recordings, is_paper_scenario=True)
    table = findings.tables["table2"].data
    everyone = table.loc["all: mean"]
    training_slots = 3 * 1440
    persistence_errors, ar2_errors = [], []
    for recording in recordings:
        changes_mgdl = np.diff(recording.glucose_mgdl[training_slots - 1 :])
        persistence_errors.append(np.sqrt(np.mean(changes_mgdl**2)))
        ar2_errors.append(ar2_rmse_mgdl(recording.glucose_mgdl, training_slots))
    assert everyone["last 1 step"] == pytest.approx(np.mean(persistence_errors))
    assert everyone["AR(2) 1 step"] == pytest.approx(np.mean(ar2_errors), rel=1e-3)
    assert everyone["paper 1 step"] == 0.8749
    assert 5 * everyone["ours 1 step"] < everyone["ours 30 min"] < everyone["ours 60 min"]
    # A group of one averages to that person's own model.
    personal, averaged = table.loc[["adult: mean", "adult: averaged model"], "ours 30 min"]
    assert averaged == pytest.approx(personal, rel=0.02)
    rest = findings.tables["table3"].data.at["3 d, then the rest", "ours"]
    assert rest == findings.tables["table5"].data.at["rmse_mgdl", "ours"]
    findings.write(tmp_path / "out")
    assert len(list((tmp_path / "out").glob("*.png"))) == 3


def test_nar_chooses_its_grid_point_without_the_test_day():
    recording = nar.simulate_people(None, 0)[0]
    with_other_test_day = with_other_future(recording, len(recording) - nar.SLOTS_PER_DAY - 1)
    searches = nar.study_person(recording, 0).searches
    other_searches = nar.study_person(with_other_test_day, 0).searches
    for name in ("nar", "ffnn"):
        search, other_search = searches[name], other_searches[name]
        grid = search.validation_rmse_mgdl
        np.testing.assert_array_equal(grid, other_search.validation_rmse_mgdl)
        assert grid[search.delay - 1, search.hidden_neurons - 1] == grid.min()
        assert search.traces[30].score() != other_search.traces[30].score()


def test_the_kalman_trial_is_twelve_hours_with_one_meal():
    recordings = kalman.simulate_people(draw_patients(1, 0), 0)
    assert [recording.subject.split()[1] for recording in recordings] == [
        "quiet",
        "noisy",
        "staged",
    ]
    assert np.nan_to_num(recordings[0].carbs_g[-144:]).tolist() == [0] * 5 + [25] + [0] * 138


def test_table_2_counts_the_staged_outages_and_the_events_that_the_doses_cause():
    findings = run_experiment(
        kalman, kalman.simulate_people(draw_patients(1, 0), 0), is_paper_scenario=True
    )
    table = findings.tables["table2"].data
    assert table.at["hardware", "events"] == 2 * kalman_alarms.STAGED_DAYS // 3
    assert (table.loc[["low", "high"], "events"] > 0).all()
    published = findings.tables["table2_published"].data
    assert published.at["low", "published FAR"] > table.at["low", "ours FAR"]


def test_lv_follows_the_challenge_on_simulated_people_written_as_ohio_xml(tmp_path):
    people = simulate(SimulationSettings(people=7, days=5, scenario="fixed-meals"))
    for subject, recording in zip([*lv.CHALLENGE_POINTS, "559"], people, strict=True):
        write_ohio_xml(tmp_path, with_gaps(replace(recording, subject=subject), (1300, 20)), 300)
    results = [lv.study_person(recording, 0) for recording in read_recordings(tmp_path)]
    by_person, mean = (table.data for table in lv.summarise(results, False).tables.values())
    assert set(by_person["points"]) == {300 - 12 - 20}
    assert by_person["paper points"].dropna().to_dict() == lv.CHALLENGE_POINTS
    assert mean.filter(regex="Clarke . % 60", axis=0)["ours"].sum() == pytest.approx(100)
    assert mean.at["RMSE 30 min", "paper"] == 19.37
    assert mean.at["RMSE 30 min", "ours"] == pytest.approx(by_person["RMSE 30"].drop("559").mean())
    assert "paper" not in lv.summarise(results[:3], False).tables["mean"].data


@pytest.mark.parametrize("paper", [hbj, kalman, lv, nar])
def test_on_other_data_there_is_no_published_column(paper, tmp_path):
    with_gap = with_gaps(person("$a_", days=8), (900, 40))  # A plot could take "$" for a formula.
    slow_sensor = person("b", days=8, step_min=15)
    with_lows = replace(
        slow_sensor, glucose_mgdl=np.maximum(1.5 * slow_sensor.glucose_mgdl - 120, 41)
    )
    findings = run_experiment(paper, [with_gap, with_lows], is_paper_scenario=False)
    for table in findings.tables.values():
        assert not any("paper" in column for column in table.data)
        averaged = table.data.filter(like="averaged", axis=0).index  # They have no AR(2).
        assert np.isfinite(table.data.drop(averaged).to_numpy(float)).all()
    findings.write(tmp_path / "out")


def test_an_experiment_that_fits_nobody_says_why(tmp_path):
    experiment = Experiment("hbj", write_csv(tmp_path, person(days=2)), None, 0)
    with pytest.raises(InputError, match="p1: this experiment needs 7 days"):
        experiment.study(lambda finished, total: None)
