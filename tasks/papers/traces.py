"""A backtest laid out by target, as the papers draw and score it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from glucast.arrays import Floats
from glucast.errors import TooLittleDataError
from glucast.models import Forecaster
from glucast.models.backtest import backtest_person
from glucast.recording import Recording
from glucast.scoring.accuracy import accuracy


@dataclass(frozen=True, repr=False)
class Trace:
    """The arrays have a value for each target slot."""

    hours: Floats
    actual_mgdl: Floats
    predicted_mgdl: Floats
    persistence_mgdl: Floats

    @classmethod
    def of(
        cls, model: Forecaster, recording: Recording, first_target: int, horizon_min: int
    ) -> Self:
        """Forecast every slot from `first_target` on, each from `horizon_min` before it."""
        return cls.at(model, recording, first_target, [horizon_min])[horizon_min]

    @classmethod
    def at(
        cls, model: Forecaster, recording: Recording, first_target: int, horizons_min: Sequence[int]
    ) -> dict[int, Self]:
        """The same targets at several horizons, from one pass of the model."""
        targets = np.arange(first_target, len(recording))
        first_origin = first_target - recording.slots(max(horizons_min))
        if not (recording.measured[targets].any() and recording.measured[: first_origin + 1].any()):
            raise TooLittleDataError("a stretch that this experiment needs has no reading")
        ours = backtest_person(model, recording, range(first_origin, len(recording)), horizons_min)
        arrays = np.stack([ours.actual_mgdl, ours.predicted_mgdl, ours.persistence.predicted_mgdl])
        hours = (targets - first_target) * recording.step_min / 60
        return {
            horizon: cls(
                hours, *arrays[:, targets - recording.slots(horizon) - first_origin, column]
            )
            for column, horizon in enumerate(horizons_min)
        }

    def score(self, measure: str = "rmse_mgdl", within_h: float = np.inf) -> tuple[float, float]:
        """The model's score and persistence's, on the readings of the first hours."""
        scored = np.isfinite(self.actual_mgdl) & (self.hours < within_h)
        if not scored.any():
            return np.nan, np.nan
        ours, held = (
            accuracy(self.actual_mgdl[scored], forecasts[scored])[measure]
            for forecasts in (self.predicted_mgdl, self.persistence_mgdl)
        )
        return ours, held
