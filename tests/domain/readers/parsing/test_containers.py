"""Zips, gzipped files and workbooks are unpacked safely, and errors name the user's file."""

import gzip
import zipfile

import pandas as pd
import pytest

from exports import report_of, save_workbook, trace
from glucast.errors import InputError
from glucast.readers import ReadOptions, known_files, read_source
from glucast.readers.parsing import containers, delimited, json_records, text, workbooks

READINGS = trace("2023-11-07 23:00")
ROWS = [f"{time},{value}," for time, value in READINGS.items()]
CSV = "\n".join(["time,glucose_mgdl,note", *ROWS, ""])


def save_zip(path, members):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return path


def sheet_of(readings):
    return [["time", "glucose_mgdl"], *map(list, readings.items())]


def test_a_zip_cannot_write_outside_and_its_members_may_be_gzipped(tmp_path):
    members = {"../../ann.csv.gz": gzip.compress(CSV.encode()), f"{tmp_path}/x.txt": "x"}
    path = save_zip(tmp_path / "a.zip", members | {"__MACOSX/._ann.csv": CSV})
    source = read_source(path)
    assert ([log.subject for log in source.logs], source.unrecognised_files) == (["ann"], ["x.txt"])
    assert source.files == known_files(tmp_path, ReadOptions()) == list(tmp_path.iterdir())


def test_an_error_names_the_member_or_the_sheet(tmp_path):
    with pytest.raises(InputError, match=f"^{tmp_path}/a.zip/in/ann.csv, line 27: glucose_mgdl"):
        read_source(save_zip(tmp_path / "a.zip", {"in/ann.csv": CSV + "2023-11-08 02:00:00,?"}))
    rows = [[], *sheet_of(READINGS), ["2023-11-08 02:00:00", "?"]]
    with pytest.raises(InputError, match=f"^{tmp_path}/b.xlsx, sheet 'CGM', line 28:"):
        read_source(save_workbook(tmp_path / "b.xlsx", {"CGM": rows}))


def test_sheets_are_one_persons_unless_their_readings_overlap(tmp_path):
    doses = [["time", "bolus_u"], [READINGS.index[3], 4.5]]
    sheets = {"one": sheet_of(READINGS[:9]), "two": sheet_of(READINGS[9:]), "pump": doses}
    quality = report_of(save_workbook(tmp_path / "a.xlsx", sheets))
    assert (quality.subject, quality.readings, quality.bolus_u) == ("a", 25, 4.5)
    two = save_workbook(
        tmp_path / "b.xlsx", {"ann": sheet_of(READINGS), "bob": sheet_of(READINGS + 9)}
    )
    assert [log.subject for log in read_source(two).logs] == ["b ann", "b bob"]


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.gz", gzip.compress(b"0" * 200_000), "unpacks to over"),
        ("a.csv", CSV.encode() + b"," * 5000, "line 27: is over"),
        ("a.csv", b"," * 5000, "line 1: is over"),
        ("a.json", b"[" + b" " * 200_000, "Export shorter periods"),
        ("a.xls", workbooks.XLS_SIGNATURE + bytes(600), "damaged"),
    ],
    ids=range(5),
)
def test_what_is_too_large_or_damaged_is_refused_for_that(
    tmp_path, monkeypatch, name, content, message
):
    for module in (containers, json_records, text):
        monkeypatch.setattr(module, "MAX_FILE_BYTES", 100_000)
    monkeypatch.setattr(delimited, "MAX_LINE_BYTES", 1000)
    (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=message):
        read_source(tmp_path / name)


@pytest.mark.parametrize("fault", ["cut", "garbled", "large"])
def test_a_bad_workbook_is_named(tmp_path, monkeypatch, fault):
    path = save_workbook(tmp_path / "a.xlsx", {"CGM": sheet_of(trace(count=900))})
    whole = path.read_bytes()
    middle = len(whole) // 2
    if fault == "cut":
        path.write_bytes(whole[:middle])
    elif fault == "garbled":
        path.write_bytes(whole[:middle] + bytes(99) + whole[middle + 99 :])
    else:
        monkeypatch.setattr(workbooks, "MAX_WORKBOOK_BYTES", 10_000)
    with pytest.raises(InputError, match=r"a.xlsx: (unpacks to over|is (a )?damaged)"):
        read_source(path)


def test_neither_a_meters_sheet_nor_meals_at_the_doses_times_disturb_the_trace(tmp_path):
    readings = trace("2024-03-13", 288)
    times = readings.index[[86, 150, 228]]
    sheets = {"CGM": sheet_of(readings), "meter": sheet_of(pd.Series(300, times))}
    sheets |= {name: [["time", name], *([t, 5] for t in times)] for name in ("bolus_u", "carbs_g")}
    sensor, _ = read_source(save_workbook(tmp_path / "a.xlsx", sheets)).logs
    assert sensor.readings_mgdl.to_dict() == readings.to_dict()
    assert list(sensor.bolus_u.index) == list(sensor.carbs_g.index) == list(times)
