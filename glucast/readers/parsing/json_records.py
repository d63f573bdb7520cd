"""JSON exports: arrays of records, whose fields may be missing, null or numbers in strings."""

import json
import math
from datetime import UTC, datetime
from functools import lru_cache
from pathlib import Path
from typing import Any

import pandas as pd

from glucast.errors import InputError
from glucast.readers.parsing.text import opening, read_text

OPENING_RECORDS = 1000
LEAST_MS = 1e11  # 1973 in milliseconds. A smaller count is in seconds.

Record = dict[str, Any]


def first_records(path: Path, *marks: str) -> list[Record]:
    """Enough to tell a JSON file's format. A damaged file is an error if it has one of `marks`."""
    start = opening(path).lstrip()
    try:
        return read_records(path)[:OPENING_RECORDS] if start.startswith(("[", "{")) else []
    except InputError:
        if any(mark in start for mark in marks):
            raise
        return []


def read_records(path: Path) -> list[Record]:
    return _parsed(path, path.stat().st_mtime_ns, path.stat().st_size)


@lru_cache(maxsize=1)  # A file is parsed to be recognised, and then again to be read.
def _parsed(path: Path, modified_ns: int, size: int) -> list[Record]:
    try:
        content = json.loads(read_text(path))
    except json.JSONDecodeError as error:
        raise InputError(
            f"{path}, line {error.lineno}: is not valid JSON ({error.msg}). If the download was "
            "cut short, export it again"
        ) from None
    except (RecursionError, ValueError):
        raise InputError(f"{path}: is nested too deeply, or has an absurd number") from None
    return as_records(content)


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
    """NaN unless it is a finite number."""
    try:
        result = math.nan if isinstance(value, bool) else float(value)
    except (OverflowError, TypeError, ValueError):
        return math.nan
    return result if math.isfinite(result) else math.nan


def epoch_s(value: Any) -> float:
    """An ISO time, taken as UTC if it has no offset, or a count since 1970. Otherwise NaN."""
    try:
        if isinstance(value, datetime) or math.isnan(number(value)):
            time = value if isinstance(value, datetime) else datetime.fromisoformat(value)
            return time.replace(tzinfo=time.tzinfo or UTC).timestamp()
        count = number(value)
        return datetime.fromtimestamp(count / (1000 if count > LEAST_MS else 1), UTC).timestamp()
    except (OSError, OverflowError, TypeError, ValueError):
        return math.nan


def as_time(seconds: float) -> pd.Timestamp:
    """Rounded up, so that nothing seems to have been known before it happened."""
    return pd.Timestamp(math.ceil(seconds), unit="s")


def series(pairs: list[tuple[float, float]]) -> pd.Series:
    """Values by their times in seconds."""
    times = pd.to_datetime([math.ceil(seconds) for seconds, _ in pairs], unit="s").as_unit("s")
    return pd.Series([value for _, value in pairs], times, dtype=float)
