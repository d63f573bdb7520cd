"""Make the time columns of the result tables, with the UTC offsets that the input had.

A column of timestamps can have only one offset, or none. So each function here is told all the
offsets that its column will hold, from every person. If they differ, it returns ISO 8601 text.
"""

from collections.abc import Collection, Sequence
from datetime import datetime, timedelta, timezone

import pandas as pd

from glucast.recording import Recording

Offset = int | None
"""A UTC offset in minutes, or None if the input gave none."""


def offsets_of(recording: Recording) -> list[Offset]:
    """List the UTC offset of each slot."""
    if recording.zoned and recording.utc_offset_min is not None:
        return recording.utc_offset_min.tolist()
    return [None] * len(recording)


def slot_time_column(recording: Recording, column_offsets: Collection[Offset]) -> pd.Index:
    """Return a recording's slot times, for a column that holds `column_offsets`."""
    local_times = pd.DatetimeIndex(recording.local_times)
    return _with_offsets(local_times, offsets_of(recording), column_offsets)


def time_column(times: Sequence[datetime], column_offsets: Collection[Offset]) -> pd.Index:
    """Return any times, such as those of alarms, for a column that holds `column_offsets`."""
    local_times = pd.DatetimeIndex([time.replace(tzinfo=None) for time in times])
    return _with_offsets(local_times, [_offset_min(time) for time in times], column_offsets)


def _offset_min(time: datetime) -> Offset:
    offset = time.utcoffset()
    return None if offset is None else offset // timedelta(minutes=1)


def _with_offsets(
    local_times: pd.DatetimeIndex, offsets: list[Offset], column_offsets: Collection[Offset]
) -> pd.Index:
    local_times = local_times.as_unit("us")
    zones = {
        offset: None if offset is None else timezone(timedelta(minutes=offset))
        for offset in column_offsets
    }
    if len(zones) == 1:
        (zone,) = zones.values()
        return local_times.tz_localize(zone)
    texts = [
        time.replace(tzinfo=zones[offset]).isoformat()
        for time, offset in zip(local_times.to_pydatetime(), offsets, strict=True)
    ]
    return pd.Index(texts, dtype="str")
