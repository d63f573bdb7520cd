"""The two reports that most tests read, and the one browser that opens them."""

import shutil

import numpy as np
import pytest

from browser import choose, chromium
from glucast.recording import Recording
from glucast.workspace import ResultFiles, Workspace
from synthetic import person, with_gaps, write_csv
from workspaces import glucast, rerun


@pytest.fixture(scope="session")
def workspace(trained_workspace, tmp_path_factory):
    """The `trained` workspace, of p1 and p2, with its report."""
    workspace = Workspace(
        shutil.copytree(trained_workspace.root, tmp_path_factory.mktemp("report") / "copy")
    )
    rerun(workspace, "report")
    return workspace


def person_with_two_lows(subject, start):
    """Make five days with two lows: one that a slow fall foretells, and one right after a gap."""
    recording = person(subject, days=5, seed=1)
    glucose_mgdl = recording.glucose_mgdl.clip(100)
    glucose_mgdl[380:400] = np.linspace(glucose_mgdl[380], 71, 20).round()
    glucose_mgdl[400:450] = np.resize([62, 63], 50)
    glucose_mgdl[450:470] = np.linspace(71, glucose_mgdl[470], 20).round()
    glucose_mgdl[1000:1010] = np.resize([50, 51], 10)
    logs = {name: getattr(recording, name) for name in ("bolus_u", "carbs_g", "basal_u_per_h")}
    return with_gaps(Recording.from_arrays(subject, start, 5, glucose_mgdl, **logs), (980, 20))


@pytest.fixture(scope="session")
def backtest(build_once):
    """A backtest of ann in March, of bob and his lows in June, and of a person with a long name."""

    def run_backtest(folder):
        write_csv(folder / "in", person("ann", days=2))
        write_csv(folder / "in", person_with_two_lows("bob", "2024-06-01T00:00"))
        write_csv(folder / "in", person("export_" + "0123456789" * 9, days=1, step_min=15))
        glucast("backtest", "in", "--out=out", cwd=folder)

    return ResultFiles(build_once("report-backtest", run_backtest) / "out")


@pytest.fixture(scope="session")
def browser():
    with chromium() as browser:
        yield browser


@pytest.fixture
def open_report(browser):
    """A function that shows a report. The test fails if the page logs an error or any request.

    Loading takes seconds, so a report that is already open stays open, with its selections.
    """

    def open_report(files):
        if not browser.current_url.startswith(files.report.as_uri()):
            browser.get(files.report.as_uri())
        return browser

    yield open_report
    assert browser.get_log("browser") == []


def reset_selections(page, subject, other_subject):
    """Put a page back in its first state, but with this person selected."""
    choose(page, "unit", "mg/dL")
    choose(page, "horizon", "30 min")
    choose(page, "person", other_subject)  # Only a change of person resets the trace's view.
    choose(page, "person", subject)
    return page


@pytest.fixture
def run_page(open_report, workspace):
    """The report of the `trained` workspace, showing p1."""
    return reset_selections(open_report(workspace), "p1", other_subject="p2")


@pytest.fixture
def page(open_report, backtest):
    """The report of the backtest, showing bob."""
    return reset_selections(open_report(backtest), "bob", other_subject="ann")
