"""Read the AZT1D study (Khamesian et al., 2025), which has a CSV file for each closed-loop user."""

from dataclasses import replace
from pathlib import Path

import pandas as pd

from glucast.read_options import ReadOptions
from glucast.readers.assembly.rows import Faults, rows_to_log
from glucast.readers.log import Log
from glucast.readers.parsing.glucose import read_glucose
from glucast.readers.parsing.table import has_header, read_table
from glucast.readers.parsing.times import parse_times

NAME = "azt1d"
MAX_BASAL_U_PER_H = 10  # A larger rate is in thousandths of a unit.
# `Basal` is the coming hour's mean, written on the reading nearest to that hour's start. Left at
# that time, it would show a forecast the future.
BASAL_KNOWN_AFTER = pd.Timedelta(minutes=65)
THERAPY_COLUMNS = {"basal", "totalbolusinsulindelivered", "carbsize"}


def recognises(path: Path, options: ReadOptions) -> bool:
    """Return whether a file has AZT1D's header."""
    return has_header(path, _is_header)


def read(paths: list[Path], options: ReadOptions) -> list[Log]:
    """Read each file as one person."""
    return [_read_person(path, options) for path in paths]


def resembles(names: list[str]) -> bool:
    """Return whether a header is AZT1D's, perhaps less a column.

    Such a file must not be read as a plain table, since its basal rates hold the future.
    """
    return "eventdatetime" in names and len(THERAPY_COLUMNS & set(names)) > 1


def _is_header(names: list[str]) -> bool:
    return {"eventdatetime", *THERAPY_COLUMNS} <= set(names)


def _read_person(path: Path, options: ReadOptions) -> Log:
    table = read_table(path, _is_header)
    readings, unit = read_glucose(table, table.find("cgm", "readings") or "cgm", options.unit)
    rows = readings.assign(
        time=parse_times(table, "eventdatetime", options.date_order).times,
        basal=table.amounts("basal"),
        bolus_u=table.amounts("totalbolusinsulindelivered"),
        carbs_g=table.amounts("carbsize"),
    )
    amounts = ["bolus_u", "carbs_g"]
    is_repeated = rows.duplicated(["time", *amounts]) & rows[amounts].notna().any(axis=1)
    rows[amounts] = rows[amounts].where(rows[amounts] > 0).mask(is_repeated, axis=0)
    faults: Faults = {
        "repeated doses, left out": is_repeated.sum(),
        "hourly basal means, each moved to when its hour was over": rows["basal"].count(),
    }
    log, rows = rows_to_log(path.stem, path, NAME, rows, faults)
    rates = rows["basal"].mask(rows["basal"] > MAX_BASAL_U_PER_H, rows["basal"] / 1000)
    return replace(log, basal_u_per_h=rates.set_axis(rates.index + BASAL_KNOWN_AFTER), unit=unit)
