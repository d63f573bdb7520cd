from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from glucast.models.interface.forecasts import Forecasts
from glucast.tasks.champion.challenger import challenger
from glucast.tasks.champion.contest import Entry, hold_contest, judge
from glucast.tasks.execution.stage import Stage
from glucast.tasks.stages.register import _reason_to_replace
from glucast.workspace.bundle import Bundle
from glucast.workspace.params import RetrainingSettings, load_params
from synthetic import glucose_only, person, with_better_sensor
from workspaces import run_stages

NO_HISTORY = SimpleNamespace(test_rmse_mgdl={})


def errors_of(champion, challenger, actual=(70, 150)):
    """Each rival's error at a low reading, and at a usual one."""
    errors = {"champion": champion, "challenger": challenger, "persistence": (30, 30)}
    recording = glucose_only([100, *actual], "ann")
    backtests = {
        name: Forecasts(recording, np.arange(2), np.array([5]), np.add(actual, own)[:, None])
        for name, own in errors.items()
    }
    return Entry.of(backtests)


@pytest.mark.parametrize(
    ("outcomes", "promoted", "reason"),
    [
        ([errors_of((10, 20), (10, 19))], True, "is no worse, but its gain is within the noise"),
        ([errors_of((10, 20), (11, 5))], False, "worse on lows"),
        ([errors_of((10, 20), (5, 25))], False, "not better"),
        ([errors_of((10, 20), (10, 20))], False, "not better"),
        ([errors_of((10, 20), (11, 5), actual=(90, 150))], True, "No reading was below 80"),
        ([errors_of((10, 20), (1, 1)), "unknown to the challenger"], False, "no forecast for 1"),
        ([errors_of((10, 20), (10, 21)), "unknown to the champion"], False, "not better"),
        (["no unseen reading", "unknown to the champion"], False, "no reading that neither"),
        (["unknown to the champion"], True, "can forecast for nobody"),
    ],
)
def test_only_a_better_challenger_that_is_no_worse_on_lows_wins(outcomes, promoted, reason):
    verdict = judge(outcomes, NO_HISTORY, RetrainingSettings())
    assert verdict.promoted == promoted
    assert reason in verdict.reason


@pytest.mark.parametrize(
    ("gains", "lead"),
    [
        ([2, 2.2, 1.8, 2.1] * 2, "is better"),
        ([2, -1.9, 1.5, -1.4] * 2, "is no worse, but its gain"),
    ],
)
def test_a_gain_is_called_better_only_if_its_interval_is_above_zero(gains, lead):
    people = [errors_of((10, 20), (10, 20 - gain)) for gain in gains]
    verdict = judge(people, NO_HISTORY, RetrainingSettings())
    assert verdict.promoted
    assert verdict.reason.startswith(f"the challenger {lead}")
    low, high = (verdict.figures[f"gain_{end}_mgdl"] for end in ("low", "high"))
    assert "RMSE at 5 min is" in verdict.reason
    assert f"(95% interval {low:.2f} to {high:.2f})" in verdict.reason


def test_a_gain_can_be_too_small():
    verdict = judge(
        [errors_of((10, 20), (10, 19))], NO_HISTORY, RetrainingSettings(least_gain_pct=5)
    )
    assert (verdict.promoted, "not better by 5%" in verdict.reason) == (False, True)


def contest(tmp_path, before, after, *changes):
    old, new = (
        run_stages(tmp_path / name, people, "families=[arx]", *changes)
        for name, people in (("old", before), ("new", after))
    )
    params = load_params(new.params)
    with challenger(old, load_params(old.params)) as champion, challenger(new, params) as best:
        stage = Stage(new, params, "", lambda done, total: None)
        return old, new, hold_contest(stage, Bundle(champion.folder), best)


def test_the_figures_are_those_of_the_challengers_test_days_and_drift_is_since_training(tmp_path):
    ann = with_better_sensor("ann", 0)
    old, new, verdict = contest(tmp_path, [ann.head(4 * 288)], [ann], "horizons_min=[30]")
    rows = pd.read_parquet(new.forecasts).dropna()
    rows = rows[rows["origin"] >= rows["origin"].min() + pd.Timedelta(hours=1)]
    rows = rows.assign(square=(rows["predicted_mgdl"] - rows["actual_mgdl"]) ** 2)
    figures, lows = verdict.figures, rows.query("model == 'arx' and actual_mgdl < 80")
    rmse = rows.groupby("model")["square"].mean() ** 0.5
    assert figures["challenger/rmse_mgdl"] == pytest.approx(rmse["arx"])
    assert figures["persistence/rmse_mgdl"] == pytest.approx(rmse["persistence"])
    assert figures["challenger/low_rmse_mgdl"] == pytest.approx(lows["square"].mean() ** 0.5)
    assert verdict.promoted

    then = pd.read_parquet(old.scores).query("model == 'arx'")["rmse_mgdl"].item()
    expected = 100 * (figures["champion/rmse_mgdl"] / then - 1)
    assert figures["drift/champion_pct"] == pytest.approx(expected)


def test_a_challenger_loses_when_one_of_the_champions_people_was_skipped(tmp_path):
    ann, bob = with_better_sensor("ann", 0), person("bob")
    *_, verdict = contest(tmp_path, [ann.head(4 * 288), bob], [ann, bob.head(50)])
    assert verdict.figures["gain_pct"] > 0
    assert (verdict.promoted, "no forecast for 1" in verdict.reason) == (False, True)


@pytest.mark.parametrize(
    ("fitted_on", "judged", "stays"),
    [("old", "old", False), ("old", "new", True), ("new", "new", False)],
)
def test_a_champion_of_other_people_stays_only_if_it_won_a_contest(fitted_on, judged, stays):
    card = SimpleNamespace(data_hash=fitted_on, files={"ann": ""}, demo=False)
    best = SimpleNamespace(data_hash="new", files={"bob": ""}, demo=False)
    current = SimpleNamespace(card=card, reason=None)
    assert (_reason_to_replace(current, best, judged) is None) == stays


@pytest.mark.parametrize("name", ["p1", "renamed"])
def test_days_that_the_champion_was_fitted_on_are_left_out(tmp_path, name):
    """The champion learnt from 6 of 10 days. The challenger's test days are 4.2 to 7."""
    whole = person(days=10)
    shorter = replace(whole.head(7 * 288), subject=name)
    *_, verdict = contest(
        tmp_path, [whole], [shorter], "families=[persistence]", "horizons_min=[5]"
    )
    assert verdict.figures["targets"] == 288 - 12 - 1
