"""Blood glucose forecasting for type 1 diabetes research. Not a medical device.

The names here are imported when they are first used, so that `import glucast` takes no time.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from glucast.errors import GlucastError, InputError
    from glucast.inference.forecasting import Forecast, forecast, replay
    from glucast.models import family, load
    from glucast.models.backtest import backtest
    from glucast.readers import ReadOptions, read_recordings
    from glucast.recording import Recording
    from glucast.scoring import score

__version__ = "0.1.0"

__all__ = [
    "Forecast",
    "GlucastError",
    "InputError",
    "ReadOptions",
    "Recording",
    "backtest",
    "family",
    "forecast",
    "load",
    "read_recordings",
    "replay",
    "score",
]

_MODULE_OF = {
    "Forecast": "glucast.inference.forecasting",
    "GlucastError": "glucast.errors",
    "InputError": "glucast.errors",
    "ReadOptions": "glucast.readers",
    "Recording": "glucast.recording",
    "backtest": "glucast.models.backtest",
    "family": "glucast.models",
    "forecast": "glucast.inference.forecasting",
    "load": "glucast.models",
    "read_recordings": "glucast.readers",
    "replay": "glucast.inference.forecasting",
    "score": "glucast.scoring",
}

GC_THRESHOLD = 100_000
"""For glucast's own processes. At Python's 700, a fifth of an import goes to collecting garbage."""


def __getattr__(name: str) -> Any:
    if name not in _MODULE_OF:
        raise AttributeError(f"module 'glucast' has no attribute {name!r}")
    return getattr(import_module(_MODULE_OF[name]), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
