"""Formats that are known from their specifications. Each day has 25 readings, 4.5 U and 45 g."""

import json
import re
import zipfile

import openpyxl
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from exports import NAME, dexcom, gridded, libre, report, save, trace
from glucast.readers import read_source
from glucast.readers.formats import apple_health

READINGS = trace()


def lines(pattern):
    return "".join(
        pattern.format(t=t, g=g, s=int(t.timestamp())) + "\n" for t, g in READINGS.items()
    )


def record(kind, start, value, end=None, **metadata):
    inside = "".join(f'<MetadataEntry key="{k}" value="{v}"/>' for k, v in metadata.items())
    return (
        f'<Record type="HKQuantityTypeIdentifier{kind}" unit="mg/dL" startDate="{start} -0700" '
        f'endDate="{end or start} -0700" value="{value}">\n{inside}</Record>\n'
    )


AT, TITLE = "2024-03-13 08:30:00", f"Name:{NAME},Date Range:2024-03-13 - 2024-03-13\n"
TANDEM = (
    f"Tandem Diabetes Care Inc.\nPatient Name,{NAME}\n\n"
    "DeviceType,SerialNumber,Description,EventDateTime,Readings (CGM / BGM)\n"
    + lines('"x2","1","EGV","{t:%FT%T}","{g}",')
    + f"\nType,EventID,EventDateTime,IOB\nIOB,1,{AT},9\n"
    + "\nType,EventDateTime,BasalRate\nBasal,2024-03-13T07:00:00,0.8\n"
    + f"\nType,CompletionDateTime,InsulinDelivered,FoodDelivered,CarbSize\nBolus,{AT},4.5,4,45\n"
)
HEALTH = (
    "<!DOCTYPE HealthData [<!ATTLIST broken]>\n<HealthData>\n"
    + lines(record("BloodGlucose", "{t}", "{g}") + record("StepCount", "{t}", 7))
    + record("BloodGlucose", "2024-03-13 08:32:00", 300, HKWasUserEntered=1)
    + record("InsulinDelivery", AT, 4.5, HKInsulinDeliveryReason=2)
    + record(
        "InsulinDelivery",
        "2024-03-13 07:00:00",
        3.2,
        "2024-03-13 11:00:00",
        HKInsulinDeliveryReason=1,
    )
    + 2 * record("DietaryCarbohydrates", AT, 45)
    + "</HealthData>"
)
EXPORTS = {
    "tandem": {"a.csv": TANDEM},
    "apple-health": {"Export.xml": HEALTH},
    "glooko": {
        "cgm_data_1.csv": f"{TITLE}Zeitstempel,CGM-Glukosewert (mg/dl),Seriennummer\n"
        + lines('{t:%d.%m.%Y %H:%M},"{g},0",1'),
        "Insulin data/bolus_data_1.csv": f"{TITLE}Zeitstempel,Typ,BZ,KH (g),KE,Abgegeben (E)\n"
        + '13.03.2024 08:30,Normal,0,45,10,"2,25"\n13.03.2024 08:30,Normal,0,0,10,"2,25"\n',
        "Insulin data/basal_data_1.csv": f"{TITLE}Zeitstempel,Typ,Dauer,Prozent,Rate\n"
        + "13.03.2024 07:00,Eingeplant,300,,0.8\n13.03.2024 08:00,Eingeplant,1,,0.8\n",
        "Insulin data/insulin_data_1.csv": f"{TITLE}Zeitstempel,Bolus\n" + "13.03.2024 09:00,30\n",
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
                    {"type": "food", "time": AT, "nutrition.carbohydrate.net": 45},
                    {"type": "insulin", "time": AT, "dose": {"total": 9}},
                    {"type": "insulin", "time": AT, "dose.total": 4.5}
                    | {"formulation": '{"simple": {"actingType": "rapid"}}'},
                ]
            }
        )
    },
}


def written(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)
    return folder


def assert_is_the_day(path, name):
    found, recording = report(path), gridded(path)
    assert (found.format, found.bolus_u, found.carbs_g) == (name, 4.5, 45)
    assert recording.glucose_mgdl.tolist() == READINGS.tolist()
    assert str(recording.local_times[0]) == "2024-03-13T08:00:00"
    assert NAME not in str(vars(found))
    return recording


@pytest.mark.parametrize("name", EXPORTS)
def test_an_export_reads_the_same_in_a_folder_and_in_a_zip(tmp_path, monkeypatch, name):
    monkeypatch.setattr(apple_health, "BLOCK_BYTES", 700)
    with zipfile.ZipFile(tmp_path / "mine.zip", "w") as archive:
        for member, text in EXPORTS[name].items():
            archive.writestr(member, text)
    for path in (written(tmp_path / "folder", EXPORTS[name]), tmp_path / "mine.zip"):
        recording = assert_is_the_day(path, name)
        if name in ("tandem", "apple-health", "glooko"):
            assert recording.basal_u_per_h == pytest.approx(0.8)


def test_diasend_takes_the_sensors_sheet_and_spreads_a_combination_bolus(tmp_path):
    book, heading = openpyxl.Workbook(), ["Time", "mg/dl", None, "Serial number"]
    doses = [
        "Time",
        "Basal Amount (U/h)",
        "Bolus Volume (U)",
        "Extended Volume (U)",
        "Duration (min)",
    ]
    for title, rows in {
        "Name and glucose": [[NAME], heading, ["13/03/2024 08:01", 300]],
        "CGM": [
            [NAME],
            heading,
            ["0.000"],
            *([f"{t:%d/%m/%Y %H:%M}", g] for t, g in READINGS.items()),
        ],
        "Insulin use and carbs": [
            [*doses, "Carbs(g)"],
            ["13/03/2024 08:30", None, 4.5, 1.5, 15, 45],
        ],
        "Alarms and events": [["Time", "Event"], ["13/03/2024 08:30", "Low battery"]],
    }.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(tmp_path / "d.xls")
    assert assert_is_the_day(tmp_path / "d.xls", "diasend").bolus_u[6:10].tolist() == [
        3,
        0.5,
        0.5,
        0.5,
    ]
    assert read_source(tmp_path / "d.xls").unrecognised_files == [
        "d.xls, sheet 'Alarms and events'"
    ]


def test_clarity_is_read_in_a_language_whose_words_are_unknown(tmp_path):
    low = READINGS // 3
    header, *rows = dexcom(low)
    header = ["Nr", "Aika (VVVV-KK-PPTtt:mm:ss)", *"abcde", "Arvo (mg/dl)", *"fghijk"]
    for row in rows[3:]:
        row[2] = "Anturi"
    rows[10][7] = "Matala"
    expected = low.mask(low.index == low.index[7], 40)
    assert (
        gridded(save(tmp_path / "c.csv", [header, *rows])).glucose_mgdl.tolist()
        == expected.tolist()
    )


@pytest.mark.parametrize("removed", [1, 5, 6, 13])
def test_libreview_keeps_its_doses_when_a_column_is_removed_and_one_added(tmp_path, removed):
    title, *rows = libre(READINGS, {2: READINGS.index[3], 3: 4, 7: 4.5, 12: 18})
    rows = [["study", *row[:removed], *row[removed + 1 :]] for row in rows]
    found = report(save(tmp_path / "l.csv", [title, *rows]))
    assert (found.readings, found.bolus_u, found.long_acting_u) == (25, 4.5, 18)


def as_text(rows):
    return "".join(",".join(map(str, row)) + "\n" for row in rows)


ODD_ROWS = {
    "a.csv": (TANDEM, ["Bolus,{t},0,0,0", "Bolus,,3,0,0", "Bolus,{t},1,0,0"]),
    "xdrip.csv": (
        EXPORTS["xdrip"]["export.csv"],
        ["{t:%d.%m.%Y;%H:%M};" + own for own in (";;;;walk", ";99;;;", ";;;1;")],
    ),
    "clarity.csv": (
        as_text(dexcom(READINGS)),
        [
            "9,{t:%FT%T}," + own
            for own in ("Exercise", "EGV", "Insulin,?,,,,,3", "Insulin,Fast-Acting,,,,,1")
        ],
    ),
    "libre.csv": (
        as_text(libre(READINGS)),
        ["a,b,{t:%d-%m-%Y %H:%M}," + own for own in ("6", "1,,99", "3", "0", "4,,,1", "4,,,,1")],
    ),
    "entries.json": (
        lines('{{"sgv": {g}, "date": {s}000}}'),
        [
            '{{"created_at": "{t}", ' + own + "}}"
            for own in ('"insulin": 1', '"insulin": "some"', '"notes": "x"')
        ]
        + ['{{"x": 1}}'],
    ),
    "tidepool.json": (
        lines('{{"type": "cbg", "value": {g}, "time": "{t}"}}'),
        [
            '{{"time": "{t}", "type": ' + own + "}}"
            for own in ('"bolus", "normal": 1', '"bolus"', '"food"', '"insulin"', '"upload"')
        ],
    ),
}


@pytest.mark.parametrize("name", ODD_ROWS)
@settings(suppress_health_check=[HealthCheck.function_scoped_fixture], max_examples=10)
@given(data=st.data())
def test_every_row_is_used_or_counted_in_a_warning(tmp_path, name, data):
    def accounted(text):
        (log,) = read_source(written(tmp_path, {name: text}) / name).logs
        counts = (re.fullmatch(r".*left out.*: (\d+)", warning) for warning in log.warnings)
        return len(log.readings_mgdl) + len(log.bolus_u) + sum(int(own[1]) for own in counts if own)

    text, choices = ODD_ROWS[name]
    added = data.draw(st.lists(st.sampled_from(choices), min_size=1, max_size=6))
    times = trace("2024-03-13 08:01").index
    more = "".join(row.format(t=time) + "\n" for row, time in zip(added, times, strict=False))
    assert accounted(text + more) == accounted(text) + len(added)


def test_what_two_sources_both_hold_counts_once(tmp_path):
    meal = {"cgm_carbs_data_1.csv": f"{TITLE}Zeitstempel,KH (g)\n13.03.2024 08:30,45\n"}
    copy = {"Insulin data/bolus_data_1 (1).csv": EXPORTS["glooko"]["Insulin data/bolus_data_1.csv"]}
    assert_is_the_day(written(tmp_path / "a", EXPORTS["glooko"] | meal | copy), "glooko")
    end = "2024-03-13 08:31:00"
    more = record("InsulinDelivery", AT, 4.5, end, HKInsulinDeliveryReason=2)
    more += record("InsulinDelivery", AT, 20, end, HKInsulinDeliveryReason=1)
    health = written(tmp_path / "b", {"a.xml": HEALTH.replace("</Health", more + "</Health")})
    assert assert_is_the_day(health, "apple-health").long_acting_u[6] == 20
