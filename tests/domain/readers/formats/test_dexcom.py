"""Dexcom Clarity's exports are read in any language."""

import numpy as np
import pandas as pd
import pytest

from exports import (
    dexcom,
    recording_of,
    report_of,
    save,
    trace,
    values_by_time_of_day,
    warnings_with,
)
from glucast.errors import InputError

EVENTS = (
    {1: "2024-03-13T08:02:00", 2: "Insulin", 3: "Fast-Acting", 8: 4.5},
    {1: "2024-03-13T08:12:00", 2: "Insulin", 3: "Long-Acting", 8: 20},
    {1: "2024-03-13T08:22:00", 2: "Carbs", 9: 40},
    {1: "2024-03-13T08:32:00", 2: "Calibration", 7: 333},
)


def test_only_sensor_rows_are_glucose_and_long_acting_is_no_bolus(tmp_path):
    path = save(tmp_path / "p.csv", dexcom(trace(), *EVENTS))
    recording = recording_of(path)
    assert recording.glucose_mgdl.tolist() == trace().tolist()
    assert values_by_time_of_day(recording, "bolus_u") == {"08:05": 4.5}
    assert values_by_time_of_day(recording, "long_acting_u") == {"08:15": 20}
    assert values_by_time_of_day(recording, "carbs_g") == {"08:25": 40}
    assert report_of(path).warnings == ["meter readings, alerts and other events, left out: 1"]


def test_a_german_export_in_mmol_keeps_low_and_high_at_the_sensors_limits(tmp_path):
    readings = pd.Series(["5,5", "Niedrig", "Hoch", "10,0"], trace(count=4).index)
    rows = dexcom(readings)
    rows[0][1], rows[0][7] = "Zeitstempel (JJJJ-MM-TTThh:mm:ss)", "Glukosewert (mmol/l)"
    path = save(tmp_path / "p.csv", [[f'"{cell}"' for cell in row] for row in rows], ";")
    assert recording_of(path).glucose_mgdl == pytest.approx([99.086, 40, 400, 180.156], abs=1e-3)
    assert report_of(path).mean_mgdl == pytest.approx(139.62)
    assert warnings_with(report_of(path), "past the sensor's range, kept at its limit: 2")


def test_moved_columns_are_found_in_english_and_refused_in_a_translation(tmp_path):
    rows = [row[::-1] for row in dexcom(trace(), *EVENTS)]
    quality = report_of(save(tmp_path / "p.csv", rows))
    assert (quality.readings, quality.bolus_u, quality.carbs_g) == (25, 4.5, 40)
    rows[0][-3] = "Ereignisart"
    with pytest.raises(InputError, match="columns were moved"):
        report_of(save(tmp_path / "p.csv", rows))


def test_insulin_of_an_unknown_kind_is_counted_and_not_guessed(tmp_path):
    quality = report_of(save(tmp_path / "p.csv", dexcom(trace(), EVENTS[0] | {3: "Insuliini"})))
    assert (quality.bolus_u, quality.long_acting_u) == (0, 0)
    assert warnings_with(quality, "insulin of no known kind")


def test_the_transmitters_seconds_put_a_repeated_hour_in_order(tmp_path):
    readings = trace("2024-06-05 12:00", 72)
    local_times = readings.index.where(
        readings.index < "2024-06-05 15:00", readings.index - pd.Timedelta(hours=1)
    )
    header, *rows = dexcom(readings.set_axis(local_times))
    for number, row in enumerate(rows[3:]):
        row[12] = str(300 * number)
    recording = recording_of(save(tmp_path / "p.csv", [header, *sorted(rows, key=lambda r: r[1])]))
    assert recording.glucose_mgdl.tolist() == readings.tolist()
    np.testing.assert_array_equal(recording.local_times, local_times)


@pytest.mark.parametrize("mark", ["\ufeff", "ï»¿"])
def test_a_byte_order_mark_is_ignored_even_if_a_spreadsheet_has_mangled_it(tmp_path, mark):
    path = save(tmp_path / "p.csv", dexcom(trace(), *EVENTS))
    path.write_text(mark + path.read_text(), "utf-8")
    quality = report_of(path)
    assert (quality.format, quality.readings, quality.bolus_u) == ("dexcom", 25, 4.5)
