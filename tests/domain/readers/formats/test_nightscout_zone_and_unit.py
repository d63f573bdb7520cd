"""Where the person lives, and which unit they read."""

import json
import time

import pytest
from nightscout_records import BASAL, export, profile, treatment

from exports import entries, log_of, recording_of, report_of, save_json, trace, warnings_with
from glucast.read_options import ReadOptions


@pytest.fixture
def machine_in_denver():
    if not hasattr(time, "tzset"):
        pytest.skip("the machine's zone cannot be set here")
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("TZ", "America/Denver")
        time.tzset()
        yield
    time.tzset()


def switch_to(zone):
    schedule = json.dumps({"timezone": zone, "basal": BASAL})
    return treatment("07:00", "Profile Switch", profile="usual", profileJson=schedule)


@pytest.mark.parametrize(
    ("users_zone", "profile_zone", "offset_min", "switch_zone", "start", "warning"),
    [
        ("asia/tokyo", "Europe/Oslo", 180, "Asia/Dubai", "17:00", None),
        (None, "Europe/Oslo", 180, "Asia/Dubai", "09:00", None),
        (None, None, 300, "Asia/Dubai", "13:00", None),
        (None, None, 0, "Asia/Dubai", "12:00", "only a profile switch"),
        (None, None, 0, None, "02:00", "this machine's (MST)"),
        (None, "Mars/Olympus", 300, None, "13:00", "time zone is not known"),
    ],
)
def test_the_best_source_of_a_zone_sets_both_the_clock_and_the_schedule(
    tmp_path, machine_in_denver, users_zone, profile_zone, offset_min, switch_zone, start, warning
):
    document, each_entry = profile(timezone=profile_zone), {"utcOffset": offset_min}
    path = export(tmp_path, switch_to(switch_zone), document=document, each_entry=each_entry)
    recording = recording_of(path, timezone=users_zone)
    assert f"{recording.time_at(0):%H:%M}" == start
    assert recording.basal_u_per_h[3] == (2 if start >= "12:00" else 1)
    zone_warnings = warnings_with(report_of(path, timezone=users_zone), "time zone")
    assert len(zone_warnings) == (1 if warning else 0)
    assert all(warning in text for text in zone_warnings)


@pytest.mark.parametrize(
    ("zone", "change", "offsets_min"),
    [
        ("Europe/London", "2024-03-31 01:00", [0, 60]),
        ("Australia/Lord_Howe", "2024-04-06 15:00", [660, 630]),
        (None, "2024-11-03 08:00", [-360, -420]),
    ],
)
def test_the_offset_changes_at_the_moment_when_the_clocks_do(
    tmp_path, machine_in_denver, zone, change, offsets_min
):
    readings = trace(change).shift(freq="-1h")
    path = save_json(tmp_path / "entries.json", entries(readings))
    assert recording_of(path, timezone=zone).utc_offset_min[[11, 12]].tolist() == offsets_min


def test_the_users_zone_needs_no_profile(tmp_path):
    recording = recording_of(export(tmp_path, document={}), timezone="Asia/Kolkata")
    assert recording.time_at(0).isoformat() == "2024-03-13T13:30:00+05:30"


def test_a_misspelt_zone_is_refused_with_the_right_name():
    with pytest.raises(ValueError, match="did you mean Europe/Berlin"):
        ReadOptions(timezone="Berlin")


@pytest.mark.parametrize(
    ("name", "offset_min"),
    [("ETC/GMT+5", -300), ("GMT+0530", 330), ("GMT-0330", -210), ("europe/oslo", 60), ("GMT", 0)],
)
def test_a_profiles_zone_is_read_as_loop_spells_it(tmp_path, name, offset_min):
    path = export(tmp_path, document=profile(timezone=name), each_entry={"utcOffset": 600})
    assert set(recording_of(path).utc_offset_min) == {offset_min}


@pytest.mark.parametrize(
    "fields", [{"utcOffset": 600}, {"created_at": "2024-03-13 18:30:00+10:00"}]
)
def test_a_treatments_offset_serves_where_the_readings_have_none(tmp_path, fields):
    path = export(tmp_path, treatment("08:30", "Note") | fields, document={})
    assert set(recording_of(path).utc_offset_min) == {600}


@pytest.mark.parametrize(("later_device", "later_min"), [("xDrip", 0), ("share2", 60)])
def test_an_offset_of_0_counts_from_an_uploader_that_gives_others(
    tmp_path, later_device, later_min
):
    summer = {"device": "xDrip", "utcOffset": 60}
    winter = {"device": later_device, "utcOffset": 0}
    records = [entry | summer for entry in entries(trace()[:13])]
    records += [entry | winter for entry in entries(trace()[13:])]
    offsets = recording_of(save_json(tmp_path / "entries.json", records)).utc_offset_min
    assert offsets[[0, -1]].tolist() == [60, later_min]


@pytest.mark.parametrize(
    ("document", "records", "unit"),
    [
        (profile(units="mmol"), [], "mmol/L"),
        (profile(units="mg/dl"), [], "mg/dL"),
        (profile({"units": "mmol/L"}, units="mg/dl"), [], "mmol/L"),
        (profile(units="ммоль/л"), [], "mmol/L"),
        (profile(sens=[{"time": "00:00", "value": 2.5}]), [], "mmol/L"),
        ({}, [treatment("08:30", "BG Check", glucose=6.1, units="mmol")], "mmol/L"),
        ({}, [treatment("08:30", "Temporary Target", targetTop=140, units="mg/dl")], None),
        (profile(), [], None),
    ],
)
def test_the_persons_unit_comes_from_the_profile_or_a_meter_reading(
    tmp_path, document, records, unit
):
    assert log_of(export(tmp_path, *records, document=document)).unit == unit
