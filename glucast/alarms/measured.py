"""The readings that measured alarms judge: every one, and each stream by itself.

Two sensors may read 25 mg/dL apart. Taken as one stream, each reading would look like a spike.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from glucast.alarms.sensor import TREND_MIN, is_possible, is_sudden
from glucast.alarms.settings import AlarmSettings, Side
from glucast.arrays import Bools, Floats, Ints
from glucast.recording import USUAL_STEP_MIN, Recording, Stream

LONGEST_STEP_MIN = 15
"""A reading stands for its stream until the next, and for no longer than this."""


@dataclass(frozen=True, repr=False)
class Readings:
    """Glucose at each moment that has a reading."""

    minutes: Ints
    glucose_mgdl: Floats

    @property
    def trend_mgdl_per_min(self) -> Floats:
        if not len(self.minutes):
            return self.glucose_mgdl
        earlier = np.interp(self.minutes - TREND_MIN, self.minutes, self.glucose_mgdl)
        return (self.glucose_mgdl - earlier) / TREND_MIN


@dataclass(frozen=True, repr=False)
class CheckedStream:
    minutes: Ints
    """When each reading is judged: at its slot's time, or within five minutes on a slower grid."""
    glucose_mgdl: Floats
    sudden: Bools

    @classmethod
    def of(cls, stream: Stream, recording: Recording) -> Self:
        elapsed_min = (stream.times_s - recording.start_s) / 60
        slots = np.ceil(elapsed_min / recording.step_min).astype(np.int64)
        kept = recording.measured[slots] & is_possible(stream.glucose_mgdl)
        elapsed_min, glucose = elapsed_min[kept], stream.glucose_mgdl[kept]
        every_min = recording.step_min if recording.step_min % USUAL_STEP_MIN else USUAL_STEP_MIN
        minutes = recording.start_s // 60 + every_min * np.ceil(elapsed_min / every_min)
        return cls(minutes.astype(np.int64), glucose, is_sudden(elapsed_min, glucose))


def checked_streams(recording: Recording) -> list[CheckedStream]:
    slots = np.flatnonzero(recording.measured)
    on_grid = Stream(
        recording.start_s + 60 * recording.step_min * slots, recording.glucose_mgdl[slots]
    )
    return [CheckedStream.of(stream, recording) for stream in recording.streams or [on_grid]]


def worst_confirmed(streams: list[CheckedStream], side: Side) -> Readings:
    """Sudden readings are left out: they wait for the next to bear them out."""
    return _worst(
        [Readings(each.minutes[~each.sudden], each.glucose_mgdl[~each.sudden]) for each in streams],
        side,
    )


def worst_unconfirmed(streams: list[CheckedStream], side: Side) -> Readings:
    """At every reading, with NaN where none is sudden."""
    return _worst(
        [
            Readings(each.minutes, np.where(each.sudden, each.glucose_mgdl, np.nan))
            for each in streams
        ],
        side,
    )


def is_low_now(recording: Recording, settings: AlarmSettings) -> bool:
    """Whether the latest reading is low, or the latest confirmed one of any stream."""
    low = settings.low_at_end_of(recording)
    confirmed = worst_confirmed(checked_streams(recording), low).glucose_mgdl[-1:]
    return bool(low.is_past(np.append(confirmed, recording.last_reading_mgdl[-1])).any())


def _worst(streams: list[Readings], side: Side) -> Readings:
    """Whenever any stream has a reading: the worst of all the streams' latest readings."""
    worse = np.fmin if side.name == "low" else np.fmax
    minutes = np.unique(np.concatenate([stream.minutes for stream in streams]))
    worst = np.full(len(minutes), np.nan)
    for stream in streams:
        if not len(stream.minutes):
            continue
        moments, firsts = np.unique(stream.minutes, return_index=True)
        glucose = worse.reduceat(stream.glucose_mgdl, firsts)
        span = slice(*np.searchsorted(minutes, [moments[0], moments[-1] + LONGEST_STEP_MIN + 1]))
        latest = np.searchsorted(moments, minutes[span], "right") - 1
        stands = minutes[span] - moments[latest] <= LONGEST_STEP_MIN
        worst[span] = worse(worst[span], np.where(stands, glucose[latest], np.nan))
    return Readings(minutes, worst)
