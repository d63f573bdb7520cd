"""A table's column of sensor readings: its unit, and readings past the sensor's range."""

import numpy as np
import pandas as pd

from glucast.errors import InputError
from glucast.readers.parsing.table import Column, Table
from glucast.recording import MGDL_PER_MMOL
from glucast.units import HIGHEST_MMOL, Unit

BELOW = r"lo|low|niedrig|baj[oa]|basse?|laag|<\s*[\d.,]+"
ABOVE = r"hi|high|hoch|alt[oa]|haute?|élevée?|hoog|>\s*[\d.,]+"
USUAL_RANGE_MGDL = (40, 400)
UNCLEAR = (25, 50)  # A typical value that is too high for mmol/L, and too low for mg/dL.


def read_glucose(
    table: Table,
    column: Column,
    unit: Unit | None = None,
    range_mgdl: tuple[int, int] = USUAL_RANGE_MGDL,
) -> pd.DataFrame:
    """`glucose` in mg/dL, and `censored` where the sensor said Low or High: those get its limit."""
    text = table.text(column).str.lower()
    below, above = text.str.fullmatch(BELOW), text.str.fullmatch(ABOVE)
    values = table.amounts(column, text.mask(below | above, ""))
    name = column if isinstance(column, str) else table.header[column]
    if _unit(table, name, values[values > 0].median(), unit) == "mmol/L":
        values = values * MGDL_PER_MMOL
    values = values.mask(below, range_mgdl[0]).mask(above, range_mgdl[1])
    return pd.DataFrame({"glucose": values, "censored": below | above})


def _unit(table: Table, name: str, typical: float, given: Unit | None) -> Unit:
    squashed = name.replace("_", "")
    stated: Unit | None = (
        "mmol/L" if "mmol" in squashed else "mg/dL" if "mgdl" in squashed else None
    )
    likely: Unit = "mmol/L" if typical <= HIGHEST_MMOL else "mg/dL"
    unclear = UNCLEAR[0] < typical < UNCLEAR[1]
    if np.isnan(typical) or (stated == likely and not unclear):
        return stated or likely
    if given or (unclear and stated):
        return given or stated or likely
    if stated or unclear:
        doubt = "either unit" if unclear else likely
        raise InputError(
            f"{table.path}: {name} is typically {typical:g}, which looks like {doubt}. "
            f"Add --read unit={likely}, or the other if that is right"
        )
    return likely
