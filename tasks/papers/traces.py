"""A backtest laid out by the time that each forecast is for, as the papers draw and score it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from glucast.arrays import Floats
from glucast.errors import TooLittleDataError
from glucast.models import Forecaster
from glucast.models.backtest import backtest_person
from glucast.recording import Recording
from glucast.scoring.accuracy import accuracy_scores


class ScorePair(NamedTuple):
    """One score of a model and of persistence, on the same targets."""

    model: float
    persistence: float


@dataclass(frozen=True, repr=False)
class Trace:
    """Readings and their forecasts at one horizon. Each array has a value for each target slot."""

    hours: Floats
    """The time since the first target."""
    actual_mgdl: Floats
    predicted_mgdl: Floats
    persistence_mgdl: Floats

    def score(self, name: str = "rmse_mgdl", first_hours: float = np.inf) -> ScorePair:
        """Compute one of `accuracy_scores` on the readings of the first hours, or on all."""
        is_scored = np.isfinite(self.actual_mgdl) & (self.hours < first_hours)
        if not is_scored.any():
            return ScorePair(np.nan, np.nan)
        actual_mgdl = self.actual_mgdl[is_scored]
        return ScorePair(
            model=accuracy_scores(actual_mgdl, self.predicted_mgdl[is_scored])[name],
            persistence=accuracy_scores(actual_mgdl, self.persistence_mgdl[is_scored])[name],
        )


def backtest_trace(
    model: Forecaster, recording: Recording, first_target: int, horizon_min: int
) -> Trace:
    """Forecast every slot from `first_target` on, each from `horizon_min` before it."""
    return backtest_traces(model, recording, first_target, [horizon_min])[horizon_min]


def backtest_traces(
    model: Forecaster, recording: Recording, first_target: int, horizons_min: Sequence[int]
) -> dict[int, Trace]:
    """Forecast every slot from `first_target` on, at several horizons, in one pass of the model."""
    targets = np.arange(first_target, len(recording))
    first_origin = first_target - recording.slots(max(horizons_min))
    if not (recording.measured[targets].any() and recording.measured[: first_origin + 1].any()):
        raise TooLittleDataError("a stretch that this experiment needs has no reading")

    backtest = backtest_person(model, recording, range(first_origin, len(recording)), horizons_min)
    traces = {}
    for column, horizon_min in enumerate(horizons_min):
        rows = targets - recording.slots(horizon_min) - first_origin
        traces[horizon_min] = Trace(
            hours=(targets - first_target) * recording.step_min / 60,
            actual_mgdl=backtest.actual_mgdl[rows, column],
            predicted_mgdl=backtest.predicted_mgdl[rows, column],
            persistence_mgdl=backtest.persistence.predicted_mgdl[rows, column],
        )
    return traces
