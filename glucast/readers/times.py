"""A table's column of times."""

import pandas as pd

from glucast.errors import InputError
from glucast.readers.table import Table

DATE = r"(?P<first>\d{4}|\d{1,2})[-/.](?P<second>\d{1,2})[-/.](?P<third>\d{4}|\d{1,2})"
CLOCK = r"(?P<hour>\d{1,2}):(?P<minute>[0-5]\d)(?::(?P<seconds>[0-5]\d(?:\.\d+)?))?"
ZONE = r"(?P<zone>Z|UTC|(?P<sign>[+-])(?P<zone_hour>[01]\d):?(?P<zone_minute>[0-5]\d)?)"
TIME = rf"^{DATE}(?:T|,?\s+){CLOCK}\s*(?P<half>[AP]M)?\s*{ZONE}?$"
REMEDY = "Write times like 2024-03-31T14:05"


def parse_times(
    table: Table, column: str, day_first: bool | None = None
) -> tuple[pd.Series, pd.Series | None]:
    """The times and their UTC offsets in minutes. Times that have offsets are given in UTC."""
    parts = table.cells[column].str.upper().str.extract(TIME)
    table.refuse(parts["first"].isna(), column, f"is not a date with a time of day. {REMEDY}")
    first, second, third, hour, minute, seconds, zone_hour, zone_minute = (
        parts[name].astype(float).fillna(0)
        for name in (
            *("first", "second", "third", "hour", "minute", "seconds"),
            *("zone_hour", "zone_minute"),
        )
    )
    year_first = first >= 1000
    table.refuse(~year_first & (third < 1000), column, f"has no four-digit year. {REMEDY}")
    if day_first is None:
        day_first = _is_day_first(table, column, first[~year_first], second[~year_first])
    day, month = (first, second) if day_first else (second, first)
    fields = {
        "year": first.where(year_first, third),
        "month": second.where(year_first, month),
        "day": third.where(year_first, day),
    }
    dates = pd.to_datetime(pd.DataFrame(fields).astype(int), errors="coerce")
    table.refuse(dates.isna() | (hour > 24), column, "does not exist. Correct it")
    hour = hour.where(parts["half"].isna(), hour % 12 + 12 * (parts["half"] == "PM"))

    zoned = parts["zone"].notna()
    if zoned.any():
        table.refuse(~zoned, column, "has no UTC offset, while other times have. Add it")
    offset_min = (60 * zone_hour + zone_minute) * (1 - 2 * (parts["sign"] == "-"))
    # Rounded up, so that nothing seems to have been known before it happened.
    elapsed = 60 * (60 * hour + minute - offset_min) - (-seconds // 1)
    times = dates.astype("datetime64[s]") + elapsed.astype(int).astype("timedelta64[s]")
    return times, offset_min.astype(int) if zoned.any() else None


def _is_day_first(table: Table, column: str, first: pd.Series, second: pd.Series) -> bool:
    if (first > 12).any() or (first == second).all():
        return True
    if (second > 12).any():
        return False
    raise InputError(
        f"{table.path}, line {first.index[0]}: {column} "
        f"{table.cells.at[first.index[0], column]!r} could be day-first or month-first, "
        f"and no other line settles it. {REMEDY}"
    )
