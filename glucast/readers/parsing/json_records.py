"""Read JSON exports: arrays of records, whose fields may be missing, null or numbers in strings."""

import json
import math
import re
from datetime import UTC, datetime
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from glucast.errors import InputError
from glucast.readers.parsing.text import MAX_FILE_BYTES, read_start, read_text

FIRST_RECORDS = 1000
MIN_EPOCH_MS = 1e11  # This is 1973 in milliseconds since 1970. A smaller count is in seconds.
WHITESPACE = re.compile(r"\s*")
# An API wraps its list in an object, and a whole dump has a list for each collection.
WRAPPER_KEYS = ("result", "data", "entries", "treatments", "profile", "profiles", "devicestatus")
NUMBER_WITH_UNIT = re.compile(
    r"\s*(-?\d+(?:[.,]\d+)?)\s*(?:u|iu|ie|e|units?|g|gr|grams?|u/hr?|mg/dl|min)?\s*", re.I
)

Record = dict[str, Any]


def first_records(path: Path, *format_signs: str) -> list[Record]:
    """Return enough records to tell a JSON file's format, or none for any other file.

    A damaged file is an error only if its start contains one of `format_signs`. Otherwise it may
    be some other reader's, or no export at all.
    """
    start = read_start(path).lstrip()
    if not start.startswith(("[", "{")):
        return []
    try:
        return read_records(path)[:FIRST_RECORDS]
    except InputError:
        if path.stat().st_size > MAX_FILE_BYTES or any(sign in start for sign in format_signs):
            raise
        return []


def read_records(path: Path) -> list[Record]:
    """Return all the records of a file that holds one JSON value, or one on each line."""
    stat = path.stat()
    return _cached_records(path, stat.st_mtime_ns, stat.st_size)


@lru_cache(maxsize=1)
def _cached_records(path: Path, modified_ns: int, size_bytes: int) -> list[Record]:
    """Parse a file once, both to recognise and to read it.

    `modified_ns` and `size_bytes` serve only as cache keys, so that a changed file is read again.
    """
    text, decoder, records = read_text(path), json.JSONDecoder(), []
    try:
        position = _skip_whitespace(text, 0)
        while position < len(text):
            content, position = decoder.raw_decode(text, position)
            records += _unwrap_records(content)
            position = _skip_whitespace(text, position)
    except json.JSONDecodeError as error:
        raise InputError(
            f"{path}, line {error.lineno}: is not valid JSON ({error.msg}). If the download was "
            "cut short, export it again"
        ) from None
    except (RecursionError, ValueError):
        raise InputError(f"{path}: is nested too deeply, or has an absurd number") from None
    return records


def _skip_whitespace(text: str, position: int) -> int:
    match = WHITESPACE.match(text, position)
    return match.end() if match else position


def _unwrap_records(content: Any) -> list[Record]:
    """Return the records in a JSON value, also if it wraps them under one of `WRAPPER_KEYS`."""
    if isinstance(content, dict):
        lists = [content[key] for key in WRAPPER_KEYS if isinstance(content.get(key), list)]
        if lists:
            return [record for items in lists for record in as_records(items)]
    return as_records(content)


def as_records(content: Any) -> list[Record]:
    """Return the objects in a JSON list, or a lone object as a list of one."""
    items = content if isinstance(content, list) else [content]
    return [item for item in items if isinstance(item, dict)]


def nested_json(value: Any) -> Any:
    """Return an object or a list, also if it is written as JSON inside a string, or else None."""
    if isinstance(value, str):
        # An old research layout has Python's quotes instead of JSON's.
        for text in (value, value.replace("'", '"')):
            try:
                return json.loads(text)
            except (RecursionError, ValueError):
                continue
    return value if isinstance(value, dict | list) else None


def as_number(value: Any) -> float:
    """Return a field as a finite number, or NaN. Text may have a decimal comma or a unit."""
    value = _unwrap_mongodb(value)
    if isinstance(value, bool):
        return math.nan
    if isinstance(value, str) and (match := NUMBER_WITH_UNIT.fullmatch(value)):
        value = match[1].replace(",", ".")
    try:
        result = float(value)
    except (OverflowError, TypeError, ValueError):
        return math.nan
    return result if math.isfinite(result) else math.nan


def epoch_s(value: Any) -> float:
    """Return a field's time in seconds since 1970, or NaN.

    The field is an ISO time, taken as UTC if it has no offset, or seconds or milliseconds.
    """
    value = _unwrap_mongodb(value)
    has_time_of_day = isinstance(value, str) and ":" in value
    count = math.nan if has_time_of_day else as_number(value)
    try:
        if math.isnan(count):
            time = value if isinstance(value, datetime) else datetime.fromisoformat(value)
            return time.replace(tzinfo=time.tzinfo or UTC).timestamp()
        time_s = count / 1000 if count > MIN_EPOCH_MS else count
        return datetime.fromtimestamp(time_s, UTC).timestamp()  # This refuses an absurd year.
    except (OSError, OverflowError, TypeError, ValueError):
        return math.nan


def _unwrap_mongodb(value: Any) -> Any:
    """Take a value out of the wrapper that a dump of MongoDB gives it: {"$numberLong": "1"}."""
    while isinstance(value, dict) and len(value) == 1 and next(iter(value)).startswith("$"):
        (value,) = value.values()
    return value


def as_time(seconds: float) -> pd.Timestamp:
    """Convert seconds since 1970, rounded up so that nothing seems known before it happened."""
    return pd.Timestamp(math.ceil(seconds), unit="s")


def as_series(pairs: list[tuple[float, float]]) -> pd.Series:
    """Make a series from pairs of a time in seconds since 1970, rounded up, and a value."""
    times_s = np.array([math.ceil(time_s) for time_s, _ in pairs], np.int64)
    values = np.array([value for _, value in pairs], float)
    return pd.Series(values, pd.DatetimeIndex(times_s.astype("datetime64[s]")))
