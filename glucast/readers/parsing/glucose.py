"""A table's column of sensor readings: its unit, and readings past the sensor's range."""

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

BELOW = r"lo|low|niedrig|baj[oa]|basse?|laag|<\s*[\d.,]+"
ABOVE = r"hi|high|hoch|alt[oa]|haute?|élevée?|hoog|>\s*[\d.,]+"
MIDDLE_MGDL = 160
UNCLEAR = (25, 50)  # A typical value that is too high for mmol/L, and too low for mg/dL.
LEAST_JUDGED_VALUES = 6


class GlucoseColumn(NamedTuple):
    rows: pd.DataFrame
    """`glucose` in mg/dL, and `censored` where the sensor said Low or High: those get its limit."""
    unit: Unit | None
    """The unit that the column was written in. None if it names none, and has no value."""


def read_glucose(
    table: Table,
    column: Column,
    unit: Unit | None = None,
    range_mgdl: tuple[int, int] = USUAL_RANGE_MGDL,
    any_word: bool = False,
) -> GlucoseColumn:
    """With `any_word`, every word means Low or High, and the readings beside it show which."""
    text = table.text(column).astype("category")  # So that each spelling is judged once.
    spellings = text.cat.categories.str.lower()

    def spelt(pattern: str) -> pd.Series:
        return text.isin(
            text.cat.categories[spellings.str.fullmatch(pattern) & ~spellings.isin(BLANKS)]
        )

    below, above = spelt(BELOW), spelt(ABOVE)
    words = any_word & spelt(r"\D{2,}") & ~below & ~above
    values = table.amounts(column, skip=below | above | words)
    name = column if isinstance(column, str) else table.header[column]
    unit = _unit(table, name, _typical(values), unit)
    if unit == "mmol/L":
        values = values * MGDL_PER_MMOL
    if words.any():
        beside = (values.ffill().fillna(values.bfill()))[words].groupby(text[words]).median()
        table.refuse(
            words & text.isin(beside.index[beside.isna()]),
            column,
            "is not a number. Correct or empty it",
        )
        below |= text.isin(beside.index[beside < MIDDLE_MGDL])
        above |= text.isin(beside.index[beside >= MIDDLE_MGDL])
    values = values.mask(below, range_mgdl[0]).mask(above, range_mgdl[1])
    return GlucoseColumn(pd.DataFrame({"glucose": values, "censored": below | above}), unit)


def commonest_unit(counts: Iterable[tuple[Unit | None, int]]) -> Unit | None:
    """Of several tables or records, each with its unit and its number of readings."""
    totals: Counter[Unit] = Counter()
    for unit, count in counts:
        if unit:
            totals[unit] += count
    return max(totals, key=totals.__getitem__, default=None)


def _typical(values: pd.Series) -> float:
    """The median of the readings. Marks and codes may be most of a file, and look like any unit."""
    values = values[(values > 0) & ~values.isin(GLOOKO_MARKS)]
    # In mmol/L these codes are readings, and a short file may have few others.
    others = values[~values.isin(DEXCOM_STATUS_CODES)]
    return float((others if len(others) >= LEAST_JUDGED_VALUES else values).median())


def _unit(table: Table, name: str, typical: float, given: Unit | None) -> Unit | None:
    squashed = name.replace("_", "")
    stated: Unit | None = (
        "mmol/L" if "mmol" in squashed else "mg/dL" if "mgdl" in squashed else None
    )
    likely: Unit = "mmol/L" if typical <= HIGHEST_MMOL else "mg/dL"
    unclear = UNCLEAR[0] < typical < UNCLEAR[1]
    if np.isnan(typical) or (stated == likely and not unclear):
        return stated or given
    if given or (unclear and stated):
        return given or stated or likely
    if stated or unclear:
        doubt = "either unit" if unclear else likely
        raise InputError(
            f"{table.path}: {name} is typically {typical:g}, which looks like {doubt}. "
            f"Add --read unit={likely}, or the other if that is right"
        )
    return likely
