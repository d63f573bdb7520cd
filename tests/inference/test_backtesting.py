import json
import sys
import time

import numpy as np
import pandas as pd
import pytest

from browser import chromium, page_text
from glucast.flows.forecasting import forecast
from glucast.workspace import ResultFiles
from nightscout_site import iso
from synthetic import glucose_only, person, with_gaps, write_csv
from workspaces import command

VALUES = ["predicted_mgdl", "lower_mgdl", "upper_mgdl", "actual_mgdl"]


def backtest(folder, *arguments, exit_code=0):
    done = command("glucast", "backtest", *arguments, "--out=out", cwd=folder, exit_code=exit_code)
    return ResultFiles(folder / "out"), done


def test_it_needs_no_workspace_and_agrees_with_a_live_forecast(tmp_path):
    ann = write_csv(tmp_path / "in", with_gaps(person("ann"), (1500, 30)))
    write_csv(tmp_path / "in", person("bob", days=1, step_min=15))
    write_csv(tmp_path / "in", glucose_only(range(100, 115), "brief"))
    files, done = backtest(tmp_path, "in", "--days", "2")
    assert "brief was skipped" in done.stderr
    assert "mean over 2 people" in done.stdout
    assert ("too few nights" in done.stdout, "AUC" in done.stdout) == (True, False)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["in", "out"]

    table = pd.read_parquet(files.forecasts).query("model == 'pretrained'")
    counts = table.query("horizon_min == 30").groupby("subject").size()
    assert counts.to_dict() == {"ann": 2 * 288, "bob": 96}  # All of the shorter record.
    (live,) = forecast(ann, tmp_path, at="2024-03-06T12:00")
    rows = table[(table["subject"] == "ann") & (table["origin"] == "2024-03-06T12:00")]
    np.testing.assert_allclose(live.table[VALUES], rows[VALUES])
    scores = pd.read_parquet(files.scores).query("subject == 'ann'")
    assert set(scores["targets"]) == {2 * 288 - 12 - 30}

    with chromium() as browser:
        browser.get(files.report.as_uri())
        assert "pretrained had" in page_text(browser)
        assert "validation" not in page_text(browser)
        assert browser.get_log("browser") == []


def test_a_stray_low_a_month_after_the_rest_is_not_scored_as_the_last_days(tmp_path):
    path = write_csv(tmp_path, person(days=2))
    path.write_text(path.read_text() + "2024-04-05T00:00:00,60,,,,\n")
    assert "needs over 60 min of readings" in backtest(tmp_path, path, exit_code=2)[1].stderr


def test_a_workspaces_model_is_judged_only_on_days_that_it_was_not_fitted_on(trained, tmp_path):
    files, done = backtest(tmp_path, trained.raw, "--model=gbm", "--workdir", trained.root)
    assert "gbm was fitted on all but the last 2.4 days" in done.stderr
    ours, theirs = (
        pd.read_parquet(own.forecasts).query("model == 'gbm'").reset_index(drop=True)
        for own in (files, trained)
    )
    pd.testing.assert_frame_equal(ours, theirs)


def test_its_training_days_are_known_under_another_name(trained, tmp_path):
    (tmp_path / "out").mkdir()
    write_csv(tmp_path / "in", person("renamed"))
    write_csv(tmp_path / "in", person("early", seed=1).head(900))
    files, done = backtest(tmp_path, "in", "--model=gbm", "--workdir", trained.root)
    assert "renamed: gbm was fitted on all but the last 2.4 days" in done.stderr
    assert "early was skipped: gbm was fitted on nearly all" in done.stderr
    assert pd.read_parquet(files.forecasts)["origin"].min() > pd.Timestamp("2024-03-04T12:00")
    assert (tmp_path / "out/.gitignore").read_text() == "*\n"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--days", "0"], "--days 0: must be more"),
        (["--days", "0.01"], "nobody has readings to score"),
        (["--model", "arx"], "has no arx model"),
        (["--model", "lstm"], "unknown family"),
    ],
)
def test_a_bad_request_writes_nothing(tmp_path, arguments, message):
    files, done = backtest(tmp_path, write_csv(tmp_path, person(days=1)), *arguments, exit_code=2)
    assert message in done.stderr
    assert not files.root.exists()


def test_people_whom_the_model_was_trained_on_are_named(shared, tmp_path):
    files, done = backtest(tmp_path, shared / "studies/hupa-ucm/HUPA0003P.csv")
    assert json.loads(files.best.read_text())["pretrained_on"] == ["HUPA0003P"]
    for text in (done.stdout, files.report.read_text()):
        assert "trained on 1 of these people (HUPA0003P)" in " ".join(text.split())


def test_its_figures_are_the_referees_at_every_horizon(shared, tmp_path):
    cohort, horizons = shared / "cohorts/uom15", [15, 30, 60, 120]
    files, _ = backtest(tmp_path, cohort)
    referee = [sys.executable, shared / "referee.py", cohort, "--json", "--horizons", *horizons]
    verdict = json.loads(command(*referee, "--forecasts", files.forecasts, cwd=tmp_path).stdout)
    ours = json.loads(files.metrics.read_text())
    for name, figures in verdict["forecasts"].items():
        for horizon in horizons:
            own = ours[name][f"h{horizon}"]
            assert own["rmse_ratio"] == pytest.approx(figures[f"ratio{horizon}"])
            assert own["coverage_pct"] == pytest.approx(100 * figures[f"cover{horizon}"])


def test_its_alarms_rule_and_nights_are_scored_as_the_referee_does(shared, tmp_path):
    cohort = shared / "cohorts/uom5"
    files, _ = backtest(tmp_path, cohort)
    referee = [sys.executable, shared / "referee.py", cohort, "--json", "--nights", files.nights]
    verdict = json.loads(command(*referee, "--alarms", files.alarms, cwd=tmp_path).stdout)
    ours = json.loads(files.alarm_scores.read_text())
    for policy, figures in verdict["alarms"].items():
        own = ours["scores"][policy]["low"]
        for key, theirs in (("caught", "recall"), ("timely", "timely")):
            assert own[f"{key}_pct"] == pytest.approx(100 * figures[theirs])
            assert own[f"rule_{key}_pct"] == pytest.approx(100 * figures[f"rule_{theirs}"])
    for key in ("nights", "brier", "auc", "bedtime_glucose_auc"):
        assert ours["nights"][key] == pytest.approx(verdict["nights"]["risk"][key])
    for band in (band for band in ours["reliability"] if band["readings"] > 200):
        assert band["happened_pct"] == pytest.approx(band["chance_pct"], abs=10)


def test_a_sites_own_forecasts_are_scored_from_the_same_origins(site, tmp_path):
    """Loop's are always 7 too high. oref's repeat the reading, and their level tail is cut off."""
    now = int(time.time()) // 300 * 300 - 300
    values = person(days=1).glucose_mgdl.round().tolist()
    site.add_readings(now, values)
    for slot in range(100, 250):
        at = now - 300 * (287 - slot)
        loop = {"startDate": iso(at), "values": [own + 7 for own in values[slot : slot + 30]]}
        curves = {"IOB": [values[slot]] * 13, "ZT": [values[slot]] * (7 if slot % 3 else 13)}
        oref = {"timestamp": iso(at + 40), "predBGs": curves}
        parts = {"loop": {"predicted": loop}, "openaps": {"suggested": oref}}
        site.collections["devicestatus"].append({"created_at": iso(at + 50), **parts})
    files, done = backtest(tmp_path, site.url)
    assert "no further automatic dose" in " ".join(done.stdout.split())
    rows = pd.DataFrame(json.loads(files.apps.read_text())["scores"])
    loop, oref, zero_temp = (row for _, row in rows.query("horizon_min == 30").iterrows())
    (uncut,) = rows.query("horizon_min == 60 and curve == 'oref ZT'").to_dict("records")
    assert (zero_temp["targets"], uncut["targets"]) == (150, 50)
    assert uncut["app_rmse_mgdl"] == uncut["persistence_rmse_mgdl"]
    assert (loop["targets"], loop["app_rmse_mgdl"]) == (150, 7)
    assert oref["app_rmse_mgdl"] == oref["persistence_rmse_mgdl"] > oref["ours_rmse_mgdl"]
    assert "oref IOB" in files.report.read_text()


def test_loop_needs_no_workspace_and_its_parts_add_up(tmp_path):
    path = write_csv(tmp_path / "in", person("ann"))
    files, _ = backtest(tmp_path, path, "--model=loop", "--days=2")
    assert json.loads(files.metrics.read_text())["loop"]["h30"]["targets"] == 2 * 288 - 12
    (own,) = forecast(path, tmp_path, model="loop", at="2024-03-04T13:30")
    change = own.table["predicted_mgdl"] - own.recording.glucose_mgdl[-1]
    np.testing.assert_allclose(own.effects.sum(axis=1), change)
    bare = write_csv(tmp_path / "in", glucose_only(person().glucose_mgdl, "bob"))
    done = command("glucast", "forecast", bare, "--model=loop", cwd=tmp_path)
    assert ("correction" in done.stdout, "only momentum" in done.stderr) == (True, True)
