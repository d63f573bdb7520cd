"""Decide whether a file's dates are day-first, month-first or year-first, and convert them.

One order serves a whole file. It is the one under which the most dates exist. If several orders
fit equally well, the one that keeps the days clearly closest together wins.
"""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from glucast.errors import InputError
from glucast.readers.parsing.table import Column, Table

MONTH_PREFIXES = (
    "JAN|ENE|GEN|JÄN",
    "FEB|FÉV|FEV",
    "MAR|MÄR|MRZ|MAA|MRT",
    "APR|AVR|ABR",
    "MAY|MAI|MEI|MAG|MAJ",
    "JUN|JUIN|GIU",
    "JUL|JUIL|LUG",
    "AUG|AOÛ|AOU|AGO",
    "SEP|SET",
    "OCT|OKT|OTT|OUT",
    "NOV",
    "DEC|DEZ|DÉC|DIC",
)
"""How the months' names start, in the languages of western Europe."""
FIELD_POSITIONS = {"day-first": (2, 1, 0), "month-first": (2, 0, 1), "year-first": (0, 1, 2)}
"""For each order, which of a date's three fields are the year, the month and the day."""
CLEAR_SPAN_RATIO = 3

DateFields = tuple[str, ...]
"""A date's three fields, in upper case and in the order that they were written."""


class Interpretation(NamedTuple):
    """A file's distinct dates as one order reads them, with NaT for those that do not exist."""

    order: str
    dates: NDArray[np.datetime64]

    @property
    def span_days(self) -> float:
        """The days from the first date to the last, with a stray date adding at most a year."""
        days = np.sort(self.dates[~np.isnat(self.dates)].astype("datetime64[D]").astype(np.int64))
        return float(np.minimum(np.diff(days), 365).sum() + 1)

    def is_rival_of(self, best: "Interpretation") -> bool:
        """Return whether this order gives other dates than the best, yet is about as plausible."""
        differs = bool((self.dates != best.dates).any())
        return differs and self.span_days < CLEAR_SPAN_RATIO * best.span_days


def parse_dates(
    table: Table, column: Column, fields: pd.DataFrame, order: str | None, usual_order: str | None
) -> pd.Series:
    """Convert a column's dates, given each one's three fields. Raise an error if in doubt."""
    if fields.empty:
        return pd.Series(dtype="datetime64[s]")
    codes, distinct_dates = pd.MultiIndex.from_frame(fields).factorize()
    best, *others = _best_interpretations(list(distinct_dates), order, usual_order)
    dates = pd.Series(best.dates[codes], fields.index)
    table.refuse(dates.isna(), column, "does not exist, or is in another order than other dates")
    for other in others:
        if other.is_rival_of(best):
            line = dates.index[(other.dates != best.dates)[codes].argmax()]
            raise InputError(
                f"{table.path}, line {line}: {table.text(column)[line][:40]!r} could be "
                f"{best.order} or {other.order}, and no other line settles it. "
                f"Add --read date_order={best.order}, or the other"
            )
    return dates


def evident_order(distinct_dates: Sequence[DateFields]) -> str | None:
    """Return the order that these dates show, or None if they leave it in doubt."""
    best, *others = _best_interpretations(distinct_dates, None, None)
    return None if any(other.is_rival_of(best) for other in others) else best.order


def _best_interpretations(
    distinct_dates: Sequence[DateFields], order: str | None, usual_order: str | None
) -> list[Interpretation]:
    """Interpret the dates in each order that fits the most of them, the shortest span first."""
    dates_by_order = {
        name: np.array([_to_date(fields, name) for fields in distinct_dates], "datetime64[s]")
        for name in ([order] if order else FIELD_POSITIONS)
    }
    failures = {name: np.isnat(dates).sum() for name, dates in dates_by_order.items()}
    best_orders = [name for name, count in failures.items() if count == min(failures.values())]
    if usual_order in best_orders:
        best_orders = [usual_order]
    interpretations = [Interpretation(name, dates_by_order[name]) for name in best_orders]
    return sorted(interpretations, key=lambda interpretation: interpretation.span_days)


def _to_date(fields: DateFields, order: str) -> np.datetime64:
    """Convert one date, or return NaT. A leading full year or a month's name overrides `order`."""
    if len(fields[0]) == 4:
        order = "year-first"
    elif fields[1].isalpha():
        order = "day-first"
    year, month, day = (fields[position] for position in FIELD_POSITIONS[order])
    if len(year) == 2:
        year = f"19{year}" if year >= "70" else f"20{year}"
    if len(year) != 4:
        return np.datetime64("NaT")
    try:
        return np.datetime64(f"{year}-{_month_number(month):02}-{int(day):02}")
    except ValueError:
        return np.datetime64("NaT")


def _month_number(text: str) -> int:
    for number, prefixes in enumerate(MONTH_PREFIXES, start=1):
        if re.match(prefixes, text):
            return number
    return int(text)
