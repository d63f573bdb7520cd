"""Clock changes in files that have no UTC offsets."""

import numpy as np
import pytest

from exports import by_clock, gridded, libre, report, save, trace, warned


def on_the_wall(start, zone, step_min=5):
    even = trace(start, 12 * 60 // step_min, step_min)
    return even.tz_localize("UTC").tz_convert(zone).tz_localize(None)


def table(readings):
    return [["time", "glucose_mgdl"], *([str(t), str(value)] for t, value in readings.items())]


@pytest.mark.parametrize("layout", [table, libre])
@pytest.mark.parametrize("order", ["as read", "newest first", "sorted"])
@pytest.mark.parametrize(
    ("start", "zone"),
    [("2024-10-26 20:00", "Europe/Berlin"), ("2024-11-03 00:00", "America/New_York")],
)
def test_a_repeated_hour_neither_loses_nor_doubles_a_reading(tmp_path, start, zone, order, layout):
    readings = on_the_wall(start, zone)
    written = {"as read": readings, "newest first": readings[::-1], "sorted": readings.sort_index()}
    path = save(tmp_path / "p.csv", layout(written[order]))
    recording = gridded(path, date_order="day-first")
    assert recording.measured.all()
    assert sorted(recording.glucose_mgdl) == sorted(readings)
    np.testing.assert_array_equal(recording.local_times, readings.index)
    if order != "sorted":  # Where the two passes cross, their order is a guess.
        assert recording.glucose_mgdl.tolist() == readings.tolist()


def test_a_skipped_hour_is_a_gap(tmp_path):
    readings = on_the_wall("2024-03-30 20:00", "Europe/Berlin")
    recording = gridded(save(tmp_path / "p.csv", table(readings)))
    assert (recording.measured.sum(), len(recording)) == (len(readings), len(readings) + 12)


def test_doses_listed_after_the_same_hours_readings_are_no_clock_change(tmp_path):
    doses = ({2: f"2024-03-13 {clock}", 3: 4, 7: 2} for clock in ("08:01", "09:31"))
    recording = gridded(save(tmp_path / "p.csv", libre(trace(), *doses)))
    assert by_clock(recording, "bolus_u") == {"08:05": 2, "09:35": 2}


def test_an_hour_that_was_pasted_twice_is_no_clock_change(tmp_path):
    readings = trace("2024-10-26 20:00", 144)
    path = save(tmp_path / "p.csv", table(readings[:84]) + table(readings[72:]))
    assert gridded(path).glucose_mgdl.tolist() == readings.tolist()
    assert not warned(report(path), "clock")
