"""Each uploader's way of writing a suspension or a dose."""

import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from nightscout_records import ANDROIDAPS, LOOP, OPENAPS, TANDEM, at, export, profile, treatment

from exports import (
    entries,
    log_of,
    recording_of,
    report_of,
    trace,
    values_by_time_of_day,
    warnings_with,
)
from glucast.readers.formats.nightscout.log import build_log
from glucast.readers.formats.nightscout.records import parse_record


def rates(folder, *records):
    """Return the basal rates in the slots that end at 08:10, 08:30, 08:50 and 09:10."""
    return recording_of(export(folder, *records)).basal_u_per_h[[2, 6, 10, 14]].tolist()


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


TANDEM_FIRST_PART = combo(
    "08:30", insulin=2, notes="Extended Bolus", pump_event_id="7,3,4", **TANDEM
)
EXTENDED_BOLUSES = {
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
        TANDEM_FIRST_PART,
        combo("09:00", insulin=3, carbs=0, notes="Extended Bolus", pump_event_id="9", **TANDEM),
    ],
    "only a split": [combo("08:30", enteredinsulin=5, splitNow=40, splitExt=60, duration=30)],
    "uploaded twice": [combo("08:30", insulin=2, relative=6, duration=30)] * 2,
}


@pytest.mark.parametrize("uploader", EXTENDED_BOLUSES)
def test_the_extended_part_of_a_bolus_is_spread_over_its_time(tmp_path, uploader):
    extended_u = dict.fromkeys(("08:35", "08:40", "08:45", "08:50", "08:55", "09:00"), 0.5)
    recording = recording_of(export(tmp_path, *EXTENDED_BOLUSES[uploader]))
    assert values_by_time_of_day(recording, "bolus_u") == {"08:30": 2} | extended_u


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
    quality = report_of(export(tmp_path, treatment("08:30", "<none>", insulin=9) | fields))
    assert (quality.long_acting_u, quality.bolus_u) == (long_acting_u, 9 - long_acting_u)


def test_a_pens_priming_dose_is_no_bolus(tmp_path):
    injections_json = json.dumps([{"insulin": "Fiasp", "units": 2}])
    record = treatment(
        "08:30", "", insulin=0, insulinInjections=injections_json, notes="Priming 2.0U\nPEN"
    )
    assert report_of(export(tmp_path, record)).bolus_u == 0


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
        TANDEM_FIRST_PART,
    ],
    ids=lambda record: record["eventType"],
)
def test_what_may_change_insulin_and_is_not_understood_is_named(tmp_path, record):
    assert warnings_with(report_of(export(tmp_path, record)), f"'{record['eventType']}'")


def test_what_cannot_change_insulin_is_only_counted(tmp_path):
    events = ("Site Change", "sensor start", "Temporary Target", "Sleep", "Note")
    records = [treatment("08:30", event, notes="a long walk") for event in events]
    log = log_of(export(tmp_path, *records))
    assert log.warnings == (
        "notes, site changes and other treatments with no dose or meal, left out: 5",
    )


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
    treatments = [record | {"created_at": at(f"08:{5 * n:02}")} for n, record in enumerate(records)]
    log = build_log("p", "file", map(parse_record, [*entries(trace()), profile(), *treatments]))
    extended_u = [bolus.dose_u for bolus in log.extended_boluses]
    assert not (np.hstack([log.bolus_u, log.basal_u_per_h, extended_u]) < 0).any()
