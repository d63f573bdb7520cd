"""From a table's rows to a log: what every reader of tables has in common."""

from pathlib import Path

import numpy as np
import pandas as pd

from glucast.arrays import Bools
from glucast.readers.assembly.cleaning import GAP_S
from glucast.readers.assembly.clock import ROWS_PER_STEP_BACK, Clock
from glucast.readers.log import AMOUNTS, Log, counted, seconds

VALUES = ["glucose", *AMOUNTS, "basal", "used"]
"""A reader sets `used` where it takes something else from a row."""
EMPTY = "rows with no reading, dose or meal, left out"
MISDATED = "readings with an impossible date, later than all the rows that follow, left out"

Faults = dict[str, int | pd.Series]


def log_of_rows(
    subject: str,
    path: Path,
    format_name: str,
    rows: pd.DataFrame,
    faults: Faults,
    clock: Clock | None = None,
) -> tuple[Log, pd.DataFrame]:
    """The log, and the rows indexed by even time, without those that repeat another whole.

    `rows` are in their file's order. They have `time`, `glucose` and `censored`, and may have
    `offset`, any of `AMOUNTS`, and whatever else tells two rows apart.

    No row goes unaccounted for. A fault is a count, or a mask of the rows that it explains. A row
    that has no value in `VALUES` and no such reason is counted too.
    """
    masks = [fault for fault in faults.values() if isinstance(fault, pd.Series)]
    unexplained = ~rows[rows.columns.intersection(VALUES)].notna().any(axis=1)
    for mask in masks:
        unexplained &= ~mask.to_numpy(bool)
    counts = {reason: int(np.sum(fault)) for reason, fault in faults.items()}
    misdated = _misdated(rows)
    counts[MISDATED] = int(misdated.sum())
    zoned = "offset" in rows and bool(rows["offset"].notna().any())
    if zoned:
        offsets = rows["offset"].set_axis(pd.DatetimeIndex(rows["time"])).dropna()
    else:
        clock = clock or Clock.of(rows["time"], rows["glucose"].mask(misdated))
        rows, offsets = rows.assign(time=clock.even(rows["time"])), clock.offsets_min
    repeated = rows["time"].duplicated(keep=False)
    repeated[repeated] = rows[repeated].duplicated().to_numpy()
    counts[EMPTY] = (unexplained & ~repeated).sum()
    rows = rows[~repeated & ~misdated].set_index("time")
    log = Log(
        subject,
        path,
        format_name,
        readings_mgdl=rows["glucose"].dropna(),
        **{name: rows[name].dropna() for name in AMOUNTS if name in rows},
        censored=rows.index[rows["censored"].eq(True)],
        utc_offset_min=offsets,
        zoned=zoned,
        warnings=counted({**counts, "duplicate rows, left out": repeated.sum()})
        + (clock.warnings if clock else ()),
    )
    return log, rows


def _misdated(rows: pd.DataFrame) -> Bools:
    """Readings that would pass for the latest, though the rows around them follow each other."""
    misdated = np.zeros(len(rows), bool)
    readings = np.flatnonzero(rows["glucose"].notna())
    times_s = seconds(rows["time"])[readings]
    before_s, middle_s, after_s = times_s[:-2], times_s[1:-1], times_s[2:]
    steps = np.sign(np.diff(times_s))
    turns = min(np.count_nonzero(steps > 0), np.count_nonzero(steps < 0))
    if not len(middle_s) or turns > 1 + len(times_s) // ROWS_PER_STEP_BACK:
        return misdated
    leaps = middle_s > np.maximum(before_s, after_s) + GAP_S
    leaps &= np.abs(after_s - before_s) <= GAP_S
    latest_s = times_s[~np.pad(leaps, 1)].max()
    misdated[readings[1:-1]] = leaps & (middle_s > latest_s)
    return misdated
