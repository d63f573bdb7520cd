"""One model's forecasts for one person, with what is needed to score them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from glucast.arrays import Floats, Ints
from glucast.recording import DAY_MIN, Recording
from glucast.windows import WARM_UP_MIN, readings_ahead

FORECAST_RANGE_MGDL = (20, 600)


@dataclass(frozen=True, eq=False, repr=False)
class Forecasts:
    """Forecasts for one recording. The arrays have a row per origin and a column per horizon.

    The array fields are saved under their names.
    """

    recording: Recording
    origins: Ints
    horizons_min: Ints
    predicted_mgdl: Floats
    spread_mgdl: Floats | None = None
    """The absolute error that the model itself expects, if it gives one."""
    lower_mgdl: Floats | None = None
    upper_mgdl: Floats | None = None
    responses_mgdl: Floats | None = None
    """The responses to an added dose and an added meal, from `glucast.models.probes`."""
    period_start: int | None = None
    """The first slot of the scored period, if some origins come before it."""

    @property
    def subject(self) -> str:
        """The person's name."""
        return self.recording.subject

    @property
    def arrays(self) -> dict[str, np.ndarray]:
        """The array fields by name, for saving. `Forecasts(recording, **arrays)` restores them."""
        return {name: value for name, value in vars(self).items() if isinstance(value, np.ndarray)}

    def rows(self, positions: Ints) -> "Forecasts":
        """Select some rows of the forecasts and their expected errors, without the intervals."""
        return Forecasts(
            self.recording,
            self.origins[positions],
            self.horizons_min,
            self.predicted_mgdl[positions],
            None if self.spread_mgdl is None else self.spread_mgdl[positions],
        )

    @property
    def actual_mgdl(self) -> Floats:
        """The readings that were forecast, or NaN where nothing was measured."""
        steps = self.horizons_min // self.recording.step_min
        return readings_ahead(self.recording, self.origins, steps)

    @property
    def scored_mgdl(self) -> Floats:
        """The readings that count in scores: `actual_mgdl` without the period's first hour."""
        start = self.origins[0] if self.period_start is None else self.period_start
        origins_min = (self.origins - start) * self.recording.step_min
        targets_min = origins_min[:, None] + self.horizons_min
        return np.where(targets_min >= WARM_UP_MIN, self.actual_mgdl, np.nan)

    @property
    def errors_mgdl(self) -> Floats:
        """Each reading less its forecast, or NaN where nothing was measured."""
        return self.actual_mgdl - self.predicted_mgdl

    @property
    def persistence(self) -> "Forecasts":
        """The baseline forecasts from the same origins, which repeat the last reading."""
        last_reading_mgdl = self.recording.last_reading_mgdl[self.origins, None]
        predicted_mgdl = last_reading_mgdl.repeat(len(self.horizons_min), axis=1)
        return Forecasts(self.recording, self.origins, self.horizons_min, predicted_mgdl)

    @property
    def days(self) -> Ints:
        """Each origin's day, counted from the first origin."""
        return (self.origins - self.origins[:1]) // self.recording.slots(DAY_MIN)


def mean_rmse_mgdl(people: Sequence[Forecasts]) -> float:
    """Return the RMSE, averaged over each person's horizons and then over people.

    A horizon at which a person has no reading is left out of their average.
    """
    person_rmses = []
    for forecasts in people:
        errors = forecasts.errors_mgdl
        has_reading = np.isfinite(errors).any(axis=0)
        rmse_by_horizon = np.sqrt(np.nanmean(errors[:, has_reading] ** 2, axis=0))
        person_rmses.append(rmse_by_horizon.mean())
    return float(np.mean(person_rmses))
