"""Read Abbott's LibreView CSV, and the text export of its older desktop program.

Their columns are found by their English names. In a translated export, they keep their positions.
"""

from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from glucast.read_options import ReadOptions
from glucast.readers.assembly.rows import Faults, rows_to_log
from glucast.readers.log import Log, to_seconds
from glucast.readers.parsing.glucose import read_glucose
from glucast.readers.parsing.table import Table, has_header, read_table
from glucast.readers.parsing.times import parse_times

NAME = "libreview"
RANGE_MGDL = (40, 500)
SENSOR_RECORD, SCAN_RECORD, STRIP_RECORD = 0, 1, 2
UNIT_SUFFIXES = ("mgdl", "mmoll")
LIBREVIEW_WIDTH = 19
LIBREVIEW_GLUCOSE_POSITIONS = [4, 5, 14]
"""Where LibreView has the sensor's readings, its scans, and test strips' readings."""
# The two layouts differ in how far the strips' column is from the sensor's.
LIBREVIEW_STRIP_DISTANCE, DESKTOP_STRIP_DISTANCE = 10, 9
MAX_COVERED_INTERVAL_S = 20 * 60
SAME_READING_S = 120


class Columns(NamedTuple):
    """The positions of the columns that are read."""

    time: int
    record_type: int
    glucose: int
    bolus: int | None
    carbs: int | None
    long_acting: int | None
    servings: int | None
    serial_number: int | None
    non_numeric: tuple[int, ...]
    """These mark a dose or a meal that has no amount."""


def recognises(path: Path, options: ReadOptions) -> bool:
    """Return whether a file has either export's header."""
    return has_header(path, _is_header)


def read(paths: list[Path], options: ReadOptions) -> list[Log]:
    """Read each export as one person."""
    return [_read_export(read_table(path, _is_header), options) for path in paths]


def resembles(names: list[str]) -> bool:
    """Return whether a header looks like LibreView's, even if its columns cannot all be found."""
    has_readings_beside_scans = any(
        left.endswith(UNIT_SUFFIXES) and right.endswith(UNIT_SUFFIXES)
        for left, right in pairwise(names[3:7])
    )
    return names[0] != "index" and len(names) >= LIBREVIEW_WIDTH - 1 and has_readings_beside_scans


def _is_header(names: list[str]) -> bool:
    # A header that starts with `Index` is CareLink's or Clarity's.
    return names[0] != "index" and _find_columns(names) is not None


def _find_columns(names: list[str]) -> Columns | None:
    return _columns_by_english_names(names) or _columns_by_position(names)


def _columns_by_english_names(names: list[str]) -> Columns | None:
    def find_all(*prefixes: str) -> list[int]:
        return [position for position, name in enumerate(names) if name.startswith(prefixes)]

    def find(*prefixes: str) -> int | None:
        return min(find_all(*prefixes), default=None)

    time, record_type = find("device_timestamp", "time"), find("record_type")
    glucose = find("historic_glucose")
    if time is None or record_type is None or glucose is None:
        return None
    return Columns(
        time,
        record_type,
        glucose,
        bolus=find("rapid_acting_insulin"),
        carbs=find("carbohydrates_grams"),
        long_acting=find("long_acting_insulin"),
        servings=find("carbohydrates_servings"),
        serial_number=find("serial_number"),
        non_numeric=tuple(find_all("non_numeric")),
    )


def _columns_by_position(names: list[str]) -> Columns | None:
    """Find a translated export's columns by counting from the sensor's, which its scans follow."""
    glucose_positions = _glucose_positions(names)
    if len(glucose_positions) < 3:
        return None
    sensor, scans, strips = glucose_positions[:3]
    if sensor < 2 or scans != sensor + 1:
        return None
    is_in_libreview_position = sensor == LIBREVIEW_GLUCOSE_POSITIONS[0]
    if strips - sensor == LIBREVIEW_STRIP_DISTANCE:
        long_acting, servings = sensor + 8, sensor + 6
        serial_number = 1 if is_in_libreview_position else None
    elif strips - sensor == DESKTOP_STRIP_DISTANCE and sensor < LIBREVIEW_GLUCOSE_POSITIONS[0]:
        # With the sensor's column any further right, the file is a LibreView export that has lost a
        # column. Its doses would be read from the wrong columns.
        long_acting, servings, serial_number = sensor + 7, None, None
    else:
        return None
    bolus, carbs = sensor + 3, sensor + 5
    return Columns(
        time=sensor - 2,
        record_type=sensor - 1,
        glucose=sensor,
        bolus=bolus,
        carbs=carbs,
        long_acting=long_acting,
        servings=servings,
        serial_number=serial_number,
        non_numeric=(bolus - 1, carbs - 1, long_acting - 1),
    )


def _glucose_positions(names: list[str]) -> list[int]:
    """Find the columns of readings, scans and strips by the unit that their names end in."""
    positions = [position for position, name in enumerate(names) if name.endswith(UNIT_SUFFIXES)]
    if len(positions) >= 4:  # The fourth is for ketones.
        return positions
    names = names[:LIBREVIEW_WIDTH]
    if len(set(names)) < LIBREVIEW_WIDTH:
        return []
    # The unit may be one that we cannot read. But in any language, the three glucose columns end
    # with one word, and the last three columns, which are the parts of a dose, with another.
    last_words = [name.rpartition("_")[2] for name in names]
    unit, dose_unit = last_words[LIBREVIEW_GLUCOSE_POSITIONS[0]], last_words[-1]
    positions = [position for position, word in enumerate(last_words) if word == unit]
    fits = positions[:3] == LIBREVIEW_GLUCOSE_POSITIONS and last_words[-3:] == [dose_unit] * 3
    return positions if fits and unit != dose_unit and not unit.isdigit() else []


def _read_export(table: Table, options: ReadOptions) -> Log:
    columns = _find_columns(table.header)
    assert columns is not None
    record_types = table.amounts(columns.record_type)
    is_sensor = record_types == SENSOR_RECORD
    carbs_g, servings = table.amounts(columns.carbs), table.amounts(columns.servings)
    if options.grams_per_exchange:
        carbs_g = carbs_g.fillna(servings * options.grams_per_exchange)
    readings, unit = read_glucose(table.where(is_sensor), columns.glucose, options.unit, RANGE_MGDL)
    rows = pd.DataFrame(
        {
            "time": parse_times(table, columns.time, options.date_order).times,
            "bolus_u": table.amounts(columns.bolus),
            "long_acting_u": table.amounts(columns.long_acting),
            "carbs_g": carbs_g,
        }
    ).join(readings)

    serial_numbers = table.text(columns.serial_number)
    redundant_lines = _redundant_readings(rows["time"][is_sensor], serial_numbers[is_sensor])
    is_redundant = pd.Series(rows.index.isin(redundant_lines), rows.index)
    rows = rows.assign(
        glucose=rows["glucose"].mask(is_redundant), censored=rows["censored"].mask(is_redundant)
    )
    faults: Faults = {
        "scans and meter readings, left out": record_types.isin([SCAN_RECORD, STRIP_RECORD]),
        "readings that a second device also covers, left out": is_redundant,
        "doses and meals with no amount, left out": _has_any_text(table, columns.non_numeric),
        "meals in servings, left out for want of --read grams_per_exchange": (
            servings.notna() & carbs_g.isna()
        ),
    }
    # An empty row is already counted under its fault. Giving it its line number makes it unique, so
    # that it is not also counted as a duplicate.
    is_empty = rows.drop(columns=["time", "censored"]).isna().all(axis=1)
    rows["line"] = rows.index.where(is_empty, 0)
    log, _ = rows_to_log(table.path.stem, table.path, NAME, rows, faults)
    return replace(log, unit=unit)


def _has_any_text(table: Table, columns: tuple[int, ...]) -> pd.Series:
    """Mark the rows that have something in one of these columns."""
    has_text = pd.Series(False, table.lines)
    for column in columns:
        has_text |= table.text(column) != ""
    return has_text


def _redundant_readings(times: pd.Series, serial_numbers: pd.Series) -> list[int]:
    """List the lines of the readings that a device with more readings also covers.

    A phone and a reader may both record one sensor.
    """
    counts = serial_numbers.value_counts().sort_index().sort_values(ascending=False, kind="stable")
    accepted_s, redundant_lines = np.array([-np.inf, np.inf]), []
    for serial_number in counts.index:
        device_times = times[serial_numbers == serial_number]
        device_s = to_seconds(device_times)
        following = np.searchsorted(accepted_s, device_s)
        previous_s, next_s = accepted_s[following - 1], accepted_s[following]
        is_covered = next_s - previous_s <= MAX_COVERED_INTERVAL_S
        is_covered |= np.minimum(next_s - device_s, device_s - previous_s) < SAME_READING_S
        redundant_lines += device_times.index[is_covered].tolist()
        accepted_s = np.sort(np.append(accepted_s, device_s[~is_covered]))
    return redundant_lines
