"""Zooming, the browser's history, and links within the page."""

import pandas as pd
import pytest
from selenium.webdriver import ActionChains

from browser import (
    axis_range,
    chart_traces,
    choose,
    double_click,
    scroll_to,
    text_of,
    visible_elements,
    wait_for,
)

pytestmark = pytest.mark.slow

BOBS_DAYS = [pd.Timestamp("2024-06-01 00:00"), pd.Timestamp("2024-06-05 23:55")]
# MLflow's artifact viewer shows a page from a blob's address, in a frame that may only run scripts.
EMBED_AS_MLFLOW_DOES = """
const frame = Object.assign(document.createElement("iframe"), { width: 900, height: 600 });
frame.sandbox = "allow-scripts";
frame.src = URL.createObjectURL(new Blob([arguments[0]], { type: "text/html" }));
frame.onload = () => arguments[1](frame);
document.body.append(frame);
"""


def trace_view(page):
    """Return the first and last time that the trace shows."""
    return list(map(pd.Timestamp, axis_range(page, "trace")))


def zoom(page, chart):
    before = axis_range(page, chart)
    area = scroll_to(page, f"#{chart} .nsewdrag")
    ActionChains(page).drag_and_drop_by_offset(area, 80, 40).perform()
    wait_for(page, lambda: axis_range(page, chart) != before)


def zoom_and_double_click(page, chart):
    zoom(page, chart)
    double_click(page, scroll_to(page, f"#{chart} .nsewdrag"))


def is_at_top(page, element_id):
    """Return whether an element is just under the navigation bar."""
    return page.execute_script(
        "const top = document.getElementById(arguments[0]).getBoundingClientRect().top;"
        "return Math.abs(top - document.querySelector('nav').offsetHeight) < 2",
        element_id,
    )


def test_dragging_zooms_a_trace_and_another_unit_keeps_the_view(page):
    zoom(page, "trace")
    first, last = trace_view(page)
    assert pd.Timedelta(hours=2) < last - first < pd.Timedelta(hours=8)
    choose(page, "unit", "mmol/L")
    assert abs(trace_view(page)[0] - first) < pd.Timedelta(seconds=1)


def test_a_double_click_shows_all_the_days_of_the_chosen_person(page):
    zoom_and_double_click(page, "trace")
    assert trace_view(page) == BOBS_DAYS


def test_a_double_click_returns_to_the_chosen_unit_and_moment(page):
    choose(page, "unit", "mmol/L")
    for chart in ("profile", "clarke", "forecast"):
        x_range, y_range = axis_range(page, chart), axis_range(page, chart, "yaxis")
        zoom_and_double_click(page, chart)
        assert axis_range(page, chart) == pytest.approx(x_range)
        assert axis_range(page, chart, "yaxis") == pytest.approx(y_range)
        assert y_range[1] < 30  # Still in mmol/L.


@pytest.mark.parametrize("day", ["2024-06-01", "2024-06-05"])
def test_a_span_of_days_lies_within_the_record(page, day):
    choose(page, "day", day)
    for days in (1, 3):
        scroll_to(page, "[data-days=Infinity]").click()
        assert trace_view(page) == BOBS_DAYS
        scroll_to(page, f"[data-days='{days}']").click()
        first, last = trace_view(page)
        assert last - first == pd.Timedelta(days=days)
        assert BOBS_DAYS[0] <= first <= pd.Timestamp(f"{day} 03:00") <= last <= BOBS_DAYS[1]


@pytest.mark.parametrize("way_back", ["back", "reload"])
def test_the_page_and_its_selectors_agree_on_return(page, way_back):
    choose(page, "unit", "mmol/L")
    choose(page, "horizon", "60 min")
    scroll_to(page, "nav a[href='#alarms']").click()
    wait_for(page, lambda: page.execute_script("return history.state"))
    if way_back == "back":
        # A page with this handler is loaded anew on Back, rather than restored from a cache.
        page.execute_script("addEventListener('unload', () => {}); window.isOld = true")
        page.get("about:blank")
        page.back()
        assert not page.execute_script("return window.isOld")
    else:
        page.refresh()
    selections = [
        scroll_to(page, f"#{name}").get_property("value") for name in ("person", "horizon", "unit")
    ]
    assert selections == ["bob", "60", "mmol/L"]
    assert text_of(page, "traces").startswith("The test days of bob\nRMSE in mmol/L")
    assert chart_traces(page, "trace")["60-min forecast"]["x"][0].startswith("2024-06")
    assert scroll_to(page, "#day").get_property("selectedIndex") == 0


def test_a_section_link_leads_to_its_section(page):
    scroll_to(page, "nav a[href='#grids']").click()
    wait_for(page, lambda: is_at_top(page, "grids"))


def test_choosing_does_not_scroll_the_page(page):
    scroll_to(page, "#trace")
    before = page.execute_script("return scrollY")
    page.execute_script("byId('unit').focus()")
    assert page.execute_script("return scrollY") == before


def test_links_work_inside_mlflows_frame(browser, backtest, tmp_path):
    host = tmp_path / "host.html"
    host.write_text('<link rel="icon" href="data:,"><body>')
    browser.get(host.as_uri())
    report = backtest.report.read_text(encoding="utf-8")
    browser.switch_to.frame(browser.execute_async_script(EMBED_AS_MLFLOW_DOES, report))
    for section in ("grids", "summary"):
        visible_elements(browser, f"nav a[href='#{section}']")[0].click()
        wait_for(browser, lambda section=section: is_at_top(browser, section))
    choose(browser, "person", "bob")
    scroll_to(browser, ".lows a").click()
    wait_for(browser, lambda: is_at_top(browser, "trace-view"))
    assert "low warning" in text_of(browser, "outcome")
    browser.switch_to.default_content()
    assert browser.get_log("browser") == []
