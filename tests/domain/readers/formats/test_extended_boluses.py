"""A bolus that starts at 08:30 is spread over the 5-minute slots from then on."""

import numpy as np
import pytest

from exports import recording_of, report_of, save, save_workbook, trace, warnings_with

READINGS = trace()
START, END = "2024-03-13T08:30:00", "2024-03-13T08:45:00"
TANDEM_SOURCE = {
    "CompletionDateTime": START,
    "InsulinDelivered": "3",
    "BolexStartDateTime": START,
    "BolexCompletionDateTime": END,
    "BolexInsulinDelivered": "3",
    "StandardPercent": "50",
    "Duration": "15",
    "CarbSize": "60",
}
T_CONNECT = TANDEM_SOURCE | {"BolexSize": "3"}
ALL_EXTENDED = {"CompletionDateTime": "", "InsulinDelivered": "", "StandardPercent": "0"}
STOPPED = {"BolexCompletionDateTime": "2024-03-13T08:35:00", "BolexInsulinDelivered": "1"}
RUNNING = {"BolexCompletionDateTime": "", "BolexInsulinDelivered": ""}


def assert_has_warning(quality, words):
    """Check that a report has a warning with some words or, given None, no warning at all."""
    if words is None:
        assert quality.warnings == []
    else:
        assert warnings_with(quality, words)


def slots_u(path):
    return np.nan_to_num(recording_of(path).bolus_u[6:11]).round(3).tolist()


@pytest.mark.parametrize(
    ("bolus", "expected_u", "warning"),
    [
        (T_CONNECT, [3, 1, 1, 1, 0], None),
        (T_CONNECT | ALL_EXTENDED, [0, 1, 1, 1, 0], None),
        (T_CONNECT | STOPPED, [3, 1, 0, 0, 0], None),
        (T_CONNECT | RUNNING, [3, 0, 0, 0, 0], "still running"),
        (T_CONNECT | {"BolexCompletionDateTime": "2024-03-13T07:45:00"}, [3, 1, 1, 1, 0], None),
        (T_CONNECT | {"BolexCompletionDateTime": "", "Duration": ""}, [6, 0, 0, 0, 0], "at once"),
        (TANDEM_SOURCE, [3, 1, 1, 1, 0], None),
        (TANDEM_SOURCE | {"InsulinDelivered": "6"}, [3, 1, 1, 1, 0], None),
        (TANDEM_SOURCE | STOPPED, [3, 1, 0, 0, 0], "may include them"),
    ],
)
def test_tandems_extended_part_is_spread_and_counted_once(tmp_path, bolus, expected_u, warning):
    readings = [["EGV", time.isoformat(), str(value)] for time, value in READINGS.items()]
    header = ["Description", "EventDateTime", "Readings (CGM / BGM)"]
    path = save(tmp_path / "t.csv", [header, *readings, [], list(bolus), list(bolus.values())])
    quality = report_of(path)
    assert (slots_u(path), quality.bolus_u, quality.carbs_g) == (expected_u, sum(expected_u), 60)
    assert_has_warning(quality, warning)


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
    volumes = [f"{part} Volume (U)" for part in ("Bolus", "Immediate", "Extended")]
    sheets = {
        "CGM": [("Time", "mg/dl", "Serial number"), *READINGS.items()],
        "Insulin use and carbs": [
            ["Time", "Basal Amount (U/h)", *volumes, "Duration (min)"],
            [START, "", *total_parts_minutes.split(",")],
        ],
    }
    path = save_workbook(tmp_path / "d.xlsx", sheets)
    quality = report_of(path)
    assert (slots_u(path), quality.bolus_u) == (expected_u, sum(expected_u))
    assert_has_warning(quality, warning)
