"""One model's forecasts for one person, with what is needed to judge them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from glucast.arrays import Floats, Ints
from glucast.recording import Recording
from glucast.windows import WARM_UP_MIN, readings_ahead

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
    lower_mgdl: Floats | None = None
    upper_mgdl: Floats | None = None
    responses_mgdl: Floats | None = None
    """To an added dose and an added meal, as `glucast.models.probes` gives them."""
    period_start: int | None = None
    """The first slot of the period that is judged, if some origins come before it."""

    @property
    def subject(self) -> str:
        return self.recording.subject

    @property
    def arrays(self) -> dict[str, np.ndarray]:
        """With the recording, they make it again."""
        return {name: own for name, own in vars(self).items() if isinstance(own, np.ndarray)}

    def rows(self, chosen: Ints) -> "Forecasts":
        """The forecasts and spreads from some of the origins, by their positions."""
        spread = None if self.spread_mgdl is None else self.spread_mgdl[chosen]
        predicted = self.predicted_mgdl[chosen]
        return Forecasts(self.recording, self.origins[chosen], self.horizons_min, predicted, spread)

    @property
    def actual_mgdl(self) -> Floats:
        """NaN where nothing was measured."""
        steps = self.horizons_min // self.recording.step_min
        return readings_ahead(self.recording, self.origins, steps)

    @property
    def scored_mgdl(self) -> Floats:
        """The same, less the first hour's readings in the period."""
        start = self.origins[0] if self.period_start is None else self.period_start
        since_min = (self.origins - start) * self.recording.step_min
        late_enough = since_min[:, None] + self.horizons_min >= WARM_UP_MIN
        return np.where(late_enough, self.actual_mgdl, np.nan)

    @property
    def errors_mgdl(self) -> Floats:
        return self.actual_mgdl - self.predicted_mgdl

    @property
    def persistence(self) -> "Forecasts":
        """What repeating the last reading gives from the same origins."""
        held = self.recording.last_reading_mgdl[self.origins, None] + 0 * self.predicted_mgdl
        return Forecasts(self.recording, self.origins, self.horizons_min, held)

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
