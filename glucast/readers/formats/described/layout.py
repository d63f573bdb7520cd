"""The description of one kind of table, and the rows that it gives."""

import re
from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd

from glucast.read_options import ReadOptions
from glucast.readers.log import AMOUNTS
from glucast.readers.parsing.glucose import USUAL_RANGE_MGDL, read_glucose
from glucast.readers.parsing.table import (
    Table,
    as_numbers,
)
from glucast.readers.parsing.times import parse_times
from glucast.readers.parsing.workbooks import sheet_title
from glucast.units import Unit

Column = str | tuple[str, int]
"""A pattern for its name without spaces, and perhaps its place for when that is translated."""
SENSOR_MGDL = (20, 600)
EVERYTHING = ("glucose", *AMOUNTS, "basal", "minutes", "extended_u")


@dataclass(frozen=True)
class Layout:
    """One kind of table. Its header has all of `columns`."""

    columns: dict[str, Column]
    """By role: `time`, `clock`, `offset_h`, `glucose`, `basal` in U/h, `minutes`, or an amount."""
    optional: dict[str, Column] = field(default_factory=dict)
    """Also `extended_u`, the part of a bolus that takes `minutes`, and `kind`."""
    file: str | None = None
    """A pattern for the name of its file or sheet, where that is needed to know it."""
    left_out: str | None = None
    """What its rows are, if none is used."""
    only: tuple[str, str] | None = None
    """A pattern for the `kind` of the rows that are used, and what the others are."""
    doubts: dict[str, str] = field(default_factory=dict)
    """By role: what to say of the rows that have it."""
    unit: Unit | None = None
    """The unit that it always has, whichever the person reads."""
    basal_scale: float = 1
    basal_min: float = 24 * 60
    """The longest that a rate holds."""
    insulin_kinds: dict[str, str] = field(default_factory=dict)
    """For a column `insulin` of mixed doses: by role, a pattern for their `kind`."""

    def places(self, path: Path, names: list[str]) -> dict[str, int] | None:
        """Where each role's column is, if these names are its header."""
        names = [name.replace("_", "") for name in names]
        is_data = any(re.search(r"\d{4}", name) for name in names)  # Or a title, with its date.
        if is_data or not re.fullmatch(self.file or ".*", (sheet_title(path) or path.stem).lower()):
            return None
        is_translated = self.file is not None and names[0] not in ("timestamp", "time")
        places = {}
        for role, column in (self.columns | self.optional).items():
            pattern, usual = (column, None) if isinstance(column, str) else column
            if found := [place for place, name in enumerate(names) if re.fullmatch(pattern, name)]:
                places[role] = found[0]
            elif is_translated and usual is not None and usual < len(names):
                places[role] = usual
        return places if places.keys() >= self.columns.keys() else None


@dataclass(frozen=True, repr=False)
class Section:
    table: Table
    layout: Layout
    places: dict[str, int]

    def text(self, role: str) -> pd.Series:
        return self.table.text(self.places.get(role))

    def rows(
        self, options: ReadOptions, order: str | None, usual: str | None
    ) -> tuple[pd.DataFrame, Unit | None]:
        """One for each of the table's, and the unit that the person reads.

        `why` is the reason for a row that is left out.
        """
        layout, places = self.layout, self.places
        why = pd.Series(layout.left_out, self.table.lines, object)
        if layout.only:
            why = why.mask(
                ~self.text("kind").str.lower().str.fullmatch(layout.only[0]), layout.only[1]
            )
        why = why.mask(why.isna() & self.text("time").str.fullmatch(r"[0.,]*"), "rows with no time")
        table = self.table.where(why.isna())
        rows = pd.DataFrame(
            {"why": why, "censored": False, "time": pd.Series(dtype="datetime64[s]")}
        )
        if not len(table):
            return rows, None
        rows["time"], offsets = parse_times(
            table, places["time"], order, places.get("clock"), usual
        )
        if "offset_h" in places:
            offsets = (60 * as_numbers(table.text(places["offset_h"]))).round().fillna(0)
        if offsets is not None:
            rows["offset"] = offsets
        for role in places.keys() & {*EVERYTHING[1:], "insulin"}:
            amounts = table.amounts(places[role])
            rows[role] = amounts if role == "basal" else amounts.where(amounts > 0)
        for role, pattern in layout.insulin_kinds.items():
            kinds = (self.text("kind") + " " + self.text("name")).str.lower()
            rows[role] = rows["insulin"].where(kinds.str.contains(pattern))
            rows["insulin"] = rows["insulin"].where(rows[role].isna())
        if "insulin" in rows:
            rows["why"] = rows["why"].mask(rows.pop("insulin") > 0, "insulin of no known kind")
        if "basal" in rows:
            rows["basal"] *= layout.basal_scale
            lasting = (
                rows["minutes"].fillna(layout.basal_min)
                if "minutes" in layout.columns
                else layout.basal_min
            )
            rows["basal_min"] = lasting
        unit = None
        if "glucose" in places:
            found, unit = read_glucose(table, places["glucose"], layout.unit or options.unit)
            # Some write a number that no sensor gives, for Low and High.
            past = (found["glucose"] > 0) & ~found["glucose"].between(*SENSOR_MGDL)
            rows["glucose"] = found["glucose"].mask(past, found["glucose"].clip(*USUAL_RANGE_MGDL))
            rows["censored"] = found["censored"] | past
        else:  # Without seconds, two like doses can share a time. Only another table repeats one.
            rows["repeat"] = rows.groupby(
                ["time", *rows.columns.intersection(["carbs_g"])], dropna=False
            ).cumcount()
        return rows, None if layout.unit else unit
