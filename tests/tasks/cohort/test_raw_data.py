import json
import shutil
import time
import zipfile

import pytest

from exports import dexcom, entries, save, save_json, trace
from glucast.errors import InputError
from glucast.readers import ReadOptions, read_source
from glucast.tasks.cohort.raw_data import import_data, remember_source, with_news
from glucast.workspace import Workspace
from glucast.workspace.old_secrets import warn_of_secrets
from synthetic import person, write_csv
from workspaces import contents

DAY_S = 24 * 3600


@pytest.fixture
def workspace(tmp_path):
    return Workspace(tmp_path / "work")


def take_news(workspace, source):
    """Whether there was any."""
    with with_news(workspace, str(source), ReadOptions(), pytest.fail) as news:
        if news:
            import_data(workspace, news, read_source(news).files)
        return news is not None


def test_raw_files_that_new_data_displaces_are_kept(workspace, tmp_path):
    source = tmp_path / "export"
    source.mkdir()
    for name in ("same", "changed", "gone"):
        (source / name).write_text("old")
    assert import_data(workspace, source, list(source.iterdir())) is None
    (source / "changed").write_text("new")
    kept = import_data(workspace, source, [source / "same", source / "changed"])
    assert contents(workspace.raw) == {"same": b"old", "changed": b"new"}
    assert contents(kept) == {"changed": b"old", "gone": b"old"}


def test_a_folders_news_is_added_and_what_left_it_stays(workspace, tmp_path):
    source, ann = tmp_path / "inbox", person("ann", days=2)
    write_csv(source, ann.head(288))
    write_csv(source, person("bob", days=1))
    assert take_news(workspace, source)
    (source / "bob.csv").unlink()
    (source / "notes.txt").write_text("not data")
    assert not take_news(workspace, source)
    grown = write_csv(source, ann)
    assert take_news(workspace, source)
    assert set(contents(workspace.raw)) == {"ann.csv", "bob.csv"}
    assert contents(workspace.raw)["ann.csv"] == grown.read_bytes()
    assert not workspace.replaced.exists()


def as_plain(folder, readings):
    save(
        folder / "ann.csv", [["time", "glucose"], *([str(t), str(v)] for t, v in readings.items())]
    )


def as_dexcom_zip(folder, readings):
    with zipfile.ZipFile(folder / "ann.zip", "w") as archive:
        archive.write(save(folder.parent / "export.csv", dexcom(readings)), "export.csv")


def as_nightscout(folder, readings):
    save_json(folder / "ann/entries.json", entries(readings))
    save_json(folder / "ann/profile.json", [{"store": {"a": {"timezone": "Asia/Tokyo"}}}])


def as_uom(folder, readings):
    rows = ([f"{time:%d/%m/%Y %H:%M}", f"{value / 18:.1f}"] for time, value in readings.items())
    save(folder / "UoMGlucose2301.csv", [["bg_ts", "value"], *rows])


@pytest.mark.parametrize("export", [as_plain, as_dexcom_zip, as_nightscout, as_uom])
def test_the_next_days_under_the_same_name_are_added_to_the_past(workspace, tmp_path, export):
    (source := tmp_path / "inbox").mkdir()
    readings = trace(count=200)
    for share in (readings[:60], readings[60:120], readings[100:]):
        export(source, share)
        assert take_news(workspace, source)
        assert not take_news(workspace, source)
    (log,) = read_source(workspace.raw).logs
    assert (log.subject, len(log.readings_mgdl)) == (read_source(source).people[0].subject, 200)
    assert not any("time zone" in warning for warning in log.warnings)
    assert not workspace.replaced.exists()
    import_data(workspace, source, read_source(source).files)  # As `glucast run DATA` does.
    assert len(read_source(workspace.raw).logs[0].readings_mgdl) == 100


def test_new_treatments_alone_or_an_export_with_a_hole_lose_nothing(workspace, tmp_path):
    def treat(day):
        dose = {"eventType": "Bolus", "insulin": 4, "created_at": f"2024-03-{day}T12:00:00Z"}
        save_json(source / "ann/treatments.json", [dose])

    source, readings = tmp_path / "inbox", trace(count=600)
    as_nightscout(source, readings)
    for day in (13, 14):
        treat(day)
        take_news(workspace, source)
    as_nightscout(source, readings.drop(readings.index[100:200]))
    take_news(workspace, source)
    (log,) = read_source(workspace.raw).logs
    assert (len(log.readings_mgdl), log.bolus_u.sum()) == (600, 8)


def test_news_from_a_part_of_the_source_keeps_its_folder(workspace, tmp_path):
    as_plain(tmp_path / "inbox/ann", trace())
    remember_source(workspace, tmp_path / "inbox")
    take_news(workspace, tmp_path / "inbox/ann")
    assert list(contents(workspace.raw)) == ["ann/ann.csv"]


def test_a_corrected_export_of_the_same_days_takes_the_old_ones_place(workspace, tmp_path):
    (source := tmp_path / "inbox").mkdir()
    for readings in (trace(), trace() + 10):
        as_plain(source, readings)
        take_news(workspace, source)
    assert contents(workspace.raw) == contents(source)


def test_bad_news_names_the_users_file_and_a_lost_source_is_an_error(workspace, tmp_path):
    source = write_csv(tmp_path / "inbox", person(days=1)).parent
    take_news(workspace, source)
    before = contents(workspace.root)
    (source / "new.csv").write_text("time,glucose_mgdl\n2024-03-01T00:00,high?\n")
    with pytest.raises(InputError, match=f"{source / 'new.csv'}, line 2"):
        take_news(workspace, source)
    shutil.rmtree(source)
    with pytest.raises(InputError, match="no such file or folder"):
        take_news(workspace, source)
    assert contents(workspace.root) == before


def test_another_persons_site_is_not_joined_to_the_stored_one(workspace, site):
    start_s = time.time() - DAY_S
    site.add_readings(start_s, range(100, 130))
    take_news(workspace, site.url)
    before = contents(workspace.root)
    site.collections["entries"].clear()
    site.add_readings(start_s, range(200, 240))
    with pytest.raises(InputError, match="may be another person's"):
        take_news(workspace, site.url)
    assert contents(workspace.root) == before


def test_a_sites_news_joins_days_that_the_site_has_since_dropped(workspace, site):
    def stored():
        return [entry["sgv"] for entry in json.loads((workspace.raw / "entries.json").read_text())]

    now_s = time.time()
    site.add_readings(now_s - 5 * DAY_S, [101, 102])
    site.add_readings(now_s - 3600, [103, 104])
    assert take_news(workspace, site.url)
    del site.collections["entries"][:2]
    assert not take_news(workspace, site.url)
    site.add_readings(now_s - 60, [105])
    assert take_news(workspace, site.url)
    assert stored() == [101, 102, 103, 104, 105]
    assert not workspace.replaced.exists()

    site.collections["entries"][0]["sgv"] = 140  # A correction.
    assert take_news(workspace, site.url)
    assert stored() == [101, 102, 103, 140, 105]
    site.collections["entries"].clear()
    assert not take_news(workspace, site.url)


def secrets_warned(workspace):
    warnings = []
    warn_of_secrets(workspace, warnings.append)
    return "".join(warnings)


@pytest.mark.parametrize("cache", [".dvc/cache", "../elsewhere"])
def test_old_profiles_with_a_secret_are_named_until_they_are_deleted(workspace, cache):
    clean = {"store": {"usual": {}}}
    whole = [*[clean] * 2000, clean | {"loopSettings": {"deviceToken": "s3cret"}}]
    cached = (workspace.root / cache).resolve() / "files/md5"
    save_json(workspace.raw / "profile.json", [clean])
    save_json(cached / "00/clean", [clean | {"deviceToken": ""}])
    old = [save_json(path, whole) for path in (workspace.replaced / "1/p.json", cached / "0a/bc")]
    if cache == "../elsewhere":
        workspace.dvc.mkdir()
        (workspace.dvc / "config.local").write_text("[cache]\n    dir = ../../elsewhere\n")
    warning = secrets_warned(workspace)
    assert f"Delete these old copies: {old[0].resolve()}, {old[1]}. " in warning
    assert "s3cret" not in warning
    for path in old:
        path.unlink()
    assert not secrets_warned(workspace)


def test_a_secret_in_the_data_in_use_is_to_be_fetched_again_and_not_deleted(workspace):
    for path in (workspace.raw / "profile.json", workspace.dvc / "cache/files/md5/0a/bc"):
        save_json(path, [{"store": {}, "deviceToken": "s3cret"}])
    warning = secrets_warned(workspace)
    assert "profile.json, fetch the site again" in warning
    assert "Delete these" not in warning
