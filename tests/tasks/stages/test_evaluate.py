"""The result tables and the metrics, against computations that share no code with them."""

import json
import sys

import numpy as np
import pandas as pd
import pytest

from glucast.workspace import Workspace
from synthetic import glucose_only, person, with_gaps
from workspaces import command, family_metrics, run_stages

ONLY_ARX = "families=[arx]"
ONE_TRIAL = "search.trials=1"
SLOTS, TEST_START = 1728, 1037  # In six days at 5 min.
WARM_UP_SLOTS = 12
PEOPLE = [with_gaps(person("p1"), (1200, 2), (1400, 80)), person("p2", seed=1)]
GAP_SLOTS = 82


@pytest.fixture(scope="module")
def workspace(tmp_path_factory):
    return run_stages(tmp_path_factory.mktemp("evaluated"), PEOPLE, ONLY_ARX, ONE_TRIAL)


def readings_of(recording):
    return pd.Series(recording.glucose_mgdl, recording.local_times)


def test_every_model_forecasts_every_test_origin_and_filled_values_are_not_scored(workspace):
    recording = PEOPLE[0]
    forecasts = pd.read_parquet(workspace.forecasts).query("subject == 'p1'")
    groups = forecasts.groupby(["model", "horizon_min"])
    assert list(groups.groups) == [
        (model, horizon) for model in ("arx", "persistence") for horizon in (15, 30, 45, 60)
    ]
    for (_, horizon_min), rows in groups:
        np.testing.assert_array_equal(rows["origin"], recording.local_times[TEST_START:])
        targets = rows["origin"] + pd.Timedelta(minutes=horizon_min)
        np.testing.assert_array_equal(rows["actual_mgdl"], readings_of(recording).reindex(targets))
    scores = pd.read_parquet(workspace.scores).query("subject == 'p1'")
    assert set(scores["targets"]) == {SLOTS - TEST_START - WARM_UP_SLOTS - GAP_SLOTS}
    assert not scores.loc[scores["model"] == "persistence", "time_gain_min"].any()


def measures_by_hand(forecasts, recording, horizon_min):
    """One person's measures, over every reading of the test period after its first hour."""
    readings = readings_of(recording)
    actual = readings.iloc[TEST_START + WARM_UP_SLOTS :].dropna()
    origins = actual.index - pd.Timedelta(minutes=horizon_min)
    rows = forecasts.query("subject == @recording.subject and horizon_min == @horizon_min")
    rows = rows.set_index("origin").reindex(origins).set_axis(actual.index)
    errors = rows["predicted_mgdl"] - actual
    persistence_errors = readings.ffill().reindex(origins).to_numpy() - actual
    return {
        "rmse_mgdl": np.sqrt(np.mean(errors**2)),
        "mae_mgdl": errors.abs().mean(),
        "width_mgdl": (rows["upper_mgdl"] - rows["lower_mgdl"]).mean(),
        "coverage_pct": 100 * actual.between(rows["lower_mgdl"], rows["upper_mgdl"]).mean(),
        "persistence_rmse_mgdl": np.sqrt(np.mean(persistence_errors**2)),
    }


@pytest.mark.parametrize("horizon_min", [30, 60])
def test_the_metrics_are_means_over_people_of_the_tables_errors(workspace, horizon_min):
    forecasts = pd.read_parquet(workspace.forecasts).query("model == 'arx'")
    people = [measures_by_hand(forecasts, recording, horizon_min) for recording in PEOPLE]
    expected = pd.DataFrame(people).mean().to_dict()
    expected["rmse_ratio"] = expected["rmse_mgdl"] / expected.pop("persistence_rmse_mgdl")
    measures = family_metrics(workspace)["arx"][f"h{horizon_min}"]
    assert {key: measures[key] for key in expected} == pytest.approx(expected)


def test_the_alarm_scores_count_caught_lows_missed_lows_and_false_alarms(tmp_path):
    glucose_mgdl = 140 + np.random.default_rng(0).normal(0, 0.5, SLOTS).round(1)
    fall_to_a_low = [*range(138, 60, -5), 60, 60, 60, 60]
    low_onset = 1100 + fall_to_a_low.index(68)
    glucose_mgdl[1100 : 1100 + len(fall_to_a_low)] = fall_to_a_low  # This low is caught.
    glucose_mgdl[1300:1304] = 60  # This one comes with no warning.
    glucose_mgdl[1500:1514] = range(138, 70, -5)  # This fall ends just short of a low.
    recording = glucose_only(glucose_mgdl)
    workspace = run_stages(
        tmp_path, [recording], "families=[persistence]", "alarms.policies=[trend]"
    )

    alarms = pd.read_parquet(workspace.alarms).query("kind == 'predicted_low'")
    lead_min = (recording.local_times[low_onset] - alarms["time"].min()) / pd.Timedelta(minutes=1)
    expected = {
        "events": 2,
        "caught_pct": 50,
        "precision_pct": 50,
        "false_per_day": 288 / (SLOTS - TEST_START),
        "median_lead_min": lead_min,
    }
    scores = json.loads(workspace.metrics.read_text())["alarms"]["trend"]["low"]
    assert {key: scores[key] for key in expected} == pytest.approx(expected)


@pytest.mark.slow
@pytest.mark.parametrize("cohort", ["uom5", "uom15"])
def test_our_errors_and_event_scores_equal_the_referees(tmp_path, shared, cohort):
    workspace, folder = Workspace(tmp_path), shared / "cohorts" / cohort
    workspace.raw.parent.mkdir()
    workspace.raw.symlink_to(folder)
    run_stages(tmp_path, [], ONLY_ARX, ONE_TRIAL, "alarms.policies=[threshold,trend]")
    tables = ["--forecasts", workspace.forecasts, "--alarms", workspace.alarms]
    result = command(sys.executable, shared / "referee.py", folder, "--json", *tables, cwd=tmp_path)
    referee = json.loads(result.stdout)

    metrics = family_metrics(workspace)
    assert set(metrics) == {"arx", "persistence"}
    for model, figures in referee["forecasts"].items():
        for horizon in (30, 60):
            expected = {
                "rmse_mgdl": figures[f"rmse{horizon}"],
                "mae_mgdl": figures[f"mae{horizon}"],
                "rmse_ratio": figures[f"ratio{horizon}"],
                "width_mgdl": figures[f"width{horizon}"],
                "coverage_pct": 100 * figures[f"cover{horizon}"],
            }
            measures = metrics[model][f"h{horizon}"]
            assert {key: measures[key] for key in expected} == pytest.approx(expected, rel=1e-9)
            assert 87 <= measures["coverage_pct"] <= 93

    alarms = json.loads(workspace.metrics.read_text())["alarms"]
    assert set(alarms) == {"threshold", "trend"}
    for policy, figures in referee["alarms"].items():
        expected = {key: figures[key] for key in ("events", "false_per_day", "median_lead_min")}
        expected["caught_pct"] = 100 * figures["recall"]
        expected["precision_pct"] = 100 * figures["precision"]
        assert {key: alarms[policy]["low"][key] for key in expected} == pytest.approx(expected)


def test_the_curves_pass_through_the_engines_own_scores(trained_workspace):
    curves = pd.read_parquet(trained_workspace.alarm_curves).set_index(["model", "event", "shift"])
    alarms = json.loads(trained_workspace.metrics.read_text())["alarms"]
    assert len(alarms) == 4
    for policy, scores_by_event in alarms.items():
        for event, scores in scores_by_event.items():
            point = curves.loc[policy, event, 0]
            assert point["events"] == scores["events"]
            assert point["false_per_day"] == scores["false_per_day"]


def test_intervals_hold_at_every_horizon_when_the_sensors_noise_has_a_rhythm(tmp_path):
    """The simulated sensor draws an error every 15 minutes, the spacing of validation origins."""
    workspace = run_stages(tmp_path, [], ONLY_ARX, ONE_TRIAL, "simulation.people=3")
    for by_horizon in family_metrics(workspace).values():
        assert min(measures["coverage_pct"] for measures in by_horizon.values()) >= 85
