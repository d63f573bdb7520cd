"""The formats that are known only from their specifications all read the same made-up day.

That day has 25 readings, 4.5 U of bolus insulin and 45 g of carbohydrate.
"""

import json
import re
import zipfile

import pytest

from exports import NAME, dexcom, libre, recording_of, report_of, save, save_workbook, trace
from glucast.readers import read_source
from glucast.readers.parsing import health_xml

READINGS = trace()


def lines(pattern):
    """Fill a pattern in for each reading: `t` is its time, `s` that in seconds, `g` its glucose."""
    return "".join(
        pattern.format(t=t, g=g, s=int(t.timestamp())) + "\n" for t, g in READINGS.items()
    )


def health_record(kind, start, value, end=None, **metadata):
    metadata_xml = "".join(f'<MetadataEntry key="{k}" value="{v}"/>' for k, v in metadata.items())
    return (
        f'<Record type="HKQuantityTypeIdentifier{kind}" unit="mg/dL" startDate="{start} -0700" '
        f'endDate="{end or start} -0700" value="{value}">\n{metadata_xml}</Record>\n'
    )


MEAL_TIME = "2024-03-13 08:30:00"
GLOOKO_TITLE = f"Name:{NAME},Date Range:2024-03-13 - 2024-03-13\n"
TANDEM = (
    f"Tandem Diabetes Care Inc.\nPatient Name,{NAME}\n\n"
    "DeviceType,SerialNumber,Description,EventDateTime,Readings (CGM / BGM)\n"
    + lines('"x2","1","EGV","{t:%FT%T}","{g}",')
    + f"\nType,EventID,EventDateTime,IOB\nIOB,1,{MEAL_TIME},9\n"
    + "\nType,EventDateTime,BasalRate\nBasal,2024-03-13T07:00:00,0.8\n"
    + "\nType,CompletionDateTime,InsulinDelivered,FoodDelivered,CarbSize\n"
    + f"Bolus,{MEAL_TIME},4.5,4,45\n"
)
HEALTH = (
    "<!DOCTYPE HealthData [<!ATTLIST broken]>\n<HealthData>\n"
    + lines(health_record("BloodGlucose", "{t}", "{g}") + health_record("StepCount", "{t}", 7))
    + health_record("BloodGlucose", "2024-03-13 08:32:00", 300, HKWasUserEntered=1)
    + health_record("InsulinDelivery", MEAL_TIME, 4.5, HKInsulinDeliveryReason=2)
    + health_record(
        "InsulinDelivery",
        "2024-03-13 07:00:00",
        3.2,
        "2024-03-13 11:00:00",
        HKInsulinDeliveryReason=1,
    )
    + health_record("DietaryCarbohydrates", MEAL_TIME, 45)
    + health_record("DietaryCarbohydrates", MEAL_TIME, 45)  # Two apps have written this meal.
    + "</HealthData>"
)
EXPORTS = {
    "tandem": {"a.csv": TANDEM},
    "apple-health": {"Export.xml": HEALTH},
    "glooko": {
        "cgm_data_1.csv": f"{GLOOKO_TITLE}Zeitstempel,CGM-Glukosewert (mg/dl),Seriennummer\n"
        + lines('{t:%d.%m.%Y %H:%M},"{g},0",1'),
        "Insulin data/bolus_data_1.csv": GLOOKO_TITLE
        + "Zeitstempel,Typ,BZ,KH (g),KE,Abgegeben (E)\n"
        + '13.03.2024 08:30,Normal,0,45,10,"2,25"\n13.03.2024 08:30,Normal,0,0,10,"2,25"\n',
        "Insulin data/basal_data_1.csv": f"{GLOOKO_TITLE}Zeitstempel,Typ,Dauer,Prozent,Rate\n"
        + "13.03.2024 07:00,Eingeplant,300,,0.8\n13.03.2024 08:00,Eingeplant,1,,0.8\n",
        "Insulin data/insulin_data_1.csv": f"{GLOOKO_TITLE}Zeitstempel,Bolus\n"
        + "13.03.2024 09:00,30\n",
    },
    "xdrip": {
        "export.csv": "DAY;TIME;UDT_CGMS;BG_LEVEL;CH_GR;BOLUS;REMARK\n"
        + lines("{t:%d.%m.%Y;%H:%M};{g};;;;")
        + "13.03.2024;08:31;;300;;;\n13.03.2024;08:30;;;45;4.5;rice; beans\n"
    },
    "nightscout": {
        "entries.tsv": lines('"{t:%FT%T}.000Z"\t{s}000\t{g}\t"Flat"\t'),
        "treatments.json": '{"eventType": "BOLUS", "date": 1710318600000, "insulin": "4,5 U"}\n'
        '{"created_at": {"$date": "2024-03-13T08:30:00Z"}, "carbs": "45g"}',
    },
    "tidepool": {
        "a.json": json.dumps(
            {
                "data": [
                    *({"type": "CBG", "time": f"{t}Z", "value": g} for t, g in READINGS.items()),
                    {"type": "food", "time": MEAL_TIME, "nutrition.carbohydrate.net": 45},
                    {"type": "insulin", "time": MEAL_TIME, "dose": {"total": 9}},
                    {"type": "insulin", "time": MEAL_TIME, "dose.total": 4.5}
                    | {"formulation": '{"simple": {"actingType": "rapid"}}'},
                ]
            }
        )
    },
}


def save_files(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)
    return folder


def assert_is_the_day(path, name):
    quality, recording = report_of(path), recording_of(path)
    assert (quality.format, quality.bolus_u, quality.carbs_g) == (name, 4.5, 45)
    assert recording.glucose_mgdl.tolist() == READINGS.tolist()
    assert str(recording.local_times[0]) == "2024-03-13T08:00:00"
    assert NAME not in str(vars(quality))
    return recording


@pytest.mark.parametrize("name", EXPORTS)
def test_an_export_reads_the_same_in_a_folder_and_in_a_zip(tmp_path, monkeypatch, name):
    monkeypatch.setattr(health_xml, "BLOCK_BYTES", 700)
    with zipfile.ZipFile(tmp_path / "mine.zip", "w") as archive:
        for member, text in EXPORTS[name].items():
            archive.writestr(member, text)
    for path in (save_files(tmp_path / "folder", EXPORTS[name]), tmp_path / "mine.zip"):
        recording = assert_is_the_day(path, name)
        if name in ("tandem", "apple-health", "glooko"):
            assert recording.basal_u_per_h == pytest.approx(0.8)


def test_diasend_takes_the_sensors_sheet_and_spreads_a_combination_bolus(tmp_path):
    glucose_header = ["Time", "mg/dl", None, "Serial number"]
    readings = [[f"{time:%d/%m/%Y %H:%M}", value] for time, value in READINGS.items()]
    pump_row = {
        "Time": "13/03/2024 08:30",
        "Basal Amount (U/h)": None,
        "Bolus Volume (U)": 4.5,
        "Extended Volume (U)": 1.5,
        "Duration (min)": 15,
        "Carbs(g)": 45,
    }
    sheets = {
        "Name and glucose": [[NAME], glucose_header, ["13/03/2024 08:01", 300]],
        "CGM": [[NAME], glucose_header, ["0.000"], *readings],
        "Insulin use and carbs": [list(pump_row), list(pump_row.values())],
        "Alarms and events": [["Time", "Event"], ["13/03/2024 08:30", "Low battery"]],
    }
    path = save_workbook(tmp_path / "d.xls", sheets)
    recording = assert_is_the_day(path, "diasend")
    assert recording.bolus_u[6:10].tolist() == [3, 0.5, 0.5, 0.5]
    assert read_source(path).unrecognised_files == ["d.xls, sheet 'Alarms and events'"]


def test_clarity_is_read_in_a_language_whose_words_are_unknown(tmp_path):
    low = READINGS // 3
    header, *rows = dexcom(low)
    header = ["Nr", "Aika (VVVV-KK-PPTtt:mm:ss)", *"abcde", "Arvo (mg/dl)", *"fghijk"]
    for row in rows[3:]:
        row[2] = "Anturi"
    rows[10][7] = "Matala"
    expected = low.mask(low.index == low.index[7], 40)
    recording = recording_of(save(tmp_path / "c.csv", [header, *rows]))
    assert recording.glucose_mgdl.tolist() == expected.tolist()


@pytest.mark.parametrize("removed", [1, 5, 6, 13])
def test_libreview_keeps_its_doses_when_a_column_is_removed_and_one_added(tmp_path, removed):
    title, *rows = libre(READINGS, {2: READINGS.index[3], 3: 4, 7: 4.5, 12: 18})
    rows = [["study", *row[:removed], *row[removed + 1 :]] for row in rows]
    quality = report_of(save(tmp_path / "l.csv", [title, *rows]))
    assert (quality.readings, quality.bolus_u, quality.long_acting_u) == (25, 4.5, 18)


def as_text(rows):
    return "".join(",".join(map(str, row)) + "\n" for row in rows)


# For each format: a sound file, and patterns for further rows, of which most cannot be used.
ODD_ROWS = {
    "a.csv": (TANDEM, ["Bolus,{t},0,0,0", "Bolus,,3,0,0", "Bolus,{t},1,0,0"]),
    "xdrip.csv": (
        EXPORTS["xdrip"]["export.csv"],
        ["{t:%d.%m.%Y;%H:%M};" + cells for cells in (";;;;walk", ";99;;;", ";;;1;")],
    ),
    "clarity.csv": (
        as_text(dexcom(READINGS)),
        [
            "9,{t:%FT%T}," + cells
            for cells in ("Exercise", "EGV", "Insulin,?,,,,,3", "Insulin,Fast-Acting,,,,,1")
        ],
    ),
    "libre.csv": (
        as_text(libre(READINGS)),
        [
            "a,b,{t:%d-%m-%Y %H:%M}," + cells
            for cells in ("6", "1,,99", "3", "0", "4,,,1", "4,,,,1")
        ],
    ),
    "entries.json": (
        lines('{{"sgv": {g}, "date": {s}000}}'),
        [
            '{{"created_at": "{t}", ' + cells + "}}"
            for cells in ('"insulin": 1', '"insulin": "some"', '"notes": "x"')
        ]
        + ['{{"x": 1}}'],
    ),
    "tidepool.json": (
        lines('{{"type": "cbg", "value": {g}, "time": "{t}"}}'),
        [
            '{{"time": "{t}", "type": ' + cells + "}}"
            for cells in ('"bolus", "normal": 1', '"bolus"', '"food"', '"insulin"', '"upload"')
        ],
    ),
}


def rows_used_or_counted(path, text):
    path.write_text(text)
    (log,) = read_source(path).logs
    count = len(log.readings_mgdl) + len(log.bolus_u)
    for warning in log.warnings:
        if match := re.fullmatch(r".*left out.*: (\d+)", warning):
            count += int(match[1])
    return count


@pytest.mark.parametrize("name", ODD_ROWS)
def test_every_row_is_used_or_counted_in_a_warning(tmp_path, name):
    text, patterns = ODD_ROWS[name]
    count_before = rows_used_or_counted(tmp_path / name, text)
    each_alone = [[pattern] for pattern in patterns]
    all_twice = patterns + patterns[::-1]
    for number, added in enumerate([*each_alone, all_twice]):
        times = trace("2024-03-13 08:01", len(added)).index
        rows = [pattern.format(t=time) + "\n" for pattern, time in zip(added, times, strict=True)]
        count = rows_used_or_counted(tmp_path / f"{number} {name}", text + "".join(rows))
        assert count == count_before + len(added), added


def test_what_two_sources_both_hold_counts_once(tmp_path):
    meal = {"cgm_carbs_data_1.csv": f"{GLOOKO_TITLE}Zeitstempel,KH (g)\n13.03.2024 08:30,45\n"}
    copy = {"Insulin data/bolus_data_1 (1).csv": EXPORTS["glooko"]["Insulin data/bolus_data_1.csv"]}
    assert_is_the_day(save_files(tmp_path / "a", EXPORTS["glooko"] | meal | copy), "glooko")
    end = "2024-03-13 08:31:00"
    more = health_record("InsulinDelivery", MEAL_TIME, 4.5, end, HKInsulinDeliveryReason=2)
    more += health_record("InsulinDelivery", MEAL_TIME, 20, end, HKInsulinDeliveryReason=1)
    health = save_files(tmp_path / "b", {"a.xml": HEALTH.replace("</Health", more + "</Health")})
    assert assert_is_the_day(health, "apple-health").long_acting_u[6] == 20
