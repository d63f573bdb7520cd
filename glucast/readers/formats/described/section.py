"""Parse one table of a described format into rows, as its layout says."""

from dataclasses import dataclass

import pandas as pd

from glucast.read_options import ReadOptions
from glucast.readers.formats.described.layout import Layout
from glucast.readers.log import AMOUNTS
from glucast.readers.parsing.device_codes import decode_rows
from glucast.readers.parsing.glucose import read_glucose
from glucast.readers.parsing.table import Table, as_numbers
from glucast.readers.parsing.times import ParsedTimes, parse_times
from glucast.units import Unit

THERAPY_ROLES = (*AMOUNTS, "basal", "minutes", "extended_u")
# These roles serve only to split a bolus into its parts.
BOLUS_NUMBER_ROLES = ("immediate_u", "planned_u", "standard_pct")
BOLUS_TIME_ROLES = ("extended_start", "extended_end")
MAX_OFFSET_MIN = 14 * 60
OFFSET_STEP_MIN = 15


@dataclass(frozen=True, repr=False)
class Section:
    """A table in a file, with its layout and the position of each role's column."""

    table: Table
    layout: Layout
    positions: dict[str, int]

    def text(self, role: str) -> pd.Series:
        """Return the cells of a role's column, which are blank if the table has none."""
        return self.table.text(self.positions.get(role))

    def time_text(self) -> pd.Series:
        """Return each row's time as written. A wholly extended bolus has only that part's start."""
        text = self.text("time")
        return text.mask(text == "", self.text("extended_start"))

    def parse(
        self, format_name: str, options: ReadOptions, order: str | None, usual_order: str | None
    ) -> tuple[pd.DataFrame, Unit | None]:
        """Return the table's rows, parsed, and the unit in which the person reads glucose.

        A row that is not used has `left_out_as`, which is what a warning calls it. A row that is
        used may have a `warning`. `order` and `usual_order` are date orders, as in `parse_times`.
        """
        left_out_as = self._unused_rows()
        rows = pd.DataFrame(
            {
                "left_out_as": left_out_as,
                "warning": None,
                "censored": False,
                "time": pd.Series(dtype="datetime64[s]"),
            }
        )
        table = self.table.where(left_out_as.isna())
        if not len(table):
            return rows, None
        rows = self._add_times(rows, table, order, usual_order)
        rows = self._add_therapy(rows, table)
        if "glucose" in self.positions:
            return self._add_glucose(rows, table, format_name, options)
        # Without seconds, two equal doses can share a time. Numbering them keeps both, while a
        # dose that another table repeats still counts as a duplicate.
        same_time = ["time", "carbs_g"] if "carbs_g" in rows else ["time"]
        rows["occurrence"] = rows.groupby(same_time, dropna=False).cumcount()
        return rows, None

    def _unused_rows(self) -> pd.Series:
        """Return what a warning calls each row that is not used, and None for the others."""
        left_out_as = pd.Series(self.layout.left_out_as, self.table.lines, object)
        if row_filter := self.layout.row_filter:
            is_wanted = self.text("kind").str.lower().str.fullmatch(row_filter.kind_pattern)
            left_out_as = left_out_as.mask(~is_wanted, row_filter.other_rows)
        has_no_time = self.time_text().str.fullmatch(r"[0.,]*")
        return left_out_as.mask(left_out_as.isna() & has_no_time, "rows with no time")

    def _add_times(
        self, rows: pd.DataFrame, table: Table, order: str | None, usual_order: str | None
    ) -> pd.DataFrame:
        """Add the times of the rows that are used, which are all that `table` has."""

        def parse(role: str, time_of_day_column: int | None = None) -> ParsedTimes:
            dated = table.where(table.text(self.positions.get(role)) != "")
            if not len(dated):
                return ParsedTimes(pd.Series(dtype="datetime64[s]"))
            return parse_times(dated, self.positions[role], order, time_of_day_column, usual_order)

        times, offsets_min = parse("time", self.positions.get("time_of_day"))
        rows = rows.assign(time=times)
        if self.layout.split_boluses:
            rows = rows.assign(**{role: parse(role).times for role in BOLUS_TIME_ROLES})
            rows["time"] = rows["time"].fillna(rows["extended_start"])
        if "offset_h" in self.positions:
            offsets_min, is_stated = self._offsets_min(table, times)
            rows.loc[is_stated.index[~is_stated], "warning"] = (
                "rows whose zone is no UTC offset, given that of their local time or neighbours"
            )
        return rows if offsets_min is None else rows.assign(offset=offsets_min)

    def _offsets_min(self, table: Table, times_utc: pd.Series) -> tuple[pd.Series, pd.Series]:
        """Return each row's UTC offset or NaN, and whether its `offset_h` cell stated it."""
        stated_min = _nearest_real_offset(60 * as_numbers(table.text(self.positions["offset_h"])))
        local_text = table.text(self.positions.get("local_time"))[stated_min.isna()]
        local_times = pd.to_datetime(
            local_text.str.replace(r"\D", "", regex=True), format="%Y%m%d%H%M%S", errors="coerce"
        ).dt.as_unit("s")
        implied_min = _nearest_real_offset((local_times - times_utc).dt.total_seconds() / 60)
        offsets_min = stated_min.fillna(implied_min)
        if offsets_min.isna().all():
            fault = "is not a UTC offset in hours, like -3.5. Correct it"
            table.refuse(offsets_min.isna(), self.positions["offset_h"], fault)
        return offsets_min, stated_min.notna()

    def _add_therapy(self, rows: pd.DataFrame, table: Table) -> pd.DataFrame:
        """Add the doses, meals and basal rates. Zero is no dose or meal, but it is a rate."""
        layout = self.layout
        for role in (*THERAPY_ROLES, *BOLUS_NUMBER_ROLES, "insulin"):
            if role in self.positions:
                amounts = table.amounts(self.positions[role])
                rows[role] = amounts if role == "basal" else amounts.where(amounts > 0)
        if layout.split_boluses:
            columns = rows.columns.union(["extended_u", "minutes", *BOLUS_NUMBER_ROLES])
            rows = layout.split_boluses(rows.reindex(columns=columns))
            rows = rows.drop(columns=[*BOLUS_NUMBER_ROLES, *BOLUS_TIME_ROLES])
        if "insulin" in rows:
            rows = self._sort_insulin_by_kind(rows)
        if "basal" in rows:
            rows["basal"] *= layout.basal_factor
            if "minutes" in layout.columns:
                rows["basal_min"] = rows["minutes"].fillna(layout.max_basal_min)
            else:
                rows["basal_min"] = layout.max_basal_min
        return rows

    def _sort_insulin_by_kind(self, rows: pd.DataFrame) -> pd.DataFrame:
        """Move each dose from `insulin` to the first of the layout's kinds that it matches."""
        descriptions = (self.text("kind") + " " + self.text("name")).str.lower()
        unsorted_u = rows.pop("insulin")
        for role, pattern in self.layout.insulin_kinds.items():
            rows[role] = unsorted_u.where(descriptions.str.contains(pattern))
            unsorted_u = unsorted_u.where(rows[role].isna())
        rows["left_out_as"] = rows["left_out_as"].mask(unsorted_u > 0, "insulin of no known kind")
        return rows

    def _add_glucose(
        self, rows: pd.DataFrame, table: Table, format_name: str, options: ReadOptions
    ) -> tuple[pd.DataFrame, Unit | None]:
        fixed_unit = self.layout.fixed_unit
        readings, unit = read_glucose(table, self.positions["glucose"], fixed_unit or options.unit)
        rows = rows.assign(glucose=readings["glucose"], censored=readings["censored"])
        sources = self.text("device") if "device" in self.positions else format_name
        rows, code_masks = decode_rows(rows, sources)
        for warning, is_code in code_masks.items():
            description = warning.removesuffix(", left out")
            rows["left_out_as"] = rows["left_out_as"].mask(is_code, description)
        return rows, None if fixed_unit else unit


def _nearest_real_offset(offsets_min: pd.Series) -> pd.Series:
    """Round offsets to quarter hours, with NaN for any that no time zone comes close to."""
    nearest_min = OFFSET_STEP_MIN * (offsets_min / OFFSET_STEP_MIN).round()
    is_close = (offsets_min - nearest_min).abs() <= 1
    return nearest_min.where(is_close & (nearest_min.abs() <= MAX_OFFSET_MIN))
