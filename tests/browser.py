"""Driving headless Chromium, which can reach nothing but loopback."""

import os
import shutil
from contextlib import contextmanager

import pytest
from selenium import webdriver
from selenium.webdriver.chrome.service import Service
from selenium.webdriver.support.select import Select
from selenium.webdriver.support.wait import WebDriverWait

CHROMIUM_FLAGS = (
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-sync",
    "--disable-background-networking",
    "--disable-component-update",
    "--window-size=1200,1000",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
)


@contextmanager
def chromium():
    """Start a browser, or skip the test if none is installed."""
    binary, driver = shutil.which("chromium"), shutil.which("chromedriver")
    if not (binary and driver):
        pytest.skip("needs chromium and chromedriver on the PATH")
    options = webdriver.ChromeOptions()
    options.binary_location = binary
    for flag in CHROMIUM_FLAGS:
        options.add_argument(flag)
    if os.geteuid() == 0:  # Chromium's sandbox refuses to run as root.
        options.add_argument("--no-sandbox")
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    with webdriver.Chrome(options, Service(driver)) as browser:
        yield browser


@contextmanager
def as_phone(browser, width=375, height=700):
    """Give the browser a small touch screen, for the pages that are opened meanwhile."""
    screen = {"width": width, "height": height, "deviceScaleFactor": 1, "mobile": True}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", screen)
    browser.execute_cdp_cmd("Emulation.setTouchEmulationEnabled", {"enabled": True})
    try:
        yield browser
    finally:
        browser.execute_cdp_cmd("Emulation.setTouchEmulationEnabled", {"enabled": False})
        browser.execute_cdp_cmd("Emulation.clearDeviceMetricsOverride", {})


def wait_for(browser, condition):
    """Call `condition` until it returns a true value, and return that."""
    return WebDriverWait(browser, 60, poll_frequency=0.05).until(lambda _: condition())


def page_text(browser):
    """Return all the text that the page shows."""
    return browser.execute_script("return document.body?.innerText ?? ''")


def text_of(browser, element_id):
    """Return the text that one element shows."""
    return browser.find_element("id", element_id).text


def visible_elements(browser, selector):
    """Return the elements that match a CSS selector and are not hidden."""
    return browser.execute_script(
        "return [...document.querySelectorAll(arguments[0])].filter((e) => e.checkVisibility())",
        selector,
    )


def scroll_to(browser, selector):
    """Scroll the first visible match to the middle of the screen, and return it."""
    element = visible_elements(browser, selector)[0]
    browser.execute_script("arguments[0].scrollIntoView({block: 'center'})", element)
    return element


def table_rows(browser, selector):
    """Return the cells' texts of the visible tables within a match, by each row's heading."""
    rows = browser.execute_script(
        "return arguments[0].map((row) => [...row.cells].map((cell) => cell.innerText.trim()))",
        visible_elements(browser, f"{selector} tbody tr"),
    )
    return {heading: cells for heading, *cells in rows}


def chart_traces(browser, chart_id):
    """Return a Plotly chart's traces, by name."""
    traces = browser.execute_script(f"return document.getElementById('{chart_id}').data")
    return {trace.get("name"): trace for trace in traces}


def axis_range(browser, chart_id, axis="xaxis"):
    """Return the first and last value on one axis of a Plotly chart."""
    script = f"return document.getElementById('{chart_id}').layout.{axis}.range"
    return browser.execute_script(script)


def bounding_box(browser, element):
    """Return an element's `left`, `top`, `width` and so on, in pixels of the screen."""
    return browser.execute_script("return arguments[0].getBoundingClientRect().toJSON()", element)


def choose(browser, select_id, option_text):
    """Choose an option in a drop-down list."""
    Select(browser.find_element("id", select_id)).select_by_visible_text(option_text)


def double_click(browser, element):
    """Double-click an element. Each click carries its count, however slow the machine is."""
    x, y = _middle_of(browser, element)
    for count in (1, 2):
        for kind in ("mousePressed", "mouseReleased"):
            event = {"type": kind, "x": x, "y": y, "button": "left", "clickCount": count}
            browser.execute_cdp_cmd("Input.dispatchMouseEvent", event)


def swipe(browser, element, right=0, down=0):
    """Drag a finger from an element's middle, by so many pixels."""
    x, y = _middle_of(browser, element)

    def touch(kind, *points):
        browser.execute_cdp_cmd("Input.dispatchTouchEvent", {"type": kind, "touchPoints": points})

    touch("touchStart", {"x": x, "y": y})
    for fraction in (0.25, 0.5, 0.75, 1):
        touch("touchMove", {"x": x + fraction * right, "y": y + fraction * down})
    touch("touchEnd")


def _middle_of(browser, element):
    box = bounding_box(browser, element)
    return box["left"] + box["width"] / 2, box["top"] + box["height"] / 2
