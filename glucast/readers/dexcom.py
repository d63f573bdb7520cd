"""Dexcom Clarity's CSV. Its columns are translated, and keep their places."""

from pathlib import Path

import numpy as np
import pandas as pd

from glucast.readers.glucose import read_glucose
from glucast.readers.log import Log
from glucast.readers.options import ReadOptions
from glucast.readers.rows import log_of_rows
from glucast.readers.table import Table, has_header, read_table
from glucast.readers.times import parse_times

NAME = "dexcom"
INDEX, TIME, EVENT, SUBTYPE, GLUCOSE, INSULIN, CARBS, TICKS, TRANSMITTER = (
    0,
    1,
    2,
    3,
    7,
    8,
    9,
    12,
    13,
)
LONG_ACTING, FAST_ACTING = r"long|lang|lent|prolong|larga", r"fast|rapid|schnell|kurz|r[aá]pid|snel"


def recognises(path: Path, options: ReadOptions) -> bool:
    return has_header(path, _is_header)


def read(paths: list[Path], options: ReadOptions) -> list[Log]:
    return [_read(read_table(path, _is_header), options) for path in paths]


def _is_header(names: list[str]) -> bool:
    return len(names) > CARBS and names[TIME].endswith("hh_mm_ss")


def _read(table: Table, options: ReadOptions) -> Log:
    # Rows with no time hold the person's name, and alert levels in the glucose column.
    table = table.where(table.text(TIME) != "")
    sensor = table.text(EVENT).str.upper() == "EGV"
    insulin_u, subtype = table.amounts(INSULIN), table.text(SUBTYPE).str.lower()
    long_acting, fast = subtype.str.contains(LONG_ACTING), subtype.str.contains(FAST_ACTING)
    rows = pd.DataFrame(
        {
            "time": parse_times(table, TIME, options.date_order)[0],
            "bolus_u": insulin_u.where(fast),
            "long_acting_u": insulin_u.where(long_acting & ~fast),
            "carbs_g": table.amounts(CARBS),
            "index": table.text(INDEX).where(~sensor),
        }
    ).join(read_glucose(table.where(sensor), GLUCOSE, options.unit))
    faults = {
        "insulin of no known kind, left out": (insulin_u.notna() & ~fast & ~long_acting).sum(),
        "meter readings, alerts and other events, left out": (
            ~sensor & insulin_u.isna() & rows["carbs_g"].isna()
        ).sum(),
        "sensor rows with no value, left out": (sensor & rows["glucose"].isna()).sum(),
    }
    ordered = pd.concat(
        [rows.loc[_true_order(table.where(sensor), rows["time"][sensor])], rows[~sensor]]
    )
    return log_of_rows(table.path.stem, table.path, NAME, ordered, faults)[0]


def _true_order(readings: Table, times: pd.Series) -> pd.Index:
    """A transmitter counts its own seconds, which put a repeated hour in order."""
    ticks = pd.to_numeric(readings.text(TICKS), errors="coerce")
    if ticks.isna().any():
        return times.index
    started = times.groupby(readings.text(TRANSMITTER)).transform("min")
    order = times.index[np.lexsort([ticks, started])]
    # One name may stand for several transmitters, whose counts then interleave.
    return order if (times[order].diff() < pd.Timedelta(0)).mean() < 0.02 else times.index
