"""The unit that the person reads, and the unit that a file was written in."""

import pytest

from exports import carelink, dexcom, libre, log_of, save, save_json, tidepool_readings, trace
from glucast.recording import MGDL_PER_MMOL

READINGS = trace()
IN_MMOL = (READINGS / MGDL_PER_MMOL).round(1)


def plain(readings):
    return [["time", "glucose"], *([str(time), str(value)] for time, value in readings.items())]


def glooko(readings):
    header = ["Timestamp", "CGM Glucose Value (mg/dL)", "Serial Number"]
    return [header, *plain(readings)[1:]]


def with_unit(rows, unit):
    return [[cell.replace("mg/dL", unit) for cell in row] for row in rows]


@pytest.mark.parametrize("export", [dexcom, libre, carelink, glooko, plain])
@pytest.mark.parametrize(("unit", "readings"), [("mg/dL", READINGS), ("mmol/L", IN_MMOL)])
def test_an_export_shows_the_unit_that_the_person_reads(tmp_path, export, unit, readings):
    path = save(tmp_path / "cgm_data_1.csv", with_unit(export(readings), unit))
    assert log_of(path).unit == unit


def test_a_unit_that_is_only_for_storage_says_nothing_of_the_person(tmp_path):
    rows = [[f"{time:%d.%m.%Y}", f"{time:%H:%M}", str(value)] for time, value in READINGS.items()]
    xdrip = save(tmp_path / "x.csv", [["DAY", "TIME", "UDT_CGMS"], *rows], ";")
    tidepool = save_json(tmp_path / "t.json", tidepool_readings(IN_MMOL))
    assert (log_of(xdrip).unit, log_of(tidepool).unit) == (None, None)
