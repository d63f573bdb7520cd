import json
import re
import shutil
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from browser import choose, drawn, find, rows, text, visible
from glucast.models.families.arx import Arx
from glucast.report import charts
from glucast.report.colors import line_colors
from glucast.scoring import clarke_zones, parkes_zones
from glucast.scoring.grids import dts_zones
from glucast.workspace import Workspace
from glucast.workspace.store import read_record
from synthetic import glucose_only, person, with_gaps, write_csv
from workspaces import command, family_metrics, rerun, run_stages

HOSTILE = "<img src=x onerror=alert(1)>"


def test_it_opens_with_the_answer_and_draws_every_chart(page, workspace):
    best, metrics = read_record(workspace.best)["best"], family_metrics(workspace)
    gain, baseline = 100 * (1 - metrics[best]["h30"]["rmse_ratio"]), metrics["persistence"]["h30"]
    answer = text(page, "answer")
    assert answer.startswith(f"The best model is {best}: {gain:.0f}% less error")
    assert "{rmse_gap_low_mgdl:.1f} to {rmse_gap_high_mgdl:.1f} mg/dL".format(**baseline) in answer
    shapes = page.execute_script(
        "return [...document.querySelectorAll('.chart')]"
        ".map((chart) => chart.querySelectorAll('.trace path').length)"
    )
    assert len(shapes) == 13  # These people have no lows to trade false alarms for.
    assert min(shapes) > 0
    assert workspace.report.stat().st_size < 7e6


def test_mmol_converts_tables_and_charts(page, workspace):
    rmse = family_metrics(workspace)["arx"]["h30"]["rmse_mgdl"]
    assert f"arx {rmse:.2f}" in text(page, "leaderboard")
    choose(page, "unit", "mmol/L")
    assert f"arx {rmse / 18.01559:.3f}" in text(page, "leaderboard")
    assert drawn(page, "errors")["arx"]["y"][1] == pytest.approx(rmse / 18.01559, abs=1e-3)
    assert "mg/dL" not in text(page, "answer") + text(page, "traces") + text(page, "grids")


def test_a_trace_puts_forecasts_at_their_targets_with_meals_doses_and_alarms(page, workspace):
    choose(page, "person", "p2")
    choose(page, "horizon", "60 min")
    traces = drawn(page, "trace")

    def series(name):
        return pd.Series(traces[name]["y"], pd.to_datetime(traces[name]["x"]), dtype=float)

    best = read_record(workspace.best)["best"]
    forecasts = pd.read_parquet(workspace.forecasts).query("subject == 'p2' and horizon_min == 60")
    forecasts = forecasts[forecasts["model"] == best].dropna()
    targets = forecasts["origin"] + pd.Timedelta(hours=1)
    for name, column in (
        ("60-min forecast", "predicted"),
        ("lower", "lower"),
        ("reading", "actual"),
    ):
        np.testing.assert_allclose(series(name)[targets], forecasts[f"{column}_mgdl"], atol=0.5)
    raw = pd.read_csv(workspace.raw / "p2.csv", index_col="time", parse_dates=True)
    for name, column in (("meal", "carbs_g"), ("bolus", "bolus_u")):
        assert series(name).to_dict() == raw[column][forecasts["origin"].min() :].dropna().to_dict()
    alarms = pd.read_parquet(workspace.alarms).query("subject == 'p2' and model == 'risk'")
    for name, kind in (("high warning", "predicted_high"), ("measured high", "high")):
        raised = alarms.loc[alarms["kind"] == kind, "time"]
        assert series(name).index.tolist() == raised.tolist() != []


def test_a_link_leads_to_the_largest_miss_and_a_button_steps_on(page, workspace):
    best = read_record(workspace.best)["best"]
    forecasts = pd.read_parquet(workspace.forecasts).query(
        f"model == '{best}' and horizon_min == 30"
    )
    forecasts = forecasts[
        forecasts["origin"] >= forecasts["origin"].min() + pd.Timedelta(minutes=30)
    ]
    worst = forecasts.loc[(forecasts["predicted_mgdl"] - forecasts["actual_mgdl"]).abs().idxmax()]
    choose(page, "person", worst.subject)
    find(page, ".misses a").click()
    assert f"At {worst.origin:%H:%M}" in (said := text(page, "said"))
    assert f"was {worst.predicted_mgdl:.0f} mg/dL" in said
    page.find_element("id", "later").click()
    assert f"At {worst.origin + pd.Timedelta(minutes=5):%H:%M}" in text(page, "said")
    night = forecasts[forecasts["origin"].dt.hour < 6].dropna()
    rmse = np.sqrt(((night["predicted_mgdl"] - night["actual_mgdl"]) ** 2).mean())
    assert f"06:00 {rmse:.1f}" in text(page, "situations")


def test_a_forecast_from_an_old_reading_or_in_a_low_has_a_remark(browser, tmp_path):
    recording = person(days=2)
    glucose = recording.glucose_mgdl.copy()
    glucose[100:112] = np.resize([45, 46], 12)
    path = write_csv(tmp_path, with_gaps(replace(recording, glucose_mgdl=glucose), (200, 240)))
    command("glucast", "backtest", path, "--out=out", cwd=tmp_path)
    browser.get((tmp_path / "out/report.html").as_uri())

    def remarks_at(slot):
        browser.execute_script(f"stepTo({slot})")
        return text(browser, "remarks")

    assert remarks_at(60) == ""
    assert remarks_at(110).startswith("Glucose is low. The forecast assumes")
    assert remarks_at(201) == "The last reading was 10 minutes old."
    assert remarks_at(199 + 18 * 12).startswith("The last reading was 18 hours old. That is a lost")
    assert set(drawn(browser, "trace")["30-min forecast"]["y"][203:440]) == {None}
    outline = drawn(browser, "trace")["90% interval"]["y"]
    assert outline.count(None) == 2  # A closed shape on each side of the gap.


def test_the_summary_is_of_the_whole_record(page, workspace):
    raw = pd.read_csv(workspace.raw / "p1.csv", index_col="time", parse_dates=True)["glucose_mgdl"]
    noon = raw.between_time("11:30", "12:29").median()
    assert drawn(page, "profile")["median"]["y"][24] == pytest.approx(noon, abs=0.5)
    assert f"{3.31 + 0.02392 * raw.mean():.1f}%" in text(page, "summary")
    assert "too few" in text(page, "summary")


@pytest.mark.parametrize(
    ("grid", "zones"), [("CLARKE", clarke_zones), ("PARKES", parkes_zones), ("DTS", dts_zones)]
)
def test_each_letter_on_a_grid_stands_in_its_zone(page, grid, zones):
    letters, actual, predicted = zip(*page.execute_script(f"return {grid}_LABELS"), strict=True)
    assert tuple(zones(np.array(actual), np.array(predicted))) == letters


def test_a_bare_run_on_a_hostile_name_gives_a_sound_page(browser, tmp_path):
    people = [replace(glucose_only([100] * 900), subject=HOSTILE)]
    changes = ["families=[persistence]", "horizons_min=[20]", "report.unit=mmol/L"]
    workspace = run_stages(tmp_path, people, *changes)
    rerun(workspace, "report")
    browser.get(workspace.report.as_uri())
    assert text(browser, "answer").startswith("No model beat repeating the last reading")
    assert HOSTILE in text(browser, "data")
    assert "3.9 to 10.0 mmol/L" in text(browser, "data")
    assert browser.get_log("browser") == []


def test_the_traces_of_a_large_study_are_capped(tmp_path, monkeypatch):
    workspace = run_stages(tmp_path, [person(name, days=3) for name in "abc"], "families=[arx]")
    monkeypatch.setattr(charts, "MOST_TRACED_SLOTS", 400)
    rerun(workspace, "report")
    page = workspace.report.read_text()
    numbers = json.loads(re.search(r'application/json">(.*?)</script>', page)[1])
    assert [traced["subject"] for traced in numbers["people"]] == ["a", "b"]
    assert "This page has 2 of the 3 people" in page


def test_the_same_results_give_the_same_bytes(workspace):
    before = workspace.report.read_bytes()
    rerun(workspace, "report")
    assert workspace.report.read_bytes() == before


def test_a_gap_says_how_to_read_it(page, workspace):
    best, gaps = (
        read_record(workspace.best)["best"],
        family_metrics(workspace)["persistence"]["h30"],
    )
    expected = "{rmse_gap_low_mgdl:+.2f} to {rmse_gap_high_mgdl:+.2f} worse".format(**gaps)
    assert rows(page, "#models")["persistence"][3] == expected
    assert f"The gap is a model's RMSE less {best}'s" in text(page, "leaderboard")


def test_what_rounds_to_zero_has_no_sign(browser, workspace, tmp_path):
    copy = Workspace(shutil.copytree(workspace.root, tmp_path / "copy"))
    metrics = json.loads(copy.metrics.read_text())
    metrics["persistence"]["h30"] |= {"rmse_gap_low_mgdl": -0.003, "rmse_gap_high_mgdl": 0.4}
    copy.metrics.write_text(json.dumps(metrics))
    rerun(copy, "report")
    assert not re.search(r">[-+]0\.0+</span>", copy.report.read_text())
    browser.get(copy.report.as_uri())
    assert rows(browser, "#models")["persistence"][3] == "0.00 to +0.40 unclear"
    assert "The gain is 0.0 to 0.4" in text(browser, "answer")
    choose(browser, "unit", "mmol/L")
    assert rows(browser, "#models")["persistence"][3] == "0.000 to +0.022 unclear"


def test_no_two_of_many_models_share_a_colour():
    names = ["persistence", *(f"family{number}" for number in range(40))]
    assert len(set(line_colors(names, "family3").values())) == len(names)


def test_a_model_has_its_own_colour_in_every_chart(page):
    def colors(chart):
        return {name: trace["line"]["color"] for name, trace in drawn(page, chart).items()}

    assert len(set(colors("errors").values())) == 3
    assert colors("progress").items() <= colors("errors").items() == colors("coverage").items()


def test_the_policy_in_use_is_the_first_in_the_settings(browser, tmp_path):
    changes = ["families=[persistence]", "alarms.policies=[trend,threshold]"]
    workspace = run_stages(tmp_path, [person(days=4)], *changes)
    rerun(workspace, "report")
    browser.get(workspace.report.as_uri())
    assert list(rows(browser, "#high-alarms")) == ["trend (in use)", "threshold"]
    assert "the trend policy's" in text(browser, "traces")


def test_a_report_of_one_person_claims_nothing_of_others(browser, tmp_path):
    workspace = run_stages(tmp_path, [person("ann")], "families=[arx]")
    rerun(workspace, "report")
    browser.get(workspace.report.as_uri())
    assert "of 1 person." in text(browser, "answer")
    assert "says nothing of other people" in text(browser, "answer")
    assert visible(browser, "#people") == []
    assert "No alarm policy was scored" in text(browser, "alarms")
    assert "warning" not in text(browser, "traces")
    date = (day := find(browser, ".days tr:last-child a")).text
    day.click()
    assert drawn(browser, "step")["forecast"]["x"][0].startswith(date)
    assert browser.get_log("browser") == []


@pytest.mark.parametrize("failing", ["b", "ab"])
def test_a_failed_model_is_named_with_the_reason(browser, tmp_path, monkeypatch, failing):
    healthy = Arx.fit_person

    def fit_person(self, windows, seed):
        if windows.recording.subject in failing:
            raise np.linalg.LinAlgError("singular")
        return healthy(self, windows, seed)

    monkeypatch.setattr(Arx, "fit_person", fit_person)
    people = [person("a", days=4), person("b", days=4, seed=1)]
    workspace = run_stages(tmp_path, people, "families=[arx,kalman]")
    rerun(workspace, "report")
    browser.get(workspace.report.as_uri())
    names = [name for name in rows(browser, "#models") if name.startswith("arx")]
    assert names == (["arx (1 of 2 people)"] if failing == "b" else [])
    find(browser, "#leaderboard summary").click()
    assert re.search(r"arx, for b, at \w+: .*singular", text(browser, "leaderboard"))
    assert list(rows(browser, "#people")) == ["a", "b"]
    assert not re.search(r"\b(nan|NaN|None|undefined)\b", find(browser, "main").text)
    assert browser.get_log("browser") == []
