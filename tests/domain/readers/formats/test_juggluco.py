"""Juggluco's exports give times in UTC, and the zone in another column."""

import pandas as pd
import pytest

from exports import recording_of, report_of, save, trace, warnings_with
from glucast.errors import InputError

READINGS = trace()
LOCAL_TIMES = READINGS.index - pd.Timedelta(hours=3.5)


def stream(separator="T", unit="mg/dL"):
    header = ["Sensorid", "nr", "UnixTime", f"YYYY-mm-dd{separator}HH:MM:SS", "TZ", "Min", unit]
    rows = [
        ["a", "1", f"{time.timestamp():.0f}", local.isoformat(separator), "-3.5", "9", str(value)]
        for (time, value), local in zip(READINGS.items(), LOCAL_TIMES, strict=True)
    ]
    return [[*header, "Rate", "ChangeLabel"], *([*row, "+0", "STABLE"] for row in rows)]


@pytest.mark.parametrize(("separator", "unit"), [("-", "mg/dL"), ("T", "mg/dL"), ("T", "both")])
def test_every_header_gives_the_moment_and_the_zone_apart(tmp_path, separator, unit):
    recording = recording_of(save(tmp_path / "j.tsv", stream(separator, unit), "\t"))
    assert recording.time_at(0).isoformat() == "2024-03-13T04:30:00-03:30"
    assert recording.glucose_mgdl.tolist() == READINGS.tolist()


@pytest.mark.parametrize("cell", ["", "CET", "1e30", "inf", "-35", "3.14"])
@pytest.mark.parametrize(("bad_rows", "has_local_time"), [(25, True), (3, False)])
def test_a_bad_zone_cell_gives_way_to_the_local_time_or_the_neighbours(
    tmp_path, cell, bad_rows, has_local_time
):
    header, *rows = stream()
    for row in rows[:bad_rows]:
        row[3:5] = [row[3] if has_local_time else "", cell]
    path = save(tmp_path / "j.tsv", [header, *rows], "\t")
    assert pd.DatetimeIndex(recording_of(path).local_times).tolist() == LOCAL_TIMES.tolist()
    assert warnings_with(report_of(path), "zone is no UTC offset")[0].endswith(f": {bad_rows}")


def test_a_file_with_no_sign_of_its_zone_is_refused_and_not_taken_as_utc(tmp_path):
    header, *rows = stream()
    rows = [[*row[:3], "?", "CET", *row[5:]] for row in rows]
    with pytest.raises(InputError, match="line 2: tz 'CET' is not a UTC offset"):
        report_of(save(tmp_path / "j.tsv", [header, *rows], "\t"))
