"""Keeping PyTorch out of a process that may load LightGBM.

On macOS each brings its own copy of OpenMP, and a process that runs both is known to crash.
"""

import multiprocessing
import sys
from collections.abc import Callable
from functools import cache
from typing import Any, ParamSpec, TypeVar

IS_NEEDED = sys.platform == "darwin"
IDLE_S = 30

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


def isolated(
    work: Callable[Arguments, Result], *arguments: Arguments.args, **options: Arguments.kwargs
) -> Result:
    """Call a function that imports PyTorch, in another process where that is needed."""
    if IS_NEEDED:
        # A Dask worker is a daemon, which may start no process lest it leave one behind. Ours ends
        # by itself once it is idle.
        multiprocessing.current_process().daemon = False
        return _process().submit(work, *arguments, **options).result()
    return work(*arguments, **options)


@cache
def _process() -> Any:
    from joblib.externals.loky import ProcessPoolExecutor

    return ProcessPoolExecutor(1, timeout=IDLE_S, env={"OMP_NUM_THREADS": "1"})
