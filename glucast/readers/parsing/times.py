"""A table's column of times."""

import re
from contextlib import suppress

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from glucast.errors import InputError
from glucast.readers.parsing.table import Column, Table

DATE = (
    r"(?P<first>\d{4}|\d{1,2})[-/. ]+(?P<second>\d{1,2}|\pL{3,10})[-/. ]+"
    r"(?P<third>\d{4}|\d{1,2})\.?"
)
CLOCK = r"(?P<hour>\d{1,2})[:.](?P<minute>[0-5]\d)(?:[:.](?P<seconds>[0-5]\d(?:[.,]\d+)?))?"
OFFSET = r"(?P<sign>[+-])(?P<zone_hour>[01]?\d):?(?P<zone_minute>[0-5]\d)?"
ZONE = rf"(?P<zone>Z|(?:UTC|GMT)?{OFFSET}|UTC|GMT)"
SPACE = r"[\s\pZ]"
TIME = rf"^{DATE}(?:(?:[T:_-]|,?{SPACE}+){CLOCK}{SPACE}*(?:(?P<half>[AP])\.?\s?M\.?)?\s*{ZONE}?)?$"
COMPACT = r"((?:19|20)\d\d)([01]\d)([0-3]\d)[T _-]?([0-2]\d):?([0-5]\d)(?::?([0-5]\d))?"
RESPELLINGS = (
    (r"^(?:MON|TUE|WED|THU|FRI|SAT|SUN)[A-Z]*\.?,? +|^\pL+\.?, +", ""),  # A weekday.
    (r"(\d)(?:ST|ND|RD|TH)\b", r"\1"),
    (r" (?:AT|UM|À|DE|OF) ", " "),
    (r"^(\pL{3,10})\.?[ -]+(\d{1,2}),?[ -]+(\d{4}|\d\d\b)", r"\2 \1 \3"),
    (r"^(\d{1,2})(\pL{3})(\d{4}|\d\d\b)", r"\1 \2 \3"),
    (r"^(\d{1,2} \pL+), ", r"\1 "),
    (rf"^{COMPACT}(\.\d+)?(Z|[+-][\d:]+)?$", r"\1-\2-\3 \4:\5:\6\7\8"),
    (r":(Z|[+-][\d:]+)?$", r"\1"),  # Where that had no seconds.
)
"""Other ways to write a time, and how each becomes one that `TIME` matches."""
NUMBER = r"\d{5}([.,]\d+)?|\d{9,13}(\.\d+)?"
PLAIN_ISO = r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d(:\d\d)?"
REMEDY = "Write times like 2024-03-31T14:05"
MONTHS = (
    *(
        "JAN|ENE|GEN|JÄN",
        "FEB|FÉV|FEV",
        "MAR|MÄR|MRZ|MAA|MRT",
        "APR|AVR|ABR",
        "MAY|MAI|MEI|MAG|MAJ",
    ),
    *("JUN|JUIN|GIU", "JUL|JUIL|LUG", "AUG|AOÛ|AOU|AGO", "SEP|SET", "OCT|OKT|OTT|OUT", "NOV"),
    "DEC|DEZ|DÉC|DIC",
)
"""How their names start, in the languages of western Europe."""
ORDERS = {"day-first": (2, 1, 0), "month-first": (2, 0, 1), "year-first": (0, 1, 2)}
"""Which of a date's three fields are the year, month and day."""
HOUR = np.timedelta64(3600, "s")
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
    elif len(text) and text.str.fullmatch(NUMBER).all() and not text.str.fullmatch(COMPACT).all():
        return _from_numbers(table.amounts(column))
    if len(text) and text.str.fullmatch(PLAIN_ISO).all():  # The usual case, many times as fast.
        with suppress(pa.ArrowInvalid):
            return pd.Series(
                pa.array(text).cast(pa.timestamp("s")).to_numpy(False), text.index
            ), None
    parts = _parts(text)
    bare, cause = parts["hour"].isna(), f"is not a date with a time of day. {REMEDY}"
    table.refuse(parts["first"].isna() | (bare & (clock_column is not None)), column, cause)
    dates = _dates(table, column, parts[["first", "second", "third"]], order, usual)

    hour, minute, seconds, zone_hour, zone_minute = (
        pd.Series(
            pa.array(parts[name].str.replace(",", ".")).cast("double").fill_null(0).to_numpy(False),
            parts.index,
        )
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
    # A spreadsheet writes midnight as the bare date. Far from any time of day, it is only a date.
    hours = times.dt.floor("h")
    beside = pd.concat([hours[~bare], hours[~bare] + HOUR]) if bare.any() else hours[:0]
    table.refuse(bare & ~hours.isin(beside), column, cause)
    return times, offset_min.astype(int) if zoned.any() else None


def shared_order(dates: list[pd.Series]) -> str | None:
    """The order of day and month that several tables' dates show together, if they do."""
    together = pd.concat(dates, ignore_index=True).drop_duplicates()
    fields = _parts(together)[["first", "second", "third"]].dropna().drop_duplicates()
    (best, own), *others = _readings(list(fields.itertuples(index=False)), None, None)
    return None if any(_rivals(own, other) for _, other in others) else best


def _parts(text: pd.Series) -> pd.DataFrame:
    """The groups of `TIME`, with NaN for what is missing."""
    cells = pc.utf8_upper(pa.array(text, pa.large_string()))
    if (found := pc.extract_regex(cells, TIME)).null_count:
        for pattern, replacement in RESPELLINGS:
            cells = pc.replace_substring_regex(cells, pattern, replacement)
        found = pc.extract_regex(cells, TIME)
    groups = zip((own.name for own in found.type), found.flatten(), strict=True)
    return pd.DataFrame({n: pd.Series(own, text.index, str).replace("", None) for n, own in groups})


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
    (best, dates), *others = _readings(list(distinct), order, usual)
    chosen = pd.Series(dates[codes], fields.index)
    table.refuse(chosen.isna(), column, "does not exist, or is in another order than other dates")
    for name, other in others:
        if _rivals(dates, other):
            line = chosen.index[(other != dates)[codes].argmax()]
            raise InputError(
                f"{table.path}, line {line}: {table.text(column)[line][:40]!r} could be {best} or "
                f"{name}, and no other line settles it. Add --read date_order={best}, or the other"
            )
    return chosen


def _readings(
    distinct: list[tuple[str, ...]], order: str | None, usual: str | None
) -> list[tuple[str, np.ndarray]]:
    """The dates under each order that fits them best, from the shortest span to the longest."""
    options = {
        name: np.array([_date(date, places) for date in distinct], "datetime64[s]")
        for name, places in ORDERS.items()
        if order in (None, name)
    }
    fewest = min(np.isnat(dates).sum() for dates in options.values())
    options = {name: dates for name, dates in options.items() if np.isnat(dates).sum() == fewest}
    if usual and usual in options:
        options = {usual: options[usual]}
    return sorted(options.items(), key=lambda option: _span_days(option[1]))


def _rivals(best: np.ndarray, other: np.ndarray) -> bool:
    return bool((other != best).any() and _span_days(other) < CLEARLY_SHORTER * _span_days(best))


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
            return np.datetime64(f"{year}-{_month(month):02}-{int(day):02}")
    except ValueError:
        pass
    return np.datetime64("NaT")


def _month(text: str) -> int:
    named = (number for number, start in enumerate(MONTHS, start=1) if re.match(start, text))
    return next(named, None) or int(text)


def _span_days(dates: np.ndarray) -> float:
    """Without the odd date that is years out."""
    days = np.sort(dates[~np.isnat(dates)].astype("datetime64[D]").astype(np.int64))
    return float(np.minimum(np.diff(days), 365).sum() + 1)
