"""Glooko's files are recognised and grouped, even after they have been renamed."""

import pytest

from exports import NAME, recording_of, report_of, reports_of, save, trace

READINGS = trace()
HEADERS = {
    "English": {
        "cgm": "Timestamp,CGM Glucose Value (mg/dl),Serial Number",
        "bg": "Timestamp,Glucose Value (mg/dl),Manual Reading,Serial Number",
        "bolus": "Timestamp,Insulin Type,Blood Glucose Input (mg/dl),Carbs Input (g),Carbs Ratio,"
        "Insulin Delivered (U),Initial Delivery (U),Extended Delivery (U),Serial Number",
        "basal": "Timestamp,Insulin Type,Duration (minutes),Percentage (%),Rate,"
        "Insulin Delivered (U),Serial Number",
        "notes": "Timestamp,Value",
    },
    "German": {
        "cgm": "Zeitstempel,CGM-Glukosewert (mg/dl),Seriennummer",
        "bg": "Zeitstempel,Glukosewert (mg/dl),Manuelles Lesen,Seriennummer",
        "bolus": "Zeitstempel,Typ,BZ (mg/dl),KH (g),Faktor,Abgabe (E),Sofort (E),Rest (E),Nr",
        "basal": "Zeitstempel,Typ,Dauer (Minuten),Anteil (%),Rate,Abgabe (E),Nr",
        "notes": "Zeitstempel,Eintrag",
    },
}
ROWS = {
    "bg": ["2024-03-13 08:31,333,M,1"],
    "bolus": ["2024-03-13 08:30,Normal,0,45,10,4.5,,,1"],
    "basal": ["2024-03-13 07:00,Scheduled,300,,0.8,,1"],
    "notes": ["2024-03-13 08:00,a walk"],
}


def write(path, kind, language="English", readings=READINGS, person=NAME):
    rows = ROWS.get(kind) or [f"{time:%F %H:%M},{value},1" for time, value in readings.items()]
    title = f"Name:{person},Date Range:2024-03-13 - 2024-03-13"
    return save(path, [row.split(",") for row in (title, HEADERS[language][kind], *rows)])


@pytest.mark.parametrize("language", HEADERS)
def test_renamed_files_are_known_by_what_they_hold(tmp_path, language):
    with_low = READINGS.mask(READINGS.index == READINGS.index[-1], 1)
    for number, kind in enumerate(HEADERS[language]):
        write(tmp_path / f"file {number}.csv", kind, language, with_low)
    quality, recording = report_of(tmp_path), recording_of(tmp_path)
    assert (quality.format, quality.readings, quality.bolus_u, quality.carbs_g) == (
        "glooko",
        25,
        4.5,
        45,
    )
    assert recording.glucose_mgdl[-1] == 40
    assert recording.basal_u_per_h == pytest.approx(0.8)
    assert NAME not in str(vars(quality))


def test_a_renamed_file_is_known_with_a_column_added(tmp_path):
    path = write(tmp_path / "mine.csv", "cgm")
    path.write_text(path.read_text().replace("Serial Number", "Serial Number,Remark"))
    assert report_of(path).format == "glooko"


def test_meter_readings_under_the_sensors_name_are_no_readings(tmp_path):
    write(tmp_path / "cgm_data_1.csv", "cgm")
    write(tmp_path / "cgm_data_2.csv", "bg")
    assert report_of(tmp_path).readings == 25


def test_two_peoples_renamed_files_in_one_folder_stay_apart(tmp_path):
    write(tmp_path / "ann.csv", "cgm")
    write(tmp_path / "bob_cgm_data_1.csv", "cgm", readings=trace(seed=2))
    write(tmp_path / "bob_bolus_data_1.csv", "bolus")
    write(tmp_path / "cy.csv", "cgm", readings=trace(seed=4), person="Cy")
    write(tmp_path / "doses.csv", "bolus", person="Cy")
    people = [(person.subject, person.readings, person.bolus_u) for person in reports_of(tmp_path)]
    assert people == [("ann", 25, 0), ("bob", 25, 4.5), ("cy", 25, 4.5)]
