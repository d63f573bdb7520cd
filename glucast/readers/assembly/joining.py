"""Joining one person's exports, with what they share counted once."""

from dataclasses import replace
from typing import Literal

import numpy as np
import pandas as pd

from glucast.errors import InputError
from glucast.readers.assembly.filing import StoredLog
from glucast.readers.log import AMOUNTS, Log, seconds

LEAST_SHARED_READINGS = 12
AGREEMENT, DISAGREEMENT = 0.9, 0.5
"""Shares of the readings at the same times that are equal: at least, and less than."""
PAUSE = pd.Timedelta(hours=1)

Evidence = Literal["agree", "disagree", "none"]


def compare(earlier: StoredLog, later: StoredLog) -> Evidence:
    """What the readings that both have for the same times say of their being one person's."""
    if later.span_s[0] > earlier.span_s[1]:
        return "none"
    first = earlier.log()
    ours, theirs = _rebased(later.log(), first).readings_mgdl, first.readings_mgdl
    _, here, there = np.intersect1d(seconds(ours.index), seconds(theirs.index), return_indices=True)
    shared = ours.to_numpy()[here]
    if len(shared) < LEAST_SHARED_READINGS or len(np.unique(shared)) <= 2:
        return "none"
    same = np.isclose(shared, theirs.to_numpy()[there], atol=1).mean()  # One may be in mmol/L.
    return "agree" if same >= AGREEMENT else "disagree" if same < DISAGREEMENT else "none"


def join_all(logs: list[Log]) -> Log:
    """They are in the order of their first readings."""
    joined, *rest = logs
    for log in rest:
        if log.zoned != joined.zoned:
            raise InputError(
                f"{joined.file} and {log.file} cannot be one person's: only one has UTC times. "
                "Leave one out"
            )
        joined = _join(joined, _rebased(log, joined))
    note = f"files joined as one person's, with what they share counted once: {len(logs)}"
    return replace(joined, warnings=(note, *dict.fromkeys(joined.warnings)))


def _rebased(later: Log, earlier: Log) -> Log:
    """On the earlier log's even time, which runs ahead of a clock that has been put back."""
    if later.zoned or earlier.utc_offset_min is None or later.readings_mgdl.empty:
        return later
    changes = earlier.utc_offset_min
    first_s = seconds(later.readings_mgdl.index).min()
    passed = seconds(changes.index) + 60 * changes.shift(fill_value=0).to_numpy() <= first_s
    offset_min = int(changes[passed].min()) if passed.any() else 0
    shift = np.timedelta64(-offset_min, "m")

    def moved(values: pd.Series) -> pd.Series:
        return values.set_axis(values.index + shift)

    return replace(
        later,
        **{
            name: moved(getattr(later, name))
            for name in ("readings_mgdl", "basal_u_per_h", "absorption_min", *AMOUNTS)
        },
        extended_boluses=tuple(
            replace(b, start=b.start + shift, end=b.end + shift) for b in later.extended_boluses
        ),
        censored=later.censored + shift,
        streams_mgdl=tuple(map(moved, later.streams_mgdl)),
        utc_offset_min=None
        if later.utc_offset_min is None
        else moved(later.utc_offset_min) + offset_min,
        rows=None if later.rows is None else later.rows + shift,
    )


def _join(earlier: Log, later: Log) -> Log:
    def union(ours: pd.Series, theirs: pd.Series) -> pd.Series:
        if later.format in earlier.format:  # Then an entry that differs has been corrected.
            return pd.concat([ours[~ours.index.isin(theirs.index)], theirs])
        known = pd.MultiIndex.from_arrays([ours.index, ours.round(3)])
        return pd.concat(
            [ours, theirs[~pd.MultiIndex.from_arrays([theirs.index, theirs.round(3)]).isin(known)]]
        )

    basal, newer = _basal_up_to(earlier, later), later.basal_u_per_h
    if len(known := newer.dropna()):  # Where both know the rate, the later export speaks.
        newer = newer[newer.index >= known.index.min()]
        basal = pd.concat(
            [basal[(basal.index < newer.index.min()) | (basal.index > newer.index.max())], newer]
        )
    offsets = [log.utc_offset_min for log in (earlier, later) if log.utc_offset_min is not None]
    readings = later.readings_mgdl[~later.readings_mgdl.index.isin(earlier.readings_mgdl.index)]
    return replace(
        earlier,
        format=earlier.format
        if later.format in earlier.format
        else f"{earlier.format}+{later.format}",
        readings_mgdl=pd.concat([earlier.readings_mgdl, readings]),
        basal_u_per_h=basal,
        **{name: union(getattr(earlier, name), getattr(later, name)) for name in AMOUNTS},
        absorption_min=union(earlier.absorption_min, later.absorption_min),
        extended_boluses=tuple(dict.fromkeys(earlier.extended_boluses + later.extended_boluses)),
        censored=earlier.censored.union(later.censored),
        utc_offset_min=pd.concat(offsets) if offsets else None,
        rows=None if earlier.rows is None or later.rows is None else earlier.rows.union(later.rows),
        pump_silence_min=pd.concat([earlier.pump_silence_min, later.pump_silence_min]),
        profile={
            name: pd.concat([log.profile[name] for log in (earlier, later) if name in log.profile])
            for name in earlier.profile | later.profile
        },
        app_forecasts=earlier.app_forecasts + later.app_forecasts,
        unit=later.unit or earlier.unit,
        streams_mgdl=_streams(earlier, later),
        warnings=earlier.warnings + later.warnings,
    )


def _basal_up_to(earlier: Log, later: Log) -> pd.Series:
    """A rate holds until the next, but not through the days between two exports."""
    basal, end = earlier.basal_u_per_h, earlier.readings_mgdl.index.max()
    if basal.empty or not later.readings_mgdl.index.min() - end > PAUSE:
        return basal
    unknown_from = max(end, basal.index.max()) + pd.Timedelta(seconds=1)
    return pd.concat([basal, pd.Series(np.nan, pd.DatetimeIndex([unknown_from]).as_unit("s"))])


def _streams(*logs: Log) -> tuple[pd.Series, ...]:
    """A log that names no several devices is one stream, once another does."""
    if not any(log.streams_mgdl for log in logs):
        return ()
    return tuple(stream for log in logs for stream in log.streams_mgdl or [log.readings_mgdl])
