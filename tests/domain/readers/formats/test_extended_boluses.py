"""A bolus at 08:30, as the 5-minute slots from then on get it."""

import numpy as np
import openpyxl
import pytest

from exports import gridded, report, save, trace, warned

READINGS = trace()
AT, END = "2024-03-13T08:30:00", "2024-03-13T08:45:00"
SOURCE = {
    "CompletionDateTime": AT,
    "InsulinDelivered": "3",
    "BolexStartDateTime": AT,
    "BolexCompletionDateTime": END,
    "BolexInsulinDelivered": "3",
    "StandardPercent": "50",
    "Duration": "15",
    "CarbSize": "60",
}
T_CONNECT = SOURCE | {"BolexSize": "3"}
ALL_EXTENDED = {"CompletionDateTime": "", "InsulinDelivered": "", "StandardPercent": "0"}
STOPPED = {"BolexCompletionDateTime": "2024-03-13T08:35:00", "BolexInsulinDelivered": "1"}
RUNNING = {"BolexCompletionDateTime": "", "BolexInsulinDelivered": ""}


def slots_u(path):
    return np.nan_to_num(gridded(path).bolus_u[6:11]).round(3).tolist()


@pytest.mark.parametrize(
    ("bolus", "expected_u", "warning"),
    [
        (T_CONNECT, [3, 1, 1, 1, 0], None),
        (T_CONNECT | ALL_EXTENDED, [0, 1, 1, 1, 0], None),
        (T_CONNECT | STOPPED, [3, 1, 0, 0, 0], None),
        (T_CONNECT | RUNNING, [3, 0, 0, 0, 0], "still running"),
        (T_CONNECT | {"BolexCompletionDateTime": "2024-03-13T07:45:00"}, [3, 1, 1, 1, 0], None),
        (T_CONNECT | {"BolexCompletionDateTime": "", "Duration": ""}, [6, 0, 0, 0, 0], "at once"),
        (SOURCE, [3, 1, 1, 1, 0], None),
        (SOURCE | {"InsulinDelivered": "6"}, [3, 1, 1, 1, 0], None),
        (SOURCE | STOPPED, [3, 1, 0, 0, 0], "may include them"),
    ],
)
def test_tandems_extended_part_is_spread_and_counted_once(tmp_path, bolus, expected_u, warning):
    readings = [["EGV", time.isoformat(), str(value)] for time, value in READINGS.items()]
    header = ["Description", "EventDateTime", "Readings (CGM / BGM)"]
    path = save(tmp_path / "t.csv", [header, *readings, [], list(bolus), list(bolus.values())])
    found = report(path)
    assert (slots_u(path), found.bolus_u, found.carbs_g) == (expected_u, sum(expected_u), 60)
    assert warned(found, warning) if warning else not found.warnings


@pytest.mark.parametrize(
    ("total_parts_minutes", "expected_u", "warning"),
    [
        ("6,3,3,15", [3, 1, 1, 1, 0], None),
        ("6,3,,15", [3, 1, 1, 1, 0], None),
        ("6,,3,15", [3, 1, 1, 1, 0], None),
        (",3,3,15", [3, 1, 1, 1, 0], None),
        ("4.5,3,3,15", [3, 0.5, 0.5, 0.5, 0], None),
        ("6,,,15", [0, 2, 2, 2, 0], "parts are unknown"),
        ("6,3,3,1e20", [6, 0, 0, 0, 0], "at once"),
        ("6,,,", [6, 0, 0, 0, 0], None),
    ],
)
def test_diasends_combination_bolus_is_spread_whichever_parts_it_gives(
    tmp_path, total_parts_minutes, expected_u, warning
):
    book = openpyxl.Workbook()
    sensor, pump = book.create_sheet("CGM"), book.create_sheet("Insulin use and carbs")
    for row in [("Time", "mg/dl", "Serial number"), *READINGS.items()]:
        sensor.append(row)
    volumes = [f"{part} Volume (U)" for part in ("Bolus", "Immediate", "Extended")]
    pump.append(["Time", "Basal Amount (U/h)", *volumes, "Duration (min)"])
    pump.append([AT, "", *total_parts_minutes.split(",")])
    book.save(path := tmp_path / "d.xlsx")
    found = report(path)
    assert (slots_u(path), found.bolus_u) == (expected_u, sum(expected_u))
    assert warned(found, warning) if warning else not found.warnings
