"""Measured alarms see every reading, and each stream by itself."""

import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from glucast.alarms.engine import AlarmEngine
from glucast.readers import read_source
from glucast.workspace.store import read_recording, write_recording

NOON_S = 1_750_075_200


def sensor(values, first_s=0, step_s=300, device="one"):
    """Return one sensor's entries, which start `first_s` after noon."""
    return [
        {"sgv": int(value), "date": 1000 * (NOON_S + first_s + step_s * n), "device": device}
        for n, value in enumerate(values)
    ]


def recording_of(folder, entries):
    (folder / "entries.json").write_text(json.dumps(entries))
    return read_source(folder / "entries.json").recordings(lambda _: None)[0]


def lows(recording):
    """Return the minutes after noon, and the message, of each low alarm."""
    return [
        ((alarm.time.timestamp() - NOON_S) / 60, alarm.message)
        for alarm in AlarmEngine(None).feed(recording)
        if alarm.kind == "low"
    ]


FALL_MESSAGES = [
    "Glucose is low: 66 mg/dL",
    "Glucose is low: 60 mg/dL",
    "Glucose is very low: 48 mg/dL",
]
FALL = np.array([*[90, 91] * 10, 84, 78, 72, 66, 60, 54, 48, 48, 49])


@pytest.mark.parametrize("apart_s", [0, 10, 100, 150, 200, 290])
@pytest.mark.parametrize("lower_first", [True, False])
def test_a_second_sensor_that_reads_higher_hides_no_low(tmp_path, apart_s, lower_first):
    first, second = (FALL, FALL + 25) if lower_first else (FALL + 25, FALL)
    entries = sensor(first) + sensor(second, apart_s, device="two")
    minutes, messages = zip(*lows(recording_of(tmp_path, entries)), strict=True)
    assert list(messages) == FALL_MESSAGES
    assert 115 <= minutes[0] <= 120


@pytest.mark.parametrize("apart_s", [0, 20, 100, 150, 200, 290])
@pytest.mark.parametrize("lower_first", [True, False])
def test_two_sensors_under_one_name_are_told_apart(tmp_path, apart_s, lower_first):
    first, second = (FALL, FALL + 25) if lower_first else (FALL + 25, FALL)
    alarms = lows(recording_of(tmp_path, sensor(first) + sensor(second, apart_s)))
    assert [message for _, message in alarms] == FALL_MESSAGES


def test_a_slow_sensors_low_is_one_episode_beside_a_quick_sensor_that_is_in_range(tmp_path):
    slow = sensor([80, 79, 80, 66, 65, 66, 65], step_s=900, device="two")
    alarms = lows(recording_of(tmp_path, sensor([90, 91] * 10, first_s=60) + slow))
    assert [minute for minute, _ in alarms] == [45, 75]


@pytest.mark.parametrize("device", ["one", "two"])
@pytest.mark.parametrize("extra_readings", range(3))
def test_a_short_low_is_on_time_after_a_change_to_a_quicker_sensor(
    tmp_path, device, extra_readings
):
    slow = sensor([90, 91] * 50, first_s=-100 * 900, step_s=900)
    quick = sensor([*[88] * extra_readings, 86, 78, 72, 67, 72, 78, 84, 88], device=device)
    recording = recording_of(tmp_path, slow + quick)
    assert recording.step_min == 15
    assert lows(recording) == [(5 * (extra_readings + 3), "Glucose is low: 67 mg/dL")]


def test_the_pipeline_stores_the_streams_with_the_recording(tmp_path):
    recording = recording_of(tmp_path, sensor(FALL + 25) + sensor(FALL, 10, device="two"))
    write_recording(tmp_path, recording)
    assert lows(read_recording(tmp_path, recording.subject)) == lows(recording) != []


@given(cut=st.integers(1, len(FALL) - 1), apart_s=st.integers(0, 299))
def test_later_readings_change_no_earlier_alarm(tmp_path_factory, cut, apart_s):
    entries = sensor(FALL + 25) + sensor(FALL, apart_s, device="two")
    whole = recording_of(tmp_path_factory.mktemp("site"), entries)
    last_min = (whole.head(cut).time_at(cut - 1).timestamp() - NOON_S) / 60
    assert lows(whole.head(cut)) == [low for low in lows(whole) if low[0] <= last_min]
