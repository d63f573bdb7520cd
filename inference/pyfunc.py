"""A registered model as MLflow's pyfunc. It is data that this module opens, never a pickle."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from glucast.alarms.settings import AlarmSettings
from glucast.errors import InputError
from glucast.inference.forecasting import latest_forecast, on_grid
from glucast.models import own
from glucast.readers import read_frame
from glucast.readers.log import Log
from glucast.tasks.champion.bundle import Bundle
from glucast.tasks.execution.observer import Observer


@dataclass(frozen=True)
class Served:
    bundle: Bundle

    def predict(self, records: pd.DataFrame, params: dict[str, Any] | None = None) -> pd.DataFrame:
        """From rows of plain CSV, each person's forecasts at the end of their record."""
        try:
            with own.declaring(self.bundle.own_families):  # As any MLflow model brings its code.
                table = pd.concat(map(self._forecast, read_frame(records)), ignore_index=True)
        except InputError as error:
            from mlflow.exceptions import MlflowException

            # So that a server answers with the message and 400, rather than a traceback.
            raise MlflowException.invalid_parameter_value(str(error)) from None
        return table.drop(columns="actual_mgdl")

    def _forecast(self, log: Log) -> pd.DataFrame:
        if (model := self.bundle.forecaster(log.subject)) is None:
            name = self.bundle.card.family
            raise InputError(
                f"this {name} model is personal, and was not fitted on {log.subject!r}"
            )
        table = latest_forecast(
            model,
            on_grid(log, Observer()),
            model.calibration.horizons_min.tolist(),
            AlarmSettings(),
        )
        return table.assign(origin=table["origin"].map(pd.Timestamp.isoformat))


def load_served(path: str) -> Served:
    bundle = Bundle(Path(path))
    bundle.verify()
    return Served(bundle)
