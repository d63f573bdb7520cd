"""T1D-UOM, as published (Alsuhaymi et al., Scientific Data 12, 1379, 2025).

A person has up to four files, whose names end in the person's number. Times are day-first,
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
from glucast.readers.log import Log, counted, no_events
from glucast.readers.parsing.glucose import read_glucose
from glucast.readers.parsing.table import Table, has_header, read_table
from glucast.readers.parsing.times import parse_times

NAME = "t1d-uom"
LONGEST_BASAL_PAUSE = np.timedelta64(1, "D")
VALUE_COLUMNS = {
    "bg_ts": "value",
    "basal_ts": "basal_dose",
    "bolus_ts": "bolus_dose",
    "meal_ts": "carbs_g",
}


def recognises(path: Path, options: ReadOptions) -> bool:
    return has_header(path, _is_header)


def batch_of(path: Path) -> str:
    """The person's number."""
    return number[0] if (number := re.search(r"\d+$", path.stem)) else ""


def read(paths: list[Path], options: ReadOptions) -> list[Log]:
    if not (subject := batch_of(paths[0])):
        raise InputError(f"{paths[0]}: a T1D-UOM file's name must end in the person's number")
    tables: dict[str, Table] = {}
    for path in paths:
        table = read_table(path, _is_header)
        kind = next(column for column in VALUE_COLUMNS if column in table)
        if (other := tables.setdefault(kind, table)) is not table:
            raise InputError(f"{other.path} and {path} are the same person's same log. Remove one")
    return [_read_person(subject, tables, options)]


def _is_header(names: list[str]) -> bool:
    return not VALUE_COLUMNS.keys().isdisjoint(names)


def _read_person(subject: str, tables: dict[str, Table], options: ReadOptions) -> Log:
    events: dict[str, pd.Series] = defaultdict(no_events)
    faults, clock, unit = {}, Clock([], np.array(False)), None
    for time_column, value_column in VALUE_COLUMNS.items():
        if (table := tables.get(time_column)) is None:
            continue
        # Putting such a meal at midnight would reveal it hours before it was eaten.
        date_only = table.text(time_column).str.fullmatch(r"[\d/.-]{6,10}")
        table = table.where(~date_only)
        times, _ = parse_times(table, time_column, options.date_order, usual="day-first")
        if time_column == "bg_ts":
            readings, unit = read_glucose(table, value_column, options.unit or "mmol/L")
            values = readings["glucose"]
            clock = Clock.of(times, values)
            times = clock.even(times)
        else:
            values, times = table.amounts(value_column), clock.even(times, np.array(False))
        values = values.set_axis(pd.DatetimeIndex(times))
        label = time_column.removesuffix("_ts").replace("bg", "glucose")
        faults[f"{label} rows with a date and no time of day, left out"] = date_only.sum()
        faults[f"{label} rows with no amount, left out"] = values.isna().sum()
        if time_column == "basal_ts":
            injected = _is_injection(table).to_numpy()
            events["injections"], values = values[injected].dropna(), values[~injected]
        events[time_column] = values.dropna()
    return Log(
        subject,
        tables.get("bg_ts", next(iter(tables.values()))).path,
        NAME,
        readings_mgdl=events["bg_ts"],
        basal_u_per_h=_lapsing(events["basal_ts"]),
        bolus_u=events["bolus_ts"],
        long_acting_u=events["injections"],
        carbs_g=events["meal_ts"],
        utc_offset_min=clock.offsets_min,
        unit=unit,
        warnings=counted(faults) + clock.warnings,
    )


def _lapsing(rates: pd.Series) -> pd.Series:
    """These pumps log several rates a day. After a day with none, the log has stopped."""
    rates = rates.sort_index(kind="stable")
    lapses = rates.index + LONGEST_BASAL_PAUSE
    silent = rates.index.searchsorted(lapses, side="right") == np.arange(1, len(rates) + 1)
    return pd.concat([rates, pd.Series(np.nan, lapses[silent])])


def _is_injection(basal: Table) -> pd.Series:
    kinds = basal.text("insulin_kind").str.upper()
    basal.refuse(~kinds.isin(["R", "L"]), "insulin_kind", "must be R (pump) or L (long-acting)")
    return kinds == "L"
