import re
import sys

from glucast.cli.app import app
from glucast.readers import read_recordings
from glucast.tasks.tracking.tracker import open_tracker
from glucast.workspace.params import TEMPLATE, load_params
from synthetic import person, write_csv
from workspaces import ROOT, blocks, command


def test_the_python_examples_run(tmp_path, monkeypatch, trained):
    monkeypatch.chdir(tmp_path)
    write_csv(tmp_path, person("person"))
    (tmp_path / "study").symlink_to(trained.root)
    with_workspace, without = {}, {}
    for code, names in zip(
        blocks("docs/usage.md", "python"), (with_workspace, without), strict=True
    ):
        exec(code, names)
    assert with_workspace["latest"].table["horizon_min"].tolist() == [15, 30, 45, 60, 90, 120]
    assert (without["lower"] < without["upper"]).tolist() == [[True, True]]


def test_the_example_of_the_registry_runs(study):
    open_tracker(study)  # It has been moved.
    (code,) = blocks("docs/operations.md", "python")
    script = f"{code}print(forecasts['horizon_min'].tolist())"
    assert command(sys.executable, "-c", script, cwd=study.root).stdout == "[15, 30, 45, 60]\n"


def test_the_reference_has_every_command_and_setting():
    reference = (ROOT / "docs/usage.md").read_text()
    names = [own.callback.__name__ for own in app.registered_commands if not own.hidden]
    assert [name for name in names if f"`glucast {name}" not in reference] == []
    for group, settings in load_params(TEMPLATE).model_dump(exclude={"format_version"}).items():
        keys = [f"{group}.{key}`" for key in settings] if isinstance(settings, dict) else [group]
        whole = re.search(rf"`{group}\.(\*|FAMILY)", reference)
        assert whole or all(f"`{key}" in reference for key in keys), group


def test_the_readmes_csv_is_read(tmp_path):
    (tmp_path / "me.csv").write_text(blocks("README.md", "csv")[0])
    (recording,) = read_recordings(tmp_path / "me.csv")
    assert (recording.measured.tolist(), recording.carbs_g[1]) == ([True, True, False], 50)


def test_every_link_leads_to_a_file_and_a_heading():
    def anchors(page):
        headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
        return {re.sub(r"[^\w -]", "", own).lower().replace(" ", "-") for own in headings}

    for page in (ROOT / "README.md", *ROOT.glob("docs/*.md")):
        for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
            target = page.parent / file if file else page
            assert target.exists(), (page.name, file)
            assert not anchor or anchor in anchors(target), (page.name, file, anchor)
