"""Tell readings from the numbers that stand in their place: status codes, and Low and High marks.

Apps pass these on unchanged, so they mean the same in every format that carries them.
"""

import re
from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from glucast.arrays import Bools, Floats

USUAL_RANGE_MGDL = (40, 400)
"""Most sensors say Low or High outside this range."""
SENSOR_RANGE_MGDL = (20, 600)
"""No sensor gives a reading outside this range."""
DEXCOM_STATUS_CODES = (1, 2, 3, 5, 6, 9, 10, 12)
GLOOKO_MARKS = (0.1, 111.1, 1, 2001)
"""Glooko's numbers for Low and High: first in mmol/L, then in mg/dL."""
GLOOKO_HIGH_MGDL = (1999, 2003)  # Programs convert 111.1 mmol/L with factors from 18 to 18.02.
SOURCES_WITH_MARKS = re.compile("glooko|diasend|tandem|sibionics", re.IGNORECASE)
"""These write no status codes, so a number that no sensor gives means Low or High."""
XDRIP_SOURCE = re.compile(".*(xdrip|dexdrip)", re.IGNORECASE)
XDRIP_ERROR_MGDL = 38
XDRIP_ROUNDING_MGDL = 0.25  # In mmol/L the code is 2.1, which is 37.8 mg/dL.
LOW_MGDL = 70
RECENT_S = 1800

Sources: TypeAlias = Sequence[str] | pd.Series | str
"""The device or app that each value came from, or the one that all of them did."""


class DecodedReadings(NamedTuple):
    """Sensor values with their codes and marks resolved, in the order that they were given."""

    glucose_mgdl: Floats
    """NaN in place of a code, and the sensor's limit in place of a mark for Low or High."""
    censored: Bools
    """Where a value was a mark for Low or High."""
    left_out: dict[str, Bools]
    """Where a value was a code, by the warning that explains it."""

    @property
    def counts(self) -> dict[str, int]:
        """How many values were left out, by the warning that explains them."""
        return {warning: int(mask.sum()) for warning, mask in self.left_out.items()}


def decode_readings(times_s: Floats, values_mgdl: Floats, sources: Sources) -> DecodedReadings:
    """Remove the status codes among sensor values, and put Low and High at the sensor's limits."""
    is_too_low, is_too_high = values_mgdl < SENSOR_RANGE_MGDL[0], values_mgdl > SENSOR_RANGE_MGDL[1]
    may_be_mark = _is_from(SOURCES_WITH_MARKS, sources) & (values_mgdl > 0)
    is_glooko_high = (GLOOKO_HIGH_MGDL[0] < values_mgdl) & (values_mgdl < GLOOKO_HIGH_MGDL[1])
    is_mark = (may_be_mark & (is_too_low | is_too_high)) | is_glooko_high
    is_status_code = is_too_low & ~is_mark
    glucose_mgdl = np.where(is_mark, np.clip(values_mgdl, *USUAL_RANGE_MGDL), values_mgdl)
    glucose_mgdl[is_status_code] = np.nan

    is_38 = np.abs(glucose_mgdl - XDRIP_ERROR_MGDL) <= XDRIP_ROUNDING_MGDL
    is_xdrip_error = _xdrip_errors(times_s, glucose_mgdl, is_38 & _is_from(XDRIP_SOURCE, sources))
    glucose_mgdl[is_xdrip_error] = np.nan
    left_out = {
        "impossible glucose values, such as sensor status codes, left out": is_status_code,
        "xDrip's error code 38, left out": is_xdrip_error,
    }
    return DecodedReadings(glucose_mgdl, is_mark, left_out)


def decode_rows(rows: pd.DataFrame, sources: Sources) -> tuple[pd.DataFrame, dict[str, pd.Series]]:
    """Apply `decode_readings` to rows that have a `time`, `glucose` and `censored`.

    Return the new rows, and a mask of those that held a code for each warning.
    """
    times_s = rows["time"].to_numpy("datetime64[s]").astype(float)
    decoded = decode_readings(times_s, rows["glucose"].to_numpy(float), sources)
    censored = rows["censored"].eq(True) | decoded.censored
    masks = {warning: pd.Series(mask, rows.index) for warning, mask in decoded.left_out.items()}
    return rows.assign(glucose=decoded.glucose_mgdl, censored=censored), masks


def _is_from(pattern: re.Pattern[str], sources: Sources) -> Bools:
    """Mark the sources whose names match. For one name, the mask has one element."""
    if isinstance(sources, str):
        return np.array([pattern.match(sources) is not None])
    names = pd.Categorical(sources)
    return names.isin([name for name in names.categories if pattern.match(name)])


def _xdrip_errors(times_s: Floats, glucose_mgdl: Floats, is_xdrip_38: Bools) -> Bools:
    """Mark the 38s that are errors: all except those that closely follow a low reading.

    xDrip writes 38 for a failed reading, but one of its drivers also writes it for LOW.
    """
    is_error = np.zeros(len(is_xdrip_38), bool)
    if not is_xdrip_38.any():
        return is_error
    order = np.lexsort([glucose_mgdl, times_s])
    order = order[np.isfinite(glucose_mgdl[order])]
    last_reading = None
    for rank in np.flatnonzero(is_xdrip_38[order]):
        if rank > 0 and not is_error[order[rank - 1]]:
            last_reading = order[rank - 1]
        follows_low = (
            last_reading is not None
            and glucose_mgdl[last_reading] < LOW_MGDL
            and times_s[order[rank]] - times_s[last_reading] <= RECENT_S
        )
        is_error[order[rank]] = not follows_low
    return is_error
