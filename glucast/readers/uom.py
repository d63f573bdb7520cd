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
from glucast.readers.log import Log, no_events
from glucast.readers.table import Table, has_column, read_table
from glucast.readers.times import DATE, parse_times
from glucast.recording import MGDL_PER_MMOL

LONGEST_BASAL_PAUSE = np.timedelta64(1, "D")
VALUE_COLUMNS = {
    "bg_ts": "value",
    "basal_ts": "basal_dose",
    "bolus_ts": "bolus_dose",
    "meal_ts": "carbs_g",
}


def recognises(path: Path) -> bool:
    return has_column(path, VALUE_COLUMNS)


def read(paths: list[Path]) -> list[Log]:
    people: dict[str, dict[str, Table]] = defaultdict(dict)
    for path in paths:
        if not (number := re.search(r"\d+$", path.stem)):
            raise InputError(f"{path}: a T1D-UOM file's name must end in the person's number")
        table = read_table(path, VALUE_COLUMNS)
        kind = next(column for column in VALUE_COLUMNS if column in table.cells)
        if (other := people[number[0]].setdefault(kind, table)) is not table:
            raise InputError(f"{other.path} and {path} are the same person's same log. Remove one")
    return [_read_person(subject, tables) for subject, tables in people.items()]


def _read_person(subject: str, tables: dict[str, Table]) -> Log:
    events: dict[str, pd.Series] = defaultdict(no_events)
    warnings = []
    for time_column, table in tables.items():
        value_column = VALUE_COLUMNS[time_column]
        table.require(value_column)
        # Putting such a meal at midnight would reveal it hours before it was eaten.
        date_only = table.cells[time_column].str.fullmatch(DATE)
        table = Table(table.path, table.cells[~date_only])
        times, _ = parse_times(table, time_column, day_first=True)
        values = table.amounts(value_column).set_axis(pd.DatetimeIndex(times))
        for count, fault in ((date_only.sum(), "time of day"), (values.isna().sum(), "amount")):
            if count:
                warnings.append(f"{table.path.name}: rows with no {fault}, left out: {count}")
        if time_column == "basal_ts":
            injected = _is_injection(table).to_numpy()
            events["injections"], values = values[injected].dropna(), values[~injected]
        events[time_column] = values.dropna()
    return Log(
        subject,
        tables.get("bg_ts", next(iter(tables.values()))).path,
        readings_mgdl=events["bg_ts"] * MGDL_PER_MMOL,
        basal_u_per_h=_lapsing(events["basal_ts"]),
        bolus_u=events["bolus_ts"],
        long_acting_u=events["injections"],
        carbs_g=events["meal_ts"],
        warnings=tuple(warnings),
    )


def _lapsing(rates: pd.Series) -> pd.Series:
    """These pumps log several rates a day. After a day with none, the log has stopped."""
    rates = rates.sort_index(kind="stable")
    lapses = rates.index + LONGEST_BASAL_PAUSE
    silent = rates.index.searchsorted(lapses, side="right") == np.arange(1, len(rates) + 1)
    return pd.concat([rates, pd.Series(np.nan, lapses[silent])])


def _is_injection(basal: Table) -> pd.Series:
    basal.require("insulin_kind")
    kinds = basal.cells["insulin_kind"].str.upper()
    basal.refuse(~kinds.isin(["R", "L"]), "insulin_kind", "must be R (pump) or L (long-acting)")
    return kinds == "L"
