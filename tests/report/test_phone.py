"""The report on a small touch screen."""

import pandas as pd
import pytest

from browser import as_phone, axis_range, choose, find, rows, swipe, text, visible, wait_for

WIDTH = 375
OVERLAPPING_TEXTS = """
const meet = (a, b) => Math.min(a.right, b.right) - Math.max(a.left, b.left) > 1
  && Math.min(a.bottom, b.bottom) - Math.max(a.top, b.top) > 1;
return [...document.querySelectorAll(".chart")].flatMap((chart) => {
  const texts = [...chart.querySelectorAll(".infolayer text")];
  const ticks = [...chart.querySelectorAll("[class$=tick] text")];
  return texts.flatMap((one) => [...texts, ...ticks]
    .filter((other) => one !== other)
    .filter((other) => meet(one.getBoundingClientRect(), other.getBoundingClientRect()))
    .map((other) => [chart.id, one.textContent, other.textContent]));
});
"""


@pytest.fixture(scope="module")
def browser(browser):
    with as_phone(browser, WIDTH):
        yield browser


@pytest.fixture
def page(bobs_page):
    return bobs_page


def box(page, element):
    return page.execute_script("return arguments[0].getBoundingClientRect().toJSON()", element)


def boxes(page, selector):
    script = "return arguments[0].map((element) => element.getBoundingClientRect().toJSON())"
    return page.execute_script(script, visible(page, selector))


def page_width(page):
    return page.execute_script("return document.documentElement.scrollWidth")


@pytest.mark.parametrize("results", ["workspace", "backtest"])
def test_it_fits_the_screen_and_no_titles_overlap(open_report, request, results):
    page = open_report(request.getfixturevalue(results))
    for unit in ("mg/dL", "mmol/L"):
        choose(page, "unit", unit)
        assert page_width(page) <= WIDTH
        assert page.execute_script(OVERLAPPING_TEXTS) == []


def test_a_long_name_widens_nothing_and_leaves_room_for_figures(page):
    name = list(rows(page, "#people"))[-1]
    choose(page, "person", name)
    assert name in text(page, "summary")
    assert page_width(page) <= WIDTH
    assert max(cell["width"] for cell in boxes(page, ".scroll tbody th")) < WIDTH / 2


def test_a_sideways_drag_moves_the_trace(page):
    first, last = map(pd.Timestamp, axis_range(page, "trace"))
    swipe(page, find(page, "#trace .nsewdrag"), right=-100)
    wait_for(page, lambda: pd.Timestamp(axis_range(page, "trace")[0]) > first + (last - first) / 3)
    new_first, new_last = map(pd.Timestamp, axis_range(page, "trace"))
    assert abs((new_last - new_first) - (last - first)) <= pd.Timedelta(seconds=1)


def test_a_sideways_drag_steps_through_the_forecasts(page):
    assert text(page, "said").startswith("At 03:00")
    swipe(page, find(page, "#step .nsewdrag"), right=-120)
    wait_for(page, lambda: text(page, "said").startswith("At 05:"))


def test_an_upward_drag_on_the_trace_scrolls_the_page(page):
    area, view = find(page, "#trace .nsewdrag"), axis_range(page, "trace")
    before = page.execute_script("return scrollY")
    swipe(page, area, down=-150)
    wait_for(page, lambda: page.execute_script("return scrollY") > before + 50)
    assert axis_range(page, "trace") == view


def test_no_alarms_mark_lies_on_the_readings(page):
    find(page, "[data-days=Infinity]").click()
    readings = box(page, find(page, "#trace .nsewdrag[data-subplot=xy]"))
    marks = boxes(page, "#trace .xy4 .point")
    assert len(marks) > 10
    assert max(mark["bottom"] for mark in marks) <= readings["top"]
    assert visible(page, "#trace .xy .point") == []


def test_a_scrolled_leaderboard_keeps_its_names(page):
    name = find(page, "#models tbody th")
    before = box(page, name)["left"]
    assert page.execute_script(
        "const s = byId('models').parentNode; s.scrollLeft = 999; return s.scrollLeft"
    )
    assert box(page, name)["left"] == pytest.approx(before, abs=1)


def test_every_section_has_a_link_that_is_not_hidden_by_the_bar(page):
    links = visible(page, "nav a")
    sections = [section.get_property("id") for section in visible(page, "section")]
    assert [link.get_property("hash")[1:] for link in links] == sections[1:]
    links[-2].click()
    bar, heading = visible(page, "nav, #data h2")
    wait_for(page, lambda: box(page, bar)["bottom"] <= box(page, heading)["top"] < 700)


def test_controls_are_large_enough_for_a_finger(page):
    controls = boxes(page, "select, button, input, a, summary")
    assert min(control["height"] for control in controls) >= 44
