"""Each uploader's evidence of contact with the pump."""

import json

import pandas as pd
import pytest
from nightscout_records import LOOP, at, export, treatment

from exports import recording_of
from glucast.readers.formats.nightscout.pump import link_only

CLOCKS = pd.date_range("08:00", "10:00", freq="5min").strftime("%H:%M").tolist()
LAST_ANSWER = "08:30"  # In each story where the pump falls silent.


def loop(clock, reason=None, **pump):
    """Return Loop's status. It shows `pump` after 08:30, and fails for `reason` after 08:40."""
    failure = {"failureReason": reason} if reason and clock > "08:40" else {}
    badge = pump if clock > LAST_ANSWER else {}
    return {"device": "loop://Zzyzx", "pump": {"clock": at(clock)} | badge, "loop": failure}


def trio(clock, level=None, enacted=None, received=True, suspended=False):
    """Return Trio's status, whose own time stamp stands still from 08:30."""
    state = {"timestamp": at(min(clock, LAST_ANSWER)), "suspended": suspended}
    command = {"enacted": {"timestamp": at(enacted), "recieved": received}} if enacted else {}
    pump = {"clock": at(clock), "reservoir": level, "status": state}
    return {"device": "Trio", "pump": pump, "openaps": command}


def falling_level_u(clock):
    return 40 - CLOCKS.index(clock) / 10


# For each story: the status at each time, and the minutes of silence by 10:00.
STORIES = {
    "Loop answering": (loop, 0),
    "Loop with no glucose": (lambda clock: loop(clock, "glucoseTooOld"), 0),
    "Loop's dated report": (
        lambda clock: loop(clock, f'pumpDataTooOld["date": "{at(LAST_ANSWER)}"]'),
        90,
    ),
    "Loop's undated report": (lambda clock: loop(clock, "connectionError"), 80),
    "Loop's badge": (lambda clock: loop(clock, reservoir_display_override="Signal Loss"), 90),
    "Trio's level falls": (lambda clock: trio(clock, falling_level_u(clock)), 0),
    "Trio's level stands": (
        lambda clock: trio(clock, falling_level_u(min(clock, LAST_ANSWER))),
        90,
    ),
    "Trio's commands are taken": (lambda clock: trio(clock, enacted=clock), 0),
    "Trio's commands fail": (
        lambda clock: trio(clock, enacted=clock, received=clock <= LAST_ANSWER),
        90,
    ),
    "Trio repeats its last command": (
        lambda clock: trio(clock, enacted=min(clock, LAST_ANSWER)),
        90,
    ),
    "Trio's full pod in open loop": (trio, 0),
    "Trio's stopped pump": (lambda clock: trio(clock, 40, LAST_ANSWER, suspended=True), 0),
    "two rigs repeat their levels": (
        lambda clock: {
            "pump": {
                "clock": at(min(clock, LAST_ANSWER)),
                "reservoir": 30 + CLOCKS.index(clock) % 2,
            }
        },
        90,
    ),
}


def statuses(status_at):
    return [{"created_at": at(clock)} | status_at(clock) for clock in CLOCKS]


@pytest.mark.parametrize("story", STORIES)
@pytest.mark.parametrize("stored_as", [dict, link_only], ids=["exported", "downloaded"])
def test_silence_runs_from_the_last_evidence_of_contact(tmp_path, story, stored_as):
    status_at, silence_min = STORIES[story]
    path = export(tmp_path, *map(stored_as, statuses(status_at)))
    assert recording_of(path).pump_silence_min[-1] == silence_min


def test_a_report_of_failure_does_not_reach_back_before_it_was_made(tmp_path):
    path = export(tmp_path, *statuses(STORIES["Loop's dated report"][0]))
    assert recording_of(path).pump_silence_min[7:11].tolist() == [0, 0, 15, 20]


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
    path = export(tmp_path, record, *statuses(STORIES["Trio's level stands"][0]))
    assert recording_of(path).pump_silence_min[-1] == silence_min


def test_temporary_rates_alone_are_no_link_that_could_be_lost(tmp_path):
    record = treatment("08:00", "Temp Basal", rate=1, duration=70, **LOOP)
    assert recording_of(export(tmp_path, record, document={})).pump_silence_min is None


def test_a_stored_status_does_not_name_the_phone():
    assert "Zzyzx" not in json.dumps([link_only(status) for status in statuses(loop)])
