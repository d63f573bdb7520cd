"""Read the T1D-UOM data set as published (Alsuhaymi et al., Scientific Data 12, 1379, 2025).

A person has up to four files, whose names end in the person's number. Dates are day-first,
although the data set's README says otherwise.
"""

import re
from collections import defaultdict
from pathlib import Path

import numpy as np
import pandas as pd

from glucast.errors import InputError
from glucast.read_options import ReadOptions
from glucast.readers.assembly.clock import Clock
from glucast.readers.log import Log, count_warnings, no_events
from glucast.readers.parsing.glucose import read_glucose
from glucast.readers.parsing.table import Table, has_header, read_table
from glucast.readers.parsing.times import parse_times

NAME = "t1d-uom"
MAX_BASAL_INTERVAL = np.timedelta64(1, "D")
# Glucose comes first, since its readings show the clock changes that the other files need.
COLUMNS = {
    "glucose": ("bg_ts", "value"),
    "basal": ("basal_ts", "basal_dose"),
    "bolus": ("bolus_ts", "bolus_dose"),
    "meal": ("meal_ts", "carbs_g"),
}
"""The time column and the value column of each kind of file."""


def recognises(path: Path, options: ReadOptions) -> bool:
    """Return whether a file has the header of one of the four kinds."""
    return has_header(path, _is_header)


def batch_of(path: Path) -> str:
    """Return the person's number, so that one person's files are read together."""
    match = re.search(r"\d+$", path.stem)
    return match[0] if match else ""


def read(paths: list[Path], options: ReadOptions) -> list[Log]:
    """Read one person's files."""
    subject = batch_of(paths[0])
    if not subject:
        raise InputError(f"{paths[0]}: a T1D-UOM file's name must end in the person's number")
    tables: dict[str, Table] = {}
    for path in paths:
        table = read_table(path, _is_header)
        kind = next(kind for kind, (time_column, _) in COLUMNS.items() if time_column in table)
        if kind in tables:
            raise InputError(
                f"{tables[kind].path} and {path} are the same person's same log. Remove one"
            )
        tables[kind] = table
    return [_read_person(subject, tables, options)]


def _is_header(names: list[str]) -> bool:
    return any(time_column in names for time_column, _ in COLUMNS.values())


def _read_person(subject: str, tables: dict[str, Table], options: ReadOptions) -> Log:
    events: dict[str, pd.Series] = defaultdict(no_events)
    faults = {}
    clock, unit = Clock.unchanged(), None  # The glucose file sets these.
    for kind, (time_column, value_column) in COLUMNS.items():
        if kind not in tables:
            continue
        # Putting a meal with no time of day at midnight would reveal it hours before it was eaten.
        is_date_only = tables[kind].text(time_column).str.fullmatch(r"[\d/.-]{6,10}")
        table = tables[kind].where(~is_date_only)
        times = parse_times(table, time_column, options.date_order, usual_order="day-first").times
        if kind == "glucose":
            readings, unit = read_glucose(table, value_column, options.unit or "mmol/L")
            clock = Clock.detect(times, readings["glucose"])
            values, times = readings["glucose"], clock.even_times(times)
        else:
            values, times = table.amounts(value_column), clock.even_times_of_other_rows(times)
        values = values.set_axis(pd.DatetimeIndex(times))
        faults[f"{kind} rows with a date and no time of day, left out"] = is_date_only.sum()
        faults[f"{kind} rows with no amount, left out"] = values.isna().sum()
        if kind == "basal":
            is_injection = _is_injection(table).to_numpy()
            events["injection"] = values[is_injection].dropna()
            values = values[~is_injection]
        events[kind] = values.dropna()
    return Log(
        subject,
        tables.get("glucose", next(iter(tables.values()))).path,
        NAME,
        readings_mgdl=events["glucose"],
        basal_u_per_h=_unknown_after_silence(events["basal"]),
        bolus_u=events["bolus"],
        long_acting_u=events["injection"],
        carbs_g=events["meal"],
        utc_offset_min=clock.offsets_min,
        unit=unit,
        warnings=count_warnings(faults) + clock.warnings,
    )


def _unknown_after_silence(rates: pd.Series) -> pd.Series:
    """Make the rate unknown after a day with no entry. These pumps log several rates a day."""
    rates = rates.sort_index(kind="stable")
    expiry_times = rates.index + MAX_BASAL_INTERVAL
    entries_until_expiry = rates.index.searchsorted(expiry_times, side="right")
    has_no_successor = entries_until_expiry == np.arange(1, len(rates) + 1)
    return pd.concat([rates, pd.Series(np.nan, expiry_times[has_no_successor])])


def _is_injection(basal: Table) -> pd.Series:
    kinds = basal.text("insulin_kind").str.upper()
    basal.refuse(~kinds.isin(["R", "L"]), "insulin_kind", "must be R (pump) or L (long-acting)")
    return kinds == "L"
