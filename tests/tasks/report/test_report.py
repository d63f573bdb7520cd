import json
import re
import shutil
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from selenium.webdriver import ActionChains
from selenium.webdriver.support.select import Select

from browser import chromium
from glucast.scoring import clarke_zones, parkes_zones
from glucast.scoring.grids import dts_zones
from glucast.tasks.report import charts
from glucast.tasks.workspace import Workspace
from glucast.tasks.workspace.store import read_record
from synthetic import glucose_only, person, with_gaps, write_csv
from workspaces import command, family_metrics, rerun, run_stages

HOSTILE = "<img src=x onerror=alert(1)>"


@pytest.fixture(scope="module")
def workspace(trained, tmp_path_factory):
    workspace = Workspace(shutil.copytree(trained.root, tmp_path_factory.mktemp("report") / "copy"))
    rerun(workspace, "report")
    return workspace


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


@pytest.fixture
def page(browser, workspace):
    browser.get(workspace.report.as_uri())
    yield browser
    assert browser.get_log("browser") == []  # An error, or any request, would be logged.


def text(page, name):
    return page.find_element("id", name).text


def drawn(page, chart):
    return {t.get("name"): t for t in page.execute_script(f"return byId('{chart}').data")}


def choose(page, name, option):
    Select(page.find_element("id", name)).select_by_visible_text(option)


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
    rows = pd.read_parquet(workspace.forecasts).query("subject == 'p2' and horizon_min == 60")
    rows = rows[rows["model"] == best].dropna()
    targets = rows["origin"] + pd.Timedelta(hours=1)
    for name, column in (
        ("60-min forecast", "predicted"),
        ("lower", "lower"),
        ("reading", "actual"),
    ):
        np.testing.assert_allclose(series(name)[targets], rows[f"{column}_mgdl"], atol=0.5)
    raw = pd.read_csv(workspace.raw / "p2.csv", index_col="time", parse_dates=True)
    for name, column in (("meal", "carbs_g"), ("bolus", "bolus_u")):
        assert series(name).to_dict() == raw[column][rows["origin"].min() :].dropna().to_dict()
    alarms = pd.read_parquet(workspace.alarms).query("subject == 'p2' and model == 'risk'")
    highs = alarms.loc[alarms["kind"].str.endswith("high"), "time"]
    assert series("high alarm").index.tolist() == highs.tolist() != []


def test_a_link_leads_to_the_largest_miss_and_a_button_steps_on(page, workspace):
    best = read_record(workspace.best)["best"]
    rows = pd.read_parquet(workspace.forecasts).query(f"model == '{best}' and horizon_min == 30")
    rows = rows[rows["origin"] >= rows["origin"].min() + pd.Timedelta(minutes=30)]
    worst = rows.loc[(rows["predicted_mgdl"] - rows["actual_mgdl"]).abs().idxmax()]
    page.find_element("css selector", "#misses a").click()
    assert f"summary of {worst.subject}" in text(page, "summary")
    assert f"At {worst.origin:%H:%M}" in (said := text(page, "said"))
    assert f"was {worst.predicted_mgdl:.0f} mg/dL" in said
    page.find_element("id", "later").click()
    assert f"At {worst.origin + pd.Timedelta(minutes=5):%H:%M}" in text(page, "said")
    night = rows[rows["origin"].dt.hour < 6].dropna()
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


def test_the_summary_is_of_the_whole_record(page, workspace):
    raw = pd.read_csv(workspace.raw / "p1.csv", index_col="time", parse_dates=True)["glucose_mgdl"]
    noon = raw.between_time("11:30", "12:29").median()
    assert drawn(page, "profile")["median"]["y"][24] == pytest.approx(noon, abs=0.5)
    assert f"{3.31 + 0.02392 * raw.mean():.1f}%" in text(page, "summary")
    assert "too few" in text(page, "summary")


def test_it_fits_a_phones_width(page):
    screen = {"width": 375, "height": 700, "deviceScaleFactor": 1, "mobile": False}
    page.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", screen)
    page.refresh()
    width = page.execute_script("return document.documentElement.scrollWidth")
    page.execute_cdp_cmd("Emulation.clearDeviceMetricsOverride", {})
    assert width <= 375


def test_dragging_zooms_a_trace(page):
    def hours():
        first, last = page.execute_script("return byId('trace').layout.xaxis.range")
        return (pd.Timestamp(last) - pd.Timestamp(first)) / pd.Timedelta(hours=1)

    area = page.find_element("css selector", "#trace .nsewdrag")
    page.execute_script("arguments[0].scrollIntoView({block: 'center'})", area)
    assert hours() == 48
    ActionChains(page).drag_and_drop_by_offset(area, 100, 0).perform()
    assert 2 < hours() < 8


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
    assert [own["subject"] for own in numbers["people"]] == ["a", "b"]
    assert "This page has 2 of the 3 people" in page
