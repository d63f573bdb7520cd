"""Bringing new files into data/raw without losing a day of the old ones."""

import json
import shutil
import time
import zipfile

import pytest

from exports import dexcom, entries, save, save_json, trace
from glucast.errors import InputError
from glucast.readers import ReadOptions, read_source
from glucast.tasks.cohort.raw_data import import_data, raw_data_with_updates, remember_source
from glucast.workspace import Workspace
from glucast.workspace.stored_secrets import warn_of_secrets
from synthetic import person, write_csv
from workspaces import contents

DAY_S = 24 * 3600


@pytest.fixture
def workspace(tmp_path):
    return Workspace(tmp_path / "work")


def add_new_files(workspace, source):
    """Add what is new in a source, as `glucast retrain` does. Return whether anything was."""
    with raw_data_with_updates(workspace, str(source), ReadOptions(), pytest.fail) as folder:
        if folder:
            import_data(workspace, folder, read_source(folder).files)
        return folder is not None


def test_raw_files_that_new_data_displaces_are_kept(workspace, tmp_path):
    source = tmp_path / "export"
    source.mkdir()
    for name in ("same", "changed", "gone"):
        (source / name).write_text("old")
    assert import_data(workspace, source, list(source.iterdir())) is None
    (source / "changed").write_text("new")
    backup_folder = import_data(workspace, source, [source / "same", source / "changed"])
    assert contents(workspace.raw) == {"same": b"old", "changed": b"new"}
    assert contents(backup_folder) == {"changed": b"old", "gone": b"old"}


def test_a_folders_new_files_are_added_and_those_that_left_it_stay(workspace, tmp_path):
    source, ann = tmp_path / "inbox", person("ann", days=2)
    write_csv(source, ann.head(288))
    write_csv(source, person("bob", days=1))
    assert add_new_files(workspace, source)
    (source / "bob.csv").unlink()
    (source / "notes.txt").write_text("not data")
    assert not add_new_files(workspace, source)
    longer_export = write_csv(source, ann)
    assert add_new_files(workspace, source)
    assert set(contents(workspace.raw)) == {"ann.csv", "bob.csv"}
    assert contents(workspace.raw)["ann.csv"] == longer_export.read_bytes()
    assert not workspace.replaced.exists()


def write_plain_csv(folder, readings):
    rows = [[str(time), str(value)] for time, value in readings.items()]
    save(folder / "ann.csv", [["time", "glucose"], *rows])


def write_dexcom_zip(folder, readings):
    with zipfile.ZipFile(folder / "ann.zip", "w") as archive:
        archive.write(save(folder.parent / "export.csv", dexcom(readings)), "export.csv")


def write_nightscout_files(folder, readings):
    save_json(folder / "ann/entries.json", entries(readings))
    save_json(folder / "ann/profile.json", [{"store": {"a": {"timezone": "Asia/Tokyo"}}}])


def write_uom_csv(folder, readings):
    rows = ([f"{time:%d/%m/%Y %H:%M}", f"{value / 18:.1f}"] for time, value in readings.items())
    save(folder / "UoMGlucose2301.csv", [["bg_ts", "value"], *rows])


@pytest.mark.parametrize(
    "write_export", [write_plain_csv, write_dexcom_zip, write_nightscout_files, write_uom_csv]
)
def test_the_next_days_under_the_same_name_are_added_to_the_past(workspace, tmp_path, write_export):
    source = tmp_path / "inbox"
    source.mkdir()
    readings = trace(count=200)
    for part in (readings[:60], readings[60:120], readings[100:]):
        write_export(source, part)
        assert add_new_files(workspace, source)
        assert not add_new_files(workspace, source)
    (log,) = read_source(workspace.raw).logs
    assert (log.subject, len(log.readings_mgdl)) == (read_source(source).people[0].subject, 200)
    assert not any("time zone" in warning for warning in log.warnings)
    assert not workspace.replaced.exists()
    import_data(workspace, source, read_source(source).files)  # As `glucast run DATA` does.
    assert len(read_source(workspace.raw).logs[0].readings_mgdl) == 100


def test_new_treatments_alone_or_an_export_with_a_hole_lose_nothing(workspace, tmp_path):
    def write_bolus(day):
        dose = {"eventType": "Bolus", "insulin": 4, "created_at": f"2024-03-{day}T12:00:00Z"}
        save_json(source / "ann/treatments.json", [dose])

    source, readings = tmp_path / "inbox", trace(count=600)
    write_nightscout_files(source, readings)
    for day in (13, 14):
        write_bolus(day)
        add_new_files(workspace, source)
    write_nightscout_files(source, readings.drop(readings.index[100:200]))
    add_new_files(workspace, source)
    (log,) = read_source(workspace.raw).logs
    assert (len(log.readings_mgdl), log.bolus_u.sum()) == (600, 8)


def test_a_file_from_a_part_of_the_source_keeps_its_folder(workspace, tmp_path):
    write_plain_csv(tmp_path / "inbox/ann", trace())
    remember_source(workspace, tmp_path / "inbox")
    add_new_files(workspace, tmp_path / "inbox/ann")
    assert list(contents(workspace.raw)) == ["ann/ann.csv"]


def test_a_corrected_export_of_the_same_days_takes_the_old_ones_place(workspace, tmp_path):
    source = tmp_path / "inbox"
    source.mkdir()
    for readings in (trace(), trace() + 10):
        write_plain_csv(source, readings)
        add_new_files(workspace, source)
    assert contents(workspace.raw) == contents(source)


def test_a_bad_new_file_is_named_by_the_users_path_and_a_lost_source_is_an_error(
    workspace, tmp_path
):
    source = write_csv(tmp_path / "inbox", person(days=1)).parent
    add_new_files(workspace, source)
    before = contents(workspace.root)
    (source / "new.csv").write_text("time,glucose_mgdl\n2024-03-01T00:00,high?\n")
    with pytest.raises(InputError, match=f"{source / 'new.csv'}, line 2"):
        add_new_files(workspace, source)
    shutil.rmtree(source)
    with pytest.raises(InputError, match="no such file or folder"):
        add_new_files(workspace, source)
    assert contents(workspace.root) == before


def test_another_persons_site_is_not_joined_to_the_stored_one(workspace, site):
    start_s = time.time() - DAY_S
    site.add_readings(start_s, range(100, 130))
    add_new_files(workspace, site.url)
    before = contents(workspace.root)
    site.collections["entries"].clear()
    site.add_readings(start_s, range(200, 240))
    with pytest.raises(InputError, match="may be another person's"):
        add_new_files(workspace, site.url)
    assert contents(workspace.root) == before


def test_a_sites_new_readings_join_days_that_the_site_has_since_dropped(workspace, site):
    def stored_readings():
        return [entry["sgv"] for entry in json.loads((workspace.raw / "entries.json").read_text())]

    now_s = time.time()
    site.add_readings(now_s - 5 * DAY_S, [101, 102])
    site.add_readings(now_s - 3600, [103, 104])
    assert add_new_files(workspace, site.url)
    del site.collections["entries"][:2]
    assert not add_new_files(workspace, site.url)
    site.add_readings(now_s - 60, [105])
    assert add_new_files(workspace, site.url)
    assert stored_readings() == [101, 102, 103, 104, 105]
    assert not workspace.replaced.exists()

    site.collections["entries"][0]["sgv"] = 140  # A correction.
    assert add_new_files(workspace, site.url)
    assert stored_readings() == [101, 102, 103, 140, 105]
    site.collections["entries"].clear()
    assert not add_new_files(workspace, site.url)


def warning_of_secrets(workspace):
    warnings = []
    warn_of_secrets(workspace, warnings.append)
    return "".join(warnings)


@pytest.mark.parametrize("cache", [".dvc/cache", "../elsewhere"])
def test_old_profiles_with_a_secret_are_named_until_they_are_deleted(workspace, cache):
    clean = {"store": {"usual": {}}}
    with_secret = [*[clean] * 2000, clean | {"loopSettings": {"deviceToken": "s3cret"}}]
    cache_folder = (workspace.root / cache).resolve() / "files/md5"
    save_json(workspace.raw / "profile.json", [clean])
    save_json(cache_folder / "00/clean", [clean | {"deviceToken": ""}])
    old_copies = [
        save_json(path, with_secret)
        for path in (workspace.replaced / "1/p.json", cache_folder / "0a/bc")
    ]
    if cache == "../elsewhere":
        workspace.dvc.mkdir()
        (workspace.dvc / "config.local").write_text("[cache]\n    dir = ../../elsewhere\n")
    warning = warning_of_secrets(workspace)
    assert f"Delete these old copies: {old_copies[0].resolve()}, {old_copies[1]}. " in warning
    assert "s3cret" not in warning
    for path in old_copies:
        path.unlink()
    assert not warning_of_secrets(workspace)


def test_a_secret_in_the_data_in_use_is_to_be_fetched_again_and_not_deleted(workspace):
    for path in (workspace.raw / "profile.json", workspace.dvc / "cache/files/md5/0a/bc"):
        save_json(path, [{"store": {}, "deviceToken": "s3cret"}])
    warning = warning_of_secrets(workspace)
    assert "profile.json, fetch the site again" in warning
    assert "Delete these" not in warning
