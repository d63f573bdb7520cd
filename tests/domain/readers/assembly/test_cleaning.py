"""Misdated readings are left out, but not a new sensor's first ones, which look like them."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from exports import (
    dexcom,
    entries,
    libre,
    plain,
    recording_of,
    report_of,
    save,
    save_json,
    trace,
    warnings_with,
)
from glucast.readers.assembly.cleaning import clean_log
from glucast.readers.log import Log

RECORD = trace(count=300)
END = RECORD.index[-1]


def readings_after(pause, *values):
    """Return readings, 5 minutes apart, that start a pause after the end of `RECORD`."""
    times = pd.date_range(END + pd.Timedelta(pause), periods=len(values), freq="5min")
    return pd.Series(values, times)


def log_with(*parts):
    return Log("p", Path("p.json"), "nightscout", pd.concat(parts).astype(float), zoned=True)


def time_s_after(since_end):
    """Return a time after the end of `RECORD`, in seconds since 1970."""
    return (END + pd.Timedelta(since_end)).timestamp()


def save_as(folder, layout, readings):
    if layout is entries:
        return save_json(folder / "entries.json", entries(readings))
    return save(folder / "p.csv", layout(readings))


@pytest.mark.parametrize("layout", [plain, dexcom, libre, entries])
@pytest.mark.parametrize("pause", ["1D", "30D", "300D"])
def test_a_reading_long_after_the_rest_does_not_hide_the_low_that_they_end_in(
    tmp_path, layout, pause
):
    path = save_as(
        tmp_path,
        layout,
        pd.concat([RECORD, readings_after("5min", 58), readings_after(pause, 120)]),
    )
    recording = recording_of(path)
    assert (len(recording), recording.glucose_mgdl[-1]) == (301, 58)
    assert warnings_with(report_of(path), "stray readings, long after the rest, left out: 1")


@pytest.mark.parametrize("layout", [plain, entries])
def test_the_future_is_judged_by_the_machines_clock(tmp_path, layout):
    now = pd.Timestamp.now("UTC" if layout is entries else None).tz_localize(None).floor("5min")
    readings = pd.concat([RECORD, readings_after("5min", 58), readings_after("3h", 120)]).shift(
        freq=now - END
    )
    path = save_as(tmp_path, layout, readings.shift(freq="-5min"))
    assert recording_of(path).glucose_mgdl[-1] == 58
    assert warnings_with(report_of(path), "dated in the future")


@pytest.mark.parametrize(
    "strays",
    [
        [readings_after("1h", 120)],
        [readings_after("6h", 120, 121, 122)],
        [readings_after("2D", 120), readings_after("9D", 130), readings_after("40D", 140)],
        [readings_after("30D", *range(120, 130))],
    ],
)
def test_readings_dated_in_the_future_are_left_out_and_counted(strays):
    log = clean_log(log_with(RECORD, *strays), now_s=time_s_after("2min"))
    assert log.readings_mgdl.tolist() == RECORD.tolist()
    count = sum(map(len, strays))
    assert log.warnings == (
        f"readings dated in the future, apart from the rest, left out: {count}",
    )


@pytest.mark.parametrize("clock", ["-20min", "-3h", "-30D", "-9000D"])
def test_a_whole_record_that_is_ahead_of_the_clock_is_kept(clock):
    log = clean_log(log_with(RECORD[:200], RECORD[230:]), now_s=time_s_after(clock))
    assert (len(log.readings_mgdl), log.warnings) == (270, ())


@pytest.mark.parametrize("pause", ["2h", "3D", "30D", "500D"])
def test_a_new_sensors_first_reading_is_the_latest(pause):
    log = clean_log(log_with(RECORD, readings_after(pause, 120)), now_s=time_s_after(pause) + 60)
    assert (log.readings_mgdl.iloc[-1], log.warnings) == (120, ())


@pytest.mark.parametrize("pause", ["2h", "3D", "30D", "500D"])
@pytest.mark.parametrize("clock_error", ["-200D", "-3D", "-2h", "2h", "900D"])
def test_a_low_after_a_gap_is_kept_whatever_the_clock_says(pause, clock_error):
    now_s = time_s_after(pause) + pd.Timedelta(clock_error).total_seconds()
    assert (
        clean_log(log_with(RECORD, readings_after(pause, 58)), now_s).readings_mgdl.iloc[-1] == 58
    )


def test_a_low_with_a_doubtful_date_gets_a_warning_once():
    log = clean_log(clean_log(log_with(RECORD, readings_after("30D", 58))))
    assert log.warnings == ("low readings whose date is in doubt, apart from the rest, kept: 1",)


def test_a_sensor_that_has_run_for_a_quarter_of_an_hour_is_no_stray():
    log = clean_log(log_with(RECORD, readings_after("30D", 120, 121, 122, 123)))
    assert (len(log.readings_mgdl), log.warnings) == (304, ())


def test_readings_that_all_stand_alone_are_all_kept():
    assert (
        len(
            clean_log(log_with(*(readings_after(f"{day}D", 120) for day in range(9)))).readings_mgdl
        )
        == 9
    )


def test_a_handful_of_readings_is_too_little_to_make_a_later_one_a_stray():
    assert len(clean_log(log_with(RECORD[-5:], readings_after("2D", 120))).readings_mgdl) == 6


def test_empty_rows_that_lead_up_to_a_stray_go_with_it(tmp_path):
    rows = pd.concat([RECORD, readings_after("2D", 120)]).asfreq("5min").astype(object).fillna("")
    assert len(recording_of(save(tmp_path / "p.csv", plain(rows)))) == len(RECORD)


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("error", ["3h", "30D"])
def test_a_row_dated_after_all_that_follow_it_is_not_the_latest(tmp_path, error, order):
    times = RECORD.index.to_series()
    times.iloc[-10] += pd.Timedelta(error)
    path = save(tmp_path / "p.csv", plain(RECORD.set_axis(times)[::order]))
    assert np.array_equal(recording_of(path).local_times, RECORD.index)
    assert warnings_with(report_of(path), "later than all the rows that follow, left out: 1")


def test_each_devices_readings_are_cleaned_like_the_rest():
    phone = pd.concat(
        [RECORD[::-1], RECORD[:3], readings_after("5min", 5), readings_after("30D", 120)]
    )
    watch = readings_after("40D", 130)
    log = clean_log(replace(log_with(phone, watch), streams_mgdl=(phone, watch)))
    assert [stream.to_dict() for stream in log.streams_mgdl] == [RECORD.to_dict()]
    assert log.streams_mgdl[0].index.is_monotonic_increasing


def test_a_device_that_is_back_in_use_is_no_stray_beside_another():
    phone, watch = (
        readings_after("30D", *range(100, 130)),
        pd.concat([RECORD, readings_after("30D 1h", 120)]),
    )
    log = clean_log(replace(log_with(phone, RECORD), streams_mgdl=(phone, watch)))
    assert list(map(len, log.streams_mgdl)) == [30, 301]


def test_a_low_that_only_one_device_has_read_is_kept():
    phone, watch = pd.concat([RECORD, readings_after("30D", 75)]), readings_after("30D 10s", 50)
    log = clean_log(replace(log_with(phone), streams_mgdl=(phone, watch)))
    assert [stream.iloc[-1] for stream in log.streams_mgdl] == [75, 50]


def test_cleaning_again_changes_nothing():
    once = clean_log(
        log_with(
            RECORD, readings_after("2D", 58), readings_after("9D", 130), readings_after("900D", 140)
        )
    )
    again = clean_log(once)
    assert (again.readings_mgdl.tolist(), again.warnings) == ([*RECORD, 58], once.warnings)
