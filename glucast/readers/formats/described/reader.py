"""The reader of formats that are only tables with known columns."""

import math
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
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
    rows_from_first_header,
    rows_from_header,
)
from glucast.readers.parsing.times import shared_order
from glucast.readers.parsing.unit_names import is_row_of_units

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
    has_title: Callable[[Path], bool] = lambda path: False
    """Whether a file starts with the line that only this format writes."""
    people: Callable[[list[Path], set[Path]], dict[str, list[Path]]] | None = None
    """Where a batch may be several people's: each one's files, given all and those of readings."""

    def recognises(self, path: Path, options: ReadOptions) -> bool:
        layout_of = partial(self._layout, path, self.has_title(path))
        return has_header(path, lambda names: layout_of(names) is not None)

    def read(self, paths: list[Path], options: ReadOptions) -> list[Log]:
        sections = {path: list(self._sections(path)) for path in paths}
        people = {self.batch_of(paths[0])[1]: paths}
        if self.people:
            with_readings = {
                path for path in paths if any("glucose" in part.places for part in sections[path])
            }
            people = self.people(paths, with_readings)
        return [
            self._log(subject, [section for file in files for section in sections[file]], options)
            for subject, files in people.items()
        ]

    def _layout(
        self, path: Path, has_title: bool, names: list[str]
    ) -> tuple[Layout, dict[str, int]] | None:
        """The one that fits most surely: what a file holds outranks its name."""
        found = [
            (certainty, layout, places)
            for layout in self.layouts
            if (certainty := layout.certainty(path, names, has_title))
            and (places := layout.places(names))
        ]
        return max(found, key=lambda match: match[0])[1:] if found else None

    def _sections(self, path: Path) -> Iterator[Section]:
        """A file may hold several tables, each with its header, after a blank line or a title."""
        found: list[tuple[Row, Layout, dict[str, int], list[Row]]] = []
        layout_of, last_line = partial(self._layout, path, self.has_title(path)), 0
        # Where a file's name tells its kind, it has one table, and any title could pass for that.
        by_name = any(layout.file for layout in self.layouts)
        read_rows = rows_from_header if by_name else rows_from_first_header
        for row in read_rows(path, lambda names: layout_of(names) is not None):
            filled = [cell.strip() for cell in row[1] if cell.strip()]
            is_data = found and any(map(NUMERIC.fullmatch, filled))
            if found and row[0] == found[-1][0][0] + 1 and is_row_of_units(filled):
                found[-1][3].append(row)  # It is no header, though a translated one has any names.
            elif not is_data and (known := layout_of(list(map(column_name, row[1])))):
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
        sections = sorted(sections, key=lambda section: "glucose" not in section.places)
        used = [section for section in sections if not section.layout.left_out]
        order = options.date_order or (
            shared_order([section.times() for section in used]) if used else None
        )
        tables = [section.rows(self.name, options, order, self.date_order) for section in sections]
        unit = commonest_unit((unit, len(table)) for table, unit in tables)
        rows = pd.concat([table for table, _ in tables], ignore_index=True)
        untimed = rows["time"].isna()
        faults: Faults = {
            f"{why}, left out": int(count)
            for why, count in rows["why"][untimed].value_counts().items()
        }
        columns = rows.columns.union([*EVERYTHING, "repeat", "delay_min"])
        rows = rows[~untimed].reindex(columns=columns)
        faults |= {f"{why}, left out": rows["why"] == why for why in rows["why"].dropna().unique()}
        faults |= {doubt: int(count) for doubt, count in rows["doubt"].value_counts().items()}
        for section in used:
            for role, doubt in section.layout.doubts.items():
                count = int((as_numbers(section.text(role)) > 0).sum())
                faults[doubt] = faults.get(doubt, 0) + count
        again = rows.duplicated(["time", "carbs_g", "repeat"]) & rows["carbs_g"].notna()
        again &= ~rows.duplicated()  # Those are counted as whole rows.
        faults["meals that another table also holds, left out"] = again
        rows["carbs_g"] = rows["carbs_g"].mask(again)
        rows["used"] = rows["extended_u"]
        log, rows = log_of_rows(subject, sections[0].table.path, self.name, rows, faults)
        extended = _extended_boluses(rows.dropna(subset="extended_u"))
        basal = _rates(rows.dropna(subset="basal"))
        return replace(log, basal_u_per_h=basal, extended_boluses=tuple(extended), unit=unit)


def _extended_boluses(rows: pd.DataFrame) -> Iterator[ExtendedBolus]:
    for row in rows.fillna({"delay_min": 0}).itertuples():
        start = row.Index + pd.Timedelta(seconds=round(60 * row.delay_min))
        end = start + pd.Timedelta(seconds=math.ceil(60 * row.minutes))
        yield ExtendedBolus(start, end, row.extended_u)


def _rates(rows: pd.DataFrame) -> pd.Series:
    """A rate of a minute inside a longer one, as some pumps log at midnight, does not end it."""
    rows = rows.sort_index(kind="stable")
    starts_s = seconds(rows.index)
    lengths_s = 60 * np.nan_to_num(rows.get("basal_min", np.zeros(0)))
    reach_s = np.append(-np.inf, np.maximum.accumulate(starts_s + lengths_s))[:-1]
    keep = (lengths_s > 60) | (starts_s + lengths_s > reach_s)
    spans = zip(starts_s[keep], (starts_s + lengths_s)[keep], rows["basal"][keep], strict=True)
    return overridden(no_events(), [Override(*span) for span in spans])
