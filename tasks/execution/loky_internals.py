"""The one place where glucast touches a private part of loky, the process pool inside joblib.

loky replaces a worker whose memory has grown by 300 MB since its first job, and has no public
setting for that limit. Our workers serve a whole run, and importing PyTorch in a later job looks
like such a leak. The new worker would then spend seconds on importing everything again.

If loky drops or renames the limit, setting it does nothing, and a run is only slower.
"""

from joblib.externals.loky import process_executor

MAX_MEMORY_GROWTH_BYTES = 10**9


def raise_memory_leak_limit() -> None:
    """Let this worker grow by `MAX_MEMORY_GROWTH_BYTES` before loky replaces it."""
    process_executor._MAX_MEMORY_LEAK_SIZE = MAX_MEMORY_GROWTH_BYTES
