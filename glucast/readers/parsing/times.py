"""A table's column of times."""

import calendar
from contextlib import suppress

import numpy as np
import pandas as pd

from glucast.errors import InputError
from glucast.readers.parsing.table import Column, Table

DATE = (
    r"(?P<first>\d{4}|\d{1,2})[-/. ]+(?P<second>\d{1,2}|[A-Z]{3,9})[-/. ]+"
    r"(?P<third>\d{4}|\d{1,2})\.?"
)
CLOCK = r"(?P<hour>\d{1,2})[:.](?P<minute>[0-5]\d)(?:[:.](?P<seconds>[0-5]\d(?:[.,]\d+)?))?"
OFFSET = r"(?P<sign>[+-])(?P<zone_hour>[01]\d):?(?P<zone_minute>[0-5]\d)?"
ZONE = rf"(?P<zone>Z|(?:UTC|GMT)?{OFFSET}|UTC|GMT)"
TIME = rf"^{DATE}(?:T|,?\s+){CLOCK}\s*(?:(?P<half>[AP])\.?\s?M\.?)?\s*{ZONE}?$"
PLAIN_ISO = r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d(:\d\d)?"
REMEDY = "Write times like 2024-03-31T14:05"
MONTHS = {
    name.upper(): str(number)
    for names in (calendar.month_abbr, calendar.month_name)
    for number, name in enumerate(names)
}
ORDERS = {"day-first": (2, 1, 0), "month-first": (2, 0, 1), "year-first": (0, 1, 2)}
"""Which of a date's three fields are the year, month and day."""
CLEARLY_SHORTER = 3
EXCEL_EPOCH_DAYS = 25_569

Times = tuple[pd.Series, pd.Series | None]
"""The times, and their UTC offsets in minutes. Times that have offsets are given in UTC."""


def parse_times(
    table: Table,
    column: Column,
    order: str | None = None,
    clock_column: Column | None = None,
    usual: str | None = None,
) -> Times:
    """`clock_column` holds the time of day, if `column` holds only the date.

    `usual` is the format's own order of dates, which holds wherever it is possible.
    """
    text = table.text(column)
    if clock_column is not None:
        # A workbook's dates come with a midnight.
        text = (
            text.str.replace(r"[T ]0?0:00(:00)?$", "", regex=True) + " " + table.text(clock_column)
        )
    elif len(text) and text.str.fullmatch(r"\d{5}([.,]\d+)?|\d{9,13}(\.\d+)?").all():
        return _from_numbers(table.amounts(column))
    if len(text) and text.str.fullmatch(PLAIN_ISO).all():  # The usual case, many times as fast.
        with suppress(ValueError):
            return pd.Series(np.array(text.tolist(), "datetime64[s]"), text.index), None
    parts = text.str.upper().str.extract(TIME)
    table.refuse(parts["first"].isna(), column, f"is not a date with a time of day. {REMEDY}")
    dates = _dates(table, column, parts[["first", "second", "third"]], order, usual)

    hour, minute, seconds, zone_hour, zone_minute = (
        parts[name].str.replace(",", ".").astype(float).fillna(0)
        for name in ("hour", "minute", "seconds", "zone_hour", "zone_minute")
    )
    table.refuse(
        hour > np.where(parts["half"].isna(), 24, 12), column, "does not exist. Correct it"
    )
    hour = hour.where(parts["half"].isna(), hour % 12 + 12 * (parts["half"] == "P"))
    zoned = parts["zone"].notna()
    if zoned.any():
        table.refuse(~zoned, column, "has no UTC offset, while other times have. Add it")
    offset_min = (60 * zone_hour + zone_minute) * (1 - 2 * (parts["sign"] == "-"))
    # Rounded up, so that nothing seems to have been known before it happened.
    elapsed = 60 * (60 * hour + minute - offset_min) + np.ceil(seconds)
    times = dates + elapsed.astype(int).astype("timedelta64[s]")
    return times, offset_min.astype(int) if zoned.any() else None


def duration_s(table: Table, column: Column | None) -> pd.Series:
    """A column of h:mm:ss, with 0 for blank cells."""
    text = table.text(column)
    parts = text.str.extract(r"^(\d{1,3}):([0-5]\d)(?::([0-5]\d))?$").astype(float)
    if column is not None:
        table.refuse((text != "") & parts[0].isna(), column, "is not a duration like 1:30:00")
    return parts.fillna(0) @ np.array([3600, 60, 1])


def _from_numbers(numbers: pd.Series) -> Times:
    """A spreadsheet's days, on the local clock, or seconds or milliseconds since 1970, in UTC."""
    if numbers.max() < 1e5:
        seconds, offsets = ((numbers - EXCEL_EPOCH_DAYS) * 86_400).round(), None
    else:
        seconds = np.ceil(numbers / np.where(numbers > 1e11, 1000, 1))
        offsets = pd.Series(0, numbers.index)
    return seconds.astype(np.int64).astype("datetime64[s]"), offsets


def _dates(
    table: Table, column: Column, fields: pd.DataFrame, order: str | None, usual: str | None
) -> pd.Series:
    """One order serves the whole file: the only valid one, or that which keeps days together."""
    if fields.empty:
        return pd.Series(dtype="datetime64[s]")
    codes, distinct = pd.MultiIndex.from_frame(fields).factorize()
    options = {
        name: np.array([_date(date, places) for date in distinct], "datetime64[s]")
        for name, places in ORDERS.items()
        if order in (None, name)
    }
    fewest = min(np.isnat(dates).sum() for dates in options.values())
    options = {name: dates for name, dates in options.items() if np.isnat(dates).sum() == fewest}
    if usual and usual in options:
        options = {usual: options[usual]}
    (best, dates), *others = sorted(options.items(), key=lambda option: _span_days(option[1]))
    chosen = pd.Series(dates[codes], fields.index)
    table.refuse(chosen.isna(), column, "does not exist, or is in another order than other dates")
    for name, other in others:
        if (other != dates).any() and _span_days(other) < CLEARLY_SHORTER * _span_days(dates):
            line = chosen.index[(other != dates)[codes].argmax()]
            raise InputError(
                f"{table.path}, line {line}: {table.text(column)[line]!r} could be {best} or "
                f"{name}, and no other line settles it. Add --read date_order={best}, or the other"
            )
    return chosen


def _date(fields: tuple[str, ...], places: tuple[int, ...]) -> np.datetime64:
    if len(fields[0]) == 4:
        places = ORDERS["year-first"]
    elif fields[1].isalpha():
        places = ORDERS["day-first"]
    year, month, day = (fields[place] for place in places)
    if len(year) == 2:
        year = ("19" if year >= "70" else "20") + year
    try:
        if len(year) == 4:
            return np.datetime64(f"{year}-{int(MONTHS.get(month, month)):02}-{int(day):02}")
    except ValueError:
        pass
    return np.datetime64("NaT")


def _span_days(dates: np.ndarray) -> float:
    """Without the odd date that is years out."""
    days = np.sort(dates[~np.isnat(dates)].astype("datetime64[D]").astype(np.int64))
    return float(np.minimum(np.diff(days), 365).sum() + 1)
