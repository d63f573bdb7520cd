"""Parse a table's column of times or durations, however they are written."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from glucast.readers.parsing.dates import evident_order, parse_dates
from glucast.readers.parsing.table import Column, Table

DATE = (
    r"(?P<first>\d{4}|\d{1,2})[-/. ]+(?P<second>\d{1,2}|\pL{3,10})[-/. ]+"
    r"(?P<third>\d{4}|\d{1,2})\.?"
)
TIME_OF_DAY = r"(?P<hour>\d{1,2})[:.](?P<minute>[0-5]\d)(?:[:.](?P<seconds>[0-5]\d(?:[.,]\d+)?))?"
OFFSET = r"(?P<sign>[+-])(?P<zone_hour>[01]?\d):?(?P<zone_minute>[0-5]\d)?"
ZONE = rf"(?P<zone>Z|(?:UTC|GMT)?{OFFSET}|UTC|GMT)"
SPACE = r"[\s\pZ]"
AM_OR_PM = r"(?P<am_or_pm>[AP])\.?\s?M\.?"
TIME = rf"^{DATE}(?:(?:[T:_-]|,?{SPACE}+){TIME_OF_DAY}{SPACE}*(?:{AM_OR_PM})?\s*{ZONE}?)?$"
DATE_GROUPS = ["first", "second", "third"]
COMPACT = r"((?:19|20)\d\d)([01]\d)([0-3]\d)[T _-]?([0-2]\d):?([0-5]\d)(?::?([0-5]\d))?"
RESPELLINGS = (
    (r"^(?:MON|TUE|WED|THU|FRI|SAT|SUN)[A-Z]*\.?,? +|^\pL+\.?, +", ""),  # Monday, 3 May
    (r"(\d)(?:ST|ND|RD|TH)\b", r"\1"),  # 3rd May
    (r" (?:AT|UM|À|DE|OF) ", " "),  # 3 May at 8:00
    (r"^(\pL{3,10})\.?[ -]+(\d{1,2}),?[ -]+(\d{4}|\d\d\b)", r"\2 \1 \3"),  # May 3, 2024
    (r"^(\d{1,2})(\pL{3})(\d{4}|\d\d\b)", r"\1 \2 \3"),  # 03MAY2024
    (r"^(\d{1,2} \pL+), ", r"\1 "),  # 3 May, 2024
    (rf"^{COMPACT}(\.\d+)?(Z|[+-][\d:]+)?$", r"\1-\2-\3 \4:\5:\6\7\8"),  # 20240503T0800
    (r":(Z|[+-][\d:]+)?$", r"\1"),  # The colon that the last rule leaves if there are no seconds.
)
"""Other ways to write a time, and how each becomes one that `TIME` matches."""
DAYS_OR_EPOCH = r"\d{5}([.,]\d+)?|\d{9,13}(\.\d+)?"
PLAIN_ISO = r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d(:\d\d)?"
NOT_A_TIME = "is not a date with a time of day. Write times like 2024-03-31T14:05"
HOUR = np.timedelta64(3600, "s")
EXCEL_DAYS_AT_1970 = 25_569


class ParsedTimes(NamedTuple):
    """A column's times, which are in UTC if it has offsets."""

    times: pd.Series
    offsets_min: pd.Series | None = None


def parse_times(
    table: Table,
    column: Column,
    order: str | None = None,
    time_of_day_column: Column | None = None,
    usual_order: str | None = None,
) -> ParsedTimes:
    """Parse a column of times, or a column of dates together with one of times of day.

    `order` is the order of day, month and year, if it is known. `usual_order` is the order that the
    format normally has, and is used unless the dates rule it out.
    """
    text = table.text(column)
    if time_of_day_column is not None:
        # A workbook's dates come with a midnight.
        dates = text.str.replace(r"[T ]0?0:00(:00)?$", "", regex=True)
        text = dates + " " + table.text(time_of_day_column)
    elif _all_match(text, DAYS_OR_EPOCH) and not _all_match(text, COMPACT):
        return _from_numbers(table.amounts(column))
    if _all_match(text, PLAIN_ISO):  # This is the usual case, and Arrow is many times as fast.
        with suppress(pa.ArrowInvalid):
            times = pa.array(text).cast(pa.timestamp("s")).to_numpy(zero_copy_only=False)
            return ParsedTimes(pd.Series(times, text.index))

    fields = _split_into_fields(text)
    is_date_only = fields["hour"].isna()
    is_unreadable = fields["first"].isna() if time_of_day_column is None else is_date_only
    table.refuse(is_unreadable, column, NOT_A_TIME)
    dates = parse_dates(table, column, fields[DATE_GROUPS], order, usual_order)
    elapsed_s = _seconds_since_midnight(table, column, fields)
    offsets_min = _offsets_min(table, column, fields)
    if offsets_min is not None:
        elapsed_s -= 60 * offsets_min
    times = dates + elapsed_s.astype("timedelta64[s]")
    if is_date_only.any():
        table.refuse(is_date_only & ~_are_near_full_times(times, is_date_only), column, NOT_A_TIME)
    return ParsedTimes(times, offsets_min)


def shared_date_order(columns: list[pd.Series]) -> str | None:
    """Return the order of day and month that several tables' times show together, if they do."""
    text = pd.concat(columns, ignore_index=True).drop_duplicates()
    dates = _split_into_fields(text)[DATE_GROUPS].dropna().drop_duplicates()
    return evident_order(list(dates.itertuples(index=False)))


def parse_durations_s(table: Table, column: Column | None) -> pd.Series:
    """Parse a column of h:mm:ss into seconds, with 0 for blank cells."""
    if column is None:
        return pd.Series(0.0, table.lines)
    text = table.text(column)
    fields = text.str.extract(r"^(\d{1,3}):([0-5]\d)(?::([0-5]\d))?$").astype(float)
    table.refuse((text != "") & fields[0].isna(), column, "is not a duration like 1:30:00")
    return fields.fillna(0) @ np.array([3600, 60, 1])


def _all_match(text: pd.Series, pattern: str) -> bool:
    return len(text) > 0 and bool(text.str.fullmatch(pattern).all())


def _from_numbers(numbers: pd.Series) -> ParsedTimes:
    """Convert a spreadsheet's days, which are local, or seconds or milliseconds since 1970."""
    if numbers.max() < 1e5:
        times_s, offsets_min = ((numbers - EXCEL_DAYS_AT_1970) * 86_400).round(), None
    else:
        times_s = np.ceil(numbers / np.where(numbers > 1e11, 1000, 1))
        offsets_min = pd.Series(0, numbers.index)
    return ParsedTimes(times_s.astype(np.int64).astype("datetime64[s]"), offsets_min)


def _split_into_fields(text: pd.Series) -> pd.DataFrame:
    """Return a column for each named group of `TIME`, with NaN for what a cell lacks."""
    cells = pc.utf8_upper(pa.array(text, pa.large_string()))
    matches = pc.extract_regex(cells, TIME)
    if matches.null_count:
        for pattern, replacement in RESPELLINGS:
            cells = pc.replace_substring_regex(cells, pattern, replacement)
        matches = pc.extract_regex(cells, TIME)
    return pd.DataFrame(
        {
            group.name: pd.Series(values, text.index, str).replace("", None)
            for group, values in zip(matches.type, matches.flatten(), strict=True)
        }
    )


def _number_or_zero(field: pd.Series) -> pd.Series:
    numbers = pa.array(field.str.replace(",", ".")).cast("double").fill_null(0)
    return pd.Series(numbers.to_numpy(zero_copy_only=False), field.index)


def _seconds_since_midnight(table: Table, column: Column, fields: pd.DataFrame) -> pd.Series:
    hours, has_am_or_pm = _number_or_zero(fields["hour"]), fields["am_or_pm"].notna()
    table.refuse(hours > np.where(has_am_or_pm, 12, 24), column, "does not exist. Correct it")
    hours = hours.mask(has_am_or_pm, hours % 12 + np.where(fields["am_or_pm"] == "P", 12, 0))
    # Rounded up, so that nothing seems to have been known before it happened.
    seconds = np.ceil(_number_or_zero(fields["seconds"]))
    return (3600 * hours + 60 * _number_or_zero(fields["minute"]) + seconds).astype(int)


def _offsets_min(table: Table, column: Column, fields: pd.DataFrame) -> pd.Series | None:
    """Return the UTC offsets, which all of the times must have if any does."""
    has_offset = fields["zone"].notna()
    if not has_offset.any():
        return None
    table.refuse(~has_offset, column, "has no UTC offset, while other times have. Add it")
    minutes = 60 * _number_or_zero(fields["zone_hour"]) + _number_or_zero(fields["zone_minute"])
    return minutes.mask(fields["sign"] == "-", -minutes).astype(int)


def _are_near_full_times(times: pd.Series, is_date_only: pd.Series) -> pd.Series:
    """Mark the times for which some cell in the same hour, or the one before, has a time of day.

    A spreadsheet writes midnight as the date alone. So a bare date is accepted as midnight, but
    only if there are full times around it.
    """
    hours = times.dt.floor("h")
    full_hours = hours[~is_date_only]
    return hours.isin(pd.concat([full_hours, full_hours + HOUR]))
