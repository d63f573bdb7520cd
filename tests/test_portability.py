"""glucast works under the limits of Windows and macOS, which these tests imitate."""

import os
import sys
from pathlib import Path

import psutil
import pytest

from glucast.read_options import ReadOptions
from glucast.source_code import read_module
from glucast.tasks.cohort.raw_data import linked_sources, raw_data_with_updates
from glucast.tasks.tracking import owner
from glucast.tasks.tracking.tracker import open_tracker
from glucast.tasks.tuning.storage import StudyFile
from glucast.workspace import Workspace, sources
from glucast.workspace.sources import link_sources
from synthetic import person, write_csv
from workspaces import ROOT, command

AS_ON_MACOS = """
import multiprocessing, sys
from glucast.models import family
from glucast.models.numerics import isolation
from synthetic import person

multiprocessing.current_process().daemon = True  # As a Dask worker is.
isolation.NEEDS_SEPARATE_PROCESS, ann = True, person(days=1)
models = family("gbm")(trees=5), family("nar")(epochs=2), family("neural")(steps=1, networks=1)
print([model.fit([ann]).forecast(ann, [200], [30]).shape for model in models])
print([name for name in ("lightgbm", "torch") if name in sys.modules])
"""


@pytest.fixture
def no_links(monkeypatch):
    """Refuse to make symbolic links, as Windows does for most users."""

    def refuse(*arguments):
        raise OSError("A required privilege is not held by the client")

    monkeypatch.setattr(Path, "symlink_to", refuse)
    monkeypatch.setattr(os, "symlink", refuse)


def test_without_links_a_search_stores_its_trials(tmp_path, no_links):
    study = StudyFile(tmp_path / "arx.log").study("ann")
    study.optimize(lambda trial: trial.suggest_float("x", 0, 1), n_trials=2)
    assert len(StudyFile(tmp_path / "arx.log").study("ann").trials) == 2


def test_a_run_is_still_alive_after_the_clock_is_set(tmp_path, monkeypatch):
    name, boot_time_s = owner.owner(Workspace(tmp_path)), psutil.boot_time()
    monkeypatch.setattr(psutil, "boot_time", lambda: boot_time_s + 3600)
    assert owner.is_alive(name)
    assert not owner.is_alive(name + "1")  # Another process that had the same number.


@pytest.mark.parametrize("name", ["model.py", "page.js", "page.html"])
def test_line_endings_change_no_hash_of_code(tmp_path, monkeypatch, name):
    monkeypatch.setattr(sources, "source_files", lambda: {name: tmp_path / name})
    hashes = []
    for text in (b"a = 1\nb = 2\n", b"a = 1\r\nb = 2\r\n", b"a = 1\nb = 3\n"):
        (tmp_path / name).write_bytes(text)
        hashes.append((read_module(tmp_path / name)[0], sources.code_version()))
    assert hashes[0] == hashes[1] != hashes[2]


def test_without_links_the_sources_are_copied_and_kept_up_to_date(tmp_path, no_links):
    workspace = Workspace(tmp_path)
    for code in ("first = 1", "second = 2"):
        (tmp_path / "ridge.py").write_text(code)
        link_sources(workspace, {"mine": "ridge.py"})
        assert (workspace.sources / "mine.py").read_text() == code


def test_without_links_new_data_and_studies_are_gathered(tmp_path, no_links):
    source = tmp_path / "exports"
    content = write_csv(source, person("ann", days=1)).read_bytes()
    with raw_data_with_updates(
        Workspace(tmp_path / "study"), str(source), ReadOptions(), print
    ) as folder:
        assert (folder / "ann.csv").read_bytes() == content
    with linked_sources([source], ReadOptions()) as folder:
        assert (folder / "exports/ann.csv").read_bytes() == content


def test_a_new_database_is_closed_before_it_is_renamed(tmp_path, monkeypatch):
    replace, was_open = Path.replace, []

    def replace_and_record(path, target):
        was_open.append(str(path) in {file.path for file in psutil.Process().open_files()})
        return replace(path, target)

    monkeypatch.setattr(Path, "replace", replace_and_record)
    open_tracker(Workspace(tmp_path))
    assert was_open == [False]


@pytest.mark.slow
def test_pytorch_can_be_kept_out_of_the_process_that_has_lightgbm():
    output = command(sys.executable, "-c", AS_ON_MACOS, cwd=ROOT / "tests").stdout
    assert output.splitlines() == ["[(1, 1), (1, 1), (1, 1)]", "['lightgbm']"]
