"""Remembering a function's last results by the content of its arrays.

One update asks several models and alarms about the same record, and each needs the same series.
"""

from collections.abc import Callable
from functools import wraps
from typing import Any, ParamSpec, TypeVar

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


def _content(*values: Any) -> list[Any]:
    def own(value: Any) -> Any:
        if isinstance(value, np.ndarray):
            return value.dtype, value.shape, value.tobytes()
        return _content(*vars(value).values()) if isinstance(value, Recording) else value

    return list(map(own, values))
