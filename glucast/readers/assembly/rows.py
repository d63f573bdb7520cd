"""From a table's rows to a log: what every reader of tables has in common."""

from collections.abc import Mapping
from pathlib import Path

import pandas as pd

from glucast.readers.assembly.clock import Clock
from glucast.readers.log import AMOUNTS, Log, counted


def log_of_rows(
    subject: str,
    path: Path,
    format_name: str,
    rows: pd.DataFrame,
    faults: Mapping[str, int],
    clock: Clock | None = None,
) -> tuple[Log, pd.DataFrame]:
    """The log, and the rows indexed by even time, without those that repeat another whole.

    `rows` are in their file's order. They have `time`, `glucose` and `censored`, and may have
    `offset`, any of `AMOUNTS`, and whatever else tells two rows apart.
    """
    zoned = "offset" in rows and bool(rows["offset"].notna().any())
    if zoned:
        offsets = rows["offset"].set_axis(pd.DatetimeIndex(rows["time"]))
    else:
        clock = clock or Clock.of(rows["time"], rows["glucose"])
        rows, offsets = rows.assign(time=clock.even(rows["time"])), clock.offsets_min
    repeated = rows.duplicated()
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
        warnings=counted({**faults, "duplicate rows, left out": repeated.sum()})
        + (clock.warnings if clock else ()),
    )
    return log, rows
