"""The reader of formats that are only tables with known columns. `devices.py` describes them."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
import pandas as pd

from glucast.read_options import ReadOptions
from glucast.readers.assembly.basal import Override, overridden
from glucast.readers.assembly.rows import Faults, log_of_rows
from glucast.readers.log import AMOUNTS, ExtendedBolus, Log, no_events, seconds
from glucast.readers.parsing.delimited import Row
from glucast.readers.parsing.glucose import USUAL_RANGE_MGDL, read_glucose
from glucast.readers.parsing.table import (
    Table,
    as_numbers,
    as_table,
    column_name,
    has_header,
    rows_from_header,
)
from glucast.readers.parsing.times import parse_times, shared_order
from glucast.readers.parsing.workbooks import sheet_title
from glucast.units import Unit

Column = str | tuple[str, int]
"""A pattern for its name without spaces, and perhaps its place for when that is translated."""
NUMERIC = re.compile(r"\d[\d,./: TZ+-]*")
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
    """A pattern for the name of its file or sheet, which then is enough to know it by."""
    left_out: str | None = None
    """What its rows are, if none is used."""
    only: tuple[str, str] | None = None
    """A pattern for the `kind` of the rows that are used, and what the others are."""
    doubts: dict[str, str] = field(default_factory=dict)
    """By role: what to say of the rows that have it."""
    unit: Unit | None = None
    basal_scale: float = 1
    basal_min: float = 24 * 60
    """The longest that a rate holds."""
    insulin_kinds: dict[str, str] = field(default_factory=dict)
    """For a column `insulin` of mixed doses: by role, a pattern for their `kind`."""

    def places(self, path: Path, names: list[str]) -> dict[str, int] | None:
        """Where each role's column is, if these names are its header."""
        names = [name.replace("_", "") for name in names]
        own_file = self.file is not None and bool(
            re.fullmatch(self.file, (sheet_title(path) or path.stem).lower())
        )
        if any(re.search(r"\d{4}", name) for name in names):  # It is a title, or data.
            return None
        places = {}
        for role, column in (self.columns | self.optional).items():
            pattern, usual = (column, None) if isinstance(column, str) else column
            found = [place for place, name in enumerate(names) if re.fullmatch(pattern, name)]
            if found or (
                own_file and usual is not None and usual < len(names) and not _is_english(names)
            ):
                places[role] = found[0] if found else usual or 0
        return (
            places if places.keys() >= self.columns.keys() and (own_file or not self.file) else None
        )


@dataclass(frozen=True)
class Format:
    name: str
    layouts: tuple[Layout, ...]
    person: Callable[[Path], tuple[Path, str]] = lambda path: (path, path.stem)
    """What one person's files have in common, and that person's name."""
    date_order: str | None = None
    loose_last_cell: bool = False
    """Its remarks are not quoted."""

    def recognises(self, path: Path, options: ReadOptions) -> bool:
        return has_header(path, lambda names: self._layout(path, names) is not None)

    def read(self, paths: list[Path], options: ReadOptions) -> list[Log]:
        people: dict[tuple[Path, str], list[Section]] = defaultdict(list)
        for path in paths:
            people[self.person(path)] += self._sections(path)
        return [self._log(name, sections, options) for (_, name), sections in people.items()]

    def _layout(self, path: Path, names: list[str]) -> tuple[Layout, dict[str, int]] | None:
        found = ((own, own.places(path, names)) for own in self.layouts)
        return next(((own, places) for own, places in found if places), None)

    def _sections(self, path: Path) -> Iterator["Section"]:
        """A file may hold several tables, each with its header, after a blank line or a title."""
        found: list[tuple[Row, Layout, dict[str, int], list[Row]]] = []
        last_line = 0
        for row in rows_from_header(path, lambda names: self._layout(path, names) is not None):
            filled = [cell.strip() for cell in row[1] if cell.strip()]
            is_data = found and any(map(NUMERIC.fullmatch, filled))
            if not is_data and (known := self._layout(path, list(map(column_name, row[1])))):
                found.append((row, *known, []))
            elif not is_data and len(filled) > 2 and row[0] > last_line + 1:
                found.append((row, UNKNOWN, {}, []))
            elif not row[1][0].startswith("#"):
                width = sum(map(bool, found[-1][0][1])) if self.loose_last_cell else None
                found[-1][3].append((row[0], row[1][:width]))
            last_line = last_line if row[1][0].startswith("#") else row[0]
        for header, layout, places, rows in found:
            yield Section(as_table(path, header, rows), layout, places)

    def _log(self, subject: str, sections: list["Section"], options: ReadOptions) -> Log:
        sections = sorted(sections, key=lambda own: "glucose" not in own.places)
        used = [own for own in sections if not own.layout.left_out]
        order = options.date_order or (
            shared_order([own.text("time") for own in used]) if used else None
        )
        rows = pd.concat(
            [own.rows(options, order, self.date_order) for own in sections], ignore_index=True
        )
        untimed = rows["time"].isna()
        faults: Faults = {
            f"{own}, left out": int(count)
            for own, count in rows["why"][untimed].value_counts().items()
        }
        rows = rows[~untimed].reindex(columns=[*rows.columns.union([*EVERYTHING, "repeat"])])
        faults |= {f"{own}, left out": rows["why"] == own for own in rows["why"].dropna().unique()}
        for own in used:
            for role, doubt in own.layout.doubts.items():
                faults[doubt] = faults.get(doubt, 0) + int((as_numbers(own.text(role)) > 0).sum())
        again = rows.duplicated(["time", "carbs_g", "repeat"]) & rows["carbs_g"].notna()
        again &= ~rows.duplicated()  # Those are counted as whole rows.
        faults["meals that another table also holds, left out"] = again
        rows["carbs_g"] = rows["carbs_g"].mask(again)
        spread = (rows["extended_u"] > 0) & (rows["minutes"] > 0)
        rows["bolus_u"] -= rows["extended_u"].where(spread, 0)
        log, rows = log_of_rows(subject, sections[0].table.path, self.name, rows, faults)
        extended = [
            ExtendedBolus(row.Index, row.Index + pd.Timedelta(minutes=row.minutes), row.extended_u)
            for row in rows.query("extended_u > 0 and minutes > 0").itertuples()
        ]
        basal = _rates(rows.dropna(subset="basal"))
        return replace(log, basal_u_per_h=basal, extended_boluses=tuple(extended))


UNKNOWN = Layout({}, left_out="rows of a table that glucast does not know")


@dataclass(frozen=True, repr=False)
class Section:
    table: Table
    layout: Layout
    places: dict[str, int]

    def text(self, role: str) -> pd.Series:
        return self.table.text(self.places.get(role))

    def rows(self, options: ReadOptions, order: str | None, usual: str | None) -> pd.DataFrame:
        """One for each of its own. `why` is the reason for one that is left out."""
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
            return rows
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
        if "glucose" in places:
            found = read_glucose(table, places["glucose"], layout.unit or options.unit)
            # Some write a number that no sensor gives, for Low and High.
            past = (found["glucose"] > 0) & ~found["glucose"].between(*SENSOR_MGDL)
            rows["glucose"] = found["glucose"].mask(past, found["glucose"].clip(*USUAL_RANGE_MGDL))
            rows["censored"] = found["censored"] | past
        else:  # Without seconds, two like doses can share a time. Only another table repeats one.
            rows["repeat"] = rows.groupby(
                ["time", *rows.columns.intersection(["carbs_g"])], dropna=False
            ).cumcount()
        return rows


def _is_english(names: list[str]) -> bool:
    return names[0] in ("timestamp", "time")


def _rates(rows: pd.DataFrame) -> pd.Series:
    """A rate of a minute inside a longer one, as some pumps log at midnight, does not end it."""
    rows = rows.sort_index(kind="stable")
    starts_s = seconds(rows.index)
    lengths_s = 60 * np.nan_to_num(rows.get("basal_min", np.zeros(0)))
    reach_s = np.append(-np.inf, np.maximum.accumulate(starts_s + lengths_s))[:-1]
    keep = (lengths_s > 60) | (starts_s + lengths_s > reach_s)
    spans = zip(starts_s[keep], (starts_s + lengths_s)[keep], rows["basal"][keep], strict=True)
    return overridden(no_events(), [Override(*span) for span in spans])
