"""Remembering results by the content of the record, so that a correction to it is never missed.

One update asks several models and alarms about the same record, and each needs the same series.
The next update needs again what was learnt from the days before.
"""

from collections.abc import Callable, Set
from copy import deepcopy
from functools import wraps
from typing import Any, Generic, ParamSpec, TypeVar

import numpy as np

from glucast.recording import Recording

KEPT = 2  # A record, and the same without the readings that the alarms distrust.

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


def remembered(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """For a pure function, whose callers do not change its result."""
    latest: list[tuple[list[Any], Result]] = []

    @wraps(function)
    def recall(*arguments: Arguments.args, **options: Arguments.kwargs) -> Result:
        key = [*_content(*arguments), list(options), *_content(*options.values())]
        for known, result in list(latest):
            if known == key:
                return result
        result = function(*arguments, **options)
        latest[:] = [(key, result), *latest[: KEPT - 1]]
        return result

    return recall


class ByPeriod(Generic[Result]):
    """Results for some periods on the clock, each of which depends only on the record before it."""

    def __init__(self, period_min: int) -> None:
        self._period_min = period_min
        self._latest: tuple[Recording, dict[int, Result]] | None = None

    def recall(self, recording: Recording, periods: Set[int]) -> dict[int, Result] | None:
        if self._latest is None or not periods <= self._latest[1].keys():
            return None
        old, results = self._latest
        slots = int(np.searchsorted(recording.minutes, max(periods, default=0) * self._period_min))
        return results if _content(old.head(slots)) == _content(recording.head(slots)) else None

    def keep(self, recording: Recording, results: dict[int, Result]) -> dict[int, Result]:
        self._latest = deepcopy(recording), results
        return results


def _content(*values: Any) -> list[Any]:
    def own(value: Any) -> Any:
        if isinstance(value, np.ndarray):
            return value.dtype, value.shape, value.tobytes()
        if isinstance(value, tuple):
            return _content(*value)
        return _content(*vars(value).values()) if isinstance(value, Recording) else value

    return list(map(own, values))
