"""Read a table's column of sensor readings: find its unit, and its words for Low and High."""

from collections import Counter
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd

from glucast.errors import InputError
from glucast.readers.parsing.device_codes import DEXCOM_STATUS_CODES, GLOOKO_MARKS, USUAL_RANGE_MGDL
from glucast.readers.parsing.table import BLANKS, Column, Table
from glucast.recording import MGDL_PER_MMOL
from glucast.units import HIGHEST_MMOL, Unit

LOW_WORDS = r"lo|low|niedrig|baj[oa]|basse?|laag|<\s*[\d.,]+"
HIGH_WORDS = r"hi|high|hoch|alt[oa]|haute?|élevée?|hoog|>\s*[\d.,]+"
ANY_WORD = r"\D{2,}"
MIDDLE_OF_RANGE_MGDL = 160
# A median between these is too high for mmol/L, and too low for mg/dL.
MAX_MEDIAN_MMOL, MIN_MEDIAN_MGDL = 25, 50
MIN_VALUES_FOR_MEDIAN = 6


class GlucoseColumn(NamedTuple):
    """A column of sensor readings, converted to mg/dL."""

    rows: pd.DataFrame
    """The columns `glucose` and `censored`. Low and High are censored, at the sensor's limits."""
    unit: Unit | None
    """The unit that the column was written in, or None if it names none and has no value."""


def read_glucose(
    table: Table,
    column: Column,
    unit: Unit | None = None,
    range_mgdl: tuple[int, int] = USUAL_RANGE_MGDL,
    allow_unknown_words: bool = False,
) -> GlucoseColumn:
    """Read a column of sensor readings. `unit` settles any doubt that the column leaves.

    `allow_unknown_words` is for translated exports. Every word then means Low or High, and the
    readings next to it show which.
    """
    text = table.text(column).astype("category")  # So that each spelling is judged only once.
    is_low, is_high = _matches(text, LOW_WORDS), _matches(text, HIGH_WORDS)
    is_word = is_low | is_high
    if allow_unknown_words:
        is_word |= _matches(text, ANY_WORD)
    values = table.amounts(column, skip=is_word)
    heading = column if isinstance(column, str) else table.header[column]
    unit = _choose_unit(table, heading, _median_reading(values), unit)
    glucose_mgdl = values * MGDL_PER_MMOL if unit == "mmol/L" else values

    is_unknown_word = is_word & ~is_low & ~is_high
    if is_unknown_word.any():
        neighbours_mgdl = glucose_mgdl.ffill().fillna(glucose_mgdl.bfill())[is_unknown_word]
        mgdl_by_word = neighbours_mgdl.groupby(text[is_unknown_word]).median()
        has_no_neighbour = is_unknown_word & text.isin(mgdl_by_word.index[mgdl_by_word.isna()])
        table.refuse(has_no_neighbour, column, "is not a number. Correct or empty it")
        is_low |= text.isin(mgdl_by_word.index[mgdl_by_word < MIDDLE_OF_RANGE_MGDL])
        is_high |= text.isin(mgdl_by_word.index[mgdl_by_word >= MIDDLE_OF_RANGE_MGDL])
    glucose_mgdl = glucose_mgdl.mask(is_low, range_mgdl[0]).mask(is_high, range_mgdl[1])
    rows = pd.DataFrame({"glucose": glucose_mgdl, "censored": is_low | is_high})
    return GlucoseColumn(rows, unit)


def commonest_unit(counts: Iterable[tuple[Unit | None, int]]) -> Unit | None:
    """Return the unit of the most readings, given each table's unit and number of readings."""
    totals: Counter[Unit] = Counter()
    for unit, count in counts:
        if unit:
            totals[unit] += count
    return max(totals, key=lambda unit: totals[unit], default=None)


def _matches(text: pd.Series, pattern: str) -> pd.Series:
    """Mark the cells of a categorical column that match in lower case, and are not blank."""
    spellings = text.cat.categories
    lower_case = spellings.str.lower()
    return text.isin(spellings[lower_case.str.fullmatch(pattern) & ~lower_case.isin(BLANKS)])


def _median_reading(values: pd.Series) -> float:
    """Return the median without marks and codes, which may be most of a file and fit any unit."""
    values = values[(values > 0) & ~values.isin(GLOOKO_MARKS)]
    # In mmol/L these codes are readings, and a short file may have few others.
    without_codes = values[~values.isin(DEXCOM_STATUS_CODES)]
    if len(without_codes) >= MIN_VALUES_FOR_MEDIAN:
        return float(without_codes.median())
    return float(values.median())


def _unit_in_heading(heading: str) -> Unit | None:
    letters = heading.replace("_", "")
    if "mmol" in letters:
        return "mmol/L"
    return "mg/dL" if "mgdl" in letters else None


def _choose_unit(table: Table, heading: str, median: float, user_unit: Unit | None) -> Unit | None:
    """Decide a column's unit from its heading and its values. Where they conflict, ask the user."""
    heading_unit = _unit_in_heading(heading)
    if np.isnan(median):
        return heading_unit or user_unit
    likely_unit: Unit = "mmol/L" if median <= HIGHEST_MMOL else "mg/dL"
    if MAX_MEDIAN_MMOL < median < MIN_MEDIAN_MGDL:
        unit, appearance = user_unit or heading_unit, "either unit"
    elif heading_unit is None:
        return user_unit or likely_unit
    elif heading_unit == likely_unit:
        return heading_unit
    else:
        unit, appearance = user_unit, likely_unit
    if unit is None:
        raise InputError(
            f"{table.path}: {heading} is typically {median:g}, which looks like {appearance}. "
            f"Add --read unit={likely_unit}, or the other if that is right"
        )
    return unit
