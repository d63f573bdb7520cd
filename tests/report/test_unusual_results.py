"""Reports of unusual data and of runs that went wrong. Each needs a page of its own."""

import json
import re
import shutil
from dataclasses import replace

import numpy as np
import pytest

from browser import chart_traces, choose, scroll_to, table_rows, text_of, visible_elements
from glucast.models.families.arx import Arx
from glucast.workspace import ResultFiles, Workspace
from synthetic import glucose_only, person, with_gaps, write_csv
from workspaces import glucast, rerun, run_stages

pytestmark = pytest.mark.slow

HOSTILE_NAME = "<img src=x onerror=alert(1)>"


@pytest.fixture
def report_of_run(open_report, tmp_path):
    """A function that runs the stages on some people, with these settings, and opens the report."""

    def run_and_open(people, *changes):
        workspace = run_stages(tmp_path, people, *changes)
        rerun(workspace, "report")
        return open_report(workspace)

    return run_and_open


def test_a_forecast_from_an_old_reading_or_in_a_low_has_a_remark(open_report, tmp_path):
    recording = person(days=2)
    glucose_mgdl = recording.glucose_mgdl.copy()
    glucose_mgdl[100:112] = np.resize([45, 46], 12)
    recording = with_gaps(replace(recording, glucose_mgdl=glucose_mgdl), (200, 240))
    glucast("backtest", write_csv(tmp_path, recording), "--out=out", cwd=tmp_path)
    page = open_report(ResultFiles(tmp_path / "out"))

    def remarks_at(slot):
        page.execute_script(f"selectOrigin({slot})")
        return text_of(page, "remarks")

    assert remarks_at(60) == ""
    assert remarks_at(110).startswith("Glucose is low. The forecast assumes")
    assert remarks_at(201) == "The last reading was 10 minutes old."
    assert remarks_at(199 + 18 * 12).startswith("The last reading was 18 hours old. That is a lost")
    traces = chart_traces(page, "trace")
    assert set(traces["30-min forecast"]["y"][203:440]) == {None}
    assert traces["90% interval"]["y"].count(None) == 2  # A closed shape on each side of the gap.


def test_a_flat_record_with_html_in_its_name_gives_a_sound_page(report_of_run):
    people = [replace(glucose_only([100] * 900), subject=HOSTILE_NAME)]
    changes = ["families=[persistence]", "horizons_min=[20]", "report.unit=mmol/L"]
    page = report_of_run(people, *changes)
    assert text_of(page, "answer").startswith("No model beat repeating the last reading")
    assert HOSTILE_NAME in text_of(page, "data")
    assert "3.9 to 10.0 mmol/L" in text_of(page, "data")


def test_what_rounds_to_zero_has_no_sign(open_report, workspace, tmp_path):
    copy = Workspace(shutil.copytree(workspace.root, tmp_path / "copy"))
    metrics = json.loads(copy.metrics.read_text())
    metrics["persistence"]["h30"] |= {"rmse_gap_low_mgdl": -0.003, "rmse_gap_high_mgdl": 0.4}
    copy.metrics.write_text(json.dumps(metrics))
    rerun(copy, "report")
    assert not re.search(r">[-+]0\.0+</span>", copy.report.read_text())

    page = open_report(copy)
    assert table_rows(page, "#models")["persistence"][3] == "0.00 to +0.40 unclear"
    assert "The gain is 0.0 to 0.4" in text_of(page, "answer")
    choose(page, "unit", "mmol/L")
    assert table_rows(page, "#models")["persistence"][3] == "0.000 to +0.022 unclear"


def test_a_report_of_one_person_claims_nothing_of_others(report_of_run):
    page = report_of_run([person("ann")], "families=[arx]")
    assert "of 1 person." in text_of(page, "answer")
    assert "says nothing of other people" in text_of(page, "answer")
    assert visible_elements(page, "#people") == []
    assert "No alarm policy was scored" in text_of(page, "alarms")
    assert "warning" not in text_of(page, "traces")

    last_day = scroll_to(page, ".days tr:last-child a")
    last_day.click()
    assert chart_traces(page, "forecast")["forecast"]["x"][0].startswith(last_day.text)


@pytest.mark.parametrize(
    ("failing_subjects", "arx_rows"), [(["b"], ["arx (1 of 2 people)"]), (["a", "b"], [])]
)
def test_a_failed_model_is_named_with_the_reason(
    report_of_run, monkeypatch, failing_subjects, arx_rows
):
    real_fit_person = Arx.fit_person

    def fit_person(self, windows, seed):
        if windows.recording.subject in failing_subjects:
            raise np.linalg.LinAlgError("singular")
        return real_fit_person(self, windows, seed)

    monkeypatch.setattr(Arx, "fit_person", fit_person)
    people = [person("a", days=4), person("b", days=4, seed=1)]
    page = report_of_run(people, "families=[arx,kalman]")
    assert [name for name in table_rows(page, "#models") if name.startswith("arx")] == arx_rows
    scroll_to(page, "#leaderboard summary").click()
    assert re.search(r"arx, for b, at \w+: .*singular", text_of(page, "leaderboard"))
    assert list(table_rows(page, "#people")) == ["a", "b"]
    assert not re.search(r"\b(nan|NaN|None|undefined)\b", scroll_to(page, "main").text)
