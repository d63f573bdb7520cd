"""Dexcom Clarity's CSV. Its columns may be translated, and then keep their places."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from glucast.errors import InputError
from glucast.read_options import ReadOptions
from glucast.readers.assembly.rows import Faults, log_of_rows
from glucast.readers.log import Log
from glucast.readers.parsing.glucose import read_glucose
from glucast.readers.parsing.insulins import FAST_ACTING, LONG_ACTING
from glucast.readers.parsing.table import Column, Table, has_header, read_table
from glucast.readers.parsing.times import parse_times

NAME = "dexcom"
PLACES = {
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
CLOCK = re.compile(r"[t\N{CYRILLIC SMALL LETTER TE}]([^\W\d])\1_(\w)\2_(\w)\3$")
"""The end of the time's heading, which is `Thh:mm:ss` in English."""
RATE_UNITS = ("mgdlmin", "mmollmin")


def recognises(path: Path, options: ReadOptions) -> bool:
    return has_header(path, _is_header)


def read(paths: list[Path], options: ReadOptions) -> list[Log]:
    return [_read(read_table(path, _is_header), options) for path in paths]


def resembles(names: list[str]) -> bool:
    """Other programs head their times in the same way, so that alone is no sign."""
    telling = (
        name.startswith(("event_subtype", "transmitter")) or name.endswith(RATE_UNITS)
        for name in names
    )
    return len(names) >= len(PLACES) and any(map(CLOCK.search, names)) and any(telling)


def _is_header(names: list[str]) -> bool:
    return _columns(names) is not None


def _columns(names: list[str]) -> list[Column] | None:
    """Those of `PLACES`: by their English names, or else by their places."""
    if len(names) < len(PLACES):
        return None
    named = [next((name for name in names if name.startswith(start)), "") for start in PLACES]
    if all(named) and any(map(CLOCK.search, names)):
        return [*named]
    time, glucose = names[PLACES["timestamp"]], names[PLACES["glucose_value"]]
    if CLOCK.search(time) and glucose.endswith(("mgdl", "mmoll")):
        return [*PLACES.values()]
    return None


def _is_english(table: Table) -> bool:
    return "event_type" in table


def _read(table: Table, options: ReadOptions) -> Log:
    if (columns := _columns(table.header)) is None:
        raise InputError(f"{table.path}: Clarity's columns were moved or removed. Export it again")
    index, time, event, kind, glucose, insulin, carbs, *transmitter = columns
    # Rows with no time hold the person's name, and alert levels in the glucose column.
    timed = table.text(time) != ""
    table, untimed = table.where(timed), int((~timed & timed.cummax()).sum())
    events = table.text(event).str.upper()
    # In another language, the sensor's is the commonest event that has a glucose value.
    with_glucose = events[table.text(glucose) != ""].mode()
    sensor = events.isin(
        ["EGV"] if (events == "EGV").any() or _is_english(table) else with_glucose[:1]
    )
    insulin_u, subtype = table.amounts(insulin), table.text(kind).str.normalize("NFC").str.lower()
    long_acting, fast = subtype.str.contains(LONG_ACTING), subtype.str.contains(FAST_ACTING)
    readings, unit = read_glucose(
        table.where(sensor), glucose, options.unit, any_word=not _is_english(table)
    )
    rows = pd.DataFrame(
        {
            "time": parse_times(table, time, options.date_order)[0],
            "bolus_u": insulin_u.where(fast),
            "long_acting_u": insulin_u.where(long_acting & ~fast),
            "carbs_g": table.amounts(carbs),
            "index": table.text(index).where(~sensor),
        }
    ).join(readings)
    order = _true_order(rows["time"][sensor], *map(table.where(sensor).text, transmitter))
    rows = rows.assign(sensor=sensor, insulin=insulin_u.notna())
    rows = pd.concat([rows.loc[order], rows[~sensor]])
    faults: Faults = {
        "insulin of no known kind, left out": rows["insulin"]
        & rows[["bolus_u", "long_acting_u"]].isna().all(axis=1),
        "meter readings, alerts and other events, left out": ~rows["sensor"]
        & ~rows["insulin"]
        & rows["carbs_g"].isna(),
        "sensor rows with no value, left out": rows["sensor"] & rows["glucose"].isna(),
        "events with no time, left out": untimed,
    }
    log, _ = log_of_rows(table.path.stem, table.path, NAME, rows, faults)
    return replace(log, unit=unit)


def _true_order(times: pd.Series, counts: pd.Series, transmitters: pd.Series) -> pd.Index:
    """A transmitter counts its own seconds, which put a repeated hour in order."""
    ticks = pd.to_numeric(counts, errors="coerce")
    if ticks.isna().any():
        return times.index
    started = times.groupby(transmitters).transform("min")
    order = times.index[np.lexsort([ticks, started])]
    # One name may stand for several transmitters, whose counts then interleave.
    return order if (times[order].diff() < pd.Timedelta(0)).mean() < 0.02 else times.index
