"""A model with all that it needs to forecast as it did when it was scored.

Every command, the watch and MLflow's server forecast through this, and through nothing else.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from glucast.alarms.settings import AlarmSettings
from glucast.gaps import GapFiller
from glucast.models import Forecaster
from glucast.models.backtest import backtest_days
from glucast.models.interface.forecasts import Forecasts
from glucast.recording import Recording

VALUES = ("predicted_mgdl", "lower_mgdl", "upper_mgdl")


@dataclass(frozen=True, repr=False)
class ServedModel:
    forecaster: Forecaster
    title: str
    """Its family, and its identity if it is the champion."""
    gap_filler: GapFiller | None = None
    """The pipeline's, for someone whom it was trained on."""
    for_longer_horizons: Forecaster | None = None
    """The shipped `pretrained`, whose intervals reach further than a workspace's copy's."""

    @property
    def name(self) -> str:
        return self.forecaster.name

    @property
    def horizons_min(self) -> list[int]:
        return _horizons_min(self.forecaster)

    def prepared(self, recording: Recording) -> Recording:
        return self.gap_filler.fill(recording) if self.gap_filler else recording

    def latest(self, recording: Recording, settings: AlarmSettings) -> pd.DataFrame:
        """From the last slot, with the columns of forecasts.parquet. NaN with the signal lost."""
        models = dict.fromkeys(self.horizons_min, self.forecaster)
        if further := self.for_longer_horizons:
            models |= {h: further for h in _horizons_min(further) if h > max(self.horizons_min)}
        table = no_forecast(recording, self.name, list(models))
        if settings.is_signal_lost(recording):
            return table
        recording = self.prepared(recording)
        for model in filter(None, (self.forecaster, further)):
            rows = [models[horizon] is model for horizon in table["horizon_min"]]
            if horizons := table.loc[rows, "horizon_min"].tolist():
                values = np.array(model.forecast_interval(recording, len(recording) - 1, horizons))
                table.loc[rows, list(VALUES)] = values[:, 0].T
        return table

    def backtest(self, recording: Recording, days: float) -> Forecasts:
        return backtest_days(self.forecaster, self.prepared(recording), days, self.horizons_min)


def no_forecast(recording: Recording, model: str, horizons_min: list[int]) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "subject": recording.subject,
            "model": model,
            "origin": recording.time_at(len(recording) - 1),
            "horizon_min": [h for h in horizons_min if h % recording.step_min == 0],
            **dict.fromkeys((*VALUES, "actual_mgdl"), np.nan),
        }
    )


def _horizons_min(model: Forecaster) -> list[int]:
    """All that it has intervals for."""
    horizons: list[int] = model.calibration.horizons_min.tolist()
    return horizons
