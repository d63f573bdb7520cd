"""One person's summary, trace and lists in the report of a backtest, as a browser shows them."""

import numpy as np
import pandas as pd
import pytest
from selenium.webdriver import ActionChains

from browser import (
    axis_range,
    chart_traces,
    choose,
    scroll_to,
    table_rows,
    text_of,
    wait_for,
)

pytestmark = pytest.mark.slow


def origin(page):
    """Return the time at which the single forecast on show was made."""
    return pd.Timestamp(chart_traces(page, "forecast")["forecast"]["x"][0])


def test_a_goal_is_judged_on_all_the_time_below_its_limit(page):
    assert table_rows(page, ".bands")["low, 54 to 69"] == [
        "3.5"
    ]  # 50 of 1420 readings, and 10 lower.
    assert table_rows(page, ".goals")["under 70"] == ["4.2", "under 4", "missed"]
    assert table_rows(page, ".goals")["under 54"] == ["0.7", "under 1", "met"]
    high = float(table_rows(page, ".bands")["high, 181 to 250"][0])
    very_high = float(table_rows(page, ".bands")["very high, over 250"][0])
    assert float(table_rows(page, ".goals")["over 180"][0]) == pytest.approx(
        high + very_high, abs=0.11
    )


def test_the_ranges_in_mmol_do_not_overlap(page):
    choose(page, "unit", "mmol/L")
    assert list(table_rows(page, ".bands")) == [
        "very high, over 13.9",
        "high, 10.1 to 13.9",
        "in range, 3.9 to 10.0",
        "low, 3.0 to 3.8",
        "very low, under 3.0",
    ]


@pytest.mark.parametrize("horizon_min", [30, 60])
def test_a_persons_days_add_up_to_their_stored_error(page, backtest, horizon_min):
    choose(page, "horizon", f"{horizon_min} min")
    scores = pd.read_parquet(backtest.scores).set_index(["subject", "model", "horizon_min"])
    stored_scores = scores.loc["bob", "pretrained", horizon_min]
    assert f"{stored_scores.rmse_mgdl:.1f} at {horizon_min} minutes" in text_of(page, "traces")
    assert f"{stored_scores.rmse_mgdl:.1f}" in table_rows(page, "#people")["bob"]
    days = table_rows(page, ".days")
    assert list(days) == [f"2024-06-0{day}" for day in range(1, 6)]
    rmse, _, targets = np.array(list(days.values()), float).T
    assert targets.sum() == stored_scores.targets
    assert np.sqrt(np.average(rmse**2, weights=targets)) == pytest.approx(
        stored_scores.rmse_mgdl, abs=0.05
    )


def test_the_lows_and_misses_are_the_chosen_persons_alone(page):
    lows = table_rows(page, ".lows")
    assert list(lows) == ["2024-06-02 09:20", "2024-06-04 11:20"]
    assert lows["2024-06-02 09:20"][1].endswith("min ahead")
    assert lows["2024-06-04 11:20"] == ["50", "none"]
    assert "Lows: 2, of which 1 had no warning" in text_of(page, "traces")
    assert {time[:7] for time in table_rows(page, ".misses")} == {"2024-06"}
    choose(page, "person", "ann")
    assert table_rows(page, ".lows") == {}
    assert {time[:7] for time in table_rows(page, ".misses")} == {"2024-03"}


@pytest.mark.parametrize("kind", ["days", "lows", "misses"])
def test_a_link_moves_both_the_trace_and_the_single_forecast(page, kind):
    link = scroll_to(page, f".{kind} tr:last-child a")
    link_time = pd.Timestamp(link.text + " 12:00" if kind == "days" else link.text)
    link.click()
    assert abs(origin(page) - link_time) <= pd.Timedelta(minutes=5)
    first, last = map(pd.Timestamp, axis_range(page, "trace"))
    assert first <= origin(page) <= last <= first + pd.Timedelta(days=1)
    line = page.execute_script("return byId('trace').layout.shapes[0].x0")
    assert pd.Timestamp(line) == origin(page)


def test_a_caught_low_opens_at_its_warning(page):
    scroll_to(page, ".lows a").click()
    assert text_of(page, "outcome").endswith("Alarm: low warning.")


def test_a_click_on_the_trace_shows_that_moments_forecast(page):
    before = origin(page)
    area = scroll_to(page, "#trace .nsewdrag")
    mark = scroll_to(page, "#trace .xy4 .point")
    ActionChains(page).move_to_element(area).move_to_element(mark).perform()
    wait_for(page, lambda: page.find_elements("css selector", "#trace .hovertext"))
    ActionChains(page).click().perform()
    wait_for(page, lambda: origin(page) != before)
    assert "Alarm:" in text_of(page, "outcome")


def test_a_name_in_the_table_of_people_chooses_that_person(page):
    scroll_to(page, "#people a").click()
    assert text_of(page, "traces").startswith("The test days of ann")
    assert origin(page).month == 3


def test_a_warning_and_a_measured_alarm_have_different_marks(page):
    traces = chart_traces(page, "trace")
    names = ("low warning", "measured low", "high warning", "measured high", "other alarm")
    assert len({traces[name]["marker"]["symbol"] for name in names}) == len(names)


def test_a_long_name_does_not_widen_the_page(page):
    choose(page, "person", list(table_rows(page, "#people"))[-1])
    assert page.execute_script("return document.documentElement.scrollWidth <= innerWidth")
    assert scroll_to(page, "#person").size["width"] < 200
