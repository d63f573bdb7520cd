"""JSON exports: arrays of records, whose fields may be missing, null or numbers in strings."""

import json
import math
import re
from datetime import UTC, datetime
from functools import lru_cache
from pathlib import Path
from typing import Any

import pandas as pd

from glucast.errors import InputError
from glucast.readers.parsing.text import MOST_BYTES, opening, read_text

OPENING_RECORDS = 1000
LEAST_MS = 1e11  # 1973 in milliseconds. A smaller count is in seconds.
NOT_SPACE = re.compile(r"\S")
WRAPPERS = ("result", "data", "entries", "treatments", "profile", "profiles", "devicestatus")
TYPED = re.compile(
    r"\s*(-?\d+(?:[.,]\d+)?)\s*(?:u|iu|ie|e|units?|g|gr|grams?|u/hr?|mg/dl|min)?\s*", re.I
)

Record = dict[str, Any]


def first_records(path: Path, *marks: str) -> list[Record]:
    """Enough to tell a JSON file's format. A damaged file is an error if it has one of `marks`."""
    start = opening(path).lstrip()
    try:
        return read_records(path)[:OPENING_RECORDS] if start.startswith(("[", "{")) else []
    except InputError:
        if path.stat().st_size > MOST_BYTES or any(mark in start for mark in marks):
            raise
        return []


def read_records(path: Path) -> list[Record]:
    return _parsed(path, path.stat().st_mtime_ns, path.stat().st_size)


@lru_cache(maxsize=1)  # A file is parsed to be recognised, and then again to be read.
def _parsed(path: Path, modified_ns: int, size: int) -> list[Record]:
    text, decoder, records = read_text(path), json.JSONDecoder(), []
    try:
        place = _past_space(text, 0)
        while place < len(text):  # One value, or one on each line.
            content, place = decoder.raw_decode(text, place)
            records += _unwrapped(content)
            place = _past_space(text, place)
    except json.JSONDecodeError as error:
        raise InputError(
            f"{path}, line {error.lineno}: is not valid JSON ({error.msg}). If the download was "
            "cut short, export it again"
        ) from None
    except (RecursionError, ValueError):
        raise InputError(f"{path}: is nested too deeply, or has an absurd number") from None
    return records


def _past_space(text: str, place: int) -> int:
    found = NOT_SPACE.search(text, place)
    return found.start() if found else len(text)


def _unwrapped(content: Any) -> list[Record]:
    """An API wraps its list in an object, and a whole dump has a list for each collection."""
    lists = [content.get(key) for key in WRAPPERS] if isinstance(content, dict) else []
    inside = [own for own in lists if isinstance(own, list)]
    return [record for own in inside or [content] for record in as_records(own)]


def as_records(content: Any) -> list[Record]:
    return [
        item
        for item in (content if isinstance(content, list) else [content])
        if isinstance(item, dict)
    ]


def nested(value: Any) -> Any:
    """An object or list, which some exports write as JSON inside a string. Otherwise None."""
    if isinstance(value, str):
        # An old research layout has Python's quotes instead.
        for text in (value, value.replace("'", '"')):
            try:
                return json.loads(text)
            except (RecursionError, ValueError):
                continue
    return value if isinstance(value, dict | list) else None


def number(value: Any) -> float:
    """NaN unless it is a finite number, perhaps typed with a decimal comma or a unit."""
    if isinstance(value := _bare(value), str) and (typed := TYPED.fullmatch(value)):
        value = typed[1].replace(",", ".")
    try:
        result = math.nan if isinstance(value, bool) else float(value)
    except (OverflowError, TypeError, ValueError):
        return math.nan
    return result if math.isfinite(result) else math.nan


def epoch_s(value: Any) -> float:
    """An ISO time, taken as UTC if it has no offset, or a count since 1970. Otherwise NaN."""
    value = _bare(value)
    try:
        if isinstance(value, datetime) or math.isnan(number(value)):
            time = value if isinstance(value, datetime) else datetime.fromisoformat(value)
            return time.replace(tzinfo=time.tzinfo or UTC).timestamp()
        count = number(value)
        return datetime.fromtimestamp(count / (1000 if count > LEAST_MS else 1), UTC).timestamp()
    except (OSError, OverflowError, TypeError, ValueError):
        return math.nan


def _bare(value: Any) -> Any:
    """A dump of MongoDB wraps its values, as in {"$numberLong": "1"}."""
    while isinstance(value, dict) and len(value) == 1 and next(iter(value)).startswith("$"):
        (value,) = value.values()
    return value


def as_time(seconds: float) -> pd.Timestamp:
    """Rounded up, so that nothing seems to have been known before it happened."""
    return pd.Timestamp(math.ceil(seconds), unit="s")


def series(pairs: list[tuple[float, float]]) -> pd.Series:
    """Values by their times in seconds."""
    times = pd.to_datetime([math.ceil(seconds) for seconds, _ in pairs], unit="s").as_unit("s")
    return pd.Series([value for _, value in pairs], times, dtype=float)
