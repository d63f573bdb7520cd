"""A trained model, together with all that it needs to forecast as it did when it was scored.

Every command, the watch and MLflow's server forecast through this class, and through nothing else.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from glucast.alarms.settings import AlarmSettings
from glucast.arrays import Floats
from glucast.gaps import GapFiller
from glucast.models import Forecaster
from glucast.models.backtest import backtest_days
from glucast.models.interface.forecasts import Forecasts
from glucast.recording import Recording

FORECAST_COLUMNS = ("predicted_mgdl", "lower_mgdl", "upper_mgdl")


@dataclass(frozen=True, repr=False)
class ServedModel:
    """A forecaster, and the gap filler that it was scored with."""

    forecaster: Forecaster
    title: str
    """Its family, followed by its id if it is the champion."""
    gap_filler: GapFiller | None = None
    """The pipeline's gap filler, if the pipeline was run on this person."""
    for_longer_horizons: Forecaster | None = None
    """The shipped `pretrained`, whose intervals reach further than those of a workspace's copy."""

    @property
    def name(self) -> str:
        """The forecaster's family."""
        return self.forecaster.name

    @property
    def horizons_min(self) -> list[int]:
        """The horizons for which the forecaster has intervals."""
        return self.forecaster.calibration.horizons_min.tolist()

    def fill_gaps(self, recording: Recording) -> Recording:
        """Fill a recording's gaps as the pipeline did, if there is a gap filler."""
        return self.gap_filler.fill(recording) if self.gap_filler else recording

    def latest(self, recording: Recording, settings: AlarmSettings) -> pd.DataFrame:
        """Forecast from the recording's last slot, in the columns of forecasts.parquet.

        The forecasts are NaN if the sensor's signal is lost.
        """
        horizons_min = whole_steps(self.horizons_min, recording)
        longer_min = whole_steps(self._longer_horizons_min, recording)
        if settings.is_signal_lost(recording):
            return forecast_table(recording, self.name, horizons_min + longer_min)
        filled = self.fill_gaps(recording)
        values = _forecast_at_end(self.forecaster, filled, horizons_min)
        if self.for_longer_horizons:
            longer_values = _forecast_at_end(self.for_longer_horizons, filled, longer_min)
            values = np.hstack([values, longer_values])
        return forecast_table(recording, self.name, horizons_min + longer_min, values)

    def backtest(self, recording: Recording, days: float) -> Forecasts:
        """Forecast from every origin in the recording's last days."""
        return backtest_days(self.forecaster, self.fill_gaps(recording), days, self.horizons_min)

    @property
    def _longer_horizons_min(self) -> list[int]:
        if not self.for_longer_horizons:
            return []
        horizons_min = self.for_longer_horizons.calibration.horizons_min
        return horizons_min[horizons_min > max(self.horizons_min)].tolist()


def whole_steps(horizons_min: Sequence[int], recording: Recording) -> list[int]:
    """Keep the horizons that are a whole number of the recording's steps."""
    return [horizon for horizon in horizons_min if horizon % recording.step_min == 0]


def forecast_table(
    recording: Recording, model: str, horizons_min: list[int], values: Floats | None = None
) -> pd.DataFrame:
    """Make the rows of forecasts.parquet for the recording's last slot.

    `values` has a row for each of `FORECAST_COLUMNS`. Without it, they are NaN.
    """
    if values is None:
        values = np.full((len(FORECAST_COLUMNS), len(horizons_min)), np.nan)
    return pd.DataFrame(
        {
            "subject": recording.subject,
            "model": model,
            "origin": recording.time_at(len(recording) - 1),
            "horizon_min": horizons_min,
            **dict(zip(FORECAST_COLUMNS, values, strict=True)),
            "actual_mgdl": np.nan,
        }
    )


def _forecast_at_end(model: Forecaster, recording: Recording, horizons_min: list[int]) -> Floats:
    """Return a row for each of `FORECAST_COLUMNS`, and a column for each horizon."""
    if not horizons_min:
        return np.empty((len(FORECAST_COLUMNS), 0))
    return np.vstack(model.forecast_interval(recording, len(recording) - 1, horizons_min))
