"""Times for the result tables."""

from collections.abc import Collection
from datetime import timedelta, timezone

import pandas as pd

from glucast.recording import Recording

Offset = int | None
"""From UTC in minutes, or None if the input gave none."""


def offsets_of(recording: Recording) -> list[Offset]:
    known = recording.utc_offset_min if recording.zoned else None
    return [None] * len(recording) if known is None else known.tolist()


def written_times(recording: Recording, in_column: Collection[Offset]) -> pd.Index:
    """The times as the input wrote them, in a type that holds all the offsets in their column.

    A column of timestamps has one offset or none. Where offsets differ, it holds ISO 8601 text.
    """
    local = pd.DatetimeIndex(recording.local_times).as_unit("us")
    zones = {own: None if own is None else timezone(timedelta(minutes=own)) for own in in_column}
    if len(zones) == 1:
        return local.tz_localize(*zones.values())
    return pd.Index(
        time.replace(tzinfo=zones[offset]).isoformat()
        for time, offset in zip(local.to_pydatetime(), offsets_of(recording), strict=True)
    )
