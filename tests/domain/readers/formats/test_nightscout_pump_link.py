"""Each uploader's evidence of contact with the pump."""

import json

import pandas as pd
import pytest
from nightscout_records import (
    LOOP,
    at,
    export,
    treatment,
)

from exports import gridded
from glucast.readers.formats.nightscout.pump import link_only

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
