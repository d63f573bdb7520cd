"""Abbott's LibreView CSV, and the older desktop program's text export.

Their columns are found by their English names. Translated ones keep their places.
"""

from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from glucast.read_options import ReadOptions
from glucast.readers.assembly.rows import Faults, log_of_rows
from glucast.readers.log import Log, seconds
from glucast.readers.parsing.glucose import read_glucose
from glucast.readers.parsing.table import Table, has_header, read_table
from glucast.readers.parsing.times import parse_times

NAME = "libreview"
RANGE_MGDL = (40, 500)
SAME_SENSOR_S = 10 * 60


class Layout(NamedTuple):
    time: int
    kind: int
    glucose: int
    bolus: int | None
    carbs: int | None
    long_acting: int | None
    servings: int | None
    serial: int | None
    unmeasured: tuple[int, ...]
    """The columns for events that have no amount."""


NAMES = (
    *(("device_timestamp", "time"), "record_type", "historic_glucose", "rapid_acting_insulin"),
    *("carbohydrates_grams", "long_acting_insulin", "carbohydrates_servings", "serial_number"),
)
BY_STRIP_COLUMN = {10: (3, 5, 8, 6), 9: (3, 5, 7, None)}
"""Boluses, grams, long-acting doses and servings, counted like that column from the readings."""
USUAL_WIDTH, GLUCOSE_PLACES = 19, [4, 5, 14]


def recognises(path: Path, options: ReadOptions) -> bool:
    return has_header(path, _is_header)


def read(paths: list[Path], options: ReadOptions) -> list[Log]:
    return [_read(read_table(path, _is_header), options) for path in paths]


def _layout(names: list[str]) -> Layout | None:
    places = [next((n for n, own in enumerate(names) if own.startswith(s)), None) for s in NAMES]
    time, kind, glucose, bolus, carbs, long_acting, servings, serial = places
    if time is not None and kind is not None and glucose is not None:
        unmeasured = tuple(n for n, own in enumerate(names) if own.startswith("non_numeric"))
        return Layout(time, kind, glucose, bolus, carbs, long_acting, servings, serial, unmeasured)
    # Otherwise by the readings and scans, side by side, and how far off the strips' column is.
    units = _glucose_columns(names)
    if len(units) < 3 or units[0] < 2 or units[1] != units[0] + 1:
        return None
    first = units[0]
    if (offsets := BY_STRIP_COLUMN.get(units[2] - first)) is None:
        return None
    if offsets[-1] is None and first >= GLUCOSE_PLACES[0]:
        return None  # The web site's layout less a column, whose doses would be misplaced.
    bolus, carbs, long_acting, servings = (own and first + own for own in offsets)
    serial = 1 if servings and first == 4 else None
    unmeasured = tuple(first + own - 1 for own in offsets[:3] if own)
    return Layout(
        first - 2, first - 1, first, bolus, carbs, long_acting, servings, serial, unmeasured
    )


def _glucose_columns(names: list[str]) -> list[int]:
    """Those of readings, scans and strips, known by their unit."""
    places = [place for place, name in enumerate(names) if name.endswith(("mgdl", "mmoll"))]
    if len(places) >= 4:  # With the ketones'.
        return places
    if len(names) < USUAL_WIDTH or len(set(names[:USUAL_WIDTH])) < USUAL_WIDTH:
        return []
    # In any language, the three end with one word, and the parts of a dose with another.
    last_words = [name.rpartition("_")[2] for name in names[:USUAL_WIDTH]]
    unit, dose_unit = last_words[GLUCOSE_PLACES[0]], last_words[-1]
    places = [place for place, word in enumerate(last_words) if word == unit]
    is_usual = places[:3] == GLUCOSE_PLACES and last_words[-3:] == [dose_unit] * 3
    return places if is_usual and unit != dose_unit and not unit.isdigit() else []


def resembles(names: list[str]) -> bool:
    in_pair = (
        a.endswith(("mgdl", "mmoll")) and b.endswith(("mgdl", "mmoll"))
        for a, b in pairwise(names[3:7])
    )
    return names[0] != "index" and len(names) >= USUAL_WIDTH - 1 and any(in_pair)


def _is_header(names: list[str]) -> bool:
    return names[0] != "index" and _layout(names) is not None


def _read(table: Table, options: ReadOptions) -> Log:
    layout = _layout(table.header)
    assert layout is not None
    kind = table.amounts(layout.kind)
    carbs_g, servings = table.amounts(layout.carbs), table.amounts(layout.servings)
    carbs_g = carbs_g.fillna(servings * (options.grams_per_exchange or np.nan))
    readings, unit = read_glucose(table.where(kind == 0), layout.glucose, options.unit, RANGE_MGDL)
    rows = pd.DataFrame(
        {
            "time": parse_times(table, layout.time, options.date_order)[0],
            "bolus_u": table.amounts(layout.bolus),
            "long_acting_u": table.amounts(layout.long_acting),
            "carbs_g": carbs_g,
        }
    ).join(readings)
    second = _from_second_device(rows["time"][kind == 0], table.text(layout.serial)[kind == 0])
    covered = pd.Series(rows.index.isin(second), rows.index)
    marked = (table.text(column) != "" for column in (None, *layout.unmeasured))
    faults: Faults = {
        "scans and meter readings, left out": kind.isin([1, 2]),
        "readings that a second device also covers, left out": covered,
        "doses and meals with no amount, left out": pd.concat(marked, axis=1).any(axis=1),
        "meals in servings, left out for want of --read grams_per_exchange": servings.notna()
        & carbs_g.isna(),
    }
    rows = rows.assign(
        glucose=rows["glucose"].mask(covered), censored=rows["censored"].mask(covered)
    )
    # A row that holds nothing is counted under its reason, and never as another's duplicate.
    empty = rows.drop(columns=["time", "censored"]).isna().all(axis=1)
    rows["line"] = rows.index.where(empty, 0)
    log, _ = log_of_rows(table.path.stem, table.path, NAME, rows, faults)
    return replace(log, unit=unit)


def _from_second_device(times: pd.Series, serials: pd.Series) -> list[int]:
    """Where a phone and a reader overlap, the one with more readings is kept."""
    kept_s, dropped = np.array([-np.inf, np.inf]), []
    for serial in (
        serials.value_counts().sort_index().sort_values(ascending=False, kind="stable").index
    ):
        own = times[serials == serial]
        own_s = seconds(own)
        after = np.searchsorted(kept_s, own_s)
        nearest_s = np.minimum(kept_s[after] - own_s, own_s - kept_s[after - 1])
        between = kept_s[after] - kept_s[after - 1] <= 2 * SAME_SENSOR_S
        covered = between | (nearest_s < 120)
        dropped += own.index[covered].tolist()
        kept_s = np.sort(np.append(kept_s, own_s[~covered]))
    return dropped
