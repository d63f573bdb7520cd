"""Plain tables are read under common column names, and their faults are named."""

import numpy as np
import pytest

from glucast.errors import InputError
from glucast.readers import ReadOptions, read_recordings, read_source
from glucast.recording import SIGNALS
from synthetic import person, with_gaps, write_csv

SAMPLE = """time,glucose_mgdl,bolus_u
2024-03-13T12:55,100.5,
2024-03-13T13:00,,1.5
2024-03-13T13:05,120,
2024-03-13T13:10,130,
"""


def read(tmp_path, text):
    (tmp_path / "p.csv").write_text(text)
    return read_recordings(tmp_path / "p.csv")


@pytest.mark.parametrize("step_min", [1, 3, 5, 15])
def test_a_grid_is_read_back_as_it_was_written(tmp_path, step_min):
    original = person(days=2, step_min=step_min)
    original = with_gaps(original, (0, 3), (50, 20), (len(original) - 30, 30))
    (recording,) = read_recordings(write_csv(tmp_path, original))
    assert (recording.subject, recording.start) == ("p1", original.start)
    assert recording.step_min == step_min
    for name in SIGNALS:
        np.testing.assert_array_equal(getattr(recording, name), getattr(original, name))


def test_a_word_for_nothing_is_an_empty_cell(tmp_path):
    (recording,) = read(tmp_path, SAMPLE.replace(",,", ",NA,"))
    np.testing.assert_array_equal(recording.glucose_mgdl, [100.5, np.nan, 120, 130])


def test_a_repeated_row_does_not_double_a_dose(tmp_path):
    with pytest.warns(UserWarning, match="duplicate rows, left out: 1"):
        (recording,) = read(tmp_path, SAMPLE + "2024-03-13T13:00,,1.5\n")
    assert np.nansum(recording.bolus_u) == 1.5


def test_mmol_is_converted(tmp_path):
    (recording,) = read(tmp_path, "time,glucose_mmol\n2024-03-13 13:00,5\n2024-03-13 13:05,10\n")
    assert recording.glucose_mgdl == pytest.approx([90.078, 180.156], abs=1e-3)


def test_a_subject_column_names_the_people(tmp_path):
    rows = [f"{name},2024-03-13 13:0{minute},100" for minute in (0, 5) for name in ("007", "b")]
    recordings = read(tmp_path, "\n".join(["subject,time,glucose_mgdl", *rows]))
    assert [(r.subject, len(r)) for r in recordings] == [("007", 2), ("b", 2)]


def test_time_runs_evenly_across_a_clock_change(tmp_path):
    times = ["02:50+02:00", "02:55+02:00", "02:00+01:00", "02:05+01:00"]
    (recording,) = read(
        tmp_path, "time,glucose_mgdl" + "".join(f"\n2024-10-27T{t},99" for t in times)
    )
    assert recording.measured.tolist() == [True] * 4
    assert recording.minute_of_day.tolist() == [170, 175, 120, 125]


def test_an_unknown_column_is_reported(tmp_path):
    with pytest.warns(UserWarning, match="columns that were not read: insulin"):
        read(tmp_path, SAMPLE.replace("bolus_u", "insulin"))


@pytest.mark.parametrize("header", ["Timestamp,Sensor Glucose,Bolus", "Date,BG (mg/dL),bolus dose"])
def test_common_names_for_columns_are_known(tmp_path, header):
    (recording,) = read(tmp_path, SAMPLE.replace("time,glucose_mgdl,bolus_u", header))
    assert (np.nansum(recording.glucose_mgdl), np.nansum(recording.bolus_u)) == (350.5, 1.5)


def test_options_settle_what_a_table_leaves_open(tmp_path):
    (tmp_path / "p.csv").write_text("when,sugar\n03/04/2024 08:00,30\n03/04/2024 08:05,32\n")
    options = {}
    for option, answer in (
        ("glucose_column", {"time_column": "When", "glucose_column": "sugar"}),
        ("date_order", {"date_order": "month-first"}),
        ("unit", {"unit": "mg/dL"}),
    ):
        with pytest.raises(InputError, match=f"--read {option}="):
            read_recordings(tmp_path, ReadOptions(**options))
        options |= answer
    (recording,) = read_recordings(tmp_path, ReadOptions(**options))
    assert recording.start == np.datetime64("2024-03-04T08:00")
    assert recording.glucose_mgdl.tolist() == [30, 32]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("120", "12O", "line 4: glucose_mgdl '12O' is not a number"),
        ("120", "inf", "line 4: glucose_mgdl 'inf' is not a number"),
        ("1.5", "-1.5", "line 3: bolus_u '-1.5' is negative"),
        ("1.5", "1,5", "line 3: has more cells than the header"),
        ("13T13:05", "32T13:05", "line 4: time .* does not exist"),
        ("13T13:05", "13", "line 4: time .* is not a date with a time of day"),
        ("13:05", "13:05Z", "line 2: time .* has no UTC offset"),
        ("2024-03-13T", "03/04/2024 ", "could be day-first or month-first"),
        ("glucose_mgdl", "sugar", "glucose_column=NAME"),
        ("glucose_mgdl", "glucose_mmol", "looks like mg/dL"),
        ("bolus_u", "time", "'time' twice"),
        (SAMPLE, "", "found no glucose data"),
    ],
)
def test_a_bad_file_is_named_with_its_fault(tmp_path, old, new, message):
    with pytest.raises(InputError, match=rf"p\.csv.*{message}"):
        read(tmp_path, SAMPLE.replace(old, new))


def test_other_files_are_listed_as_passed_over(tmp_path):
    path = write_csv(tmp_path, person(days=1))
    (tmp_path / "notes.md").write_text("time flies, they say\n")
    (tmp_path / "photo.jpg").write_bytes(np.random.default_rng(0).bytes(50_000))
    source = read_source(tmp_path)
    assert source.files == [path]
    assert source.unrecognised_files == ["notes.md", "photo.jpg"]
