"""A device's code means the same in every format that carries it."""

import pandas as pd
import pytest

from exports import entries, log_of, save, save_json, tidepool_readings, trace
from glucast.recording import MGDL_PER_MMOL

TIMES = trace(count=12).index


def nightscout(folder, values, device):
    return save_json(folder / "entries.json", [e | {"device": device} for e in entries(values)])


def nightscout_table(folder, values, device):
    header = ["Date", "Time", "Glucose (mg/dL)", "Type", "Device", "Trend", "ID"]
    rows = [[f"{t:%F}", f"{t:%T}", str(v), "sgv", device, "Flat", "a"] for t, v in values.items()]
    return save(folder / "p.csv", [header, *rows])


def plain_table(folder, values, device):
    rows = [[str(time), str(value), device] for time, value in values.items()]
    return save(folder / "p.csv", [["time", "sgv", "device"], *rows[::-1]])


def tidepool(folder, values, device):
    records = [record | {"uploadId": "a"} for record in tidepool_readings(values / MGDL_PER_MMOL)]
    upload = {"type": "upload", "uploadId": "a", "client": {"name": device}}
    return save_json(folder / "p.json", [upload, *records])


def apple_health(folder, values, device):
    records = "".join(
        f'<Record type="HKQuantityTypeIdentifierBloodGlucose" sourceName="{device}" unit="mg/dL" '
        f'startDate="{time} +0000" endDate="{time} +0000" value="{value}"/>'
        for time, value in values.items()
    )
    (folder / "p.xml").write_text(f"<HealthData>{records}</HealthData>")
    return folder / "p.xml"


def xdrip_export(folder, values, device):
    rows = [[f"{time:%d.%m.%Y}", f"{time:%H:%M}", str(value)] for time, value in values.items()]
    return save(folder / "p.csv", [["DAY", "TIME", "UDT_CGMS"], *rows], ";")


# These formats say which device a reading came from.
FORMATS_WITH_DEVICES = [nightscout, nightscout_table, plain_table, tidepool, apple_health]


def read_codes(write, folder, level, code, device):
    """Put two codes in a level trace. Return the readings that they become, and the warnings."""
    log = log_of(write(folder, pd.Series([level] * 6 + [code] * 2 + [level] * 4, TIMES), device))
    return log.readings_mgdl.sort_index()[TIMES[6] : TIMES[7]].round().tolist(), log.warnings


@pytest.mark.parametrize("write", [*FORMATS_WITH_DEVICES, xdrip_export])
def test_xdrips_38_in_a_level_trace_is_no_reading(tmp_path, write):
    readings, warnings = read_codes(write, tmp_path, 110, 38, "xDrip-G6")
    assert readings == []
    assert "xDrip's error code 38, left out: 2" in warnings


@pytest.mark.parametrize("write", [*FORMATS_WITH_DEVICES, xdrip_export])
def test_xdrips_38_in_a_low_is_a_reading(tmp_path, write):
    assert read_codes(write, tmp_path, 55, 38, "xDrip-G6")[0] == [38, 38]


@pytest.mark.parametrize("write", FORMATS_WITH_DEVICES)
def test_another_devices_38_is_a_reading(tmp_path, write):
    assert read_codes(write, tmp_path, 110, 38, "Trio")[0] == [38, 38]


@pytest.mark.parametrize("write", [*FORMATS_WITH_DEVICES, xdrip_export])
@pytest.mark.parametrize("code", [1, 10, 12])
def test_a_status_code_is_no_low(tmp_path, write, code):
    readings, warnings = read_codes(write, tmp_path, 110, code, "share2")
    assert readings == []
    assert any(warning.endswith("status codes, left out: 2") for warning in warnings)


@pytest.mark.parametrize("write", FORMATS_WITH_DEVICES)
@pytest.mark.parametrize(("mark", "limit"), [(1, 40), (2001, 400)])
def test_glookos_marks_are_readings_at_the_sensors_limits(tmp_path, write, mark, limit):
    assert read_codes(write, tmp_path, 110, mark, "glooko")[0] == [limit, limit]
