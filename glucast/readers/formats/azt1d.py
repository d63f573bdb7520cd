"""AZT1D (Khamesian et al., 2025): a CSV file for each person, all of whom use a closed loop."""

from dataclasses import replace
from pathlib import Path

import pandas as pd

from glucast.read_options import ReadOptions
from glucast.readers.assembly.rows import Faults, log_of_rows
from glucast.readers.log import Log
from glucast.readers.parsing.glucose import read_glucose
from glucast.readers.parsing.table import has_header, read_table
from glucast.readers.parsing.times import parse_times

NAME = "azt1d"
MOST_U_PER_H = 10  # A larger rate is in thousandths.
# `Basal` is the coming hour's mean, on the reading nearest to its start. As stamped, it would leak.
BASAL_KNOWN_AFTER = pd.Timedelta(minutes=65)
THERAPY_COLUMNS = {"basal", "totalbolusinsulindelivered", "carbsize"}


def recognises(path: Path, options: ReadOptions) -> bool:
    return has_header(path, _is_header)


def read(paths: list[Path], options: ReadOptions) -> list[Log]:
    return [_read(path, options) for path in paths]


def resembles(names: list[str]) -> bool:
    """With a column lost. As a plain table, its basal would leak."""
    return "eventdatetime" in names and len(THERAPY_COLUMNS & set(names)) > 1


def _is_header(names: list[str]) -> bool:
    return {"eventdatetime", *THERAPY_COLUMNS} <= set(names)


def _read(path: Path, options: ReadOptions) -> Log:
    table = read_table(path, _is_header)
    readings, unit = read_glucose(table, table.find("cgm", "readings") or "cgm", options.unit)
    rows = readings.assign(
        time=parse_times(table, "eventdatetime", options.date_order)[0],
        basal=table.amounts("basal"),
        bolus_u=table.amounts("totalbolusinsulindelivered"),
        carbs_g=table.amounts("carbsize"),
    )
    amounts = ["bolus_u", "carbs_g"]
    repeated = rows.duplicated(["time", *amounts]) & rows[amounts].notna().any(axis=1)
    rows[amounts] = rows[amounts].where(rows[amounts] > 0).mask(repeated, axis=0)
    faults: Faults = {
        "repeated doses, left out": repeated.sum(),
        "hourly basal means, each moved to when its hour was over": rows["basal"].count(),
    }
    log, rows = log_of_rows(path.stem, path, NAME, rows, faults)
    basal = rows["basal"].mask(rows["basal"] > MOST_U_PER_H, rows["basal"] / 1000)
    return replace(log, basal_u_per_h=basal.set_axis(basal.index + BASAL_KNOWN_AFTER), unit=unit)
