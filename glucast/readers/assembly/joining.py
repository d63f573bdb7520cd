"""Join one person's exports into one log, counting what they share only once."""

from dataclasses import replace
from typing import Literal

import numpy as np
import pandas as pd

from glucast.errors import InputError
from glucast.readers.assembly.stored_log import StoredLog
from glucast.readers.log import AMOUNTS, Log, to_seconds

MIN_SHARED_READINGS = 12
# These are limits on the share of two logs' simultaneous readings that are equal.
AGREEMENT_SHARE = 0.9  # From this share up, the logs are one person's.
DISAGREEMENT_SHARE = 0.5  # Below this share, they are two people's.
MAX_BASAL_GAP = pd.Timedelta(hours=1)

Evidence = Literal["agree", "disagree", "none"]


def compare_readings(earlier: StoredLog, later: StoredLog) -> Evidence:
    """Say whether two logs have the same readings at the same times, as one person's would."""
    if later.first_reading_s > earlier.last_reading_s:
        return "none"
    earlier_log = earlier.log()
    earlier_readings = earlier_log.readings_mgdl
    later_readings = _on_clock_of(earlier_log, later.log()).readings_mgdl
    _, in_later, in_earlier = np.intersect1d(
        to_seconds(later_readings.index), to_seconds(earlier_readings.index), return_indices=True
    )
    later_mgdl = later_readings.to_numpy()[in_later]
    earlier_mgdl = earlier_readings.to_numpy()[in_earlier]
    # A flat stretch proves nothing, since any sensor may stand at its limit.
    if len(later_mgdl) < MIN_SHARED_READINGS or len(np.unique(later_mgdl)) <= 2:
        return "none"
    # One of the two may have been rounded in mmol/L.
    equal_share = np.isclose(later_mgdl, earlier_mgdl, atol=1).mean()
    if equal_share >= AGREEMENT_SHARE:
        return "agree"
    return "disagree" if equal_share < DISAGREEMENT_SHARE else "none"


def join_logs(logs: list[Log]) -> Log:
    """Join one person's logs, which must be in the order of their first readings."""
    joined, *later_logs = logs
    for log in later_logs:
        if log.zoned != joined.zoned:
            raise InputError(
                f"{joined.file} and {log.file} cannot be one person's: only one has UTC times. "
                "Leave one out"
            )
        joined = _join_two(joined, _on_clock_of(joined, log))
    note = f"files joined as one person's, with what they share counted once: {len(logs)}"
    return replace(joined, warnings=(note, *dict.fromkeys(joined.warnings)))


def _on_clock_of(earlier: Log, later: Log) -> Log:
    """Shift a later log's times to match those of an earlier log.

    A log's times never go back. So if the device's clock was put back during the earlier log, that
    log's times are ahead of the clock from then on. A log that starts afterwards needs that shift.
    """
    if later.zoned or earlier.utc_offset_min is None or later.readings_mgdl.empty:
        return later
    offsets_min = earlier.utc_offset_min
    changes_on_clock_s = (
        to_seconds(offsets_min.index) + 60 * offsets_min.shift(fill_value=0).to_numpy()
    )
    is_before_start = changes_on_clock_s <= to_seconds(later.readings_mgdl.index).min()
    offset_min = int(offsets_min[is_before_start].min()) if is_before_start.any() else 0
    shift = np.timedelta64(-offset_min, "m")

    def shifted(values: pd.Series) -> pd.Series:
        return values.set_axis(values.index + shift)

    events = {
        name: shifted(getattr(later, name))
        for name in ("readings_mgdl", "basal_u_per_h", "absorption_min", *AMOUNTS)
    }
    extended_boluses = tuple(
        replace(bolus, start=bolus.start + shift, end=bolus.end + shift)
        for bolus in later.extended_boluses
    )
    later_offsets_min = None
    if later.utc_offset_min is not None:
        later_offsets_min = shifted(later.utc_offset_min) + offset_min
    return replace(
        later,
        **events,
        extended_boluses=extended_boluses,
        censored=later.censored + shift,
        streams_mgdl=tuple(map(shifted, later.streams_mgdl)),
        utc_offset_min=later_offsets_min,
        row_times=None if later.row_times is None else later.row_times + shift,
    )


def _join_two(earlier: Log, later: Log) -> Log:
    is_same_format = later.format in earlier.format  # A joined log's format is like "a+b".
    join_entries = _join_with_corrections if is_same_format else _join_without_duplicates
    entries = {
        name: join_entries(getattr(earlier, name), getattr(later, name))
        for name in (*AMOUNTS, "absorption_min")
    }
    is_new_reading = ~later.readings_mgdl.index.isin(earlier.readings_mgdl.index)
    offsets = [log.utc_offset_min for log in (earlier, later) if log.utc_offset_min is not None]
    row_times = None
    if earlier.row_times is not None and later.row_times is not None:
        row_times = earlier.row_times.union(later.row_times)
    profile = {
        name: pd.concat([log.profile[name] for log in (earlier, later) if name in log.profile])
        for name in earlier.profile | later.profile
    }
    return replace(
        earlier,
        **entries,
        format=earlier.format if is_same_format else f"{earlier.format}+{later.format}",
        readings_mgdl=pd.concat([earlier.readings_mgdl, later.readings_mgdl[is_new_reading]]),
        basal_u_per_h=_join_basal(earlier, later),
        extended_boluses=tuple(dict.fromkeys(earlier.extended_boluses + later.extended_boluses)),
        censored=earlier.censored.union(later.censored),
        utc_offset_min=pd.concat(offsets) if offsets else None,
        row_times=row_times,
        pump_silence_min=pd.concat([earlier.pump_silence_min, later.pump_silence_min]),
        profile=profile,
        app_forecasts=earlier.app_forecasts + later.app_forecasts,
        unit=later.unit or earlier.unit,
        streams_mgdl=_join_streams(earlier, later),
        warnings=earlier.warnings + later.warnings,
    )


def _join_with_corrections(earlier: pd.Series, later: pd.Series) -> pd.Series:
    """Join one device's entries. A later entry at the same time corrects the earlier one."""
    return pd.concat([earlier[~earlier.index.isin(later.index)], later])


def _join_without_duplicates(earlier: pd.Series, later: pd.Series) -> pd.Series:
    """Join two devices' entries. Only an entry with the same time and amount is a duplicate."""
    earlier_entries = pd.MultiIndex.from_arrays([earlier.index, earlier.round(3)])
    later_entries = pd.MultiIndex.from_arrays([later.index, later.round(3)])
    return pd.concat([earlier, later[~later_entries.isin(earlier_entries)]])


def _join_basal(earlier: Log, later: Log) -> pd.Series:
    """Join two logs' basal rates. Where both know the rate, the later log is believed."""
    rates = earlier.basal_u_per_h
    end = earlier.readings_mgdl.index.max()
    if len(rates) and later.readings_mgdl.index.min() - end > MAX_BASAL_GAP:
        # A rate holds until the next one, but not through the days between two exports.
        unknown_from = max(end, rates.index.max()) + pd.Timedelta(seconds=1)
        rates = pd.concat([rates, pd.Series(np.nan, pd.DatetimeIndex([unknown_from]).as_unit("s"))])

    later_rates = later.basal_u_per_h
    if later_rates.isna().all():
        return rates
    later_rates = later_rates[later_rates.index >= later_rates.dropna().index.min()]
    is_outside = (rates.index < later_rates.index.min()) | (rates.index > later_rates.index.max())
    return pd.concat([rates[is_outside], later_rates])


def _join_streams(*logs: Log) -> tuple[pd.Series, ...]:
    """Collect each device's readings. A log with no streams is one stream, if another has some."""
    if not any(log.streams_mgdl for log in logs):
        return ()
    streams: list[pd.Series] = []
    for log in logs:
        streams += log.streams_mgdl or [log.readings_mgdl]
    return tuple(streams)
