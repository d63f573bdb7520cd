"""The days and people on which a champion and a challenger are compared."""

from dataclasses import replace

import pandas as pd
import pytest

from glucast.tasks.champion.challenger import challenger
from glucast.tasks.champion.contest import hold_contest
from glucast.tasks.execution.stage import Stage
from glucast.workspace.params import load_params
from synthetic import person, with_better_sensor
from workspaces import run_stages

DAY_SLOTS = 288
HOUR_SLOTS = 12


def train(folder, people, *changes):
    return run_stages(folder, people, "families=[arx]", "search.trials=1", *changes)


def contest_between(old_workspace, new_workspace):
    """The verdict between the old workspace's best model and the new one's, on the new data."""
    params = load_params(new_workspace.params)
    with (
        challenger(old_workspace, load_params(old_workspace.params)) as champion,
        challenger(new_workspace, params) as new_model,
    ):
        stage = Stage(new_workspace, params, "", lambda completed, total: None)
        return hold_contest(stage, champion, new_model)


def rmse_of(rows):
    return ((rows["predicted_mgdl"] - rows["actual_mgdl"]) ** 2).mean() ** 0.5


def test_the_figures_are_those_of_the_challengers_test_days_and_drift_is_since_training(tmp_path):
    ann = with_better_sensor("ann", 0)
    old = train(tmp_path / "old", [ann.head(4 * DAY_SLOTS)], "horizons_min=[30]")
    new = train(tmp_path / "new", [ann], "horizons_min=[30]")
    verdict = contest_between(old, new)
    assert verdict.promoted

    rows = pd.read_parquet(new.forecasts).dropna()
    rows = rows[rows["origin"] >= rows["origin"].min() + pd.Timedelta(hours=1)]
    for figure, condition in {
        "challenger/rmse_mgdl": "model == 'arx'",
        "persistence/rmse_mgdl": "model == 'persistence'",
        "challenger/low_rmse_mgdl": "model == 'arx' and actual_mgdl < 80",
    }.items():
        assert verdict.figures[figure] == pytest.approx(rmse_of(rows.query(condition)))

    original_rmse_mgdl = pd.read_parquet(old.scores).query("model == 'arx'")["rmse_mgdl"].item()
    drift_pct = 100 * (verdict.figures["champion/rmse_mgdl"] / original_rmse_mgdl - 1)
    assert verdict.figures["drift/champion_pct"] == pytest.approx(drift_pct)


def test_a_challenger_loses_when_one_of_the_champions_people_was_skipped(tmp_path):
    ann, bob = with_better_sensor("ann", 0), person("bob", days=4)
    old = train(tmp_path / "old", [ann.head(4 * DAY_SLOTS), bob])
    new = train(tmp_path / "new", [ann, bob.head(50)])
    verdict = contest_between(old, new)
    assert verdict.figures["gain_pct"] > 0
    assert not verdict.promoted
    assert "no forecast for 1" in verdict.reason


def test_days_that_the_champion_was_fitted_on_are_left_out_even_under_a_new_name(tmp_path):
    """The champion learnt from 6 of 10 days. The challenger's test days are 4.2 to 7."""
    changes = "families=[persistence]", "horizons_min=[5]"
    recording = person("p1", days=10)
    old = train(tmp_path / "old", [recording], *changes)
    for name in ("p1", "renamed"):
        first_week = replace(recording.head(7 * DAY_SLOTS), subject=name)
        verdict = contest_between(old, train(tmp_path / name, [first_week], *changes))
        # Day 7, less an hour of warming up and the last origin, whose target lies beyond it.
        assert verdict.figures["targets"] == DAY_SLOTS - HOUR_SLOTS - 1
