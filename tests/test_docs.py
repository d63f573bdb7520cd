import re

from glucast.readers import read_recordings
from synthetic import person, write_csv
from workspaces import ROOT


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)


def test_the_python_examples_run(tmp_path, monkeypatch, trained):
    monkeypatch.chdir(tmp_path)
    write_csv(tmp_path, person("person"))
    (tmp_path / "study").symlink_to(trained.root)
    with_workspace, without = {}, {}
    for code, names in zip(
        blocks("docs/usage.md", "python"), (with_workspace, without), strict=True
    ):
        exec(code, names)
    assert with_workspace["latest"].table["horizon_min"].tolist() == [15, 30, 45, 60]
    assert (without["lower"] < without["upper"]).tolist() == [[True, True]]


def test_the_readmes_csv_is_read(tmp_path):
    (tmp_path / "me.csv").write_text(blocks("README.md", "csv")[0])
    (recording,) = read_recordings(tmp_path / "me.csv")
    assert (recording.measured.tolist(), recording.carbs_g[1]) == ([True, True, False], 50)
