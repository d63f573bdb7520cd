"""Keeping PyTorch out of a process that may load LightGBM.

On macOS each brings its own copy of OpenMP, and a process that runs both is known to crash.
"""

import multiprocessing
import sys
from collections.abc import Callable
from functools import cache
from typing import Any, TypeVar

TORCH_PACKAGES = ("pytorch_lightning", "torch")
NEEDS_SEPARATE_PROCESS = sys.platform == "darwin"
IDLE_TIMEOUT_S = 30

Result = TypeVar("Result")


def call_apart_from_lightgbm(function: Callable[..., Result], *arguments: Any) -> Result:
    """Call a function that imports PyTorch: on macOS in another process, and elsewhere in this."""
    if not NEEDS_SEPARATE_PROCESS:
        return function(*arguments)
    # A Dask worker is a daemon, and Python forbids a daemon to start a child, which could outlive
    # it. Clearing the flag is safe here, since our child ends by itself once it is idle.
    multiprocessing.current_process().daemon = False
    return _torch_executor().submit(function, *arguments).result()


@cache
def _torch_executor() -> Any:
    """Return the executor whose one process runs PyTorch.

    This is loky's, since the standard library's never ends an idle process, and needs the user's
    script to guard its `__main__`.
    """
    from joblib.externals.loky import ProcessPoolExecutor

    return ProcessPoolExecutor(1, timeout=IDLE_TIMEOUT_S, env={"OMP_NUM_THREADS": "1"})
