"""Headless Chromium, which can reach nothing but loopback."""

import os
import shutil
from contextlib import contextmanager

import pytest
from selenium import webdriver
from selenium.webdriver.chrome.service import Service
from selenium.webdriver.support.select import Select
from selenium.webdriver.support.wait import WebDriverWait

FLAGS = (
    *("--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"),
    *("--disable-background-networking", "--disable-component-update", "--window-size=1200,1000"),
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
)


def page_text(browser):
    return browser.execute_script("return document.body?.innerText ?? ''")


def text(browser, name):
    return browser.find_element("id", name).text


def find(browser, selector):
    """The first match that is displayed, scrolled clear of any bar at the top."""
    element = visible(browser, selector)[0]
    browser.execute_script("arguments[0].scrollIntoView({block: 'center'})", element)
    return element


def visible(browser, selector):
    return browser.execute_script(
        "return [...document.querySelectorAll(arguments[0])].filter((e) => e.checkVisibility())",
        selector,
    )


def rows(browser, selector):
    """The cells' texts in the displayed tables, by each row's heading."""
    cells = browser.execute_script(
        "return arguments[0].map((row) => [...row.cells].map((cell) => cell.innerText.trim()))",
        visible(browser, f"{selector} tbody tr"),
    )
    return {heading: others for heading, *others in cells}


def choose(browser, name, option):
    Select(browser.find_element("id", name)).select_by_visible_text(option)


def drawn(browser, chart):
    """A Plotly chart's traces, by name."""
    traces = browser.execute_script(f"return document.getElementById('{chart}').data")
    return {trace.get("name"): trace for trace in traces}


def axis_range(browser, chart, axis="xaxis"):
    return browser.execute_script(f"return document.getElementById('{chart}').layout.{axis}.range")


def wait_for(browser, condition):
    return WebDriverWait(browser, 60, poll_frequency=0.05).until(lambda _: condition())


@contextmanager
def chromium():
    binary, driver = shutil.which("chromium"), shutil.which("chromedriver")
    if not (binary and driver):
        pytest.skip("needs chromium and chromedriver on the PATH")
    options = webdriver.ChromeOptions()
    options.binary_location = binary
    for flag in FLAGS:
        options.add_argument(flag)
    if os.geteuid() == 0:
        options.add_argument("--no-sandbox")
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    with webdriver.Chrome(options, Service(driver)) as browser:
        yield browser


@contextmanager
def as_phone(browser, width=375, height=700):
    """A small touch screen, for the pages that are opened meanwhile."""
    screen = {"width": width, "height": height, "deviceScaleFactor": 1, "mobile": True}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", screen)
    browser.execute_cdp_cmd("Emulation.setTouchEmulationEnabled", {"enabled": True})
    try:
        yield browser
    finally:
        browser.execute_cdp_cmd("Emulation.setTouchEmulationEnabled", {"enabled": False})
        browser.execute_cdp_cmd("Emulation.clearDeviceMetricsOverride", {})


def middle_of(browser, element):
    return browser.execute_script(
        "const box = arguments[0].getBoundingClientRect();"
        "return [box.x + box.width / 2, box.y + box.height / 2]",
        element,
    )


def double_click(browser, element):
    """The clicks carry their count, as a mouse's do, however slow the machine is."""
    x, y = middle_of(browser, element)
    for count in (1, 2):
        for kind in ("mousePressed", "mouseReleased"):
            event = {"type": kind, "x": x, "y": y, "button": "left", "clickCount": count}
            browser.execute_cdp_cmd("Input.dispatchMouseEvent", event)


def swipe(browser, element, right=0, down=0):
    """Drag a finger from the element's middle, by so many pixels."""
    x, y = middle_of(browser, element)

    def touch(kind, *points):
        browser.execute_cdp_cmd("Input.dispatchTouchEvent", {"type": kind, "touchPoints": points})

    touch("touchStart", {"x": x, "y": y})
    for share in (0.25, 0.5, 0.75, 1):
        touch("touchMove", {"x": x + share * right, "y": y + share * down})
    touch("touchEnd")
