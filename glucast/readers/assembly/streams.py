"""Keep each sensor's readings at their exact times, for the alarms on measured glucose.

A grid has one value for each slot, so it could hide a low reading or delay its alarm.
"""

import numpy as np
import pandas as pd

from glucast.arrays import Ints, last_true
from glucast.readers.log import Log, to_seconds
from glucast.recording import USUAL_STEP_MIN, Stream

SAME_READING_S = 30
JITTER_S = 20


def streams_beside_grid(log: Log, slot_times_s: Ints) -> tuple[Stream, ...]:
    """Return each sensor's readings, or nothing if the grid serves the alarms just as well.

    The grid is enough if there is one sensor, each reading has a slot to itself, and no slot ends
    long after its reading. The log must be clean. `slot_times_s` gives, for each reading, the time
    of the slot that holds it.
    """
    merged = Stream(to_seconds(log.readings_mgdl.index), log.readings_mgdl.to_numpy(float))
    devices = [_align_with(merged, readings) for readings in log.streams_mgdl] or [merged]
    sensors = tuple(sensor for device in devices for sensor in _split_by_sensor(device))
    some_share_a_slot = (np.diff(slot_times_s) == 0).any()
    some_are_delayed = (slot_times_s - merged.times_s >= 60 * USUAL_STEP_MIN).any()
    return sensors if len(sensors) > 1 or some_share_a_slot or some_are_delayed else ()


def _align_with(merged: Stream, readings_mgdl: pd.Series) -> Stream:
    """Give one device's readings the times that they have in the merged stream.

    Of two devices' readings that come within seconds, the merged stream has only the first. The
    second takes the first one's time, so that it falls in a slot that has a reading.
    """
    readings_mgdl = readings_mgdl.sort_index(kind="stable")
    times_s = to_seconds(readings_mgdl.index)
    latest = np.maximum(np.searchsorted(merged.times_s, times_s, "right") - 1, 0)
    aligned = Stream(merged.times_s[latest], readings_mgdl.to_numpy(float))
    return aligned.where(np.abs(times_s - aligned.times_s) <= SAME_READING_S)


def _split_by_sensor(device: Stream) -> list[Stream]:
    """Separate two sensors that upload under one name.

    Their readings alternate, so each one comes five minutes after the one two places before it.
    """
    times_s = device.times_s
    alternates = np.zeros(len(times_s), bool)
    alternates[2:] = np.abs(times_s[2:] - times_s[:-2] - 60 * USUAL_STEP_MIN) <= JITTER_S
    position_in_run = np.arange(len(times_s)) - last_true(~alternates)
    is_second_sensor = alternates & (position_in_run % 2 == 0)
    return [device.where(mask) for mask in (~is_second_sensor, is_second_sensor) if mask.any()]
