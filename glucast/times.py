"""Times for the result tables."""

from collections.abc import Collection, Sequence
from datetime import datetime, timedelta, timezone

import pandas as pd

from glucast.recording import Recording

Offset = int | None
"""From UTC in minutes, or None if the input gave none."""


def offsets_of(recording: Recording) -> list[Offset]:
    known = recording.utc_offset_min if recording.zoned else None
    return [None] * len(recording) if known is None else known.tolist()


def written_times(recording: Recording, in_column: Collection[Offset]) -> pd.Index:
    """The slots' times as the input wrote them, in a type that holds all of their column's offsets.

    A column of timestamps has one offset or none. Where offsets differ, it holds ISO 8601 text.
    """
    return _written(pd.DatetimeIndex(recording.local_times), offsets_of(recording), in_column)


def as_written(times: Sequence[datetime], in_column: Collection[Offset]) -> pd.Index:
    """The same for times that need not be slots'."""
    offsets = [time.utcoffset() for time in times]
    return _written(
        pd.DatetimeIndex([time.replace(tzinfo=None) for time in times]),
        [None if offset is None else offset // timedelta(minutes=1) for offset in offsets],
        in_column,
    )


def _written(
    local: pd.DatetimeIndex, offsets: list[Offset], in_column: Collection[Offset]
) -> pd.Index:
    local = local.as_unit("us")
    zones = {
        offset: None if offset is None else timezone(timedelta(minutes=offset))
        for offset in in_column
    }
    if len(zones) == 1:
        return local.tz_localize(*zones.values())
    texts = [
        time.replace(tzinfo=zones[offset]).isoformat()
        for time, offset in zip(local.to_pydatetime(), offsets, strict=True)
    ]
    return pd.Index(texts, dtype="str")
