"""Turn a table's parsed rows into a log. Every reader of tables ends with this step."""

from pathlib import Path

import numpy as np
import pandas as pd

from glucast.arrays import Bools
from glucast.readers.assembly.cleaning import GAP_S
from glucast.readers.assembly.clock import Clock
from glucast.readers.assembly.clock.row_order import is_shuffled
from glucast.readers.log import AMOUNTS, Log, count_warnings, to_seconds

VALUE_COLUMNS = ["glucose", *AMOUNTS, "basal", "used"]
"""A row with none of these is empty. A reader sets `used` if it uses another of its values."""
EMPTY_ROWS = "rows with no reading, dose or meal, left out"
MISDATED_ROWS = "readings with an impossible date, later than all the rows that follow, left out"

Faults = dict[str, int | pd.Series]
"""For each warning, either a count or a mask of the rows that it explains."""


def rows_to_log(
    subject: str,
    path: Path,
    format_name: str,
    rows: pd.DataFrame,
    faults: Faults,
    clock: Clock | None = None,
) -> tuple[Log, pd.DataFrame]:
    """Return a log, and the rows that went into it, indexed by the log's times.

    `rows` are in their file's order. They have `time`, `glucose` and `censored`, and may have
    `offset`, any of `AMOUNTS`, and whatever else tells two rows apart. A row that equals another
    in every column is left out.

    Every row is either used or counted in a warning. A row that has no value in `VALUE_COLUMNS`,
    and that no mask in `faults` explains, is counted as empty.
    """
    is_misdated = _misdated_readings(rows)
    zoned = "offset" in rows and bool(rows["offset"].notna().any())
    if zoned:
        offsets_min = rows["offset"].set_axis(pd.DatetimeIndex(rows["time"])).dropna()
    else:
        clock = clock or Clock.detect(rows["time"], rows["glucose"].mask(is_misdated))
        rows, offsets_min = rows.assign(time=clock.even_times(rows["time"])), clock.offsets_min
    is_duplicate = _duplicate_rows(rows)
    counts = {warning: int(np.sum(fault)) for warning, fault in faults.items()}
    counts[MISDATED_ROWS] = is_misdated.sum()
    counts[EMPTY_ROWS] = (_unexplained_rows(rows, faults) & ~is_duplicate).sum()
    counts["duplicate rows, left out"] = is_duplicate.sum()

    rows = rows[~is_duplicate & ~is_misdated].set_index("time")
    log = Log(
        subject,
        path,
        format_name,
        readings_mgdl=rows["glucose"].dropna(),
        **{name: rows[name].dropna() for name in AMOUNTS if name in rows},
        censored=rows.index[rows["censored"].eq(True)],
        utc_offset_min=offsets_min,
        zoned=zoned,
        warnings=count_warnings(counts) + (clock.warnings if clock else ()),
    )
    return log, rows


def _unexplained_rows(rows: pd.DataFrame, faults: Faults) -> Bools:
    """Mark the rows that have no value, and that no fault accounts for."""
    is_unexplained = rows[rows.columns.intersection(VALUE_COLUMNS)].isna().all(axis=1).to_numpy()
    for fault in faults.values():
        if isinstance(fault, pd.Series):
            is_unexplained = is_unexplained & ~fault.to_numpy(bool)
    return is_unexplained


def _duplicate_rows(rows: pd.DataFrame) -> Bools:
    """Mark the rows that equal an earlier one. Only those that share a time need comparing."""
    shares_a_time = rows["time"].duplicated(keep=False).to_numpy()
    is_duplicate = np.zeros(len(rows), bool)
    is_duplicate[shares_a_time] = rows[shares_a_time].duplicated().to_numpy()
    return is_duplicate


def _misdated_readings(rows: pd.DataFrame) -> Bools:
    """Mark the single readings that are dated later than all the others, by mistake.

    Such a reading is far ahead of the readings on both sides of it, which are close to each other.
    """
    is_misdated = np.zeros(len(rows), bool)
    reading_rows = np.flatnonzero(rows["glucose"].notna())
    times_s = to_seconds(rows["time"])[reading_rows]
    intervals_s = np.diff(times_s)
    reversals = min(np.count_nonzero(intervals_s > 0), np.count_nonzero(intervals_s < 0))
    if len(times_s) < 3 or is_shuffled(int(reversals), len(times_s)):
        return is_misdated
    before_s, middle_s, after_s = times_s[:-2], times_s[1:-1], times_s[2:]
    leaps_ahead = middle_s > np.maximum(before_s, after_s) + GAP_S
    leaps_ahead &= np.abs(after_s - before_s) <= GAP_S
    latest_s = times_s[~np.pad(leaps_ahead, 1)].max()
    is_misdated[reading_rows[1:-1]] = leaps_ahead & (middle_s > latest_s)
    return is_misdated
