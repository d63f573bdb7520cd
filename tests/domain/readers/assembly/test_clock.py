"""A clock change loses no reading in a file that has no UTC offsets."""

import numpy as np
import pandas as pd
import pytest

from exports import (
    carelink,
    dexcom,
    libre,
    plain,
    recording_of,
    report_of,
    save,
    trace,
    values_by_time_of_day,
    warnings_with,
)

ORDERS = {
    "as read": lambda readings: readings,
    "newest first": lambda readings: readings[::-1],
    "sorted": lambda readings: readings.sort_values().sort_index(kind="stable"),
}
AUTUMN, FLIGHT = "2024-10-27 03:00", "2024-06-13 18:00"


def local_trace(start, zone, step_min=5):
    """Return 12 hours of readings from a time in UTC, as a clock in the zone dates them."""
    even = trace(start, 12 * 60 // step_min, step_min)
    return even.tz_localize("UTC").tz_convert(zone).tz_localize(None)


@pytest.mark.parametrize("layout", [plain, libre])
@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize(
    ("start", "zone"),
    [("2024-10-26 20:00", "Europe/Berlin"), ("2024-11-03 00:00", "America/New_York")],
)
def test_a_repeated_hour_neither_loses_nor_doubles_a_reading(tmp_path, start, zone, order, layout):
    readings = local_trace(start, zone)
    path = save(tmp_path / "p.csv", layout(ORDERS[order](readings)))
    recording = recording_of(path, date_order="day-first")
    assert recording.measured.all()
    assert sorted(recording.glucose_mgdl) == sorted(readings)
    np.testing.assert_array_equal(recording.local_times, readings.index)
    if order != "sorted":  # Where the two passes cross, their order is a guess.
        assert recording.glucose_mgdl.tolist() == readings.tolist()


def test_a_skipped_hour_is_a_gap(tmp_path):
    readings = local_trace("2024-03-30 20:00", "Europe/Berlin")
    recording = recording_of(save(tmp_path / "p.csv", plain(readings)))
    assert (recording.measured.sum(), len(recording)) == (len(readings), len(readings) + 12)


def test_doses_listed_after_the_same_hours_readings_are_no_clock_change(tmp_path):
    doses = ({2: f"2024-03-13 {clock}", 3: 4, 7: 2} for clock in ("08:01", "09:31"))
    recording = recording_of(save(tmp_path / "p.csv", libre(trace(), *doses)))
    assert values_by_time_of_day(recording, "bolus_u") == {"08:05": 2, "09:35": 2}


def test_an_hour_that_was_pasted_twice_is_no_clock_change(tmp_path):
    readings = trace("2024-10-26 20:00", 144)
    path = save(tmp_path / "p.csv", plain(readings[:84]) + plain(readings[72:]))
    assert recording_of(path).glucose_mgdl.tolist() == readings.tolist()
    assert not warnings_with(report_of(path), "clock")


def trace_with_clock_put_back(moment, back_min, later_count, step_min=5, missed=0):
    """Return a day that ends at 120 mg/dL at `moment`, when the clock is put back by `back_min`.

    After `missed` readings that are lost, `later_count` readings follow, and fall to 58 mg/dL.
    """
    earlier = trace(pd.Timestamp(moment) - pd.Timedelta(days=1), 24 * 60 // step_min, step_min)
    earlier += 120 - earlier.iloc[-1]
    start = pd.Timestamp(moment) + pd.Timedelta(minutes=missed * step_min - back_min)
    times = pd.date_range(start, periods=later_count, freq=f"{step_min}min")
    fall = pd.Series(np.linspace(120, 58, later_count + 1)[1:].round().astype(int), times)
    return pd.concat([earlier, fall])


def assert_ends_with_newest_reading(recording, readings):
    assert (recording.glucose_mgdl[-1], recording.measured.sum()) == (58, len(readings))
    assert recording.time_at(len(recording) - 1) == readings.index[-1]


@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize(
    ("moment", "back_min", "later_count", "step_min"),
    [
        (AUTUMN, 60, 3, 5),
        (AUTUMN, 60, 6, 5),
        (AUTUMN, 60, 11, 5),
        (AUTUMN, 60, 12, 5),
        (AUTUMN, 60, 2, 15),
        (FLIGHT, 60, 8, 5),
        (FLIGHT, 360, 9, 5),
        (FLIGHT, 360, 40, 5),
        (FLIGHT, 540, 8, 15),
        (FLIGHT, 330, 12, 5),
    ],
)
def test_a_table_that_ends_in_the_second_pass_ends_with_its_newest_reading(
    tmp_path, moment, back_min, later_count, step_min, order
):
    readings = trace_with_clock_put_back(moment, back_min, later_count, step_min)
    path = save(tmp_path / "p.csv", plain(ORDERS[order](readings)))
    assert_ends_with_newest_reading(recording_of(path), readings)


@pytest.mark.parametrize("layout", [libre, dexcom, carelink])
@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize(("moment", "back_min", "later_count"), [(AUTUMN, 60, 6), (FLIGHT, 360, 9)])
def test_an_export_made_in_the_second_pass_ends_with_its_newest_reading(
    tmp_path, moment, back_min, later_count, order, layout
):
    readings = trace_with_clock_put_back(moment, back_min, later_count)
    path = save(tmp_path / "p.csv", layout(ORDERS[order](readings)))
    recording = recording_of(path, date_order="day-first" if layout is libre else None)
    assert_ends_with_newest_reading(recording, readings)


@pytest.mark.parametrize("order", ORDERS)
def test_one_reading_of_autumns_second_pass_is_enough(tmp_path, order):
    readings = trace_with_clock_put_back(AUTUMN, 60, later_count=6)[:-5]
    path = save(tmp_path / "p.csv", plain(ORDERS[order](readings)))
    assert recording_of(path).glucose_mgdl[-2:].tolist() == [120, 110]
    assert warnings_with(report_of(path), "the clock was put back, with both passes kept")


@pytest.mark.parametrize(("moment", "back_min"), [(AUTUMN, 60), (FLIGHT, 360)])
def test_readings_missed_as_the_clock_was_set_do_not_hide_the_newest(tmp_path, moment, back_min):
    readings = trace_with_clock_put_back(moment, back_min, later_count=5, missed=6)
    recording = recording_of(save(tmp_path / "p.csv", plain(readings)))
    assert (recording.glucose_mgdl[-1], recording.measured.sum()) == (58, len(readings))


def test_a_dose_dated_after_the_newest_reading_was_given_before_the_flight_landed(tmp_path):
    dose = {2: "2024-06-13 16:00", 3: 4, 7: 6}
    path = save(
        tmp_path / "p.csv", libre(trace_with_clock_put_back(FLIGHT, 360, later_count=9), dose)
    )
    assert values_by_time_of_day(recording_of(path), "bolus_u") == {"16:00": 6}


@pytest.mark.parametrize("later_count", [73, 78, 84, 90, 96])
def test_a_second_pass_that_has_finished_is_not_taken_for_the_end(tmp_path, later_count):
    readings = ORDERS["sorted"](trace_with_clock_put_back(FLIGHT, 360, later_count))
    assert recording_of(save(tmp_path / "p.csv", plain(readings))).glucose_mgdl[-1] == 58


@pytest.mark.parametrize("count", [1, 4])
def test_readings_that_came_late_fill_their_gap_and_are_not_the_newest(tmp_path, count):
    readings = trace(count=60)
    late = readings[-12 : count - 12]
    path = save(tmp_path / "p.csv", plain(pd.concat([readings.drop(late.index), late])))
    assert recording_of(path).glucose_mgdl.tolist() == readings.tolist()


def test_a_second_sensor_worn_for_a_while_is_no_flight(tmp_path):
    readings = trace(count=100)
    both = pd.concat([readings, readings[-36:-20] + 25]).sort_index(kind="stable")
    assert (
        recording_of(save(tmp_path / "p.csv", plain(both))).glucose_mgdl.tolist()
        == readings.tolist()
    )


def test_both_passes_after_a_flight_west_are_kept_in_a_sorted_table(tmp_path):
    readings = pd.Series(range(60, 300), pd.date_range("2024-06-13", periods=240, freq="5min"))
    local_times = readings.index.where(readings < 200, readings.index - pd.Timedelta(hours=6))
    path = save(tmp_path / "p.csv", plain(readings.set_axis(local_times).sort_index()))
    assert recording_of(path).glucose_mgdl.tolist() == readings.tolist()
