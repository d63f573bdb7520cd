"""Read any table that has a time and a glucose column, and write glucast's plain CSV."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from glucast.arrays import Ints
from glucast.errors import InputError
from glucast.files import atomic_write, escape_formula, unescape_formula
from glucast.read_options import ReadOptions
from glucast.readers.assembly.rows import Faults, rows_to_log
from glucast.readers.log import Log
from glucast.readers.parsing.device_codes import decode_rows
from glucast.readers.parsing.glucose import commonest_unit, read_glucose
from glucast.readers.parsing.roles import columns_by_role, find_header_test, header_with_time_and
from glucast.readers.parsing.table import Table, column_name, has_header, read_table
from glucast.readers.parsing.times import parse_times
from glucast.readers.parsing.workbooks import workbook_of
from glucast.recording import THERAPY, Recording
from glucast.units import Unit

NAME = "plain"
UNKNOWN_RATE = "N/A"
"""In the basal column, this says that the last rate no longer holds."""
THERAPY_ROLES = {
    "basal": "basal",
    "bolus": "bolus_u",
    "long_acting": "long_acting_u",
    "carbs": "carbs_g",
}
"""The roles of a table's therapy columns, and their names in the parsed rows."""
DEFAULT_VALUES = {"glucose": np.nan, "censored": False, "basal": np.nan}
DEVICE_COLUMNS = ("device", "source", "source_name", "sourcename")
MIN_RESTATEMENTS_PER_BLANK = 3
MAX_OVERLAP_SHARE = 0.1
MIN_OTHER_PERSON_SHARE = 0.2


class PersonRows(NamedTuple):
    """One subject's parsed rows from one table."""

    path: Path
    rows: pd.DataFrame
    unread_columns: list[str]
    unit: Unit | None
    names_subject: bool

    @property
    def reading_times(self) -> pd.Series:
        """The times of the rows that have a reading."""
        return self.rows["time"][self.rows["glucose"].notna()]


def recognises(path: Path, options: ReadOptions) -> bool:
    """Return whether a file is a table of readings, or a sheet of doses in a workbook of them."""
    if path.suffix.lower() == ".md":  # A data set's README may quote its header.
        return False
    if find_header_test(path, options):
        return True
    workbook = workbook_of(path)
    return (
        workbook is not None
        and has_header(path, header_with_time_and(list(THERAPY_ROLES), options))
        and any(find_header_test(sheet, options) for sheet in workbook.glob("*/*"))
    )


def is_surely_plain(path: Path, options: ReadOptions) -> bool:
    """Return whether a file's glucose column has glucast's name, or the one that the user gave."""
    user_name = column_name(options.glucose_column or "")

    def is_header(names: list[str]) -> bool:
        has_glucast_names = "time" in names and ("glucose_mgdl" in names or "glucose_mmol" in names)
        return has_glucast_names or (user_name != "" and user_name in names)

    return has_header(path, is_header)


def read(paths: list[Path], options: ReadOptions) -> list[Log]:
    """Read everyone in a file, or in the sheets of one workbook."""
    is_therapy_header = header_with_time_and(list(THERAPY_ROLES), options)
    tables = (
        read_table(path, find_header_test(path, options) or is_therapy_header) for path in paths
    )
    return read_tables(tables, options)


def read_tables(tables: Iterable[Table], options: ReadOptions) -> list[Log]:
    """Return a log for each person in one file's table, or in one workbook's tables."""
    parts_by_subject: dict[str, list[PersonRows]] = defaultdict(list)
    # With `map`, no variable holds on to a large table once it has been parsed.
    for table_parts in map(partial(_split_by_subject, options=options), tables):
        for subject, part in table_parts.items():
            parts_by_subject[subject].append(part)
    pa.default_memory_pool().release_unused()  # Otherwise Arrow keeps the tables' memory.
    logs = []
    for subject in list(parts_by_subject):
        logs += [_to_log(subject, parts) for parts in _group_sheets(parts_by_subject.pop(subject))]
    return logs


def write(recording: Recording, path: Path) -> None:
    """Write a recording as plain CSV, with only its measured glucose.

    The subject gets a column if it is not the file's name.
    """
    if recording.has_utc_offsets:
        times = np.array([recording.time_at(slot).isoformat() for slot in range(len(recording))])
    else:
        times = recording.local_times.astype("datetime64[s]").astype(str)
    table = pd.DataFrame({"time": times, "glucose_mgdl": recording.readings_mgdl})
    table = table.assign(**{name: getattr(recording, name) for name in THERAPY})
    rates = table["basal_u_per_h"]
    table["basal_u_per_h"] = rates.astype(object).mask(_is_first_blank(rates), UNKNOWN_RATE)
    if path.stem != recording.subject:
        table.insert(0, "subject", escape_formula(recording.subject))
    with atomic_write(path) as draft:
        table.to_csv(draft, index=False)


def _split_by_subject(table: Table, options: ReadOptions) -> dict[str, PersonRows]:
    """Parse a table, and split its rows by subject.

    The table is parsed first, so that the date order and the unit are judged from all its rows.
    """
    columns = columns_by_role(table, options)
    unread_columns = [name for name in table.header if name and name not in columns.values()]
    rows, unit = _parse_rows(table, columns, options)
    defaults = {name: value for name, value in DEFAULT_VALUES.items() if name not in rows}
    names_subject = columns["subject"] is not None
    return {
        subject: PersonRows(
            table.path, rows.iloc[positions].assign(**defaults), unread_columns, unit, names_subject
        )
        for subject, positions in _positions_by_subject(table, columns["subject"])
    }


def _parse_rows(
    table: Table, columns: dict[str, str | None], options: ReadOptions
) -> tuple[pd.DataFrame, Unit | None]:
    """Return the values of the columns that a table has, and the unit of its glucose."""
    times, offsets_min = parse_times(
        table, str(columns["time"]), options.date_order, columns["time_of_day"]
    )
    pa.default_memory_pool().release_unused()
    values, unit = {"time": times}, None
    if offsets_min is not None:
        values["offset"] = offsets_min
    if columns["glucose"]:
        readings, unit = read_glucose(table, columns["glucose"], options.unit)
        values |= dict(readings.items())
    devices = [position for position, name in enumerate(table.header) if name in DEVICE_COLUMNS]
    if devices:
        values["device"] = table.text(devices[0]).astype("category")
    values["is_basal_unknown"] = table.text(columns["basal"]) == UNKNOWN_RATE
    for role, name in THERAPY_ROLES.items():
        if columns[role]:
            values[name] = table.amounts(columns[role])
    return pd.DataFrame(values, copy=False), unit


def _positions_by_subject(table: Table, column: str | None) -> Iterator[tuple[str, slice | Ints]]:
    """Yield each subject's rows. With no subject column, the file's name is the only subject."""
    if column is None:
        yield table.path.stem, slice(None)
        return
    subjects = table.text(column)
    table.refuse(subjects == "", column, "is empty. Name the person on every line")
    for subject, positions in subjects.groupby(subjects.astype("category")).indices.items():
        if np.ptp(positions) < len(positions):  # A slice of consecutive rows needs no copy.
            positions = slice(positions[0], positions[-1] + 1)
        yield unescape_formula(subject), positions


def _group_sheets(parts: list[PersonRows]) -> list[list[PersonRows]]:
    """Group one subject's sheets into records.

    A sheet whose readings overlap those of a larger one stands apart: it is a meter's, or someone
    else's. If it is large enough to be someone else's, nothing is joined, since any sheet of doses
    could then be either person's.
    """
    if len(parts) == 1:
        return [parts]
    times = [part.reading_times for part in parts]
    largest, *others = sorted(range(len(parts)), key=lambda sheet: -len(times[sheet]))
    joined, separate = [largest], []
    for sheet in others:
        if any(_overlaps(times[sheet], times[other]) for other in joined):
            separate.append(sheet)
        else:
            joined.append(sheet)
    if any(len(times[sheet]) > MIN_OTHER_PERSON_SHARE * len(times[largest]) for sheet in separate):
        return [[part] for part in parts]
    return [[parts[sheet] for sheet in sorted(joined)], *([parts[sheet]] for sheet in separate)]


def _overlaps(times: pd.Series, other_times: pd.Series) -> bool:
    if times.empty or other_times.empty:
        return False
    return bool(times.between(other_times.min(), other_times.max()).mean() > MAX_OVERLAP_SHARE)


def _to_log(subject: str, parts: list[PersonRows]) -> Log:
    path, is_one_table = parts[0].path, len(parts) == 1
    if len({"offset" in part.rows for part in parts}) > 1:
        raise InputError(f"{path}: only some sheets' times have a UTC offset. Add it to all")
    rows = pd.concat([part.rows for part in parts], ignore_index=True)
    rows, code_masks = decode_rows(rows, rows.pop("device") if "device" in rows else "")
    # In a table of readings, an empty row is just a gap. In a sheet of doses, it is a fault.
    allows_empty_rows = [is_one_table or len(part.reading_times) > 0 for part in parts]
    is_used = np.repeat(allows_empty_rows, [len(part.rows) for part in parts])
    rows["used"] = np.where(is_used, 1, np.nan)
    faults: Faults = dict(code_masks)
    log, rows = rows_to_log(subject, path, NAME, rows, faults)

    warnings = log.warnings
    unread_columns = dict.fromkeys(name for part in parts for name in part.unread_columns)
    if unread_columns:
        warnings = (f"columns that were not read: {', '.join(unread_columns)[:300]}", *warnings)
    return replace(
        log,
        basal_u_per_h=_basal_rates(rows.sort_index(kind="stable")),
        row_times=rows.index if is_one_table else None,
        unit=commonest_unit((part.unit, part.rows["glucose"].count()) for part in parts),
        names_subject=parts[0].names_subject,
        warnings=warnings,
    )


def _basal_rates(rows: pd.DataFrame) -> pd.Series:
    """Return the stated rates, and NaN wherever the rate becomes unknown.

    In a table that lists only changes, an empty cell means no change. In one that has been
    restating its rate, changed or not, an empty cell means that the rate is unknown.
    """
    rates = rows["basal"]
    is_first_blank = _is_first_blank(rates)
    restatements_so_far = (rates.diff() == 0).cumsum()
    restates_rates = restatements_so_far >= MIN_RESTATEMENTS_PER_BLANK * is_first_blank.cumsum()
    becomes_unknown = rows["is_basal_unknown"] | (is_first_blank & restates_rates)
    return rates[rates.notna() | becomes_unknown]


def _is_first_blank(rates: pd.Series) -> pd.Series:
    """Mark the blank cells that directly follow a rate."""
    return rates.isna() & rates.shift().notna()
