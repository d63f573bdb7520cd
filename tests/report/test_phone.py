"""The report on a small touch screen."""

import pandas as pd
import pytest

from browser import (
    as_phone,
    axis_range,
    bounding_box,
    choose,
    scroll_to,
    swipe,
    table_rows,
    text_of,
    visible_elements,
    wait_for,
)

pytestmark = pytest.mark.slow

WIDTH = 375
FIND_OVERLAPPING_TEXTS = """
const overlap = (a, b) => Math.min(a.right, b.right) - Math.max(a.left, b.left) > 1
  && Math.min(a.bottom, b.bottom) - Math.max(a.top, b.top) > 1;
return [...document.querySelectorAll(".chart")].flatMap((chart) => {
  const texts = [...chart.querySelectorAll(".infolayer text")];
  const ticks = [...chart.querySelectorAll("[class$=tick] text")];
  return texts.flatMap((one) => [...texts, ...ticks]
    .filter((other) => one !== other)
    .filter((other) => overlap(one.getBoundingClientRect(), other.getBoundingClientRect()))
    .map((other) => [chart.id, one.textContent, other.textContent]));
});
"""


@pytest.fixture(scope="module", autouse=True)
def phone_screen(browser):
    """Make the browser a phone, and carry no open report into that or out of it."""
    browser.get("about:blank")
    with as_phone(browser, WIDTH):
        yield
        browser.get("about:blank")


def visible_boxes(page, selector):
    """Return the bounding box of each visible match."""
    script = "return arguments[0].map((element) => element.getBoundingClientRect().toJSON())"
    return page.execute_script(script, visible_elements(page, selector))


def page_width(page):
    return page.execute_script("return document.documentElement.scrollWidth")


@pytest.mark.parametrize("results", ["workspace", "backtest"])
def test_the_page_fits_the_screen_and_no_titles_overlap(open_report, request, results):
    page = open_report(request.getfixturevalue(results))
    for unit in ("mg/dL", "mmol/L"):
        choose(page, "unit", unit)
        assert page_width(page) <= WIDTH
        assert page.execute_script(FIND_OVERLAPPING_TEXTS) == []


def test_a_long_name_widens_nothing_and_leaves_room_for_figures(page):
    name = list(table_rows(page, "#people"))[-1]
    choose(page, "person", name)
    assert name in text_of(page, "summary")
    assert page_width(page) <= WIDTH
    assert max(cell["width"] for cell in visible_boxes(page, ".scroll tbody th")) < WIDTH / 2


def test_a_sideways_drag_moves_the_trace(page):
    first, last = map(pd.Timestamp, axis_range(page, "trace"))
    swipe(page, scroll_to(page, "#trace .nsewdrag"), right=-100)
    wait_for(page, lambda: pd.Timestamp(axis_range(page, "trace")[0]) > first + (last - first) / 3)
    new_first, new_last = map(pd.Timestamp, axis_range(page, "trace"))
    assert abs((new_last - new_first) - (last - first)) <= pd.Timedelta(seconds=1)


def test_a_sideways_drag_steps_through_the_forecasts(page):
    assert text_of(page, "outcome").startswith("At 03:00")
    swipe(page, scroll_to(page, "#forecast .nsewdrag"), right=-120)
    wait_for(page, lambda: text_of(page, "outcome").startswith("At 05:"))


def test_an_upward_drag_on_the_trace_scrolls_the_page(page):
    area = scroll_to(page, "#trace .nsewdrag")
    view = axis_range(page, "trace")
    before = page.execute_script("return scrollY")
    swipe(page, area, down=-150)
    wait_for(page, lambda: page.execute_script("return scrollY") > before + 50)
    assert axis_range(page, "trace") == view


def test_no_alarm_mark_lies_on_the_readings(page):
    scroll_to(page, "[data-days=Infinity]").click()
    readings = bounding_box(page, scroll_to(page, "#trace .nsewdrag[data-subplot=xy]"))
    marks = visible_boxes(page, "#trace .xy4 .point")
    assert len(marks) > 10
    assert max(mark["bottom"] for mark in marks) <= readings["top"]
    assert visible_elements(page, "#trace .xy .point") == []


def test_a_scrolled_leaderboard_keeps_its_names(page):
    name = scroll_to(page, "#models tbody th")
    before = bounding_box(page, name)["left"]
    scroller = page.execute_script("return byId('models').parentNode")
    page.execute_script("arguments[0].scrollLeft = 999", scroller)
    assert scroller.get_property("scrollLeft") > 0
    assert bounding_box(page, name)["left"] == pytest.approx(before, abs=1)


def test_every_section_has_a_link_that_is_not_hidden_by_the_bar(page):
    links = visible_elements(page, "nav a")
    sections = [section.get_property("id") for section in visible_elements(page, "section")]
    assert [link.get_property("hash")[1:] for link in links] == sections[1:]
    links[-2].click()
    bar, heading = visible_elements(page, "nav, #data h2")
    wait_for(
        page, lambda: bounding_box(page, bar)["bottom"] <= bounding_box(page, heading)["top"] < 700
    )


def test_controls_are_large_enough_for_a_finger(page):
    controls = visible_boxes(page, "select, button, input, a, summary")
    assert min(control["height"] for control in controls) >= 44
