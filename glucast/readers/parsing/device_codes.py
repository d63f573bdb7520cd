"""Numbers that stand where a reading would, and are none: status codes, and marks for Low and High.

Apps pass them on unchanged, so they mean the same in every format that carries them.
"""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from glucast.arrays import Bools, Floats

USUAL_RANGE_MGDL = (40, 400)
SENSOR_MGDL = (20, 600)
"""No sensor gives a reading outside this."""
DEXCOM_STATUS_CODES = (1, 2, 3, 5, 6, 9, 10, 12)
GLOOKO_MARKS = (0.1, 111.1, 1, 2001)
"""Its Low and High as they are written: in mmol/L, and in mg/dL."""
GLOOKO_HIGH_MGDL = (1999, 2003)  # Programs convert 111.1 mmol/L with factors from 18 to 18.02.
WRITES_MARKS = "glooko|diasend|tandem|sibionics"
"""The sources that write no status codes, so that a number no sensor gives means Low or High."""
XDRIP = ".*(xdrip|dexdrip)"
XDRIP_ERROR_MGDL, ROUNDING_MGDL = 38, 0.25  # In mmol/L it is 2.1, which is 37.8.
LOW_MGDL, LATELY_S = 70, 1800


class DecodedReadings(NamedTuple):
    """In the order that they were given."""

    glucose_mgdl: Floats
    """NaN for a code, and the sensor's limit for a mark."""
    censored: Bools
    left_out: dict[str, Bools]
    """By the warning that explains them."""

    @property
    def counts(self) -> dict[str, int]:
        return {why: int(mask.sum()) for why, mask in self.left_out.items()}


def decode_readings(
    times_s: Floats, values_mgdl: Floats, sources: Sequence[str] | pd.Series | str
) -> DecodedReadings:
    """`sources` names the device or app that each value came from, or that all did."""
    names = pd.Categorical([sources] if isinstance(sources, str) else sources)

    def written_by(pattern: str) -> Bools:
        return names.isin([name for name in names.categories if re.match(pattern, name, re.I)])

    writes_marks = written_by(WRITES_MARKS)
    too_low, too_high = values_mgdl < SENSOR_MGDL[0], values_mgdl > SENSOR_MGDL[1]
    censored = writes_marks & (values_mgdl > 0) & (too_low | too_high)
    censored |= (GLOOKO_HIGH_MGDL[0] < values_mgdl) & (values_mgdl < GLOOKO_HIGH_MGDL[1])
    status = too_low & ~censored
    glucose = np.where(censored, np.clip(values_mgdl, *USUAL_RANGE_MGDL), values_mgdl)
    glucose[status] = np.nan
    suspect = written_by(XDRIP) & (np.abs(glucose - XDRIP_ERROR_MGDL) <= ROUNDING_MGDL)
    errors = _xdrip_errors(times_s, glucose, suspect) if suspect.any() else suspect
    glucose[errors] = np.nan
    left_out = {
        "impossible glucose values, such as sensor status codes, left out": status,
        "xDrip's error code 38, left out": errors,
    }
    return DecodedReadings(glucose, censored, left_out)


def decode_rows(
    rows: pd.DataFrame, sources: pd.Series | str
) -> tuple[pd.DataFrame, dict[str, pd.Series]]:
    """For rows with a `time`, `glucose` and `censored`. It also gives those that held a code."""
    times_s = rows["time"].to_numpy("datetime64[s]").astype(float)
    decoded = decode_readings(times_s, rows["glucose"].to_numpy(float), sources)
    rows = rows.assign(
        glucose=decoded.glucose_mgdl, censored=rows["censored"].eq(True) | decoded.censored
    )
    return rows, {why: pd.Series(mask, rows.index) for why, mask in decoded.left_out.items()}


def _xdrip_errors(times_s: Floats, glucose_mgdl: Floats, suspect: Bools) -> Bools:
    """xDrip writes 38 for a failed reading, but one of its drivers also does for LOW."""
    order = np.lexsort([glucose_mgdl, times_s])
    order = order[np.isfinite(glucose_mgdl[order])]
    errors, last_kept = np.zeros(len(suspect), bool), None
    for rank in np.flatnonzero(suspect[order]):
        if rank and not errors[order[rank - 1]]:
            last_kept = order[rank - 1]
        was_low = (
            last_kept is not None
            and glucose_mgdl[last_kept] < LOW_MGDL
            and times_s[order[rank]] - times_s[last_kept] <= LATELY_S
        )
        errors[order[rank]] = not was_low
    return errors
