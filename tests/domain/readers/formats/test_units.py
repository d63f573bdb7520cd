"""A file's unit is found, and reported only if it is the one that the person reads."""

import numpy as np
import pandas as pd
import pytest

from exports import (
    carelink,
    dexcom,
    libre,
    log_of,
    plain,
    save,
    save_json,
    tidepool_readings,
    trace,
)
from glucast.recording import MGDL_PER_MMOL

READINGS = trace()
IN_MMOL = (READINGS / MGDL_PER_MMOL).round(1)


def plain_with_no_unit(readings):
    return plain(readings, glucose_column="glucose")


def glooko(readings):
    header = ["Timestamp", "CGM Glucose Value (mg/dL)", "Serial Number"]
    return [header, *plain(readings)[1:]]


def with_unit(rows, unit):
    return [[cell.replace("mg/dL", unit) for cell in row] for row in rows]


@pytest.mark.parametrize("export", [dexcom, libre, carelink, glooko, plain_with_no_unit])
@pytest.mark.parametrize(("unit", "readings"), [("mg/dL", READINGS), ("mmol/L", IN_MMOL)])
def test_an_export_shows_the_unit_that_the_person_reads(tmp_path, export, unit, readings):
    path = save(tmp_path / "cgm_data_1.csv", with_unit(export(readings), unit))
    assert log_of(path).unit == unit


@pytest.mark.parametrize(
    ("unit", "readings", "mark", "limit_mgdl"),
    [
        ("mmol/L", IN_MMOL, 111.1, 400),
        ("mmol/L", IN_MMOL, 0.1, 40),
        ("mg/dL", READINGS, 1, 40),
        ("mg/dL", READINGS, 2001, 400),
    ],
)
@pytest.mark.parametrize("marks", [20, 25])
def test_marks_for_low_and_high_have_no_say_in_the_unit(
    tmp_path, unit, readings, mark, limit_mgdl, marks
):
    marked = readings.mask(np.arange(25) < marks, mark)
    log = log_of(save(tmp_path / "cgm_data_1.csv", with_unit(glooko(marked), unit)))
    assert (log.unit, len(log.censored)) == (unit, marks)
    expected = [limit_mgdl] * marks + READINGS.tolist()[marks:]
    assert log.readings_mgdl.tolist() == pytest.approx(expected, abs=1)


def test_status_codes_do_not_make_a_table_look_like_mmol(tmp_path):
    log = log_of(
        save(tmp_path / "p.csv", plain_with_no_unit(READINGS.mask(np.arange(25) < 15, 10)))
    )
    assert log.readings_mgdl.tolist() == READINGS.tolist()[15:]


def test_whole_numbers_in_mmol_are_no_status_codes(tmp_path):
    log = log_of(save(tmp_path / "p.csv", plain_with_no_unit(pd.Series(5, READINGS.index))))
    assert log.readings_mgdl.tolist() == [5 * MGDL_PER_MMOL] * 25


@pytest.mark.parametrize("export", [glooko, plain_with_no_unit])
@pytest.mark.parametrize("units", [["", "mg/dL"], ["local time", "(mg/dl)"], ["-", "-"]])
def test_a_row_of_units_belongs_to_the_header(tmp_path, export, units):
    header, *rows = export(READINGS)
    log = log_of(save(tmp_path / "cgm_data_1.csv", [header, units, *rows]))
    assert log.readings_mgdl.tolist() == READINGS.tolist()


def test_a_unit_that_is_only_for_storage_says_nothing_of_the_person(tmp_path):
    rows = [[f"{time:%d.%m.%Y}", f"{time:%H:%M}", str(value)] for time, value in READINGS.items()]
    xdrip = save(tmp_path / "x.csv", [["DAY", "TIME", "UDT_CGMS"], *rows], ";")
    tidepool = save_json(tmp_path / "t.json", tidepool_readings(IN_MMOL))
    assert (log_of(xdrip).unit, log_of(tidepool).unit) == (None, None)
