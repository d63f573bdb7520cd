"""The OhioT1DM data set's XML files are read, with its split into training and test."""

import numpy as np
import pytest

from glucast.errors import InputError
from glucast.readers import read_recordings


def at(minute):
    return f"07-12-2021 {minute // 60:02}:{minute % 60:02}:00"


def event(start, end=None, **attributes):
    times = {"ts": at(start)} if end is None else {"ts_begin": at(start), "ts_end": at(end)}
    return "<event " + " ".join(f'{k}="{v}"' for k, v in (times | attributes).items()) + "/>"


def write(path, minutes, **sections):
    sections["glucose_level"] = [event(minute, value=100 + minute // 5) for minute in minutes]
    sections["finger_stick"] = [event(minutes[1], value=300)]
    body = "".join(f"<{name}>{''.join(events)}</{name}>" for name, events in sections.items())
    path.parent.mkdir(exist_ok=True)
    path.write_text(f'<patient id="559" weight="99">{body}<sleep/></patient>')
    return path


def read_one(tmp_path, **sections):
    with pytest.warns(UserWarning, match="lacks a training or a test file"):
        (recording,) = read_recordings(write(tmp_path / "559.xml", range(0, 121, 5), **sections))
    return recording


def test_the_test_file_is_the_test_period_and_basal_carries_into_it(tmp_path):
    meal = [event(55, type="Lunch", carbs=40)]
    basal = [event(0, value=0.9)]
    write(tmp_path / "train/559-ws-training.xml", range(0, 60, 5), basal=basal, meal=meal)
    write(tmp_path / "test/559-ws-testing.xml", range(70, 121, 5), basal=[], meal=meal)
    (recording,) = read_recordings(tmp_path)
    assert (recording.subject, recording.test_start, len(recording)) == ("559", 14, 25)
    assert recording.basal_u_per_h[-1] == 0.9
    assert np.nansum(recording.carbs_g) == 40
    assert np.nanmax(recording.glucose_mgdl) == 124


def test_a_temporary_basal_replaces_the_schedule_and_then_gives_way(tmp_path):
    recording = read_one(
        tmp_path,
        basal=[event(0, value=1), event(15, value=2)],
        temp_basal=[event(10, 20, value=0), event(30, 37, value=0.5)],
    )
    assert recording.basal_u_per_h[1:10].tolist() == [1, 1, 0, 0, 2, 2, 0.5, 1.4, 2]


@pytest.mark.parametrize(
    ("kind", "end", "doses"),
    [
        ("normal", 10, [6]),
        ("square", 25, [0, 2, 2, 2]),
        ("square dual", 20, [0, 3, 3]),
        ("square", 10, [6]),
        ("normal dual", 10, [3, 0.5, 0.5, 0.5, 0.5, 0.5, 0.5]),
    ],
)
def test_each_type_of_bolus_is_given_when_it_was(tmp_path, kind, end, doses):
    recording = read_one(tmp_path, bolus=[event(10, end, type=kind, dose=6, bwz_carb_input=60)])
    expected = np.pad(doses, (2, 23 - len(doses)))
    assert np.nan_to_num(recording.bolus_u) == pytest.approx(expected)
    assert np.isnan(recording.carbs_g).all()


def test_a_blank_amount_is_counted(tmp_path):
    with pytest.warns(UserWarning, match="no amount, left out: 1"):
        read_one(tmp_path, meal=[event(10, carbs=" ")])


@pytest.mark.parametrize(
    ("bolus", "message"),
    [
        (event(10, 10, dose="six"), "<bolus> event 1: .*'six'"),
        (event(10, 5, dose=6), "ends before it begins"),
        (event(10, 10, dose=6, type="triple"), "'triple' is none of normal"),
        ("<event", "is not usable XML"),
    ],
)
def test_a_bad_file_is_named_with_its_fault(tmp_path, bolus, message):
    with pytest.raises(InputError, match=rf"559\.xml.*{message}"):
        read_recordings(write(tmp_path / "559.xml", [0, 5], bolus=[bolus]))


def test_entities_are_refused(tmp_path):
    path = tmp_path / "559.xml"
    path.write_text('<!DOCTYPE patient [<!ENTITY a "559">]><patient id="&a;"/>')
    with pytest.raises(InputError, match="is not usable XML"):
        read_recordings(path)
