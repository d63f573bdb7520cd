"""LibreView's exports are read in any language, without their scans."""

import pytest

from exports import (
    NAME,
    libre,
    line,
    log_of,
    recording_of,
    report_of,
    save,
    trace,
    values_by_time_of_day,
    warnings_with,
)
from glucast.recording import MGDL_PER_MMOL

READINGS = trace(step_min=15)
EVENTS = (
    {2: "2024-03-13 08:07", 3: 1, 5: 333},
    {2: "2024-03-13 08:08", 3: 2, 14: 334},
    {2: "2024-03-13 08:20", 3: 4, 7: "1,5", 16: 1, 17: "0,5"},
    {2: "2024-03-13 08:35", 3: 4, 12: 18},
    {2: "2024-03-13 08:50", 3: 5, 9: 30},
    {2: "2024-03-13 09:05", 3: 5, 8: 1},
    {2: "2024-03-13 09:20", 3: 5, 10: 2},
)


@pytest.mark.parametrize("style", ["%m-%d-%Y %I:%M %p", "%d/%m/%Y %H:%M", "%Y-%m-%d %H:%M"])
def test_scans_stay_out_and_a_doses_parts_are_not_added_to_it(tmp_path, style):
    path = save(tmp_path / "p.csv", libre(READINGS, *EVENTS, style=style))
    recording = recording_of(path)
    assert (recording.step_min, recording.glucose_mgdl.tolist()) == (15, READINGS.tolist())
    assert values_by_time_of_day(recording, "bolus_u") == {"08:30": 1.5}
    assert values_by_time_of_day(recording, "long_acting_u") == {"08:45": 18}
    assert values_by_time_of_day(recording, "carbs_g") == {"09:00": 30}
    assert [warning[-3:] for warning in report_of(path).warnings] == [": 2", ": 1", ": 1"]


def test_servings_count_once_their_size_is_given(tmp_path):
    path = save(tmp_path / "p.csv", libre(READINGS, *EVENTS))
    assert report_of(path, grams_per_exchange=12).carbs_g == 54


def test_a_translated_clinic_export_is_read_by_position(tmp_path):
    title, header, *rows = libre(READINGS)
    header[:6] = [
        *("Gerät", "Seriennummer", "Gerätezeitstempel", "Aufzeichnungstyp"),
        *("Glukosewert-Verlauf mg/dL", "Glukose-Scan mg/dL"),
    ]
    path = save(
        tmp_path / "p.csv", [title, ["A B", "01-02-1970"], [], header, *rows], ";", "cp1252"
    )
    assert recording_of(path).glucose_mgdl.tolist() == READINGS.tolist()


@pytest.mark.parametrize(
    ("unit_text", "unit"),
    [
        ("ммоль/л", "mmol/L"),
        ("мг/дл", "mg/dL"),
        ("毫摩尔/升", "mmol/L"),
        ("㎎/㎗", "mg/dL"),
        ("ملغ/دل", "mg/dL"),
        ("unheard/of", "mmol/L"),
        ("unheard/of", "mg/dL"),
    ],
)
def test_an_export_is_read_though_its_unit_is_translated_too(tmp_path, unit_text, unit):
    factor = MGDL_PER_MMOL if unit == "mmol/L" else 1
    title, _, *rows = libre(READINGS / factor, *EVENTS)
    endings = dict.fromkeys((4, 5, 14, 15), unit_text) | dict.fromkeys((7, 12, 16, 17, 18), "(ед)")
    header = [f"столбец {position} {endings.get(position, '')}" for position in range(19)]
    path = save(tmp_path / "p.csv", [title, header, *rows])
    quality = report_of(path)
    assert (quality.bolus_u, quality.long_acting_u, quality.carbs_g) == (1.5, 18, 30)
    assert recording_of(path).glucose_mgdl == pytest.approx(READINGS.tolist())
    assert log_of(path).unit == unit


def test_a_second_device_fills_only_what_the_first_lacks(tmp_path):
    phone = libre(READINGS[:20])
    reader = libre(READINGS[10:].shift(freq="4min"), serial="other")[2:]
    quality = report_of(save(tmp_path / "p.csv", phone + reader))
    assert quality.readings == 26
    assert warnings_with(quality, "a second device also covers, left out: 9")


def test_the_desktop_programs_translated_export_is_read_by_position(tmp_path):
    header = ["ID", "Uhrzeit", "Art", "Verlauf (mg/dL)", "Scan (mg/dL)", *"abcdefg"]
    header += ["Teststreifen (mg/dL)", "Keton (mmol/L)"]
    events = [{1: time, 2: 0, 3: value} for time, value in READINGS.items()]
    events.append({1: READINGS.index[2], 2: 4, 6: 1.5, 8: 30, 10: 18})
    rows = [line(len(header), event) for event in events]
    quality = report_of(save(tmp_path / "p.txt", [[NAME], header, *rows], "\t"))
    assert (quality.format, quality.readings) == ("libreview", 25)
    assert (quality.bolus_u, quality.carbs_g, quality.long_acting_u) == (1.5, 30, 18)
