"""Tidepool's API, web export and workbook all give the same result."""

import json
from datetime import datetime

import openpyxl
import pytest

from exports import recording_of, report_of, save_json, trace, values_by_time_of_day, warnings_with
from glucast.recording import MGDL_PER_MMOL


def records(export):
    """Return one day's records, in the web export's form if `export`, or else in the API's."""
    minute, nest = (1, json.dumps) if export else (60_000, lambda value: value)
    unit, scale = ("mg/dL", 1) if export else ("mmol/L", MGDL_PER_MMOL)
    events = [
        *((t, "cbg", {"value": value / scale, "units": unit}) for t, value in trace().items()),
        ("08:01", "smbg", {"value": 333 / scale, "units": unit}),
        ("08:00", "basal", {"deliveryType": "scheduled", "rate": 1.0, "duration": 30 * minute}),
        ("08:30", "basal", {"deliveryType": "suspend", "duration": 30 * minute}),
        ("08:10", "bolus", {"normal": 2, "extended": 1, "duration": 10 * minute}),
        ("08:10", "wizard", {"carbInput": 40, "bolus": "id-of-the-bolus"}),
        ("09:10", "food", {"nutrition": nest({"carbohydrate": {"net": 15, "units": "grams"}})}),
    ]
    return [
        {"type": kind, "time": f"2024-03-13T{str(time)[-8:]}Z", "timezoneOffset": 60} | fields
        for time, kind, fields in events
    ]


def workbook(path):
    book = openpyxl.Workbook()
    book.active.title, book.active.sheet_state = "EXPORT ERROR", "hidden"
    headings = {
        "Timezone Offset": "timezoneOffset",
        "Delivery Type": "deliveryType",
        "Duration (mins)": "duration",
        "Carb Input": "carbInput",
    } | {
        name.title(): name for name in ("value", "units", "rate", "normal", "extended", "nutrition")
    }
    titles = {"cbg": "CGM", "wizard": "Bolus Calculator"}
    for kind in ("cbg", "smbg", "basal", "bolus", "wizard", "food"):
        sheet = book.create_sheet(titles.get(kind, kind.title()))
        sheet.append(["Zulu Time", *headings])
        for record in records(export=True):
            if record["type"] == kind:
                time = datetime.fromisoformat(record["time"][:-1])
                sheet.append([time, *map(record.get, headings.values())])
    book.active = 1
    book.save(path)
    return path


@pytest.mark.parametrize("form", ["api", "export", "workbook"])
def test_every_form_gives_the_same_day(tmp_path, form):
    path = tmp_path / "p.data"
    recording = recording_of(
        workbook(path) if form == "workbook" else save_json(path, records(form == "export"))
    )
    assert recording.glucose_mgdl == pytest.approx(trace().tolist())
    assert recording.time_at(0).isoformat() == "2024-03-13T09:00:00+01:00"
    assert values_by_time_of_day(recording, "bolus_u") == {"09:10": 2, "09:15": 0.5, "09:20": 0.5}
    assert values_by_time_of_day(recording, "carbs_g") == {"09:10": 40, "10:10": 15}
    assert list(values_by_time_of_day(recording, "basal_u_per_h").values()) == [1] * 6 + [0] * 6


def test_a_second_upload_doubles_nothing_and_a_cut_export_says_so(tmp_path):
    again = [record | {"uploadId": "second"} for record in records(export=False)]
    content = [*records(export=False), *again, {"exportError": "timeout"}]
    quality = report_of(save_json(tmp_path / "p.json", content))
    assert (quality.readings, quality.bolus_u, quality.carbs_g) == (25, 3, 55)
    assert warnings_with(quality, "cut the export short")


def test_an_out_of_range_reading_is_censored_not_a_gap(tmp_path):
    content = records(export=False)
    note = {"code": "bg/out-of-range", "value": "low", "threshold": 40}
    content[3] |= {"value": 39 / MGDL_PER_MMOL, "annotations": [note]}
    quality = report_of(save_json(tmp_path / "p.json", content))
    assert (quality.readings, quality.below_range_pct) == (25, 4)
    assert quality.mean_mgdl == pytest.approx(trace().drop(trace().index[3]).mean(), abs=0.01)
