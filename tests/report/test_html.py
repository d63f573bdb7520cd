"""What report.html holds before any script runs. These tests need no browser."""

import html
import json
import re

import pytest

from glucast.report import charts
from glucast.report.colors import line_colors
from glucast.workspace.versioned_files import read_versioned_json
from synthetic import person
from workspaces import family_metrics, rerun, run_stages


def plain_text(markup):
    """Return the text of some HTML, on one line."""
    return " ".join(html.unescape(re.sub(r"<[^>]+>", "", markup)).split())


def inner_html(files, tag, element_id):
    page = files.report.read_text(encoding="utf-8")
    return re.search(rf'<{tag} id="{element_id}"[^>]*>(.*?)</{tag}>', page, re.DOTALL)[1]


def section_text(files, section_id):
    return plain_text(inner_html(files, "section", section_id))


def table_rows(files, table_id):
    """Return the cells' texts in a table's body, by each row's heading."""
    _, body = inner_html(files, "table", table_id).split("<tbody>")
    rows = {}
    for row in re.findall(r"<tr.*?</tr>", body, re.DOTALL):
        heading, *cells = map(plain_text, re.findall(r"<t[hd].*?</t[hd]>", row, re.DOTALL))
        rows[heading] = cells
    return rows


@pytest.fixture(scope="module")
def three_people(tmp_path_factory):
    """A run whose policies are not in their usual order, and whose page has room for two traces."""
    people = [person(subject, days=3) for subject in "abc"]
    changes = ["families=[persistence]", "alarms.policies=[trend,threshold]"]
    workspace = run_stages(tmp_path_factory.mktemp("three"), people, *changes)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(charts, "MAX_TRACED_SLOTS", 400)
        rerun(workspace, "report")
    return workspace


def test_the_report_opens_with_the_best_models_gain(workspace):
    best = read_versioned_json(workspace.best)["best"]
    metrics = family_metrics(workspace)
    gain_pct = 100 * (1 - metrics[best]["h30"]["rmse_ratio"])
    interval = "{rmse_gap_low_mgdl:.1f} to {rmse_gap_high_mgdl:.1f} mg/dL"
    answer = section_text(workspace, "answer")
    assert answer.startswith(f"The best model is {best}: {gain_pct:.0f}% less error")
    assert interval.format(**metrics["persistence"]["h30"]) in answer


def test_the_report_is_small_enough_to_send(workspace):
    assert workspace.report.stat().st_size < 7e6


def test_the_same_results_give_the_same_bytes(workspace):
    before = workspace.report.read_bytes()
    rerun(workspace, "report")
    assert workspace.report.read_bytes() == before


def test_a_gap_between_models_says_how_to_read_it(workspace):
    best = read_versioned_json(workspace.best)["best"]
    scores = family_metrics(workspace)["persistence"]["h30"]
    expected = "{rmse_gap_low_mgdl:+.2f} to {rmse_gap_high_mgdl:+.2f} worse".format(**scores)
    assert table_rows(workspace, "models")["persistence"][3] == expected
    assert f"The gap is a model's RMSE less {best}'s" in section_text(workspace, "leaderboard")


def test_the_traces_of_a_large_study_are_capped(three_people):
    numbers = json.loads(inner_html(three_people, "script", "numbers"))
    assert [trace["subject"] for trace in numbers["people"]] == ["a", "b"]
    assert "This page has 2 of the 3 people" in section_text(three_people, "traces")


def test_the_policy_in_use_is_the_first_in_the_settings(three_people):
    assert list(table_rows(three_people, "high-alarms")) == ["trend (in use)", "threshold"]
    assert "the trend policy's" in section_text(three_people, "traces")


@pytest.mark.parametrize("side", ["low", "high"])
def test_the_alarm_table_has_counts_and_marks_the_policy_in_use(backtest, side):
    table = table_rows(backtest, f"{side}-alarms")
    scores_by_policy = read_versioned_json(backtest.alarm_scores)["scores"]
    assert list(table) == ["risk (in use)", "threshold", "trend"]
    for cells, scores_by_side in zip(table.values(), scores_by_policy.values(), strict=True):
        scores = scores_by_side[side]
        caught_count = round(scores["caught_pct"] * scores["events"] / 100)
        assert cells[0].startswith(f"{caught_count} of {scores['events']} (")
        assert int(cells[4]) == round(scores["far_pct"] * scores["events"] / 100)


def test_a_persons_lows_are_listed_with_their_warnings(backtest):
    traces = section_text(backtest, "traces")
    assert "Lows: 2, of which 1 had no warning" in traces
    assert re.search(r"2024-06-02 09:20 62 \d+ min ahead 2024-06-04 11:20 50 none", traces)


def test_no_two_of_many_models_share_a_colour():
    names = ["persistence", *(f"family{number}" for number in range(40))]
    assert len(set(line_colors(names, "family3").values())) == len(names)
