"""Turning an export's log into the recording that a forecast starts from."""

from datetime import datetime, timedelta

import numpy as np
import pandas as pd

from glucast.errors import InputError, TooLittleDataError
from glucast.observer import Observer
from glucast.readers.assembly.grid import to_grid
from glucast.readers.log import Log
from glucast.recording import USUAL_STEP_MIN, Recording


def recording_of(log: Log, observer: Observer, until: pd.Timestamp | None = None) -> Recording:
    """Put a log on the grid, and warn of its faults. `until` extends it to the present.

    One reading is enough, since a low must not wait for more. With none, this raises
    `TooLittleDataError`.
    """
    try:
        recording, faults = to_grid(log, until)
    except TooLittleDataError:  # There may be too few readings to tell the sensor's step.
        recording, faults = to_grid(log, until, USUAL_STEP_MIN)
    if faults:
        observer.warn(f"{log.subject}: {'; '.join(faults)}")
    return recording


def recording_until(log: Log, recording: Recording, at: str | datetime) -> Recording:
    """Cut or extend a log's recording, so that it ends with the last slot that had ended at a time.

    A time with no UTC offset is on the person's own clock.
    """
    moment = _time_on_grid(log, recording, at)
    slots = int((moment - recording.start) // np.timedelta64(recording.step_min, "m")) + 1
    first_reading = int(recording.measured.argmax())
    if slots <= first_reading:
        first_time = recording.time_at(first_reading).isoformat(timespec="minutes")
        raise InputError(f"--at {at}: {log.subject}'s first reading is later, at {first_time}")
    if slots > len(recording):
        recording = recording_of(log, Observer(), pd.Timestamp(moment))
    return recording.head(slots)


def _time_on_grid(log: Log, recording: Recording, at: str | datetime) -> np.datetime64:
    """Convert the time that a user gave to the clock of the recording's grid."""
    try:
        time = datetime.fromisoformat(at) if isinstance(at, str) else at
    except ValueError:
        raise InputError(f"--at {at}: write a time like 2024-03-31T14:05") from None
    offset, local_time = time.utcoffset(), np.datetime64(time.replace(tzinfo=None), "s")
    if offset is not None and not recording.has_utc_offsets:
        raise InputError(f"--at {at}: {log.file} has no UTC offsets, so leave this one out")
    if offset is None and recording.utc_offset_min is not None:
        slot = np.flatnonzero(recording.local_times <= local_time).max(initial=0)
        offset = timedelta(minutes=int(recording.utc_offset_min[slot]))
    return local_time - np.timedelta64(offset or timedelta(0))
