"""The `Layout`, which describes one kind of table: how to recognise it, and what it holds.

Each column that is read has a *role*:

- `time`, which is only the date if there is a `time_of_day`.
- `offset_h`, the UTC offset of a `time` that is in UTC, and `local_time`, which stands in for it.
- `glucose`, and the `device` that it came from. `meter` is glucose that is not a sensor's.
- `bolus_u`, `long_acting_u` and `carbs_g`.
- `basal`, which is a rate, and the `minutes` that it lasts.
- `insulin`, for doses of mixed kinds, which their `kind` and `name` tell apart.
- Those that the layout's `split_boluses` function reads.

A column with any other role only helps to recognise the table, or to count rows in a warning.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from enum import IntEnum
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from glucast.readers.parsing.roles import has_sensor_column
from glucast.readers.parsing.workbooks import sheet_title
from glucast.units import Unit

ColumnPattern = str | tuple[str, int]
"""A pattern for a column's name without spaces, alone or with the column's usual position.

The position finds the column in a translated export, where the name does not match.
"""
GLUCOSE_UNIT = "(mgdl|mmoll?)"
METER_READINGS = "meter readings"


class Evidence(IntEnum):
    """What shows that a table has a layout, from the weakest evidence to the strongest."""

    NONE = 0
    TRANSLATED_HEADER = 1
    FILE_NAME = 2
    HEADER = 3


class RowFilter(NamedTuple):
    """Which of a table's rows are used."""

    kind_pattern: str
    """A pattern for the `kind` of the rows that are used."""
    other_rows: str
    """What a warning calls the other rows."""


@dataclass(frozen=True)
class Layout:
    """One kind of table in a format."""

    columns: dict[str, ColumnPattern]
    """The columns that its header must have, by role."""
    optional_columns: dict[str, ColumnPattern] = field(default_factory=dict)
    file_pattern: str | None = None
    """A pattern for the name of its file or sheet, if its columns are not enough to identify it."""
    header_pattern: str | None = None
    """A pattern for its whole header, joined by commas, which identifies it in a renamed file."""
    translated_header_pattern: str | None = None
    """The same for any language, with underscores. The file must also have its format's title."""
    left_out_as: str | None = None
    """What a warning calls its rows, if none of them is used."""
    row_filter: RowFilter | None = None
    warnings_by_role: dict[str, str] = field(default_factory=dict)
    """Warnings that count the rows which have an amount in some role."""
    fixed_unit: Unit | None = None
    """The unit that its glucose always has, whichever the person reads."""
    basal_factor: float = 1
    """What to multiply `basal` by, to get U/h."""
    max_basal_min: float = 24 * 60
    """The longest that a basal rate holds."""
    insulin_kinds: dict[str, str] = field(default_factory=dict)
    """For `bolus_u` and `long_acting_u`, a pattern for the `insulin` that belongs there."""
    split_boluses: Callable[[pd.DataFrame], pd.DataFrame] | None = None
    """The function in `boluses.py` that separates a bolus's immediate and extended parts."""

    def evidence(self, path: Path, header: list[str], has_title: bool) -> Evidence:
        """Say how surely a table has this layout, provided that it has the columns."""
        if self.file_pattern is None:
            return Evidence.HEADER
        header_text = ",".join(header).rstrip(",")
        # A file with extra columns and without the format's title is probably a user's own table.
        # It must not match, since this layout would drop those columns.
        match = re.search if has_title else re.fullmatch
        if self.header_pattern and match(self.header_pattern, header_text.replace("_", "")):
            return Evidence.HEADER
        if re.fullmatch(self.file_pattern, (sheet_title(path) or path.stem).lower()):
            return Evidence.FILE_NAME
        translated_pattern = self.translated_header_pattern
        if has_title and translated_pattern and re.fullmatch(translated_pattern, header_text):
            return Evidence.TRANSLATED_HEADER
        return Evidence.NONE

    def find_columns(self, header: list[str]) -> dict[str, int] | None:
        """Return each role's position, or None if this row is not the layout's header."""
        names = [name.replace("_", "") for name in header]
        has_a_year = re.search(r"\d{4}", ",".join(names))  # So it is data, or a title.
        if has_a_year or not any(names):
            return None
        is_translated = self.file_pattern is not None and names[0] not in ("timestamp", "time")
        positions = {}
        for role, column in (self.columns | self.optional_columns).items():
            position = _find_column(names, column, is_translated)
            if position is not None:
                positions[role] = position
        if not positions.keys() >= self.columns.keys():
            return None
        # A table that also has readings is left to another reader, which will not lose them.
        reads_glucose = "glucose" in positions or "meter" in positions
        return positions if reads_glucose or not has_sensor_column(header) else None


def _find_column(names: list[str], column: ColumnPattern, is_translated: bool) -> int | None:
    """Find a column by its name or, in a translation, at its usual position."""
    pattern, usual_position = (column, None) if isinstance(column, str) else column
    for position, name in enumerate(names):
        if re.fullmatch(pattern, name):
            return position
    if not is_translated or usual_position is None or usual_position >= len(names):
        return None
    return usual_position if names[usual_position] else None
