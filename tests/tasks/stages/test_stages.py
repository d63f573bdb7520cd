"""The stages from ingest to evaluate, run without the tools around them."""

import json
import sys
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from glucast.errors import InputError
from glucast.models import FAMILIES, load
from glucast.models.checks import with_other_future
from glucast.models.families.arx import Arx
from glucast.workspace import Workspace
from glucast.workspace.store import read_person, read_record, write_windows
from synthetic import glucose_only, person, with_gaps, write_csv
from workspaces import ALL_POLICIES, command, family_metrics, learnt, rerun, run_stages

ONLY_ARX = "families=[arx]"
VALIDATION_START, TEST_START = 778, 1037  # Of six days at 5 min.


def trials(workspace, name="arx"):
    return read_record(workspace.searches / name / "studies.json")["studies"][0]["trials"]


def test_no_search_or_model_depends_on_the_test_period(tmp_path):
    recording = with_gaps(person(), (400, 9), (TEST_START - 2, 3))
    one = run_stages(tmp_path / "one", [recording], ALL_POLICIES)
    other = run_stages(
        tmp_path / "other", [with_other_future(recording, TEST_START - 1)], ALL_POLICIES
    )
    assert read_person(one, "p1").split.test_start == TEST_START
    for name in FAMILIES:
        assert len(learnt(one.family(name).search)) == 2
        assert len(learnt(one.family(name).models)) == (3 if name == "ensemble" else 2)
        assert learnt(one.family(name).search) == learnt(other.family(name).search)
        assert learnt(one.family(name).models) == learnt(other.family(name).models)
    assert len(learnt(one.policies)) == 3
    assert learnt(one.policies) == learnt(other.policies)
    assert one.best.read_text() == other.best.read_text()
    assert one.metrics.read_text() != other.metrics.read_text()


def test_trials_are_fitted_before_the_validation_period_and_scored_within_it(tmp_path, monkeypatch):
    fitted, scored, fit, forecast = [], [], Arx.fit_person, Arx.forecast_person
    monkeypatch.setattr(Arx, "fit_person", lambda *a: fitted.append(a[1]) or fit(*a))
    monkeypatch.setattr(Arx, "forecast_person", lambda *a: scored.append(a[3]) or forecast(*a))
    recording = with_gaps(person(), (400, 9), (VALIDATION_START - 1, 2))
    for name, data in enumerate([recording, with_other_future(recording, VALIDATION_START - 1)]):
        run_stages(tmp_path / str(name), [data], ONLY_ARX, "search.trials=1")
    trial, final, other_trial, _ = fitted
    assert (len(trial.recording), len(final.recording)) == (VALIDATION_START, TEST_START)
    np.testing.assert_array_equal(trial.recording.glucose_mgdl, other_trial.recording.glucose_mgdl)
    assert 0 <= scored[0].min() - VALIDATION_START < 3
    assert scored[0].max() < TEST_START == np.concatenate(scored[1 : len(scored) // 2]).min()


def test_every_model_forecasts_every_test_origin_and_filled_values_are_not_scored(tmp_path):
    recording = with_gaps(person(), (1200, 2), (1400, 80))
    workspace = run_stages(tmp_path, [recording], ONLY_ARX)
    forecasts = pd.read_parquet(workspace.forecasts)
    groups = forecasts.groupby(["model", "horizon_min"])
    assert list(groups.groups) == [(m, h) for m in ("arx", "persistence") for h in (15, 30, 45, 60)]
    readings = pd.Series(recording.glucose_mgdl, recording.local_times)
    for (_, horizon), rows in groups:
        np.testing.assert_array_equal(rows["origin"], recording.local_times[TEST_START:])
        targets = rows["origin"] + pd.Timedelta(minutes=horizon)
        np.testing.assert_array_equal(rows["actual_mgdl"], readings.reindex(targets))
    scores = pd.read_parquet(workspace.scores)
    assert set(scores["targets"]) == {1728 - TEST_START - 12 - 82}
    assert not scores.loc[scores["model"] == "persistence", "time_gain_min"].any()


def test_later_stages_use_the_stored_windows(tmp_path):
    workspace = run_stages(tmp_path, [person()], ONLY_ARX, "search.trials=1")
    stored, before = read_person(workspace, "p1"), trials(workspace)
    fewer = replace(stored.final, origins=stored.final.origins[:200])
    edited = replace(stored, final=fewer, validation_origins=stored.validation_origins[:9])
    write_windows(workspace.windows, edited)
    rerun(workspace, "search@arx", "train@arx")
    assert trials(workspace) != before
    np.testing.assert_allclose(
        load(workspace.models / "arx/p1.npz").forecast(person(), [1500], [30]),
        Arx().fit([fewer]).forecast(person(), [1500], [30]),
    )


def test_a_search_spends_its_budget_by_its_seed_and_the_best_trial_is_trained(tmp_path):
    first, again, other = (
        run_stages(tmp_path / str(number), [person()], ONLY_ARX, "search.trials=7", f"seed={seed}")
        for number, seed in enumerate([0, 0, 1])
    )
    assert len(trials(first)) == 7
    assert trials(first) == trials(again) != trials(other)
    best = min(trials(first), key=lambda trial: trial["rmse_mgdl"])
    assert load(first.models / "arx/p1.npz").model_dump() == best["settings"]


def test_a_search_stops_at_the_target(tmp_path):
    workspace = run_stages(tmp_path, [person()], ONLY_ARX, "search.target_rmse_mgdl=500")
    assert len(trials(workspace)) == 1


def test_a_diverging_trial_is_recorded_and_the_study_goes_on(tmp_path, monkeypatch):
    healthy = Arx.forecast_person

    def diverge_by_default(self, *arguments):
        return healthy(self, *arguments) * (np.inf if self.penalty == 100 else 1)

    monkeypatch.setattr(Arx, "forecast_person", diverge_by_default)
    workspace = run_stages(tmp_path, [person()], ONLY_ARX)
    assert [trial["rmse_mgdl"] is None for trial in trials(workspace)] == [True, False, False]
    assert "diverged" in trials(workspace)[0]["failure"]
    assert "arx" in family_metrics(workspace)


@pytest.mark.parametrize(
    ("method", "fails", "stage"),
    [
        ("fit_person", lambda windows, seed: windows.recording.subject == "b", "train"),
        (
            "forecast_person",
            lambda f, r, o, s: r.subject == "b" and len(r) > TEST_START,
            "forecast",
        ),
    ],
)
def test_one_failure_loses_no_other_result(tmp_path, monkeypatch, method, fails, stage):
    healthy = getattr(Arx, method)

    def broken(self, *arguments):
        if fails(*arguments):
            raise np.linalg.LinAlgError("singular")
        return healthy(self, *arguments)

    monkeypatch.setattr(Arx, method, broken)
    workspace = run_stages(tmp_path, [person("a"), person("b", seed=1)], "families=[arx,kalman]")
    (failure,) = read_record(workspace.failures)["failures"]
    assert (failure["model"], failure["subject"], failure["stage"]) == ("arx", "b", stage)
    assert "singular" in failure["reason"]
    metrics = family_metrics(workspace)
    assert [metrics[name]["h30"]["people"] for name in ("arx", "kalman")] == [1, 2]
    rmse = pd.read_parquet(workspace.scores).set_index(["subject", "horizon_min", "model"])[
        "rmse_mgdl"
    ]
    ratio = rmse["a", 30, "arx"] / rmse["a", 30, "persistence"]
    assert metrics["arx"]["h30"]["rmse_ratio"] == pytest.approx(ratio)


def test_someone_with_too_little_data_is_skipped_with_the_reason(tmp_path):
    people = [person("long"), glucose_only(np.full(100, 99), "short"), glucose_only([99], "one")]
    report = read_record(run_stages(tmp_path, people, ONLY_ARX).ingest_report)
    assert list(report["people"]) == ["long"]
    assert report["skipped"]["short"] == "the training period has 3.8 h of readings, and needs 12 h"
    assert "one" in report["skipped"]


def test_a_horizon_between_readings_is_refused(tmp_path):
    with pytest.raises(InputError, match="horizons_min has 20, but p1's sensor reads every 15 min"):
        run_stages(tmp_path, [person(step_min=15)], "horizons_min=[20]")


def test_a_subjects_name_is_never_a_path(tmp_path):
    table = pd.read_csv(write_csv(tmp_path, person()))
    names = ["../../x", "adult#001", "n" * 300]
    workspace = Workspace(tmp_path / "work")
    workspace.raw.mkdir(parents=True)
    pd.concat(table.assign(subject=n) for n in names).to_csv(workspace.raw / "all.csv", index=False)
    run_stages(workspace.root, [], ONLY_ARX)
    assert sorted(pd.read_parquet(workspace.forecasts)["subject"].unique()) == names
    assert len(list((workspace.models / "arx").glob("*.npz"))) == 3


@pytest.mark.parametrize("offsets", [["+02:00"], ["+02:00", "-05:00", ""]])
def test_times_are_written_with_the_offsets_that_they_came_with(tmp_path, offsets):
    for number, offset in enumerate(offsets):
        path = write_csv(Workspace(tmp_path).raw, person(str(number)))
        table = pd.read_csv(path)
        table.assign(time=table["time"] + offset).to_csv(path, index=False)
    forecasts = pd.read_parquet(run_stages(tmp_path, [], ONLY_ARX).forecasts)
    last = forecasts.groupby("subject")["origin"].last()
    written = [pd.Timestamp(time).isoformat() for time in last]
    assert written == [f"2024-03-06T23:55:00{offset}" for offset in offsets]


@pytest.mark.parametrize("cohort", ["uom5", "uom15"])
def test_our_errors_and_event_scores_equal_the_referees(tmp_path, shared, cohort):
    workspace, folder = Workspace(tmp_path), shared / "cohorts" / cohort
    workspace.raw.parent.mkdir()
    workspace.raw.symlink_to(folder)
    run_stages(tmp_path, [], ONLY_ARX, "search.trials=1", "alarms.policies=[threshold,trend]")
    referee = [sys.executable, shared / "referee.py", folder, "--json"]
    verdict = command(
        *referee, "--forecasts", workspace.forecasts, "--alarms", workspace.alarms, cwd=tmp_path
    ).stdout
    ours = family_metrics(workspace)
    assert set(ours) == {"arx", "persistence"}
    for name, figures in json.loads(verdict)["forecasts"].items():
        for horizon in (30, 60):
            own = ours[name][f"h{horizon}"]
            theirs = [figures[f"{key}{horizon}"] for key in ("rmse", "mae", "ratio", "width")]
            keys = ("rmse_mgdl", "mae_mgdl", "rmse_ratio", "width_mgdl")
            assert [own[key] for key in keys] == pytest.approx(theirs, rel=1e-9)
            assert own["coverage_pct"] == pytest.approx(100 * figures[f"cover{horizon}"])
            assert 87 <= own["coverage_pct"] <= 93
    alarms = json.loads(workspace.metrics.read_text())["alarms"]
    assert set(alarms) == {"threshold", "trend"}
    for name, figures in json.loads(verdict)["alarms"].items():
        figures |= {
            "caught_pct": 100 * figures["recall"],
            "precision_pct": 100 * figures["precision"],
        }
        for key in ("events", "caught_pct", "precision_pct", "false_per_day", "median_lead_min"):
            assert alarms[name]["low"][key] == pytest.approx(figures[key])


def test_the_curves_pass_through_the_engines_own_scores(trained):
    curves = pd.read_parquet(trained.alarm_curves).set_index(["model", "event", "shift"])
    alarms = json.loads(trained.metrics.read_text())["alarms"]
    assert len(alarms) == 4
    for name, sides in alarms.items():
        for side, figures in sides.items():
            point = curves.loc[name, side, 0]
            assert (point["events"], point["false_per_day"]) == (
                figures["events"],
                figures["false_per_day"],
            )


def test_intervals_hold_at_every_horizon_when_the_sensors_noise_has_a_rhythm(tmp_path):
    """The simulated sensor draws an error every 15 minutes, the spacing of validation origins."""
    workspace = run_stages(tmp_path, [], "families=[arx]", "simulation.people=3")
    for by_horizon in family_metrics(workspace).values():
        assert min(figures["coverage_pct"] for figures in by_horizon.values()) >= 85
