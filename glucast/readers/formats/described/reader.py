"""The reader of formats that are only tables with known columns."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from glucast.read_options import ReadOptions
from glucast.readers.assembly.basal import Override, overridden
from glucast.readers.assembly.rows import Faults, log_of_rows
from glucast.readers.formats.described.layout import EVERYTHING, Layout, Section
from glucast.readers.log import ExtendedBolus, Log, no_events, seconds
from glucast.readers.parsing.delimited import Row
from glucast.readers.parsing.glucose import commonest_unit
from glucast.readers.parsing.table import (
    as_numbers,
    as_table,
    column_name,
    has_header,
    rows_from_header,
)
from glucast.readers.parsing.times import shared_order

NUMERIC = re.compile(r"\d[\d,./: TZ+-]*")
UNKNOWN = Layout({}, left_out="rows of a table that glucast does not know")


@dataclass(frozen=True)
class Format:
    name: str
    layouts: tuple[Layout, ...]
    batch_of: Callable[[Path], tuple[Path, str]] = lambda path: (path, path.stem)
    """What one person's files have in common, and that person's name."""
    date_order: str | None = None
    loose_last_cell: bool = False
    """Its remarks are not quoted."""

    def recognises(self, path: Path, options: ReadOptions) -> bool:
        return has_header(path, lambda names: self._layout(path, names) is not None)

    def read(self, paths: list[Path], options: ReadOptions) -> list[Log]:
        sections = [section for path in paths for section in self._sections(path)]
        return [self._log(self.batch_of(paths[0])[1], sections, options)]

    def _layout(self, path: Path, names: list[str]) -> tuple[Layout, dict[str, int]] | None:
        found = ((own, own.places(path, names)) for own in self.layouts)
        return next(((own, places) for own, places in found if places), None)

    def _sections(self, path: Path) -> Iterator[Section]:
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

    def _log(self, subject: str, sections: list[Section], options: ReadOptions) -> Log:
        sections = sorted(sections, key=lambda own: "glucose" not in own.places)
        used = [own for own in sections if not own.layout.left_out]
        order = options.date_order or (
            shared_order([own.text("time") for own in used]) if used else None
        )
        tables = [section.rows(options, order, self.date_order) for section in sections]
        unit = commonest_unit((unit, len(table)) for table, unit in tables)
        rows = pd.concat([table for table, _ in tables], ignore_index=True)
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
        return replace(log, basal_u_per_h=basal, extended_boluses=tuple(extended), unit=unit)


def _rates(rows: pd.DataFrame) -> pd.Series:
    """A rate of a minute inside a longer one, as some pumps log at midnight, does not end it."""
    rows = rows.sort_index(kind="stable")
    starts_s = seconds(rows.index)
    lengths_s = 60 * np.nan_to_num(rows.get("basal_min", np.zeros(0)))
    reach_s = np.append(-np.inf, np.maximum.accumulate(starts_s + lengths_s))[:-1]
    keep = (lengths_s > 60) | (starts_s + lengths_s > reach_s)
    spans = zip(starts_s[keep], (starts_s + lengths_s)[keep], rows["basal"][keep], strict=True)
    return overridden(no_events(), [Override(*span) for span in spans])
