"""The readings that a grid cannot hold, kept apart by sensor for the measured alarms."""

import numpy as np
import pandas as pd

from glucast.arrays import Ints, last_true
from glucast.readers.log import Log, seconds
from glucast.recording import USUAL_STEP_MIN, Stream

SAME_READING_S = 30
JITTER_S = 20


def streams_beside_grid(log: Log, slot_times_s: Ints) -> tuple[Stream, ...]:
    """None, if one sensor has a slot for each reading, and no slot ends long after its reading.

    The log is a cleaned one, and `slot_times_s` has the time of each reading's slot.
    """
    times_s = seconds(log.readings_mgdl.index)
    whole = Stream(times_s, log.readings_mgdl.to_numpy(float))
    devices = [_at_times_of(whole, readings) for readings in log.streams_mgdl] or [whole]
    streams = tuple(sensor for device in devices for sensor in _sensors(device))
    share_a_slot = (np.diff(slot_times_s) == 0).any()
    wait_long = (slot_times_s - times_s >= 60 * USUAL_STEP_MIN).any()
    return streams if len(streams) > 1 or share_a_slot or wait_long else ()


def _at_times_of(whole: Stream, readings_mgdl: pd.Series) -> Stream:
    """The whole keeps only the first of two devices' readings that come within seconds.

    The second takes the first one's time, so that it falls in a slot that has a reading.
    """
    ordered = readings_mgdl.sort_index(kind="stable")
    times_s = seconds(ordered.index)
    first_s = whole.times_s[np.maximum(np.searchsorted(whole.times_s, times_s, "right") - 1, 0)]
    kept = np.abs(times_s - first_s) <= SAME_READING_S
    return Stream(first_s[kept], ordered.to_numpy(float)[kept])


def _sensors(device: Stream) -> list[Stream]:
    """Two sensors that upload under one name take turns, with two readings in five minutes."""
    times_s = device.times_s
    in_turns = np.zeros(len(times_s), bool)
    in_turns[2:] = np.abs(times_s[2:] - times_s[:-2] - 60 * USUAL_STEP_MIN) <= JITTER_S
    second = in_turns & ((np.arange(len(times_s)) - last_true(~in_turns)) % 2 == 0)
    return [device.where(chosen) for chosen in (~second, second) if chosen.any()]
