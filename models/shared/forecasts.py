"""One model's forecasts for one person, with what is needed to judge them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from glucast.arrays import Floats, Ints
from glucast.recording import Recording
from glucast.windows import readings_ahead

FORECAST_RANGE_MGDL = (20, 600)


@dataclass(frozen=True, eq=False, repr=False)
class Forecasts:
    """The arrays have a row an origin and a column a horizon."""

    recording: Recording
    origins: Ints
    horizons_min: Ints
    predicted_mgdl: Floats
    spread_mgdl: Floats | None = None
    """The size of error that the model itself expects, if it says."""

    @property
    def errors_mgdl(self) -> Floats:
        """Reading less forecast. NaN where nothing was measured."""
        steps = self.horizons_min // self.recording.step_min
        return readings_ahead(self.recording, self.origins, steps) - self.predicted_mgdl

    @property
    def days(self) -> Ints:
        """Each origin's day, counted from the first origin."""
        return (self.origins - self.origins[:1]) // self.recording.slots(24 * 60)


def mean_rmse_mgdl(people: Sequence[Forecasts]) -> float:
    """The mean over people, and over the horizons at which each has a reading to score."""

    def rmse(errors: Floats) -> float:
        scored = errors[:, np.isfinite(errors).any(axis=0)]
        return np.sqrt(np.nanmean(scored**2, axis=0)).mean()

    return float(np.mean([rmse(person.errors_mgdl) for person in people]))
