"""From a table's rows to a log: what every reader of tables has in common."""

from pathlib import Path

import numpy as np
import pandas as pd

from glucast.readers.assembly.clock import Clock
from glucast.readers.log import AMOUNTS, Log, counted

VALUES = ["glucose", *AMOUNTS, "basal", "used"]
"""A reader sets `used` where it takes something else from a row."""
EMPTY = "rows with no reading, dose or meal, left out"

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
    masks = [own for own in faults.values() if isinstance(own, pd.Series)]
    unexplained = ~rows[rows.columns.intersection(VALUES)].notna().any(axis=1)
    for mask in masks:
        unexplained &= ~mask.to_numpy(bool)
    counts = {reason: int(np.sum(own)) for reason, own in faults.items()}
    zoned = "offset" in rows and bool(rows["offset"].notna().any())
    if zoned:
        offsets = rows["offset"].set_axis(pd.DatetimeIndex(rows["time"])).dropna()
    else:
        clock = clock or Clock.of(rows["time"], rows["glucose"])
        rows, offsets = rows.assign(time=clock.even(rows["time"])), clock.offsets_min
    repeated = rows["time"].duplicated(keep=False)
    repeated[repeated] = rows[repeated].duplicated().to_numpy()
    counts[EMPTY] = (unexplained & ~repeated).sum()
    rows = rows[~repeated].set_index("time")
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
