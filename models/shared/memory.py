"""Remembering a function's last results by the content of its arrays.

One update asks several models and alarms about the same record, and each needs the same series.
"""

from collections.abc import Callable
from functools import wraps
from typing import Any, ParamSpec, TypeVar

import numpy as np

KEPT = 2  # A record, and the same without the readings that the alarms distrust.

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


def remembered(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """For a pure function with positional arguments, whose callers do not change its result."""
    latest: list[tuple[list[Any], Result]] = []

    @wraps(function)
    def recall(*arguments: Arguments.args, **options: Arguments.kwargs) -> Result:
        key = [(a.dtype, a.tobytes()) if isinstance(a, np.ndarray) else a for a in arguments]
        for known, result in list(latest):
            if known == key:
                return result
        result = function(*arguments, **options)
        latest[:] = [(key, result), *latest[: KEPT - 1]]
        return result

    return recall
