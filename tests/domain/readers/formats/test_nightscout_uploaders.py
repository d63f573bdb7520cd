"""Each uploader's way of writing a suspension, a dose, its zone and the pump's link."""

import json
import time

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from exports import by_clock, entries, gridded, log_of, report, save_json, trace, warned
from glucast.read_options import ReadOptions
from glucast.readers.formats.nightscout.log import to_log
from glucast.readers.formats.nightscout.pump import link_only

OPENAPS = {"enteredBy": "openaps://medtronic/554"}
ANDROIDAPS = {"enteredBy": "openaps://AndroidAPS"}
TANDEM = {"enteredBy": "Pump (tconnectsync)"}
LOOP = {"enteredBy": "loop://phone"}
BASAL = [{"time": "00:00", "value": 1}, {"time": "12:00", "value": 2}]


def at(clock):
    return f"2024-03-13T{clock}:00Z"


def treatment(clock, kind, **fields):
    return {"created_at": at(clock), "eventType": kind, **fields}


def profile(document=None, **fields):
    return {"store": {"usual": {"timezone": "UTC", "basal": BASAL} | fields}} | (document or {})


def export(folder, *records, document=None, each_entry=None):
    """Readings run from 08:00 to 10:00 UTC. An empty `document` is no profile."""
    readings = [entry | (each_entry or {}) for entry in entries(trace())]
    documents = [profile() if document is None else document]
    return save_json(folder / "all.json", [*readings, *records, *filter(None, documents)])


def rates(folder, *records):
    """In the slots that end at 08:10, 08:30, 08:50 and 09:10."""
    return gridded(export(folder, *records)).basal_u_per_h[[2, 6, 10, 14]].tolist()


def offline(clock, **fields):
    return treatment(clock, "OpenAPS Offline", **ANDROIDAPS, **fields)


SUSPENSIONS = {
    "OpenAPS": [
        treatment("08:15", "Note", _type="PumpSuspend", notes="PumpSuspend 554 why", **OPENAPS),
        treatment("08:55", "Note", notes="PumpResume 554 ", **OPENAPS),
    ],
    "tconnectsync": [
        treatment("08:15", "Basal Suspension", **TANDEM),
        treatment("08:55", "Basal Resume", **TANDEM),
    ],
    "tconnectsync with no resume": [
        treatment("08:15", "Basal Suspension", **TANDEM),
        treatment("08:55", "Temp Basal", absolute=1, duration=5, **TANDEM),
    ],
    "Loop": [treatment("08:15", "Temp Basal", reason="suspend", rate=0, duration=40, **LOOP)],
    "Loop before it has the duration": [
        treatment("08:15", "Temp Basal", reason="suspend", rate=0, duration=0, **LOOP),
        treatment("08:55", "Temp Basal", rate=0, duration=5, **LOOP),
    ],
    "AndroidAPS's rate": [treatment("08:15", "Temp Basal", type="PUMP_SUSPEND", duration=40)],
    "AndroidAPS disconnected": [offline("08:15", reason="DISCONNECT_PUMP", duration=40)],
    "AndroidAPS's mode": [
        offline("08:15", mode="SUSPENDED_BY_PUMP", durationInMilliseconds=2**63 - 1),
        treatment("08:20", "Meal Bolus", type="PRIMING", insulin=0.7, **ANDROIDAPS),
        offline("08:55", mode="CLOSED_LOOP", duration=0),
    ],
    "a stop with a duration": [treatment("08:15", "Suspend Pump", duration=40)],
    "the care portal": [
        treatment("08:15", "Temp Basal Start", percent=-100, duration=120),
        treatment("08:55", "Temp Basal End", duration=30),
    ],
}


@pytest.mark.parametrize("uploader", SUSPENSIONS)
def test_no_basal_runs_during_a_suspension(tmp_path, uploader):
    assert rates(tmp_path, *SUSPENSIONS[uploader]) == [1, 0, 0, 1]


@pytest.mark.parametrize(
    "records",
    [
        [offline("08:15", reason="SUSPEND", duration=40)],
        [offline("08:15", mode="SUSPENDED_BY_USER", duration=40)],
        [treatment("08:15", "Note", notes="PumpSuspend was tempting")],
        [treatment("08:15", "Resume Pump"), treatment("08:15", "Suspend Pump")],
    ],
)
def test_a_paused_loop_a_persons_note_and_an_instant_stop_leave_the_schedule(tmp_path, records):
    assert rates(tmp_path, *records) == [1, 1, 1, 1]


def test_openaps_percentage_is_no_rate(tmp_path):
    raw = {"temp": "percent", "rate": 120}
    record = treatment("08:15", "Temp Basal", duration="40", percent="120", rate=120, raw_rate=raw)
    assert rates(tmp_path, record) == [1, 1.2, 1.2, 1]


def test_the_note_of_a_switchs_effect_stands_in_for_a_switch_that_is_missing(tmp_path):
    schedule = json.dumps({"basal": [{"time": "00:00", "value": 1.5}]})
    note = treatment("08:15", "Note", originalProfileName="a", originalPercentage=150)
    assert rates(tmp_path, note | {"profileJson": schedule}) == [1, 1.5, 1.5, 1.5]


def combo(clock, **fields):
    return treatment(clock, "Combo Bolus", **fields)


FIRST_PART = combo("08:30", insulin=2, notes="Extended Bolus", pump_event_id="7,3,4", **TANDEM)
OVER_TIME = {
    "Loop": [
        treatment("08:30", "Correction Bolus", insulin=2, type="normal", duration=1.3),
        treatment("08:30", "Correction Bolus", insulin=3, type="square", duration=30),
    ],
    "OpenAPS": [
        treatment(
            "08:30", "Meal Bolus", insulin="5", duration="0", square={"amount": 3, "duration": 30}
        )
    ],
    "iAPS": [
        treatment("08:30", "Bolus", insulin=2, duration=2),
        treatment("08:30", "Bolus", insulin=3, duration=30),
    ],
    "AndroidAPS 2, cancelled": [
        treatment("08:30", "Meal Bolus", insulin=2),
        combo("08:30", enteredinsulin=12, splitNow=0, relative=6, duration=120),
        combo("09:00", enteredinsulin=0, splitNow=0, relative=0, duration=0),
    ],
    "tconnectsync": [
        FIRST_PART,
        combo("09:00", insulin=3, carbs=0, notes="Extended Bolus", pump_event_id="9", **TANDEM),
    ],
    "only a split": [combo("08:30", enteredinsulin=5, splitNow=40, splitExt=60, duration=30)],
    "uploaded twice": [combo("08:30", insulin=2, relative=6, duration=30)] * 2,
}


@pytest.mark.parametrize("uploader", OVER_TIME)
def test_the_extended_part_of_a_bolus_is_spread_over_its_time(tmp_path, uploader):
    later = dict.fromkeys(("08:35", "08:40", "08:45", "08:50", "08:55", "09:00"), 0.5)
    recording = gridded(export(tmp_path, *OVER_TIME[uploader]))
    assert by_clock(recording, "bolus_u") == {"08:30": 2} | later


@pytest.mark.parametrize(
    ("fields", "long_acting_u"),
    [
        ({"notes": "Long-Acting", "insulinType": "green pen"}, 9),
        ({"notes": "Rapid-Acting", "insulinType": "basal top-up"}, 0),
        ({"isBasalInsulin": True}, 9),
        ({"isBasalInsulin": False, "insulinType": "Fiasp"}, 0),
        ({"insulinType": "Tresiba FlexTouch"}, 9),
        ({"notes": "Lantus 9u"}, 9),
        ({"eventType": "Basal Insulin"}, 9),
        ({"notes": "forgot Lantus"}, 0),
        ({"notes": "lentils"}, 0),
        ({"notes": "Lantus", "insulinInjections": [{"insulin": "Humalog", "units": 9}]}, 0),
    ],
)
def test_a_dose_is_long_acting_only_if_it_is_marked_so(tmp_path, fields, long_acting_u):
    found = report(export(tmp_path, treatment("08:30", "<none>", insulin=9) | fields))
    assert (found.long_acting_u, found.bolus_u) == (long_acting_u, 9 - long_acting_u)


def test_a_pens_priming_dose_is_no_bolus(tmp_path):
    listed = json.dumps([{"insulin": "Fiasp", "units": 2}])
    record = treatment("08:30", "", insulin=0, insulinInjections=listed, notes="Priming 2.0U\nPEN")
    assert report(export(tmp_path, record)).bolus_u == 0


@pytest.mark.parametrize(
    "record",
    [
        treatment("08:30", "Pod Paused", duration=30),
        treatment("08:30", "Inhaled", insulin=4),
        treatment("08:30", "Announcement", notes="glargine 14"),
        treatment("08:30", "Note", _type="SelectBasalProfile", **OPENAPS),
        treatment("08:30", "Exercise", absolute=0, duration=30),
        treatment("08:30", "Temp Basal", duration=30),
        treatment("08:30", "Temporary Override", insulinNeedsScaleFactor=0.5),
        treatment("08:30", "Correction Bolus", insulin=3, notes="forgot Lantus"),
        treatment("08:30", "Correction Bolus", insulin=-1),
        combo("08:30", insulin=1, enteredinsulin=3),
        FIRST_PART,
    ],
    ids=lambda record: record["eventType"],
)
def test_what_may_change_insulin_and_is_not_understood_is_named(tmp_path, record):
    assert warned(report(export(tmp_path, record)), f"'{record['eventType']}'")


def test_what_cannot_change_insulin_is_only_counted(tmp_path):
    kinds = ("Site Change", "sensor start", "Temporary Target", "Sleep", "Note")
    log = log_of(export(tmp_path, *(treatment("08:30", k, notes="a long walk") for k in kinds)))
    assert log.warnings == (
        "notes, site changes and other treatments with no dose or meal, left out: 5",
    )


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
    ("given_zone", "stored", "offset", "switched", "start", "warning"),
    [
        ("asia/tokyo", "Europe/Oslo", 180, "Asia/Dubai", "17:00", None),
        (None, "Europe/Oslo", 180, "Asia/Dubai", "09:00", None),
        (None, None, 300, "Asia/Dubai", "13:00", None),
        (None, None, 0, "Asia/Dubai", "12:00", "only a profile switch"),
        (None, None, 0, None, "02:00", "this machine's (MST)"),
        (None, "Mars/Olympus", 300, None, "13:00", "time zone is not known"),
    ],
)
def test_the_best_word_on_the_zone_sets_both_the_clock_and_the_schedule(
    tmp_path, machine_in_denver, given_zone, stored, offset, switched, start, warning
):
    document, each_entry = profile(timezone=stored), {"utcOffset": offset}
    path = export(tmp_path, switch_to(switched), document=document, each_entry=each_entry)
    recording = gridded(path, timezone=given_zone)
    assert f"{recording.time_at(0):%H:%M}" == start
    assert recording.basal_u_per_h[3] == (2 if start >= "12:00" else 1)
    said = warned(report(path, timezone=given_zone), "time zone")
    assert [warning in text for text in said] == ([True] if warning else [])


def test_the_users_zone_needs_no_profile(tmp_path):
    recording = gridded(export(tmp_path, document={}), timezone="Asia/Kolkata")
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
    assert set(gridded(path).utc_offset_min) == {offset_min}


@pytest.mark.parametrize(
    "fields", [{"utcOffset": 600}, {"created_at": "2024-03-13 18:30:00+10:00"}]
)
def test_a_treatments_offset_serves_where_the_readings_have_none(tmp_path, fields):
    path = export(tmp_path, treatment("08:30", "Note") | fields, document={})
    assert set(gridded(path).utc_offset_min) == {600}


@pytest.mark.parametrize(("later_device", "later_min"), [("xDrip", 0), ("share2", 60)])
def test_an_offset_of_0_counts_from_an_uploader_that_gives_others(
    tmp_path, later_device, later_min
):
    summer = {"device": "xDrip", "utcOffset": 60}
    winter = {"device": later_device, "utcOffset": 0}
    records = [e | (winter if n < 12 else summer) for n, e in enumerate(entries(trace()))]
    offsets = gridded(save_json(tmp_path / "entries.json", records)).utc_offset_min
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


CLOCKS = pd.date_range("08:00", "10:00", freq="5min").strftime("%H:%M").tolist()
LAST = "08:30"


def loop(clock, reason=None, **pump):
    failure = {"failureReason": reason} if reason and clock > "08:40" else {}
    badge = pump if clock > LAST else {}
    return {"device": "loop://Zzyzx", "pump": {"clock": at(clock)} | badge, "loop": failure}


def trio(clock, level=None, enacted=None, received=True, suspended=False):
    state = {"timestamp": at(min(clock, LAST)), "suspended": suspended}
    command = {"enacted": {"timestamp": at(enacted), "recieved": received}} if enacted else {}
    pump = {"clock": at(clock), "reservoir": level, "status": state}
    return {"device": "Trio", "pump": pump, "openaps": command}


def falling(clock):
    return 40 - CLOCKS.index(clock) / 10


LINKS = {
    "Loop answering": (loop, 0),
    "Loop with no glucose": (lambda c: loop(c, "glucoseTooOld"), 0),
    "Loop's dated report": (lambda c: loop(c, f'pumpDataTooOld["date": "{at(LAST)}"]'), 90),
    "Loop's undated report": (lambda c: loop(c, "connectionError"), 80),
    "Loop's badge": (lambda c: loop(c, reservoir_display_override="Signal Loss"), 90),
    "Trio's level falls": (lambda c: trio(c, falling(c)), 0),
    "Trio's level stands": (lambda c: trio(c, falling(min(c, LAST))), 90),
    "Trio's commands are taken": (lambda c: trio(c, enacted=c), 0),
    "Trio's commands fail": (lambda c: trio(c, enacted=c, received=c <= LAST), 90),
    "Trio repeats its last command": (lambda c: trio(c, enacted=min(c, LAST)), 90),
    "Trio's full pod in open loop": (trio, 0),
    "Trio's stopped pump": (lambda c: trio(c, 40, LAST, suspended=True), 0),
    "two rigs repeat their levels": (
        lambda c: {"pump": {"clock": at(min(c, LAST)), "reservoir": 30 + CLOCKS.index(c) % 2}},
        90,
    ),
}


def statuses(status_at):
    return [{"created_at": at(clock)} | status_at(clock) for clock in CLOCKS]


@pytest.mark.parametrize("story", LINKS)
@pytest.mark.parametrize("stored_as", [dict, link_only], ids=["exported", "downloaded"])
def test_silence_runs_from_the_last_evidence_of_contact(tmp_path, story, stored_as):
    status_at, silence_min = LINKS[story]
    path = export(tmp_path, *map(stored_as, statuses(status_at)))
    assert gridded(path).pump_silence_min[-1] == silence_min


def test_a_report_of_failure_does_not_reach_back_before_it_was_made(tmp_path):
    path = export(tmp_path, *statuses(LINKS["Loop's dated report"][0]))
    assert gridded(path).pump_silence_min[7:11].tolist() == [0, 0, 15, 20]


@pytest.mark.parametrize(
    ("record", "silence_min"),
    [
        (treatment("09:45", "Temp Basal", rate=1, duration=30, enteredBy="Trio"), 15),
        (treatment("09:45", "Correction Bolus", insulin=0.2, isSMB=True), 15),
        (treatment("09:45", "External Insulin", insulin=2, enteredBy="Trio"), 90),
        (treatment("09:45", "Correction Bolus", insulin=2, enteredBy="dad"), 90),
        (treatment("09:45", "Carb Correction", carbs=20, enteredBy="Trio"), 90),
    ],
)
def test_a_treatment_is_contact_only_if_it_came_from_the_pump(tmp_path, record, silence_min):
    path = export(tmp_path, record, *statuses(LINKS["Trio's level stands"][0]))
    assert gridded(path).pump_silence_min[-1] == silence_min


def test_temporary_rates_alone_are_no_link_that_could_be_lost(tmp_path):
    record = treatment("08:00", "Temp Basal", rate=1, duration=70, **LOOP)
    assert gridded(export(tmp_path, record, document={})).pump_silence_min is None


def test_a_stored_status_does_not_name_the_phone():
    assert "Zzyzx" not in json.dumps([link_only(status) for status in statuses(loop)])


FIELDS = """eventType type _type notes insulin carbs duration durationInMilliseconds rate absolute
percent amount relative enteredinsulin splitNow square raw_rate mode reason insulinType enteredBy
insulinInjections utcOffset units glucose profileJson originalProfileName
pump loop openaps device"""
WORDS = "Combo Bolus,Temp Basal,Note,OpenAPS Offline,Extended Bolus,tconnectsync,suspend,Trio"
VALUES = st.recursive(
    st.none() | st.booleans() | st.integers(-9, 10**6) | st.sampled_from(WORDS.split(",")),
    lambda inner: (
        st.lists(inner, max_size=2)
        | st.dictionaries(st.sampled_from(["amount", "status", "enacted", "clock"]), inner)
    ),
    max_leaves=4,
)


@given(st.lists(st.dictionaries(st.sampled_from(FIELDS.split()), VALUES), max_size=8))
def test_no_field_of_any_type_stops_the_reader_or_gives_a_negative_dose(records):
    timed = [record | {"created_at": at(CLOCKS[n])} for n, record in enumerate(records)]
    log = to_log("p", "file", [*entries(trace()), profile(), *timed])
    extended_u = [bolus.dose_u for bolus in log.extended_boluses]
    assert not (np.hstack([log.bolus_u, log.basal_u_per_h, extended_u]) < 0).any()
