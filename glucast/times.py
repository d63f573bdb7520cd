"""Times for the result tables."""

from datetime import timedelta, timezone

import pandas as pd

from glucast.recording import Recording


def written_times(recordings: list[Recording]) -> list[pd.Index]:
    """Each recording's times as the input wrote them, in a type that one column can hold.

    A column of timestamps has one offset or none. Where offsets differ, it holds ISO 8601 text.
    """
    local = [pd.DatetimeIndex(recording.local_times).as_unit("us") for recording in recordings]
    offsets = [
        [None] * len(r) if r.utc_offset_min is None or not r.zoned else r.utc_offset_min.tolist()
        for r in recordings
    ]
    zones = {
        offset: None if offset is None else timezone(timedelta(minutes=offset))
        for offset in set().union(*offsets)
    }
    if len(zones) == 1:
        return [times.tz_localize(*zones.values()) for times in local]
    return [
        pd.Index(
            time.replace(tzinfo=zones[offset]).isoformat()
            for time, offset in zip(times.to_pydatetime(), own, strict=True)
        )
        for times, own in zip(local, offsets, strict=True)
    ]
