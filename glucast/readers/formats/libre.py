"""Abbott's LibreView CSV, and the older desktop program's text export.

Their columns are translated, and keep their places.
"""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from glucast.read_options import ReadOptions
from glucast.readers.assembly.rows import log_of_rows
from glucast.readers.log import Log, seconds
from glucast.readers.parsing.glucose import read_glucose
from glucast.readers.parsing.table import Table, has_header, read_table
from glucast.readers.parsing.times import parse_times

NAME = "libreview"
RANGE_MGDL = (40, 500)
SAME_SENSOR_S = 10 * 60


class Layout(NamedTuple):
    """Each amount follows its column for events that have none."""

    time: int
    kind: int
    glucose: int
    bolus: int
    carbs: int
    long_acting: int
    servings: int | None
    serial: int | None


LAYOUTS = (Layout(2, 3, 4, 7, 9, 12, 10, 1), Layout(1, 2, 3, 6, 8, 10, None, None))


def recognises(path: Path, options: ReadOptions) -> bool:
    return has_header(path, _is_header)


def read(paths: list[Path], options: ReadOptions) -> list[Log]:
    return [_read(read_table(path, _is_header), options) for path in paths]


def _layout(names: list[str]) -> Layout | None:
    """By where the automatic readings and the scans stand, side by side."""
    for layout in LAYOUTS:
        pair = names[layout.glucose : layout.glucose + 2]
        if len(names) >= 19 and all(name.endswith(("mgdl", "mmoll")) for name in pair):
            return layout
    return None


def _is_header(names: list[str]) -> bool:
    return _layout(names) is not None and names[0] != "index"


def _read(table: Table, options: ReadOptions) -> Log:
    layout = _layout(table.header) or LAYOUTS[0]
    kind = table.amounts(layout.kind)
    carbs_g, servings = table.amounts(layout.carbs), table.amounts(layout.servings)
    carbs_g = carbs_g.fillna(servings * (options.grams_per_exchange or np.nan))
    rows = pd.DataFrame(
        {
            "time": parse_times(table, layout.time, options.date_order)[0],
            "bolus_u": table.amounts(layout.bolus),
            "long_acting_u": table.amounts(layout.long_acting),
            "carbs_g": carbs_g,
        }
    ).join(read_glucose(table.where(kind == 0), layout.glucose, options.unit, RANGE_MGDL))
    second = _from_second_device(rows["time"][kind == 0], table.text(layout.serial)[kind == 0])
    unmeasured = (
        table.text(column - 1) != "" for column in (layout.bolus, layout.carbs, layout.long_acting)
    )
    faults = {
        "scans and meter readings, left out": kind.isin([1, 2]).sum(),
        "readings that a second device also covers, left out": len(second),
        "doses and meals with no amount, left out": sum(marked.sum() for marked in unmeasured),
        "meals in servings, left out for want of --read grams_per_exchange": (
            servings.notna() & carbs_g.isna()
        ).sum(),
    }
    rows = rows.drop(second).dropna(how="all", subset=rows.columns.drop(["time", "censored"]))
    return log_of_rows(table.path.stem, table.path, NAME, rows, faults)[0]


def _from_second_device(times: pd.Series, serials: pd.Series) -> list[int]:
    """Where a phone and a reader overlap, the one with more readings is kept."""
    kept_s, dropped = np.array([-np.inf, np.inf]), []
    for serial in (
        serials.value_counts().sort_index().sort_values(ascending=False, kind="stable").index
    ):
        own = times[serials == serial]
        own_s = seconds(own)
        after = np.searchsorted(kept_s, own_s)
        nearest_s = np.minimum(kept_s[after] - own_s, own_s - kept_s[after - 1])
        between = kept_s[after] - kept_s[after - 1] <= 2 * SAME_SENSOR_S
        covered = between | (nearest_s < 120)
        dropped += own.index[covered].tolist()
        kept_s = np.sort(np.append(kept_s, own_s[~covered]))
    return dropped
