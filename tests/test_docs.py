import re

from glucast.readers import read_recordings
from synthetic import person, write_csv
from workspaces import ROOT


def block(page, language):
    return re.search(rf"```{language}\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)[1]


def test_the_python_example_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_csv(tmp_path, person("person"))
    names = {}
    exec(block("docs/usage.md", "python"), names)
    assert names["forecasts_mgdl"].shape == (1, 2)


def test_the_readmes_csv_is_read(tmp_path):
    (tmp_path / "me.csv").write_text(block("README.md", "csv"))
    (recording,) = read_recordings(tmp_path / "me.csv")
    assert (recording.measured.tolist(), recording.carbs_g[1]) == ([True, True, False], 50)
