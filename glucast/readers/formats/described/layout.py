"""The description of one kind of table, and the rows that it gives."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd

from glucast.read_options import ReadOptions
from glucast.readers.log import AMOUNTS
from glucast.readers.parsing.device_codes import decode_rows
from glucast.readers.parsing.glucose import read_glucose
from glucast.readers.parsing.roles import names_a_sensor
from glucast.readers.parsing.table import (
    Table,
    as_numbers,
)
from glucast.readers.parsing.times import Times, parse_times
from glucast.readers.parsing.workbooks import sheet_title
from glucast.units import Unit

Column = str | tuple[str, int]
"""A pattern for its name without spaces, and perhaps its place for when that is translated."""
UNIT = "(mgdl|mmoll?)"
METER, TOTALS = "meter readings", "daily totals, which are not doses"
EVERYTHING = ("glucose", *AMOUNTS, "basal", "minutes", "extended_u")
BOLUS_FIGURES = ("immediate_u", "planned_u", "standard_pct")
BOLUS_TIMES = ("extended_start", "extended_end")
MOST_OFFSET_MIN, OFFSET_STEP_MIN = 14 * 60, 15


@dataclass(frozen=True)
class Layout:
    """One kind of table. Its header has all of `columns`."""

    columns: dict[str, Column]
    """By role: `time`, `clock`, `offset_h`, `glucose`, `basal` in U/h, `minutes`, or an amount."""
    optional: dict[str, Column] = field(default_factory=dict)
    """Also `kind`, the `device`, the `local_time`, and whatever `bolus_parts` reads."""
    file: str | None = None
    """A pattern for the name of its file or sheet, where that is needed to know it."""
    header: str | None = None
    """A pattern for its whole header, joined by commas, that tells it under any other name."""
    shape: str | None = None
    """One for a translated header, underscores and all. The file then needs its format's title."""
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
    bolus_parts: Callable[[pd.DataFrame], pd.DataFrame] | None = None
    """How it writes a bolus that is given over time."""

    def certainty(self, path: Path, names: list[str], has_title: bool) -> int:
        """How surely a table is of this kind, if it has the columns. 0 means that it is not."""
        header = ",".join(names).rstrip(",")
        # Without the title, more columns mean someone's own table, which would lose them here.
        matches = re.search if has_title else re.fullmatch
        if self.file is None or (self.header and matches(self.header, header.replace("_", ""))):
            return 3
        if re.fullmatch(self.file, (sheet_title(path) or path.stem).lower()):
            return 2
        return int(has_title and bool(self.shape and re.fullmatch(self.shape, header)))

    def places(self, header: list[str]) -> dict[str, int] | None:
        """Where each role's column is, if these names are its header."""
        names = [name.replace("_", "") for name in header]
        is_data = any(re.search(r"\d{4}", name) for name in names)  # Or a title, with its date.
        if is_data or not any(names):
            return None
        is_translated = self.file is not None and names[0] not in ("timestamp", "time")
        places = {}
        for role, column in (self.columns | self.optional).items():
            pattern, usual = (column, None) if isinstance(column, str) else column
            if found := [place for place, name in enumerate(names) if re.fullmatch(pattern, name)]:
                places[role] = found[0]
            elif is_translated and usual is not None and usual < len(names) and names[usual]:
                places[role] = usual
        # A table that also has readings is another's, which will not lose them.
        loses_readings = places.keys().isdisjoint({"glucose", "meter"}) and names_a_sensor(header)
        return places if places.keys() >= self.columns.keys() and not loses_readings else None


@dataclass(frozen=True, repr=False)
class Section:
    table: Table
    layout: Layout
    places: dict[str, int]

    def text(self, role: str) -> pd.Series:
        return self.table.text(self.places.get(role))

    def times(self) -> pd.Series:
        """As written. A bolus with no first part has only the start of its extended one."""
        written = self.text("time")
        return written.mask(written == "", self.text("extended_start"))

    def rows(
        self, format_name: str, options: ReadOptions, order: str | None, usual: str | None
    ) -> tuple[pd.DataFrame, Unit | None]:
        """One for each of the table's, and the unit that the person reads.

        `why` is the reason for a row that is left out, and `doubt` a warning about one that is not.
        """
        layout, places = self.layout, self.places
        why = pd.Series(layout.left_out, self.table.lines, object)
        if layout.only:
            why = why.mask(
                ~self.text("kind").str.lower().str.fullmatch(layout.only[0]), layout.only[1]
            )
        why = why.mask(why.isna() & self.times().str.fullmatch(r"[0.,]*"), "rows with no time")
        table = self.table.where(why.isna())
        rows = pd.DataFrame(
            {"why": why, "doubt": None, "censored": False, "time": pd.Series(dtype="datetime64[s]")}
        )
        if not len(table):
            return rows, None
        rows = self._with_times(rows, table, order, usual)
        for role in places.keys() & {*EVERYTHING[1:], *BOLUS_FIGURES, "insulin"}:
            amounts = table.amounts(places[role])
            rows[role] = amounts if role == "basal" else amounts.where(amounts > 0)
        if layout.bolus_parts:
            rows = layout.bolus_parts(
                rows.reindex(columns=rows.columns.union(["extended_u", "minutes", *BOLUS_FIGURES]))
            ).drop(columns=[*BOLUS_FIGURES, *BOLUS_TIMES])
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
        if "glucose" not in places:
            # Without seconds, two like doses can share a time. Only another table repeats one.
            rows["repeat"] = rows.groupby(
                ["time", *rows.columns.intersection(["carbs_g"])], dropna=False
            ).cumcount()
            return rows, None
        readings, unit = read_glucose(table, places["glucose"], layout.unit or options.unit)
        rows, codes = decode_rows(
            rows.assign(glucose=readings["glucose"], censored=readings["censored"]),
            self.text("device") if "device" in places else format_name,
        )
        for warning, is_code in codes.items():
            rows["why"] = rows["why"].mask(is_code, warning.removesuffix(", left out"))
        return rows, None if layout.unit else unit

    def _with_times(
        self, rows: pd.DataFrame, table: Table, order: str | None, usual: str | None
    ) -> pd.DataFrame:
        """`table` has only the rows that are used."""

        def parsed(role: str, clock: int | None = None) -> Times:
            written = table.where(table.text(self.places.get(role)) != "")
            if not len(written):
                return pd.Series(dtype="datetime64[s]"), None
            return parse_times(written, self.places[role], order, clock, usual)

        times, offsets = parsed("time", self.places.get("clock"))
        rows = rows.assign(time=times)
        if self.layout.bolus_parts:
            rows = rows.assign(**{role: parsed(role)[0] for role in BOLUS_TIMES})
            rows["time"] = rows["time"].fillna(rows["extended_start"])
        if "offset_h" in self.places:
            offsets, is_stated = self._offsets_min(table, times)
            doubt = "rows whose zone is no UTC offset, given that of their local time or neighbours"
            rows.loc[is_stated.index[~is_stated], "doubt"] = doubt
        return rows if offsets is None else rows.assign(offset=offsets)

    def _offsets_min(self, table: Table, times_utc: pd.Series) -> tuple[pd.Series, pd.Series]:
        """Each row's offset, if it has one, and whether its own cell gave that."""

        def possible(offsets_min: pd.Series) -> pd.Series:
            nearest = OFFSET_STEP_MIN * (offsets_min / OFFSET_STEP_MIN).round()
            is_near = (offsets_min - nearest).abs() <= 1
            return nearest.where(is_near & (nearest.abs() <= MOST_OFFSET_MIN))

        stated = possible(60 * as_numbers(table.text(self.places["offset_h"])))
        digits = table.text(self.places.get("local_time"))[stated.isna()]
        digits = digits.str.replace(r"\D", "", regex=True)
        local = pd.to_datetime(digits, format="%Y%m%d%H%M%S", errors="coerce").dt.as_unit("s")
        offsets = stated.fillna(possible((local - times_utc).dt.total_seconds() / 60))
        if offsets.isna().all():
            cause = "is not a UTC offset in hours, like -3.5. Correct it"
            table.refuse(offsets.isna(), self.places["offset_h"], cause)
        return offsets, stated.notna()
