"""Zooming, the browser's history, and links within the page."""

import pandas as pd
import pytest
from selenium.webdriver import ActionChains

from browser import axis_range, choose, double_click, drawn, find, text, visible, wait_for

BOBS_DAYS = [pd.Timestamp("2024-06-01 00:00"), pd.Timestamp("2024-06-05 23:55")]
# As MLflow's artifact viewer embeds a page: a blob's address, in a frame that may only run scripts.
MLFLOWS_FRAME = """
const frame = Object.assign(document.createElement("iframe"), { width: 900, height: 600 });
frame.sandbox = "allow-scripts";
frame.src = URL.createObjectURL(new Blob([arguments[0]], { type: "text/html" }));
frame.onload = () => arguments[1](frame);
document.body.append(frame);
"""


@pytest.fixture
def page(bobs_page):
    return bobs_page


def view(page):
    return list(map(pd.Timestamp, axis_range(page, "trace")))


def zoom(page, chart):
    before, area = axis_range(page, chart), find(page, f"#{chart} .nsewdrag")
    ActionChains(page).drag_and_drop_by_offset(area, 80, 40).perform()
    wait_for(page, lambda: axis_range(page, chart) != before)


def zoom_and_double_click(page, chart):
    zoom(page, chart)
    double_click(page, find(page, f"#{chart} .nsewdrag"))


def is_at_top(page, name):
    """Just under the bar."""
    return page.execute_script(
        "const top = document.getElementById(arguments[0]).getBoundingClientRect().top;"
        "return Math.abs(top - document.querySelector('nav').offsetHeight) < 2",
        name,
    )


def test_dragging_zooms_a_trace_and_another_unit_keeps_the_view(page):
    zoom(page, "trace")
    first, last = view(page)
    assert pd.Timedelta(hours=2) < last - first < pd.Timedelta(hours=8)
    choose(page, "unit", "mmol/L")
    assert abs(view(page)[0] - first) < pd.Timedelta(seconds=1)


def test_a_double_click_shows_all_the_days_of_the_chosen_person(page):
    zoom_and_double_click(page, "trace")
    assert view(page) == BOBS_DAYS


def test_a_double_click_returns_to_the_chosen_unit_and_moment(page):
    choose(page, "unit", "mmol/L")
    for chart in ("profile", "clarke", "step"):
        across, up = axis_range(page, chart), axis_range(page, chart, "yaxis")
        zoom_and_double_click(page, chart)
        assert axis_range(page, chart) == pytest.approx(across)
        assert axis_range(page, chart, "yaxis") == pytest.approx(up)
        assert up[1] < 30


@pytest.mark.parametrize("day", ["2024-06-01", "2024-06-05"])
def test_a_span_of_days_lies_within_the_record(page, day):
    choose(page, "day", day)
    for days in (1, 3):
        find(page, "[data-days=Infinity]").click()
        assert view(page) == BOBS_DAYS
        find(page, f"[data-days='{days}']").click()
        first, last = view(page)
        assert last - first == pd.Timedelta(days=days)
        assert BOBS_DAYS[0] <= first <= pd.Timestamp(f"{day} 03:00") <= last <= BOBS_DAYS[1]


@pytest.mark.parametrize("leaving", ["back", "reload"])
def test_the_page_and_its_selectors_agree_on_return(page, leaving):
    choose(page, "unit", "mmol/L")
    choose(page, "horizon", "60 min")
    find(page, "nav a[href='#alarms']").click()
    wait_for(page, lambda: page.execute_script("return history.state"))
    if leaving == "back":
        # A page with this handler is loaded anew on Back, rather than thawed from a cache.
        page.execute_script("addEventListener('unload', () => {}); window.isOld = true")
        page.get("about:blank")
        page.back()
        assert not page.execute_script("return window.isOld")
    else:
        page.refresh()
    chosen = [
        find(page, f"#{name}").get_property("value") for name in ("person", "horizon", "unit")
    ]
    assert chosen == ["bob", "60", "mmol/L"]
    assert text(page, "traces").startswith("The test days of bob\nRMSE in mmol/L")
    assert drawn(page, "trace")["60-min forecast"]["x"][0].startswith("2024-06")
    assert find(page, "#day").get_property("selectedIndex") == 0


def test_a_section_link_leads_to_its_section(page):
    find(page, "nav a[href='#grids']").click()
    wait_for(page, lambda: is_at_top(page, "grids"))


def test_choosing_does_not_scroll_the_page(page):
    find(page, "#trace")
    before = page.execute_script("return scrollY")
    page.execute_script("byId('unit').focus()")
    assert page.execute_script("return scrollY") == before


def test_links_work_inside_mlflows_frame(browser, backtest, tmp_path):
    (host := tmp_path / "host.html").write_text('<link rel="icon" href="data:,"><body>')
    browser.get(host.as_uri())
    report = backtest.report.read_text(encoding="utf-8")
    browser.switch_to.frame(browser.execute_async_script(MLFLOWS_FRAME, report))
    for section in ("grids", "summary"):
        visible(browser, f"nav a[href='#{section}']")[0].click()
        wait_for(browser, lambda section=section: is_at_top(browser, section))
    choose(browser, "person", "bob")
    find(browser, ".lows a").click()
    wait_for(browser, lambda: is_at_top(browser, "trace-view"))
    assert "low warning" in text(browser, "said")
    browser.switch_to.default_content()
    assert browser.get_log("browser") == []
