"""The public studies that pretraining uses are read without their known faults."""

import zipfile

import numpy as np
import pandas as pd
import pytest

from exports import recording_of, report_of, reports_of, values_by_time_of_day, warnings_with
from glucast.errors import InputError
from synthetic import glucose_only, person, write_csv

AZT1D = "EventDateTime,DeviceMode,Basal,TotalBolusInsulinDelivered,CarbSize,Readings (CGM / BGM)\n"
QUARTERS = [100, 130, 121, 142, 163, 184, 150, 151, 170, 120, 111, 140]


def hupa(folder, number, quarters=QUARTERS, day=14):
    """Write a person's file, with straight lines between the readings at the quarter hours."""
    times = pd.date_range(f"2020-06-{day} 08:00", periods=3 * len(quarters) - 2, freq="5min")
    slots = np.arange(len(times))
    table = pd.DataFrame(
        {
            "time": times.strftime("%Y-%m-%dT%H:%M:%S"),
            "glucose": np.interp(slots, slots[::3], quarters),
            "basal_rate": 0.1,
            "bolus_volume_delivered": np.select([slots == 3, slots == 9], [2.0, -3.0]),
            "carb_input": np.where(slots == 3, 4.0, 0),
        }
    )
    table.to_csv(folder / f"HUPA{number:04}P.csv", sep=";", index=False)
    return folder / f"HUPA{number:04}P.csv"


def test_azt1d_counts_a_dose_once_and_knows_an_hours_basal_only_after_it(tmp_path):
    times = pd.date_range("2024-01-01 08:00", periods=36, freq="5min")
    basal_by_hour = {8: 1.5, 9: 800, 10: 2}
    rows = [f"{time},,{basal_by_hour[time.hour]},,,{100 + n}" for n, time in enumerate(times)]
    rows[2:3] = [f"{times[2]},{mode},1.5,4.0,30,102" for mode in ("", "sleep", "")]
    (tmp_path / "Subject 1.csv").write_text(AZT1D + "\n".join(rows))
    recording = recording_of(tmp_path)
    assert (values_by_time_of_day(recording, "bolus_u"), np.nansum(recording.carbs_g)) == (
        {"08:10": 4},
        30,
    )
    assert np.isnan(recording.basal_u_per_h[:14]).all()
    assert recording.basal_u_per_h[[14, 25, 26]].tolist() == [1.5, 1.5, 0.8]


def test_hupa_keeps_only_readings_that_were_not_drawn_between_others(tmp_path):
    recording = recording_of(hupa(tmp_path, 1))
    assert recording.step_min == 15
    np.testing.assert_array_equal(
        recording.glucose_mgdl, [*QUARTERS[:3], np.nan, np.nan, *QUARTERS[5:]]
    )
    assert report_of(hupa(tmp_path, 9, np.linspace(90, 200, 12))).readings == 0


@pytest.mark.parametrize(
    ("number", "bolus", "carbs", "basal"),
    [(1, 2, 40, 1.2), (2, 2, 4, 1.2), (14, 2, 40, np.nan), (19, 0, 0, np.nan)],
)
def test_hupas_columns_mean_what_they_do_for_each_person(tmp_path, number, bolus, carbs, basal):
    recording = recording_of(hupa(tmp_path, number))
    # Stamped 08:15, so given by 08:20, and known in the slot that ends at 08:30.
    assert np.nan_to_num([recording.bolus_u[2], recording.carbs_g[2]]).tolist() == [bolus, carbs]
    assert np.nansum(recording.bolus_u) == bolus
    np.testing.assert_equal(recording.basal_u_per_h[4], basal)


def test_a_hupa_file_that_has_lost_a_column_is_not_read_as_a_plain_table(tmp_path):
    path = hupa(tmp_path, 1)
    pd.read_csv(path, sep=";").drop(columns="carb_input").to_csv(path, index=False)
    with pytest.raises(InputError, match=r"lacks one of HUPA-UCM's columns .* carb_input"):
        recording_of(path)


def test_hupas_doubtful_dates_are_left_out(tmp_path):
    assert [report_of(hupa(tmp_path, 26, day=day)).readings for day in (12, 13)] == [0, 10]


def test_a_glucose_ml_zip_has_a_person_for_each_file_but_its_metadata(tmp_path):
    times = pd.date_range("2024-01-01", periods=30, freq="5min")
    rows = "timestamp,glucose_value_mg_dl\n" + "\n".join(f"{time},120" for time in times)
    with zipfile.ZipFile(tmp_path / "study.zip", "w") as archive:
        archive.writestr("Some-metadata.csv", "person_id,age\nP1,24")
        for name in ("P1", "P2"):
            archive.writestr(f"Some-extracted-glucose-files/{name}.csv", rows)
    (tmp_path / "README.md").write_text("The header is `timestamp,glucose,x`,\nas, you, see")
    assert [(quality.subject, quality.readings) for quality in reports_of(tmp_path)] == [
        ("Some P1", 30),
        ("Some P2", 30),
    ]
    with zipfile.ZipFile(tmp_path / "study.zip", "a") as archive:
        archive.writestr("Some-extracted-glucose-files/P3.csv", f"{rows}\nsoon,1")
    with pytest.raises(InputError, match=r"P3\.csv, line 32"):
        reports_of(tmp_path)


@pytest.mark.parametrize("digits", [0, 1, 6])
def test_a_trace_that_was_drawn_between_slow_readings_is_named_in_any_format(tmp_path, digits):
    real = person(days=3).glucose_mgdl.round(digits)
    slots = np.arange(len(real))
    interpolated = np.interp(slots, slots[1::3], real[1::3]).round(digits)
    warning = "readings 15 min apart"
    assert not warnings_with(report_of(write_csv(tmp_path, glucose_only(real))), warning)
    assert warnings_with(report_of(write_csv(tmp_path, glucose_only(interpolated))), warning)
