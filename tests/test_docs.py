"""The examples in the README and the docs run and print what they show, and the links work."""

import re
import shlex
import sys

import pytest

from glucast.cli.app import app
from glucast.readers import read_recordings
from glucast.tasks.tracking.tracker import open_tracker
from glucast.workspace.params import TEMPLATE, load_params
from synthetic import person, write_csv
from workspaces import ROOT, code_blocks, command, glucast

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
SIMULATE_EXAMPLE = "glucast simulate --out example --people 1"


def run_line(line, folder):
    """Run one line of a shell example that calls glucast, and return what it printed."""
    program, *arguments = shlex.split(line, comments=True)
    assert program == "glucast"
    return glucast(*arguments, cwd=folder, env={"COLUMNS": "100"}).stdout


def lines_with_single_spaces(text):
    return [" ".join(line.split()) for line in text.splitlines()]


def heading_anchors(page):
    """The anchors that GitHub gives to a page's headings."""
    prose = re.sub(r"```.*?```", "", page.read_text(), flags=re.DOTALL)
    headings = re.findall(r"^#+ (.*)", prose, re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


def local_links(page):
    """The file and the anchor of each link within the repository. The anchor may be empty."""
    links = re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text())
    return [((page.parent / (file or page.name)).resolve(), anchor) for file, anchor in links]


@pytest.fixture(scope="module")
def example_folder(tmp_path_factory):
    """A folder with the simulated person that several pages start from."""
    folder = tmp_path_factory.mktemp("docs")
    run_line(SIMULATE_EXAMPLE, folder)
    return folder


@pytest.mark.parametrize("page", ["alarms.md", "data.md", "evaluation.md", "intervals.md"])
def test_a_pages_first_example_prints_the_lines_that_it_shows(page, example_folder):
    simulation, example = code_blocks(f"docs/{page}", "sh")[0].splitlines()
    assert simulation == SIMULATE_EXAMPLE
    printed_lines = lines_with_single_spaces(run_line(example, example_folder))
    shown_lines = lines_with_single_spaces(code_blocks(f"docs/{page}", "text")[0])
    assert [line for line in shown_lines if line not in printed_lines] == []


def test_the_example_of_the_result_tables_reads_a_backtest(example_folder, monkeypatch, capsys):
    simulation, backtest = code_blocks("docs/report.md", "sh")[0].splitlines()
    assert simulation == SIMULATE_EXAMPLE
    run_line(backtest, example_folder)
    monkeypatch.chdir(example_folder)
    (code,) = code_blocks("docs/report.md", "python")
    exec(code, {})
    assert capsys.readouterr().out.split()[:3] == ["model", "persistence", "pretrained"]


def test_the_example_of_gaps_prints_what_its_comments_say(capsys):
    (code,) = code_blocks("docs/gaps.md", "python")
    exec(code, {})
    assert capsys.readouterr().out.splitlines() == re.findall(r"print\(.*\)  # (.*)", code)


def test_the_example_of_alarm_settings_needs_no_workspace(tmp_path):
    (tmp_path / "me.csv").write_text("time,glucose_mgdl\n2025-01-06T08:00,73\n")
    assert "Glucose is low" not in run_line("glucast alarms me.csv", tmp_path)
    (settings,) = code_blocks("docs/alarms.md", "yaml")
    (tmp_path / "params.yaml").write_text(settings)
    assert "Glucose is low: 73 mg/dL" in run_line("glucast alarms me.csv", tmp_path)


def test_the_python_examples_of_the_reference_run(tmp_path, monkeypatch, trained_workspace):
    monkeypatch.chdir(tmp_path)
    write_csv(tmp_path, person("person"))
    (tmp_path / "study").symlink_to(trained_workspace.root)
    forecast_example, notebook_example = code_blocks("docs/usage.md", "python")

    variables = {}
    exec(forecast_example, variables)
    assert variables["latest"].table["horizon_min"].tolist() == [15, 30, 45, 60, 90, 120]

    variables = {}
    exec(notebook_example, variables)
    assert (variables["lower"] < variables["upper"]).tolist() == [[True, True]]


def test_the_example_of_the_registry_runs(study):
    open_tracker(study)  # The fixture has moved the workspace, and this updates MLflow's paths.
    (code,) = code_blocks("docs/operations.md", "python")
    script = f"{code}print(forecasts['horizon_min'].tolist())"
    assert command(sys.executable, "-c", script, cwd=study.root).stdout == "[15, 30, 45, 60]\n"


def test_the_reference_has_every_command():
    reference = (ROOT / "docs/usage.md").read_text()
    names = [entry.callback.__name__ for entry in app.registered_commands if not entry.hidden]
    assert [name for name in names if f"`glucast {name}" not in reference] == []


def test_the_reference_has_every_setting():
    reference = (ROOT / "docs/usage.md").read_text()
    missing = []
    for group, settings in load_params(TEMPLATE).model_dump(exclude={"format_version"}).items():
        if re.search(rf"`{group}\.(\*|FAMILY)", reference):
            continue  # One row covers the whole group, and links to its page.
        keys = [f"{group}.{key}`" for key in settings] if isinstance(settings, dict) else [group]
        missing += [key for key in keys if f"`{key}" not in reference]
    assert missing == []


def test_the_readmes_csv_is_read(tmp_path):
    (tmp_path / "me.csv").write_text(code_blocks("README.md", "csv")[0])
    (recording,) = read_recordings(tmp_path / "me.csv")
    assert recording.measured.tolist() == [True, True, False]
    assert recording.carbs_g[1] == 50


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_link_leads_to_a_file_and_a_heading(page):
    for target, anchor in local_links(page):
        assert target.exists()
        if anchor:
            assert anchor in heading_anchors(target), target.name


def test_the_readme_links_to_every_page():
    readme, *docs = PAGES
    linked_files = {target for target, _ in local_links(readme)}
    assert [page.name for page in docs if page.resolve() not in linked_files] == []
