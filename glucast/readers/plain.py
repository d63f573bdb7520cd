"""The plain CSV format: `time,glucose_mgdl,basal_u_per_h,bolus_u,long_acting_u,carbs_g`."""

from pathlib import Path

import pandas as pd

from glucast.errors import InputError
from glucast.files import replacing
from glucast.readers.log import Log
from glucast.readers.table import Table, has_column, read_table
from glucast.readers.times import parse_times
from glucast.recording import MGDL_PER_MMOL, THERAPY, Recording

GLUCOSE_UNITS = {"glucose_mgdl": 1.0, "glucose_mmol": MGDL_PER_MMOL, "glucose_mmoll": MGDL_PER_MMOL}
MARKS = ("time", *GLUCOSE_UNITS)
HIGHEST_MMOL = 34


def recognises(path: Path) -> bool:
    return has_column(path, MARKS)


def read(paths: list[Path]) -> list[Log]:
    return [log for path in paths for log in _read_file(read_table(path, MARKS))]


def write(recording: Recording, path: Path) -> None:
    """Write a recording whose times have no UTC offset. Only measured glucose is written."""
    table = pd.DataFrame(
        {
            "time": recording.local_times.astype(str),
            "glucose_mgdl": recording.readings_mgdl,
            **{name: getattr(recording, name) for name in THERAPY},
        }
    )
    with replacing(path) as draft:
        table.to_csv(draft, index=False)


def _read_file(table: Table) -> list[Log]:
    table.require("time")
    glucose_column = next((name for name in GLUCOSE_UNITS if name in table.cells), None)
    if glucose_column is None:
        raise InputError(
            f"{table.path}: the header has no glucose column. Name it glucose_mgdl or "
            "glucose_mmol, or move the file away if it holds other data"
        )
    known = ("subject", "time", glucose_column, *THERAPY)
    warnings = tuple(
        f"the column {name!r} was not read; known: {', '.join(known)}"
        for name in table.cells
        if name not in known
    )
    times, offsets = parse_times(table, "time")
    values = pd.DataFrame({name: table.amounts(name) for name in THERAPY if name in table.cells})
    values = values.reindex(index=table.cells.index, columns=THERAPY).assign(
        glucose=_glucose_mgdl(table, glucose_column), time=times, offset=offsets
    )
    if "subject" not in table.cells:
        return [_log(table.path.stem, table.path, values, warnings)]
    subjects = table.cells["subject"]
    table.refuse(subjects == "", "subject", "is empty. Name the person on every line")
    return [_log(str(name), table.path, rows, warnings) for name, rows in values.groupby(subjects)]


def _glucose_mgdl(table: Table, column: str) -> pd.Series:
    values = table.amounts(column)
    typical = values[values > 0].median()
    in_mmol = GLUCOSE_UNITS[column] != 1
    if typical > HIGHEST_MMOL if in_mmol else typical <= HIGHEST_MMOL:
        unit, name = ("mg/dL", "glucose_mgdl") if in_mmol else ("mmol/L", "glucose_mmol")
        raise InputError(
            f"{table.path}: {column} is typically {typical:g}, which looks like {unit}. "
            f"If it is, name the column {name}"
        )
    return values * GLUCOSE_UNITS[column]


def _log(subject: str, path: Path, rows: pd.DataFrame, warnings: tuple[str, ...]) -> Log:
    rows = rows.set_index("time")
    return Log(
        subject,
        path,
        readings_mgdl=rows["glucose"].dropna(),
        **{name: rows[name].dropna() for name in THERAPY},
        utc_offset_min=rows["offset"] if rows["offset"].notna().any() else None,
        rows=rows.index,
        warnings=warnings,
    )
