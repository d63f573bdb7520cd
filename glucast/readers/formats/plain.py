"""Any table with a time and a glucose column, of which glucast's own plain CSV is one."""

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
from glucast.files import as_plain_text, from_plain_text, replacing
from glucast.read_options import ReadOptions
from glucast.readers.assembly.rows import Faults, log_of_rows
from glucast.readers.log import AMOUNTS, Log
from glucast.readers.parsing.device_codes import decode_rows
from glucast.readers.parsing.glucose import commonest_unit, read_glucose
from glucast.readers.parsing.roles import columns_of, header_of, names_with
from glucast.readers.parsing.table import (
    Table,
    column_name,
    has_header,
    read_table,
)
from glucast.readers.parsing.times import parse_times
from glucast.readers.parsing.workbooks import workbook_of
from glucast.recording import THERAPY, Recording
from glucast.units import Unit

NAME = "plain"
LEAST_RESTATEMENTS = 3
UNKNOWN = "N/A"
DOSES = ("basal", "bolus", "long_acting", "carbs")
NOTHING = {"glucose": np.nan, "censored": False, "basal": np.nan}
SOURCE_COLUMNS = ("device", "source", "source_name", "sourcename")


class Part(NamedTuple):
    """One person's rows from one table."""

    path: Path
    rows: pd.DataFrame
    unread: list[str]
    unit: Unit | None
    names_subject: bool


def recognises(path: Path, options: ReadOptions) -> bool:
    """Also a sheet of doses alone, in a workbook that has another with readings."""
    if path.suffix.lower() == ".md":  # A data set's README may quote its header.
        return False
    if _has_readings(path, options):
        return True
    book = workbook_of(path)
    return (
        book is not None
        and has_header(path, names_with(options, DOSES))
        and any(_has_readings(sheet, options) for sheet in book.glob("*/*"))
    )


def knows_whole(path: Path, options: ReadOptions) -> bool:
    """Whether its glucose column has glucast's name, or the one that the user gave."""
    named = column_name(options.glucose_column or "")

    def is_header(names: list[str]) -> bool:
        is_ours = "time" in names and not {"glucose_mgdl", "glucose_mmol"}.isdisjoint(names)
        return is_ours or (named != "" and named in names)

    return has_header(path, is_header)


def read(paths: list[Path], options: ReadOptions) -> list[Log]:
    return read_tables(_tables(paths, options), options)


def _tables(paths: list[Path], options: ReadOptions) -> Iterator[Table]:
    for path in paths:
        yield read_table(path, header_of(path, options) or names_with(options, DOSES))


def write(recording: Recording, path: Path) -> None:
    """Only measured glucose is written. The subject gets a column if it is not the file's name."""
    times = recording.local_times.astype("datetime64[s]").astype(str)
    if recording.has_utc_offsets:
        times = np.array([recording.time_at(slot).isoformat() for slot in range(len(recording))])
    table = pd.DataFrame({"time": times, "glucose_mgdl": recording.readings_mgdl})
    table = table.assign(**{name: getattr(recording, name) for name in THERAPY})
    basal = table["basal_u_per_h"]
    table["basal_u_per_h"] = basal.astype(object).mask(
        basal.isna() & basal.shift().notna(), UNKNOWN
    )
    if path.stem != recording.subject:
        table.insert(0, "subject", as_plain_text(recording.subject))
    with replacing(path) as draft:
        table.to_csv(draft, index=False)


def _has_readings(path: Path, options: ReadOptions) -> bool:
    return header_of(path, options) is not None


def read_tables(tables: Iterable[Table], options: ReadOptions) -> list[Log]:
    """Of a file, or of a workbook's sheets: those are one person's unless readings overlap."""
    people: dict[str, list[Part]] = defaultdict(list)
    for named in map(partial(_parts, options=options), tables):
        for subject, part in named:
            people[subject].append(part)
    pa.default_memory_pool().release_unused()  # Or the tables' memory is kept, and not used again.
    logs = []
    for subject in list(people):
        logs += [_log(subject, own) for own in _by_person(people.pop(subject))]
    return logs


def _by_person(parts: list[Part]) -> list[list[Part]]:
    """A sheet whose readings overlap another's stands apart: it is a meter's, or someone else's."""
    if len(parts) == 1:
        return [parts]
    times = [own.rows["time"][own.rows["glucose"].notna()] for own in parts]
    first, *others = sorted(range(len(parts)), key=lambda number: -len(times[number]))
    together, apart = [first], list[int]()
    for number in others:
        inside = (
            times[number].between(times[n].min(), times[n].max()) for n in together if len(times[n])
        )
        overlaps = len(times[number]) and any(own.mean() > 0.1 for own in inside)
        (apart if overlaps else together).append(number)
    if any(len(times[number]) > len(times[first]) / 5 for number in apart):  # Whose are the doses?
        return [[part] for part in parts]
    return [[parts[number] for number in sorted(together)], *([parts[number]] for number in apart)]


def _parts(table: Table, options: ReadOptions) -> list[tuple[str, Part]]:
    """A person's rows at a time, once the whole file has settled its dates and its unit."""
    columns = columns_of(table, options)
    unread = [name for name in table.header if name and name not in columns.values()]
    times, offsets = parse_times(table, str(columns["time"]), options.date_order, columns["clock"])
    pa.default_memory_pool().release_unused()
    signals = {"time": times} | ({} if offsets is None else {"offset": offsets})
    unit = None
    if glucose := columns["glucose"]:
        readings, unit = read_glucose(table, glucose, options.unit)
        signals |= dict(readings.items())
    if sources := [place for place, name in enumerate(table.header) if name in SOURCE_COLUMNS]:
        signals["source"] = table.text(sources[0]).astype("category")
    signals["basal_unknown"] = table.text(columns["basal"]) == UNKNOWN
    for name in ("basal", *AMOUNTS):
        if column := columns[name.removesuffix("_u").removesuffix("_g")]:
            signals[name] = table.amounts(column)
    rows, path = pd.DataFrame(signals, copy=False), table.path
    groups: dict[str, slice | Ints] = {path.stem: slice(None)}
    if columns["subject"]:
        subjects = table.text(columns["subject"])
        table.refuse(subjects == "", columns["subject"], "is empty. Name the person on every line")
        groups = {
            from_plain_text(n): _compact(own)
            for n, own in subjects.groupby(subjects.astype("category")).indices.items()
        }
    missing = {name: own for name, own in NOTHING.items() if name not in rows}
    return [
        (name, Part(path, rows.iloc[own].assign(**missing), unread, unit, bool(columns["subject"])))
        for name, own in groups.items()
    ]


def _compact(places: Ints) -> slice | Ints:
    """Rows that follow each other need no copy."""
    return slice(places[0], places[-1] + 1) if np.ptp(places) < len(places) else places


def _log(subject: str, parts: list[Part]) -> Log:
    if len({"offset" in own.rows for own in parts}) > 1:
        raise InputError(
            f"{parts[0].path}: only some sheets' times have a UTC offset. Add it to all"
        )
    rows = pd.concat([own.rows for own in parts], ignore_index=True)
    # A table with a row for each slot uses an empty one, as a gap.
    slots = np.concatenate(
        [
            np.full(len(own.rows), own.rows["glucose"].notna().any() or len(parts) == 1)
            for own in parts
        ]
    )
    rows, codes = decode_rows(rows, rows.pop("source") if "source" in rows else "")
    faults: Faults = {**codes}
    rows = rows.assign(used=np.where(slots, 1, np.nan))
    log, rows = log_of_rows(subject, parts[0].path, NAME, rows, faults)
    unread = ", ".join(dict.fromkeys(name for own in parts for name in own.unread))
    warnings = [f"columns that were not read: {unread[:300]}"] if unread else []
    basal = _basal(rows.sort_index(kind="stable"))
    table_rows = rows.index if len(parts) == 1 else None
    unit = commonest_unit((part.unit, part.rows["glucose"].count()) for part in parts)
    return replace(
        log,
        basal_u_per_h=basal,
        row_times=table_rows,
        unit=unit,
        names_subject=parts[0].names_subject,
        warnings=(*warnings, *log.warnings),
    )


def _basal(rows: pd.DataFrame) -> pd.Series:
    """In a table that lists only changes, an empty cell is no change.

    In one that has been restating its rate, changed or not, an empty cell is an unknown rate.
    """
    stated = rows["basal"]
    stops = stated.isna() & stated.shift().notna()
    restatements = (stated.diff() == 0).cumsum()
    unknown = rows["basal_unknown"] | (
        stops & (restatements >= LEAST_RESTATEMENTS * stops.cumsum())
    )
    return stated[stated.notna() | unknown]
