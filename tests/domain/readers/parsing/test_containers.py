import gzip
import zipfile

import openpyxl
import pandas as pd
import pytest

from exports import gridded, report, trace
from glucast.errors import InputError
from glucast.readers import ReadOptions, known_files, read_source
from glucast.readers.parsing import containers, delimited, json_records, table, text, workbooks

READINGS = trace("2023-11-07 23:00")
ROWS = [f"{time},{value}," for time, value in READINGS.items()]
CSV = "\n".join(["time,glucose_mgdl,note", *ROWS, ""])


def zipped(path, members):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return path


def workbook(path, sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def sheet_of(readings):
    return [["time", "glucose_mgdl"], *map(list, readings.items())]


def test_a_zip_cannot_write_outside_and_its_members_may_be_gzipped(tmp_path):
    members = {"../../ann.csv.gz": gzip.compress(CSV.encode()), f"{tmp_path}/x.txt": "x"}
    path = zipped(tmp_path / "a.zip", members | {"__MACOSX/._ann.csv": CSV})
    source = read_source(path)
    assert ([log.subject for log in source.logs], source.unrecognised_files) == (["ann"], ["x.txt"])
    assert source.files == known_files(tmp_path, ReadOptions()) == list(tmp_path.iterdir())


def test_an_error_names_the_member_or_the_sheet(tmp_path):
    with pytest.raises(InputError, match=f"^{tmp_path}/a.zip/in/ann.csv, line 27: glucose_mgdl"):
        read_source(zipped(tmp_path / "a.zip", {"in/ann.csv": CSV + "2023-11-08 02:00:00,?"}))
    rows = [[], *sheet_of(READINGS), ["2023-11-08 02:00:00", "?"]]
    with pytest.raises(InputError, match=f"^{tmp_path}/b.xlsx, sheet 'CGM', line 28:"):
        read_source(workbook(tmp_path / "b.xlsx", {"CGM": rows}))


def test_sheets_are_one_persons_unless_their_readings_overlap(tmp_path):
    doses = [["time", "bolus_u"], [READINGS.index[3], 4.5]]
    sheets = {"one": sheet_of(READINGS[:9]), "two": sheet_of(READINGS[9:]), "pump": doses}
    found = report(workbook(tmp_path / "a.xlsx", sheets))
    assert (found.subject, found.readings, found.bolus_u) == ("a", 25, 4.5)
    two = workbook(tmp_path / "b.xlsx", {"ann": sheet_of(READINGS), "bob": sheet_of(READINGS + 9)})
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
    path = workbook(tmp_path / "a.xlsx", {"CGM": sheet_of(trace(count=900))})
    whole = path.read_bytes()
    middle = len(whole) // 2
    path.write_bytes(
        {"cut": whole[:middle], "garbled": whole[:middle] + bytes(99) + whole[middle + 99 :]}.get(
            fault, whole
        )
    )
    monkeypatch.setattr(workbooks, "MAX_WORKBOOK_BYTES", 10_000 if fault == "large" else 10**6)
    with pytest.raises(InputError, match=r"a.xlsx: (unpacks to over|is (a )?damaged)"):
        read_source(path)


@pytest.mark.parametrize("parser", ["arrow", "python"])
@pytest.mark.parametrize(
    "notes",
    [{3: '"pizza'}, {3: '"a', 9: '"b'}, {3: '"two\nlines, at 8"'}, {3: '12" sub'}, {24: '"end'}],
)
def test_no_quote_swallows_a_row_in_either_parser(tmp_path, monkeypatch, notes, parser):
    if parser == "python":
        monkeypatch.setattr(table, "read_tidy_columns", lambda *arguments: None)
    rows = [row + notes.get(number, "") for number, row in enumerate(ROWS)]
    (tmp_path / "a.csv").write_text("\n".join(["time,glucose_mgdl,note", *rows, ""]))
    assert gridded(tmp_path / "a.csv").glucose_mgdl.tolist() == READINGS.tolist()


@pytest.mark.parametrize(
    ("header", "style"),
    [
        *(
            ("time", own)
            for own in ("%d%b%Y:%H:%M:%S", "%Y%m%dT%H%M%S", "%Y%m%d%H%M", "%Y%m%d%H%M%S")
        ),
        *(("time", own) for own in ('"%a, %d %b %Y %H:%M"', '"%A, %B %d, %Y at %I:%M %p"')),
        *(
            ("time", own)
            for own in ("%d. November %Y %H:%M", "%d-%m-%Y %H:%M GMT+8", "%b %d %Y %H:%M")
        ),
        ("jour,heure", "%Y/%m/%d,%H:%M"),
        ("Reading Time,Reading Date", "%I:%M %p,%d %b %Y"),
        ("when", "%Y-%m-%d %H:%M"),
    ],
)
def test_ordinary_spellings_of_a_time(tmp_path, header, style):
    rows = [f"{time:{style}},{value}" for time, value in READINGS.items()]
    (tmp_path / "a.csv").write_text("\n".join([f"{header},Glucose", *rows]))
    assert list(gridded(tmp_path / "a.csv").local_times) == list(READINGS.index)


def test_midnight_may_be_a_bare_date(tmp_path):
    (tmp_path / "a.csv").write_text(CSV.replace(" 00:00:00", ""))
    assert list(gridded(tmp_path / "a.csv").local_times) == list(READINGS.index)


def test_both_passes_after_a_flight_west_are_kept_in_a_sorted_table(tmp_path):
    lived = pd.Series(range(60, 300), pd.date_range("2024-06-13", periods=240, freq="5min"))
    clock = lived.index.where(lived < 200, lived.index - pd.Timedelta(hours=6))
    lived.set_axis(clock).sort_index().to_csv(
        tmp_path / "a.csv", header=["glucose"], index_label="time"
    )
    assert gridded(tmp_path / "a.csv").glucose_mgdl.tolist() == lived.tolist()


def test_neither_a_meters_sheet_nor_meals_at_the_doses_times_disturb_the_trace(tmp_path):
    readings = trace("2024-03-13", 288)
    times = readings.index[[86, 150, 228]]
    sheets = {"CGM": sheet_of(readings), "meter": sheet_of(pd.Series(300, times))}
    sheets |= {name: [["time", name], *([t, 5] for t in times)] for name in ("bolus_u", "carbs_g")}
    sensor, _ = read_source(workbook(tmp_path / "a.xlsx", sheets)).logs
    assert sensor.readings_mgdl.to_dict() == readings.to_dict()
    assert list(sensor.bolus_u.index) == list(sensor.carbs_g.index) == list(times)
