import shutil

import numpy as np
import pytest

from browser import choose, chromium
from glucast.recording import Recording
from glucast.workspace import ResultFiles, Workspace
from synthetic import person, with_gaps, write_csv
from workspaces import command, rerun


@pytest.fixture(scope="session")
def workspace(trained, tmp_path_factory):
    workspace = Workspace(shutil.copytree(trained.root, tmp_path_factory.mktemp("report") / "copy"))
    rerun(workspace, "report")
    return workspace


def with_two_lows(subject, start):
    """Five days. A slow fall on the second gives warning, and a low after a gap cannot."""
    recording = person(subject, days=5, seed=1)
    glucose = recording.glucose_mgdl.clip(100)
    glucose[380:400] = np.linspace(glucose[380], 71, 20).round()
    glucose[400:450] = np.resize([62, 63], 50)
    glucose[450:470] = np.linspace(71, glucose[470], 20).round()
    glucose[1000:1010] = np.resize([50, 51], 10)
    logs = {name: getattr(recording, name) for name in ("bolus_u", "carbs_g", "basal_u_per_h")}
    return with_gaps(Recording.from_arrays(subject, start, 5, glucose, **logs), (980, 20))


@pytest.fixture(scope="session")
def backtest(tmp_path_factory):
    """Of ann in March, of bob with his lows in June, and of someone with a very long name."""
    folder = tmp_path_factory.mktemp("backtest")
    write_csv(folder / "in", person("ann", days=2))
    write_csv(folder / "in", with_two_lows("bob", "2024-06-01T00:00"))
    write_csv(folder / "in", person("export_" + "0123456789" * 9, days=1, step_min=15))
    command("glucast", "backtest", "in", "--out=out", cwd=folder)
    return ResultFiles(folder / "out")


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


@pytest.fixture
def open_report(browser):
    def open_report(files):
        browser.get("about:blank")  # The same address again would be a reload, which keeps choices.
        browser.get(files.report.as_uri())
        return browser

    yield open_report
    assert browser.get_log("browser") == []  # An error, or any request, would be logged.


@pytest.fixture
def page(open_report, workspace):
    return open_report(workspace)


@pytest.fixture
def bobs_page(browser, open_report, backtest):
    """Loading takes seconds, so a page that is already open is put back to its first state."""
    if not browser.current_url.startswith(backtest.report.as_uri()):
        open_report(backtest)
    choose(browser, "unit", "mg/dL")
    choose(browser, "horizon", "30 min")
    choose(browser, "person", "ann")
    choose(browser, "person", "bob")
    return browser
