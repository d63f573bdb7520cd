"""Caches that compare the content of a recording, so that a correction to it is never missed.

`cached_by_content` lets the models in one live update share the features of the same recording.
`PeriodCache` lets the next update reuse what was fitted to earlier days.
"""

from collections.abc import Callable, Set
from copy import deepcopy
from functools import wraps
from typing import Any, Generic, ParamSpec, TypeVar

import numpy as np

from glucast.recording import Recording

# One entry is for a recording, and one for its copy without the readings that the alarms distrust.
CACHE_SIZE = 2

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


def cached_by_content(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Cache a pure function's latest results. Unlike `lru_cache`, this accepts arrays.

    Callers share the result, so they must not change it.
    """
    entries: list[tuple[Any, Result]] = []

    @wraps(function)
    def cached_function(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Result:
        key = _snapshot((arguments, tuple(keywords.items())))
        for cached_key, result in entries.copy():  # Another thread may replace the entries.
            if cached_key == key:
                return result
        result = function(*arguments, **keywords)
        entries[:] = [(key, result), *entries[: CACHE_SIZE - 1]]
        return result

    return cached_function


class PeriodCache(Generic[Result]):
    """A cache with a result for each period of the clock, such as each day.

    Periods are numbered from 1970. A period's result must depend only on the recording before that
    period. It then stays valid while the recording grows.
    """

    def __init__(self, period_min: int) -> None:
        self._period_min = period_min
        self._entry: tuple[Recording, dict[int, Result]] | None = None

    def get(self, recording: Recording, periods: Set[int]) -> dict[int, Result] | None:
        """Return the stored results, or None if a period is missing or its past has changed."""
        if self._entry is None:
            return None
        cached_recording, results = self._entry
        if not periods <= results.keys():
            return None
        last_period_start_min = max(periods, default=0) * self._period_min
        past_slots = int(np.searchsorted(recording.minutes, last_period_start_min))
        if _snapshot(cached_recording.head(past_slots)) != _snapshot(recording.head(past_slots)):
            return None
        return results

    def put(self, recording: Recording, results: dict[int, Result]) -> None:
        """Store the results for a recording, in place of all earlier ones."""
        self._entry = deepcopy(recording), results


def _snapshot(value: Any) -> Any:
    """Copy a value into a form that `==` compares by content, with NaN equal to NaN."""
    if isinstance(value, np.ndarray):
        return value.dtype, value.shape, value.tobytes()
    if isinstance(value, Recording):
        return [_snapshot(field) for field in vars(value).values()]
    if isinstance(value, tuple):
        return [_snapshot(item) for item in value]
    return value
