"""The readings that the `low` and `high` alarms check: all of them, and each sensor's separately.

Two sensors may read 25 mg/dL apart. Taken as one stream, each reading would look like a spike.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from glucast.alarms.sensor import TREND_MIN, is_possible, is_sudden
from glucast.alarms.settings import AlarmSettings, Side
from glucast.arrays import Bools, Floats, Ints
from glucast.recording import USUAL_STEP_MIN, Recording, Stream

LONGEST_VALID_MIN = 15
"""A reading stands for its sensor until the next one, and for no longer than this."""


@dataclass(frozen=True, repr=False)
class Readings:
    """Glucose at each moment that has a reading, in time order."""

    minutes: Ints
    glucose_mgdl: Floats

    @property
    def trend_mgdl_per_min(self) -> Floats:
        """The slope over the 15 minutes before each reading."""
        if not len(self.minutes):
            return self.glucose_mgdl
        earlier_mgdl = np.interp(self.minutes - TREND_MIN, self.minutes, self.glucose_mgdl)
        return (self.glucose_mgdl - earlier_mgdl) / TREND_MIN


@dataclass(frozen=True, repr=False)
class CheckedStream:
    """One sensor's possible readings, with the sudden ones marked."""

    minutes: Ints
    """When each reading is checked: at its slot's time, or within five minutes on a slower grid."""
    glucose_mgdl: Floats
    is_sudden: Bools

    @classmethod
    def of(cls, stream: Stream, recording: Recording) -> Self:
        """Check the readings of one of a recording's sensors."""
        step_min = recording.step_min
        elapsed_min = (stream.times_s - recording.start_s) / 60
        slots = np.ceil(elapsed_min / step_min).astype(np.int64)
        is_usable = recording.measured[slots] & is_possible(stream.glucose_mgdl)
        elapsed_min, glucose_mgdl = elapsed_min[is_usable], stream.glucose_mgdl[is_usable]
        interval_min = USUAL_STEP_MIN if step_min % USUAL_STEP_MIN == 0 else step_min
        minutes = recording.start_s // 60 + interval_min * np.ceil(elapsed_min / interval_min)
        return cls(minutes.astype(np.int64), glucose_mgdl, is_sudden(elapsed_min, glucose_mgdl))


def checked_streams(recording: Recording) -> list[CheckedStream]:
    """Check each sensor's readings. A recording that keeps no streams has them all on its grid."""
    if recording.streams:
        return [CheckedStream.of(stream, recording) for stream in recording.streams]
    slots = np.flatnonzero(recording.measured)
    times_s = recording.start_s + 60 * recording.step_min * slots
    return [CheckedStream.of(Stream(times_s, recording.glucose_mgdl[slots]), recording)]


def worst_confirmed(streams: list[CheckedStream], side: Side) -> Readings:
    """Return the sensors' worst readings, leaving out sudden ones, which wait for the next."""
    confirmed = [
        Readings(stream.minutes[~stream.is_sudden], stream.glucose_mgdl[~stream.is_sudden])
        for stream in streams
    ]
    return _worst(confirmed, side)


def worst_unconfirmed(streams: list[CheckedStream], side: Side) -> Readings:
    """Return the sensors' worst sudden readings, with NaN at each reading that is not sudden."""
    unconfirmed = [
        Readings(stream.minutes, np.where(stream.is_sudden, stream.glucose_mgdl, np.nan))
        for stream in streams
    ]
    return _worst(unconfirmed, side)


def is_low_now(recording: Recording, settings: AlarmSettings) -> bool:
    """Tell whether the latest reading is low, or the latest confirmed one of any sensor."""
    low = settings.low_at_end_of(recording)
    confirmed_mgdl = worst_confirmed(checked_streams(recording), low).glucose_mgdl[-1:]
    return bool(low.is_past(np.append(confirmed_mgdl, recording.last_reading_mgdl[-1])).any())


def _worst(streams: list[Readings], side: Side) -> Readings:
    """Whenever any sensor has a reading, take the worst of all the sensors' latest readings."""
    if len(streams) == 1 and np.diff(streams[0].minutes).all():
        return streams[0]  # The usual case: one sensor, with one reading at a time.
    worse = np.fmin if side.name == "low" else np.fmax
    minutes = np.unique(np.concatenate([stream.minutes for stream in streams]))
    worst_mgdl = np.full(len(minutes), np.nan)
    for stream in streams:
        if not len(stream.minutes):
            continue
        stream_minutes, first_indices = np.unique(stream.minutes, return_index=True)
        stream_mgdl = worse.reduceat(stream.glucose_mgdl, first_indices)
        first = np.searchsorted(minutes, stream_minutes[0])
        end = np.searchsorted(minutes, stream_minutes[-1] + LONGEST_VALID_MIN, "right")
        latest = np.searchsorted(stream_minutes, minutes[first:end], "right") - 1
        is_valid = minutes[first:end] - stream_minutes[latest] <= LONGEST_VALID_MIN
        latest_mgdl = np.where(is_valid, stream_mgdl[latest], np.nan)
        worst_mgdl[first:end] = worse(worst_mgdl[first:end], latest_mgdl)
    return Readings(minutes, worst_mgdl)
