"""The reader of every format that consists only of tables with known columns."""

import math
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from glucast.read_options import ReadOptions
from glucast.readers.assembly.basal import Override, apply_overrides
from glucast.readers.assembly.rows import Faults, rows_to_log
from glucast.readers.formats.described.layout import Evidence, Layout
from glucast.readers.formats.described.section import THERAPY_ROLES, Section
from glucast.readers.log import ExtendedBolus, Log, no_events, to_seconds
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
from glucast.readers.parsing.times import shared_date_order
from glucast.readers.parsing.unit_names import is_row_of_units

NUMBER_OR_TIME = re.compile(r"\d[\d,./: TZ+-]*")
UNKNOWN_LAYOUT = Layout({}, left_out_as="rows of a table that glucast does not know")

LayoutMatch = tuple[Layout, dict[str, int]]
"""A layout, and the position of each of its roles in a header."""


@dataclass(repr=False)
class SectionDraft:
    """A table's header and layout, and the rows that have been found below it so far."""

    header: Row
    layout: Layout
    positions: dict[str, int]
    rows: list[Row] = field(default_factory=list)


@dataclass(frozen=True)
class Format:
    """A reader that is made from the layouts of a format's tables."""

    name: str
    layouts: tuple[Layout, ...]
    batch_of: Callable[[Path], tuple[Path, str]] = lambda path: (path, path.stem)
    """Returns what one person's files have in common, and that person's name."""
    usual_date_order: str | None = None
    has_unquoted_remarks: bool = False
    """Whether the last column is free text, in which a delimiter is not quoted."""
    has_title: Callable[[Path], bool] = lambda path: False
    """Returns whether a file starts with the line that only this format writes."""
    split_by_person: Callable[[list[Path], set[Path]], dict[str, list[Path]]] | None = None
    """Returns each person's files, given a batch's files and those of them that have readings.

    A format needs this only if one batch may hold several people.
    """

    def recognises(self, path: Path, options: ReadOptions) -> bool:
        """Return whether a file has the header of one of the layouts."""
        match_layout = partial(self._match_layout, path, self.has_title(path))
        return has_header(path, lambda names: match_layout(names) is not None)

    def read(self, paths: list[Path], options: ReadOptions) -> list[Log]:
        """Read a batch of files, which is usually one person's."""
        sections_by_file = {path: self._read_sections(path) for path in paths}
        if self.split_by_person:
            files_with_readings = {
                path
                for path, sections in sections_by_file.items()
                if any("glucose" in section.positions for section in sections)
            }
            files_by_subject = self.split_by_person(paths, files_with_readings)
        else:
            _, subject = self.batch_of(paths[0])
            files_by_subject = {subject: paths}
        logs = []
        for subject, files in files_by_subject.items():
            sections = [section for file in files for section in sections_by_file[file]]
            logs.append(self._to_log(subject, sections, options))
        return logs

    def _match_layout(self, path: Path, has_title: bool, names: list[str]) -> LayoutMatch | None:
        """Return the layout that fits a header most surely, or None if none does."""
        best_match, best_evidence = None, Evidence.NONE
        for layout in self.layouts:
            evidence = layout.evidence(path, names, has_title)
            if evidence > best_evidence and (positions := layout.find_columns(names)):
                best_match, best_evidence = (layout, positions), evidence
        return best_match

    def _read_sections(self, path: Path) -> list[Section]:
        """Split a file into its tables, each of which has a header."""
        match_layout = partial(self._match_layout, path, self.has_title(path))
        # A format that identifies layouts by file name has one table in each file. A title could be
        # mistaken for its translated header, so reading starts at the widest header, not the first.
        has_one_table = any(layout.file_pattern for layout in self.layouts)
        read_rows = rows_from_header if has_one_table else rows_from_first_header
        drafts: list[SectionDraft] = []
        previous_line = 0
        for line, cells in read_rows(path, lambda names: match_layout(names) is not None):
            is_comment = cells[0].startswith("#")
            texts = [cell.strip() for cell in cells if cell.strip()]
            may_be_header = not drafts or not any(map(NUMBER_OR_TIME.fullmatch, texts))
            if drafts and line == drafts[-1].header[0] + 1 and is_row_of_units(texts):
                # This could pass for a translated header. `as_table` will drop it.
                drafts[-1].rows.append((line, cells))
            elif may_be_header and (match := match_layout([column_name(cell) for cell in cells])):
                drafts.append(SectionDraft((line, cells), *match))
            elif may_be_header and len(texts) > 2 and line > previous_line + 1:
                # Several words after a blank line are the header of some other table.
                drafts.append(SectionDraft((line, cells), UNKNOWN_LAYOUT, {}))
            elif not is_comment:
                drafts[-1].rows.append((line, self._without_surplus(cells, drafts[-1].header)))
            if not is_comment:
                previous_line = line
        return [
            Section(as_table(path, draft.header, draft.rows), draft.layout, draft.positions)
            for draft in drafts
        ]

    def _without_surplus(self, cells: list[str], header: Row) -> list[str]:
        """Drop the cells that an unquoted remark has spilt past the header."""
        if not self.has_unquoted_remarks:
            return cells
        _, headings = header
        return cells[: len(headings) - headings.count("")]

    def _to_log(self, subject: str, sections: list[Section], options: ReadOptions) -> Log:
        # Messages name the first section's file, so the sections with readings go first.
        sections = sorted(sections, key=lambda section: "glucose" not in section.positions)
        used_sections = [section for section in sections if not section.layout.left_out_as]
        order: str | None = options.date_order
        if order is None and used_sections:
            order = shared_date_order([section.time_text() for section in used_sections])
        parsed = [
            section.parse(self.name, options, order, self.usual_date_order) for section in sections
        ]
        all_rows = pd.concat([rows for rows, _ in parsed], ignore_index=True)
        has_time = all_rows["time"].notna()
        columns = all_rows.columns.union(["glucose", *THERAPY_ROLES, "occurrence", "delay_min"])
        rows = all_rows[has_time].reindex(columns=columns)

        faults = _faults(rows, all_rows[~has_time], used_sections)
        is_repeated_meal = _is_repeated_meal(rows)
        faults["meals that another table also holds, left out"] = is_repeated_meal
        rows["carbs_g"] = rows["carbs_g"].mask(is_repeated_meal)
        rows["used"] = rows["extended_u"]
        log, rows = rows_to_log(subject, sections[0].table.path, self.name, rows, faults)
        return replace(
            log,
            basal_u_per_h=_basal_rates(rows.dropna(subset="basal")),
            extended_boluses=tuple(_extended_boluses(rows.dropna(subset="extended_u"))),
            unit=commonest_unit((unit, len(section_rows)) for section_rows, unit in parsed),
        )


def _faults(rows: pd.DataFrame, untimed_rows: pd.DataFrame, sections: list[Section]) -> Faults:
    """Collect the warnings about the rows that are left out, and about those that are used."""
    faults: Faults = {}
    for description, count in untimed_rows["left_out_as"].value_counts().items():
        faults[f"{description}, left out"] = int(count)
    for description in rows["left_out_as"].dropna().unique():
        faults[f"{description}, left out"] = rows["left_out_as"] == description
    for warning, count in rows["warning"].value_counts().items():
        faults[warning] = int(count)
    for section in sections:
        for role, warning in section.layout.warnings_by_role.items():
            count = int((as_numbers(section.text(role)) > 0).sum())
            faults[warning] = faults.get(warning, 0) + count
    return faults


def _is_repeated_meal(rows: pd.DataFrame) -> pd.Series:
    """Mark the meals that an earlier table has too, unless the whole row is a duplicate."""
    is_same_meal = rows.duplicated(["time", "carbs_g", "occurrence"]) & rows["carbs_g"].notna()
    return is_same_meal & ~rows.duplicated()


def _extended_boluses(rows: pd.DataFrame) -> Iterator[ExtendedBolus]:
    for row in rows.fillna({"delay_min": 0}).itertuples():
        start = row.Index + pd.Timedelta(seconds=round(60 * row.delay_min))
        end = start + pd.Timedelta(seconds=math.ceil(60 * row.minutes))
        yield ExtendedBolus(start, end, row.extended_u)


def _basal_rates(rows: pd.DataFrame) -> pd.Series:
    """Return the rates, each of which is unknown once its `basal_min` have passed."""
    if rows.empty:
        return no_events()
    rows = rows.sort_index(kind="stable")
    starts_s, durations_s = to_seconds(rows.index), 60 * rows["basal_min"].to_numpy(float)
    ends_s = starts_s + durations_s
    # Some pumps log a rate of one minute at midnight, inside a longer one, which it must not end.
    latest_earlier_end_s = np.append(-np.inf, np.maximum.accumulate(ends_s)[:-1])
    is_real = (durations_s > 60) | (ends_s > latest_earlier_end_s)
    periods = zip(starts_s[is_real], ends_s[is_real], rows["basal"][is_real], strict=True)
    return apply_overrides(no_events(), [Override(*period) for period in periods])
