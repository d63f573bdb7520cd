"""The experiments, made small. Nothing here expects a paper's number: that is for them to find."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.lib.stride_tricks import sliding_window_view
from sklearn.linear_model import LinearRegression

from glucast.errors import InputError
from glucast.models import family
from glucast.models.checks import with_other_future
from glucast.readers import read_recordings
from glucast.simulator.cohort import simulate
from glucast.simulator.population import draw_patients
from glucast.simulator.settings import SimulationSettings
from glucast.tasks.papers import hbj, kalman, kalman_alarms, lv, nar
from glucast.tasks.papers.experiment import Experiment
from glucast.tasks.papers.traces import Trace
from synthetic import person, with_gaps, write_csv


def run(paper, recordings, papers_scenario):
    return paper.findings([paper.study(recording, 0) for recording in recordings], papers_scenario)


@pytest.fixture(autouse=True)
def small_searches(monkeypatch):
    monkeypatch.setattr(nar, "GRID", range(1, 3))
    monkeypatch.setattr(lv, "NEIGHBOURS", (50, 200))


def write_ohio(folder, recording, test_slots):
    times = pd.DatetimeIndex(recording.local_times).strftime("%d-%m-%Y %H:%M:%S")
    sections = {
        "glucose_level": ('ts="{0}" value="{1}"', recording.glucose_mgdl),
        "basal": ('ts="{0}" value="{1}"', recording.basal_u_per_h),
        "bolus": ('ts_begin="{0}" ts_end="{0}" type="normal" dose="{1}"', recording.bolus_u),
        "meal": ('ts="{0}" carbs="{1}"', recording.carbs_g),
    }
    for part, slots in (("training", slice(-test_slots)), ("testing", slice(-test_slots, None))):
        xml = f'<patient id="{recording.subject}">'
        for name, (form, values) in sections.items():
            events = pd.Series(values, times)[slots].dropna().items()
            xml += f"<{name}>{''.join(f'<event {form.format(*e)}/>' for e in events)}</{name}>"
        (folder / f"{recording.subject}-ws-{part}.xml").write_text(xml + "</patient>")


def test_a_backtest_lays_each_forecast_beside_its_own_target():
    recording = with_gaps(person(), (1500, 9))
    model = family("arx")().fit([recording.head(1000)])
    for horizon, test in Trace.at(model, recording, 1100, [15, 60]).items():
        origin = 1400 - horizon // 5
        assert test.actual_mgdl[300] == recording.glucose_mgdl[1400]
        assert test.persistence_mgdl[300] == recording.glucose_mgdl[origin]
        assert test.predicted_mgdl[300] == pytest.approx(
            model.forecast(recording, origin, [horizon])
        )
        assert np.isnan(test.actual_mgdl).sum() == 9


def test_hbj_shows_one_step_errors_beside_the_true_horizons(tmp_path):
    recordings = hbj.people(draw_patients(2, 0), 0)
    assert [r.subject for r in recordings[2:]] == ["sim-adult-average", "sim-adolescent-average"]
    findings = run(hbj, recordings, papers_scenario=True)
    table = findings.tables["table2"].figures
    last = [np.sqrt(np.mean(np.diff(r.glucose_mgdl[4319:]) ** 2)) for r in recordings]
    everyone = table.loc["all: mean"]
    assert everyone["last 1 step"] == pytest.approx(np.mean(last))
    ar2 = [
        LinearRegression().fit(rows[:4318, :2], rows[:4318, 2]).predict(rows[4318:, :2])
        - rows[4318:, 2]
        for rows in (sliding_window_view(r.glucose_mgdl, 3) for r in recordings)
    ]
    assert everyone["AR(2) 1 step"] == pytest.approx(
        np.sqrt(np.mean(np.square(ar2), 1)).mean(), 1e-3
    )
    assert everyone["paper 1 step"] == 0.8749
    assert 5 * everyone["ours 1 step"] < everyone["ours 30 min"] < everyone["ours 60 min"]
    # A group of one averages to that person's own model.
    own, averaged = table.loc[["adult: mean", "adult: averaged model"], "ours 30 min"]
    assert averaged == pytest.approx(own, rel=0.02)
    rest = findings.tables["table3"].figures.at["3 d, then the rest", "ours"]
    assert rest == findings.tables["table5"].figures.at["rmse_mgdl", "ours"]
    findings.write(tmp_path / "out")
    assert len(list((tmp_path / "out").glob("*.png"))) == 3


def test_nar_chooses_its_grid_point_without_the_test_day():
    recording = nar.people(None, 0)[0]
    other = with_other_future(recording, len(recording) - nar.DAY - 1)
    (_, one), (_, two) = nar.study(recording, 0), nar.study(other, 0)
    for name in ("nar", "ffnn"):
        grid = one[name].validation_rmse_mgdl
        np.testing.assert_array_equal(grid, two[name].validation_rmse_mgdl)
        assert grid[one[name].delay - 1, one[name].hidden_neurons - 1] == grid.min()
        assert one[name].tests[30].score() != two[name].tests[30].score()


def test_the_kalman_trial_is_twelve_hours_with_one_meal():
    recordings = kalman.people(draw_patients(1, 0), 0)
    assert [r.subject.split()[1] for r in recordings] == ["quiet", "noisy", "staged"]
    assert np.nan_to_num(recordings[0].carbs_g[-144:]).tolist() == [0] * 5 + [25] + [0] * 138


def test_table_2_counts_the_staged_outages_and_the_events_that_the_doses_cause():
    findings = run(kalman, kalman.people(draw_patients(1, 0), 0), papers_scenario=True)
    table = findings.tables["table2"].figures
    assert table.at["hardware", "events"] == 2 * kalman_alarms.STAGED_DAYS // 3
    assert (table.loc[["low", "high"], "events"] > 0).all()
    published = findings.tables["table2_published"].figures
    assert published.at["low", "published FAR"] > table.at["low", "ours FAR"]


def test_lv_follows_the_challenge_on_simulated_people_written_as_ohio_xml(tmp_path):
    people = simulate(SimulationSettings(people=7, days=5, scenario="fixed-meals"))
    for subject, recording in zip([*lv.OFFICIAL_POINTS, "559"], people, strict=True):
        write_ohio(tmp_path, with_gaps(replace(recording, subject=subject), (1300, 20)), 300)
    cases = [lv.study(recording, 0) for recording in read_recordings(tmp_path)]
    by_person, mean = (table.figures for table in lv.findings(cases, False).tables.values())
    assert set(by_person["points"]) == {300 - 12 - 20}
    assert by_person["paper points"].dropna().to_dict() == lv.OFFICIAL_POINTS
    assert mean.filter(regex="Clarke . % 60", axis=0)["ours"].sum() == pytest.approx(100)
    assert mean.at["RMSE 30 min", "paper"] == 19.37
    assert mean.at["RMSE 30 min", "ours"] == pytest.approx(by_person["RMSE 30"].drop("559").mean())
    assert "paper" not in lv.findings(cases[:3], False).tables["mean"].figures


@pytest.mark.parametrize("paper", [hbj, kalman, lv, nar])
def test_on_other_data_there_is_no_published_column(paper, tmp_path):
    people = [with_gaps(person("$a_", days=8), (900, 40)), person("b", days=8, step_min=15)]
    people[1] = replace(people[1], glucose_mgdl=np.maximum(1.5 * people[1].glucose_mgdl - 120, 41))
    findings = run(paper, people, papers_scenario=False)
    for table in findings.tables.values():
        assert not any("paper" in column for column in table.figures)
        averaged = table.figures.filter(like="averaged", axis=0).index  # They have no AR(2).
        assert np.isfinite(table.figures.drop(averaged).to_numpy(float)).all()
    findings.write(tmp_path / "out")


def test_an_experiment_that_fits_nobody_says_why(tmp_path):
    experiment = Experiment("hbj", write_csv(tmp_path, person(days=2)), None, 0)
    with pytest.raises(InputError, match="p1: this experiment needs 7 days"):
        experiment.study(lambda done, total: None)
