"""Read Dexcom Clarity's CSV export.

Its columns are found by their English names. In a translated export, they keep their positions.
"""

import re
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from glucast.errors import InputError
from glucast.read_options import ReadOptions
from glucast.readers.assembly.rows import Faults, rows_to_log
from glucast.readers.log import Log
from glucast.readers.parsing.glucose import read_glucose
from glucast.readers.parsing.insulins import FAST_ACTING, LONG_ACTING
from glucast.readers.parsing.table import Column, Table, has_header, read_table
from glucast.readers.parsing.times import parse_times
from glucast.units import Unit

NAME = "dexcom"
POSITIONS = {
    "index": 0,
    "timestamp": 1,
    "event_type": 2,
    "event_subtype": 3,
    "glucose_value": 7,
    "insulin_value": 8,
    "carb_value": 9,
    "transmitter_time": 12,
    "transmitter_id": 13,
}
"""How each column's English name starts, and its usual position, in the order of `Columns`."""
TIME_HEADING_END = re.compile(r"[t\N{CYRILLIC SMALL LETTER TE}]([^\W\d])\1_(\w)\2_(\w)\3$")
"""In English this is `Thh:mm:ss`. Other languages have other letters."""
RATE_UNITS = ("mgdlmin", "mmollmin")
MAX_STEPS_BACK_SHARE = 0.02


class Columns(NamedTuple):
    """The columns that are read, by name or by position."""

    row_number: Column
    time: Column
    event_type: Column
    event_subtype: Column
    glucose: Column
    insulin: Column
    carbs: Column
    transmitter_time: Column
    transmitter_id: Column


def recognises(path: Path, options: ReadOptions) -> bool:
    """Return whether a file has Clarity's header."""
    return has_header(path, _is_header)


def read(paths: list[Path], options: ReadOptions) -> list[Log]:
    """Read each export as one person."""
    return [_read_export(read_table(path, _is_header), options) for path in paths]


def resembles(names: list[str]) -> bool:
    """Return whether a header looks like Clarity's, even if its columns cannot all be found."""
    # Other programs use the same heading for the time, so one of Clarity's columns is needed too.
    has_clarity_column = any(
        name.startswith(("event_subtype", "transmitter")) or name.endswith(RATE_UNITS)
        for name in names
    )
    return len(names) >= len(POSITIONS) and _has_time_heading(names) and has_clarity_column


def _has_time_heading(names: list[str]) -> bool:
    return any(TIME_HEADING_END.search(name) for name in names)


def _is_header(names: list[str]) -> bool:
    return _find_columns(names) is not None


def _find_columns(names: list[str]) -> Columns | None:
    """Find the columns by their English names, or else by their positions."""
    if len(names) < len(POSITIONS) or not _has_time_heading(names):
        return None
    english_names = [
        next((name for name in names if name.startswith(prefix)), "") for prefix in POSITIONS
    ]
    if all(english_names):
        return Columns(*english_names)
    time_name, glucose_name = names[POSITIONS["timestamp"]], names[POSITIONS["glucose_value"]]
    if TIME_HEADING_END.search(time_name) and glucose_name.endswith(("mgdl", "mmoll")):
        return Columns(*POSITIONS.values())
    return None


def _read_export(table: Table, options: ReadOptions) -> Log:
    columns = _find_columns(table.header)
    if columns is None:
        raise InputError(f"{table.path}: Clarity's columns were moved or removed. Export it again")
    # The first rows have no time. They hold the person's name, and alert levels that would pass
    # for glucose. Only a later row with no time is a fault.
    has_time = table.text(columns.time) != ""
    untimed_count = int((~has_time & has_time.cummax()).sum())
    rows, unit = _parse_rows(table.where(has_time), columns, options)
    is_sensor, is_insulin = rows["is_sensor"], rows["is_insulin"]
    has_no_dose = rows["bolus_u"].isna() & rows["long_acting_u"].isna()
    is_other_event = ~is_sensor & ~is_insulin & rows["carbs_g"].isna()
    faults: Faults = {
        "insulin of no known kind, left out": is_insulin & has_no_dose,
        "meter readings, alerts and other events, left out": is_other_event,
        "sensor rows with no value, left out": is_sensor & rows["glucose"].isna(),
        "events with no time, left out": untimed_count,
    }
    log, _ = rows_to_log(table.path.stem, table.path, NAME, rows, faults)
    return replace(log, unit=unit)


def _parse_rows(
    table: Table, columns: Columns, options: ReadOptions
) -> tuple[pd.DataFrame, Unit | None]:
    """Return the sensor's rows in the order they were recorded, then the others, and the unit."""
    is_english = "event_type" in table
    is_sensor = _is_sensor_row(table, columns, is_english)
    sensor_table = table.where(is_sensor)
    insulin_u = table.amounts(columns.insulin)
    subtypes = table.where(insulin_u.notna()).text(columns.event_subtype)
    subtypes = subtypes.str.normalize("NFC").str.lower()
    is_fast_acting = subtypes.str.contains(FAST_ACTING)
    is_long_acting = subtypes.str.contains(LONG_ACTING) & ~is_fast_acting
    readings, unit = read_glucose(
        sensor_table, columns.glucose, options.unit, allow_unknown_words=not is_english
    )
    rows = pd.DataFrame(
        {
            "time": parse_times(table, columns.time, options.date_order).times,
            "bolus_u": insulin_u.where(is_fast_acting.reindex(table.lines, fill_value=False)),
            "long_acting_u": insulin_u.where(is_long_acting.reindex(table.lines, fill_value=False)),
            "carbs_g": table.amounts(columns.carbs),
            # This keeps two equal doses at one time from counting as duplicates.
            "row_number": table.text(columns.row_number).where(~is_sensor),
            "is_sensor": is_sensor,
            "is_insulin": insulin_u.notna(),
        }
    ).join(readings)
    sensor_lines = _in_recorded_order(sensor_table, columns, rows["time"][is_sensor])
    return pd.concat([rows.loc[sensor_lines], rows[~is_sensor]]), unit


def _is_sensor_row(table: Table, columns: Columns, is_english: bool) -> pd.Series:
    """Mark the rows of estimated glucose values, which Clarity calls EGV in English."""
    event_types = table.text(columns.event_type).str.upper()
    if is_english or (event_types == "EGV").any():
        return event_types.isin(["EGV"])
    # In another language, they are the commonest event that has a glucose value.
    return event_types.isin(event_types[table.text(columns.glucose) != ""].mode()[:1])


def _in_recorded_order(sensor_table: Table, columns: Columns, times: pd.Series) -> pd.Index:
    """Sort the readings' lines by the transmitter's seconds, which a clock change leaves alone."""
    transmitter_s = pd.to_numeric(sensor_table.text(columns.transmitter_time), errors="coerce")
    if transmitter_s.isna().any():
        return times.index
    first_use = times.groupby(sensor_table.text(columns.transmitter_id)).transform("min")
    lines = times.index[np.lexsort([transmitter_s, first_use])]
    # One id may stand for several transmitters, whose seconds then interleave.
    steps_back_share = (times[lines].diff() < pd.Timedelta(0)).mean()
    return lines if steps_back_share < MAX_STEPS_BACK_SHARE else times.index
