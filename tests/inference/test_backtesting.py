import json
import sys
import time

import numpy as np
import pandas as pd
import pytest

from browser import chromium, page_text
from glucast.flows.forecasting import forecast
from glucast.models.families.pretrained import SHIPPED
from glucast.models.families.pretrained.overlap import daily_hashes
from glucast.models.interface.storage import read_model, write_model
from glucast.workspace import ResultFiles
from nightscout_site import iso
from synthetic import glucose_only, person, with_gaps, write_csv
from workspaces import command, glucast

VALUES = ["predicted_mgdl", "lower_mgdl", "upper_mgdl", "actual_mgdl"]


def backtest(folder, *arguments, exit_code=0):
    result = glucast("backtest", *arguments, "--out=out", cwd=folder, exit_code=exit_code)
    return ResultFiles(folder / "out"), result


def test_it_needs_no_workspace_and_agrees_with_a_live_forecast(tmp_path):
    ann = write_csv(tmp_path / "in", with_gaps(person("ann"), (1500, 30)))
    write_csv(tmp_path / "in", person("bob", days=1, step_min=15))
    write_csv(tmp_path / "in", glucose_only(range(100, 115), "brief"))
    files, result = backtest(tmp_path, "in", "--days", "2")
    assert "brief was skipped" in result.stderr
    assert "mean over 2 people" in result.stdout
    assert "too few nights" in result.stdout
    assert "AUC" not in result.stdout
    assert sorted(path.name for path in tmp_path.iterdir()) == ["in", "out"]

    table = pd.read_parquet(files.forecasts).query("model == 'pretrained'")
    counts = table.query("horizon_min == 30").groupby("subject").size()
    assert counts.to_dict() == {"ann": 2 * 288, "bob": 96}  # All of the shorter record.
    (live,) = forecast(ann, tmp_path, at="2024-03-06T12:00")
    rows = table[(table["subject"] == "ann") & (table["origin"] == "2024-03-06T12:00")]
    np.testing.assert_allclose(live.table[VALUES], rows[VALUES])
    scores = pd.read_parquet(files.scores).query("subject == 'ann'")
    assert set(scores["targets"]) == {2 * 288 - 12 - 30}


@pytest.mark.slow
def test_its_report_opens_in_a_browser_with_no_error(tmp_path):
    files, _ = backtest(tmp_path, write_csv(tmp_path, person(days=2)), "--days=1")
    with chromium() as browser:
        browser.get(files.report.as_uri())
        assert "pretrained had" in page_text(browser)
        assert "validation" not in page_text(browser)
        assert browser.get_log("browser") == []


def test_a_stray_low_a_month_after_the_rest_is_not_scored_as_the_last_days(tmp_path):
    path = write_csv(tmp_path, person(days=2))
    path.write_text(path.read_text() + "2024-04-05T00:00:00,60,,,,\n")
    assert "needs over 60 min of readings" in backtest(tmp_path, path, exit_code=2)[1].stderr


def test_a_workspaces_model_is_judged_only_on_days_that_it_was_not_fitted_on(
    trained_workspace, tmp_path
):
    files, result = backtest(
        tmp_path, trained_workspace.raw, "--model=gbm", "--workdir", trained_workspace.root
    )
    assert "gbm was fitted on all but the last 2.4 days" in result.stderr
    backtested, in_pipeline = (
        pd.read_parquet(path).query("model == 'gbm'").reset_index(drop=True)
        for path in (files.forecasts, trained_workspace.forecasts)
    )
    pd.testing.assert_frame_equal(backtested, in_pipeline)


def test_its_training_days_are_known_under_another_name(trained_workspace, tmp_path):
    (tmp_path / "out").mkdir()
    write_csv(tmp_path / "in", person("renamed"))
    write_csv(tmp_path / "in", person("early", seed=1).head(900))
    files, result = backtest(tmp_path, "in", "--model=gbm", "--workdir", trained_workspace.root)
    assert "renamed: gbm was fitted on all but the last 2.4 days" in result.stderr
    assert "early was skipped: gbm was fitted on nearly all" in result.stderr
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
    files, result = backtest(tmp_path, write_csv(tmp_path, person(days=1)), *arguments, exit_code=2)
    assert message in result.stderr
    assert not files.root.exists()


def test_people_whom_the_model_was_trained_on_are_named(shared, tmp_path):
    files, result = backtest(tmp_path, shared / "studies/hupa-ucm/HUPA0003P.csv")
    assert json.loads(files.best.read_text())["pretrained_on"] == ["HUPA0003P"]
    for text in (result.stdout, files.report.read_text()):
        assert "trained on 1 of these people (HUPA0003P)" in " ".join(text.split())


def test_people_whom_a_users_own_weights_were_trained_on_are_named(tmp_path):
    family, settings, state = read_model(SHIPPED)
    state["trace_hashes"] = daily_hashes(person("ann", days=2))
    write_model(tmp_path / "weights.npz", family, settings, state)
    (tmp_path / "params.yaml").write_text("models: {pretrained: {weights: weights.npz}}")
    write_csv(tmp_path / "in", person("renamed", days=2))
    write_csv(tmp_path / "in", person("stranger", days=2, seed=1))
    files, result = backtest(tmp_path, "in", "--days=1")
    assert json.loads(files.best.read_text())["pretrained_on"] == ["renamed"]
    for text in (result.stdout, files.report.read_text()):
        assert "trained on 1 of these people (renamed)" in " ".join(text.split())


def errors_from_the_files(export, forecasts, horizon_min):
    """RMSE, persistence's RMSE and coverage over the last day but its first hour, by pandas."""
    glucose = pd.read_csv(export, parse_dates=["time"], index_col="time")["glucose_mgdl"]
    truth = glucose[glucose.index > glucose.index[-1] - pd.Timedelta(hours=23)].dropna()
    origins = truth.index - pd.Timedelta(minutes=horizon_min)
    rows = forecasts.query("subject == @export.stem and horizon_min == @horizon_min")
    rows = rows.set_index("origin").loc[origins].set_axis(truth.index)
    held = glucose.ffill()[origins].to_numpy()
    return (
        np.sqrt(np.mean((rows["predicted_mgdl"] - truth) ** 2)),
        np.sqrt(np.mean((held - truth) ** 2)),
        truth.between(rows["lower_mgdl"], rows["upper_mgdl"]).mean(),
    )


def test_its_figures_can_be_recomputed_from_the_exports_and_its_forecasts(tmp_path):
    exports = [
        write_csv(tmp_path / "in", with_gaps(person("ann", days=2), (400, 9))),
        write_csv(tmp_path / "in", person("bob", days=2, step_min=15, seed=1)),
    ]
    files, _ = backtest(tmp_path, "in", "--days=1")
    forecasts = pd.read_parquet(files.forecasts).query("model == 'pretrained'")
    metrics = json.loads(files.metrics.read_text())["pretrained"]
    for horizon_min in (15, 30, 60, 120):
        by_person = [errors_from_the_files(export, forecasts, horizon_min) for export in exports]
        rmse, persistence_rmse, coverage = np.mean(by_person, axis=0)
        assert metrics[f"h{horizon_min}"]["rmse_ratio"] == pytest.approx(rmse / persistence_rmse)
        assert metrics[f"h{horizon_min}"]["coverage_pct"] == pytest.approx(100 * coverage)


def test_its_alarms_rule_and_nights_are_scored_as_worked_out_by_hand(tmp_path):
    """Any threshold warns early of the slow low in the first night, and none of the sudden one."""
    glucose = np.resize([120.0, 121.0], 3 * 288)
    slow_low = [*range(120, 70, -2), 72, 71, 71, 70, *[60, 61] * 4, *range(75, 120, 8)]
    glucose[300 : 300 + len(slow_low)] = slow_low
    glucose[720:726] = [62, 60, 61, 60, 61, 63]
    files, _ = backtest(tmp_path, write_csv(tmp_path, glucose_only(glucose)))
    scores = json.loads(files.alarm_scores.read_text())
    threshold = scores["scores"]["threshold"]["low"]
    assert (threshold["caught_pct"], threshold["timely_pct"]) == (50, 50)
    assert (threshold["rule_caught_pct"], threshold["rule_timely_pct"]) == (50, 50)
    first_night, second_night = pd.read_parquet(files.nights)["probability"][:2]
    assert scores["nights"]["nights"] == 2
    assert scores["nights"]["brier"] == pytest.approx(
        ((1 - first_night) ** 2 + second_night**2) / 2
    )


@pytest.mark.slow
def test_its_figures_are_the_referees_at_every_horizon(shared, tmp_path):
    cohort, horizons = shared / "cohorts/uom15", [15, 30, 60, 120]
    files, _ = backtest(tmp_path, cohort)
    referee = [sys.executable, shared / "referee.py", cohort, "--json", "--horizons", *horizons]
    by_referee = json.loads(command(*referee, "--forecasts", files.forecasts, cwd=tmp_path).stdout)
    ours = json.loads(files.metrics.read_text())
    for name, figures in by_referee["forecasts"].items():
        for horizon in horizons:
            scores = ours[name][f"h{horizon}"]
            assert scores["rmse_ratio"] == pytest.approx(figures[f"ratio{horizon}"])
            assert scores["coverage_pct"] == pytest.approx(100 * figures[f"cover{horizon}"])


@pytest.mark.slow
def test_its_alarms_rule_and_nights_are_scored_as_the_referee_does(shared, tmp_path):
    cohort = shared / "cohorts/uom5"
    files, _ = backtest(tmp_path, cohort)
    referee = [sys.executable, shared / "referee.py", cohort, "--json", "--nights", files.nights]
    by_referee = json.loads(command(*referee, "--alarms", files.alarms, cwd=tmp_path).stdout)
    ours = json.loads(files.alarm_scores.read_text())
    for policy, figures in by_referee["alarms"].items():
        scores = ours["scores"][policy]["low"]
        for key, referee_key in (("caught", "recall"), ("timely", "timely")):
            assert scores[f"{key}_pct"] == pytest.approx(100 * figures[referee_key])
            assert scores[f"rule_{key}_pct"] == pytest.approx(100 * figures[f"rule_{referee_key}"])
    for key in ("nights", "brier", "auc", "bedtime_glucose_auc"):
        assert ours["nights"][key] == pytest.approx(by_referee["nights"]["risk"][key])
    for band in (band for band in ours["reliability"] if band["readings"] > 200):
        assert band["happened_pct"] == pytest.approx(band["chance_pct"], abs=10)


def test_a_sites_own_forecasts_are_scored_from_the_same_origins(site, tmp_path):
    """Loop's are always 7 too high. oref's repeat the reading, and their level tail is cut off."""
    now = int(time.time()) // 300 * 300 - 300
    values = person(days=1).glucose_mgdl.round().tolist()
    site.add_readings(now, values)
    for slot in range(100, 250):
        at = now - 300 * (287 - slot)
        loop = {"startDate": iso(at), "values": [mgdl + 7 for mgdl in values[slot : slot + 30]]}
        curves = {"IOB": [values[slot]] * 13, "ZT": [values[slot]] * (7 if slot % 3 else 13)}
        oref = {"timestamp": iso(at + 40), "predBGs": curves}
        parts = {"loop": {"predicted": loop}, "openaps": {"suggested": oref}}
        site.collections["devicestatus"].append({"created_at": iso(at + 50), **parts})
    files, result = backtest(tmp_path, site.url)
    assert "no further automatic dose" in " ".join(result.stdout.split())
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
    (by_loop,) = forecast(path, tmp_path, model="loop", at="2024-03-04T13:30")
    change = by_loop.table["predicted_mgdl"] - by_loop.recording.glucose_mgdl[-1]
    np.testing.assert_allclose(by_loop.effects.sum(axis=1), change)
    without_insulin = write_csv(tmp_path / "in", glucose_only(person().glucose_mgdl, "bob"))
    result = glucast("forecast", without_insulin, "--model=loop", cwd=tmp_path)
    assert "correction" in result.stdout
    assert "only momentum" in result.stderr
