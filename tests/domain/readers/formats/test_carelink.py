"""CareLink's exports give the insulin that the pump really delivered."""

import numpy as np
import pandas as pd
import pytest

from exports import (
    carelink,
    recording_of,
    report_of,
    save,
    trace,
    values_by_time_of_day,
    warnings_with,
)
from glucast.errors import InputError

SCHEDULE = ("2024-03-13 07:00", {"rate": 1.0})


def event_at(clock, **cells):
    """Return a pump's event at a time of day."""
    return f"2024-03-13 {clock}", cells


def save_pump_events(tmp_path, *events, daily=()):
    return save(tmp_path / "p.csv", carelink(trace(), events, daily))


@pytest.mark.parametrize("european", [False, True])
def test_only_delivered_insulin_counts_and_a_square_part_is_spread_back(tmp_path, european):
    events = (
        event_at("08:01", bolus_type="Normal", selected=3.5),
        event_at("08:02", bolus_type="Normal", selected=3.5, delivered=2.5),
        event_at("08:03", carbs=45, meter=333),
        event_at("08:20", primed=9.0),
        event_at("09:15", bolus_type="Dual (square part)", delivered=1.5, bolus_for="0:15:00"),
    )
    rows = carelink(trace(), events)
    if european:
        rows = [[cell.replace(".", ",") for cell in row] for row in rows]
    recording = recording_of(save(tmp_path / "p.csv", rows, ";" if european else ","))
    assert recording.glucose_mgdl.tolist() == trace().tolist()
    assert values_by_time_of_day(recording, "carbs_g") == {"08:05": 45}
    square = dict.fromkeys(["09:05", "09:10", "09:15"], 0.5)
    assert values_by_time_of_day(recording, "bolus_u") == {"08:05": 2.5} | square


def test_a_days_automatic_total_is_no_dose_and_its_schedule_is_no_delivery(tmp_path):
    total = event_at(
        "00:00", bolus_type="Normal", delivered=21.5, source="CLOSED_LOOP_AUTO_INSULIN"
    )
    path = save_pump_events(tmp_path, SCHEDULE, daily=[total])
    assert report_of(path).bolus_u == 0
    assert np.isnan(recording_of(path).basal_u_per_h).all()
    assert warnings_with(report_of(path), "daily totals")


@pytest.mark.parametrize("resulting_rate", [(), (event_at("08:10", rate=0.5),)])
def test_a_temporary_percentage_scales_the_schedule_once(tmp_path, resulting_rate):
    half = event_at("08:10", temporary=50, temporary_type="Percent", temporary_for="0:30:00")
    rates = values_by_time_of_day(
        recording_of(save_pump_events(tmp_path, SCHEDULE, half, *resulting_rate)), "basal_u_per_h"
    )
    assert [rates[clock] for clock in ("08:10", "08:15", "08:40", "08:45")] == [1, 0.5, 0.5, 1]


def test_a_suspension_is_a_rate_of_zero_until_pumping_resumes(tmp_path):
    stop, go = (
        event_at("08:10", suspend="PLGM_PREDICTED_LOW_SG"),
        event_at("08:30", suspend="NORMAL_PUMPING"),
    )
    rates = values_by_time_of_day(
        recording_of(save_pump_events(tmp_path, SCHEDULE, stop, go)), "basal_u_per_h"
    )
    assert [rates[clock] for clock in ("08:10", "08:15", "08:30", "08:35")] == [1, 0, 0, 1]


def test_guardian_markers_are_doses_and_meals_counted_once(tmp_path):
    dose, meal = (
        event_at("08:01", marker="Insulin: 7,50"),
        event_at("08:11", marker="Meal: 60,00grams"),
    )
    quality = report_of(save_pump_events(tmp_path, dose, dose, meal))
    assert (quality.bolus_u, quality.carbs_g) == (7.5, 60)
    assert warnings_with(quality, "repeated markers, left out: 1")


def test_exchanges_need_their_size(tmp_path):
    path = save_pump_events(tmp_path, event_at("08:01", carbs=2.5))
    path.write_text(path.read_text().replace("(grams)", "(exchanges)"))
    with pytest.raises(InputError, match="--read grams_per_exchange"):
        report_of(path)
    assert report_of(path, grams_per_exchange=10).carbs_g == 25


def test_a_clock_that_is_set_back_late_keeps_both_passes(tmp_path):
    readings = trace("2024-10-27 07:00", 60)
    local_times = readings.index.where(
        readings.index < "2024-10-27 09:31", readings.index - pd.Timedelta(hours=1)
    )
    events = [
        ("2024-10-27 08:44", {"delivered": 1}),
        ("2024-10-27 09:31", {"new_time": "2024/10/27 08:31:00"}),
        ("2024-10-27 08:39", {"delivered": 2}),
    ]
    recording = recording_of(
        save(tmp_path / "p.csv", carelink(readings.set_axis(local_times), events))
    )
    assert recording.glucose_mgdl.tolist() == readings.tolist()
    assert pd.Series(recording.bolus_u).dropna().to_dict() == {21: 1, 32: 2}


def test_the_legacy_layout_stamps_a_square_bolus_at_its_start(tmp_path):
    header = (
        "Index,Date,Time,Timestamp,New Device Time,Bolus Type,Bolus Volume Delivered (U),"
        "Programmed Bolus Duration (h:mm:ss),Sensor Glucose (mg/dL),Raw-Type,Raw-Values"
    )
    rows = [
        ["Medtronic Diabetes CareLink Personal Data Export File (v1.0.1)"],
        header.split(","),
        ["1", "3/13/24", "07:00:00", *[""] * 6, "BasalProfileStart", "PATTERN=a, RATE=0.75"],
        ["2", "3/13/24", "08:00:00", "", "", "Dual/Square", "1", "0:10:00", "", "BolusSquare", ""],
        *(
            ["3", "3/13/24", f"{time:%H:%M:%S}", *[""] * 5, str(value), "GlucoseSensorData", ""]
            for time, value in trace().items()
        ),
    ]
    recording = recording_of(save(tmp_path / "p.csv", rows))
    assert values_by_time_of_day(recording, "bolus_u") == {"08:05": 0.5, "08:10": 0.5}
    assert set(recording.basal_u_per_h) == {0.75}
