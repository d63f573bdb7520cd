"""A registered model as MLflow's pyfunc. It is data that this module opens, never a pickle."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from glucast.alarms.settings import AlarmSettings
from glucast.errors import InputError
from glucast.gaps import GapFiller, GapSettings
from glucast.inference.forecasting import on_grid
from glucast.inference.remarks import remark_on
from glucast.inference.served_model import VALUES, ServedModel
from glucast.models import user_families
from glucast.observer import Observer
from glucast.readers import read_frame
from glucast.readers.log import Log
from glucast.recording import Recording
from glucast.windows import SplitSettings, validation_start
from glucast.workspace.bundle import Bundle


@dataclass(frozen=True)
class Served:
    bundle: Bundle

    def predict(self, records: pd.DataFrame, params: dict[str, Any] | None = None) -> pd.DataFrame:
        """From rows of plain CSV, each person's forecasts at the end of their record."""
        try:
            with user_families.declaring(
                self.bundle.user_families
            ):  # As any MLflow model brings its code.
                table = pd.concat(map(self._forecast, read_frame(records)), ignore_index=True)
        except InputError as error:
            from mlflow.exceptions import MlflowException

            # So that a server answers with the message and 400, rather than a traceback.
            raise MlflowException.invalid_parameter_value(str(error)) from None
        table = table.drop(columns="actual_mgdl")
        if table.isna().any(axis=None):  # A server would write NaN, which is not JSON.
            table = table.astype(dict.fromkeys(VALUES, object)).where(table.notna(), None)
        return table

    def _forecast(self, log: Log) -> pd.DataFrame:
        if (model := self.bundle.forecaster(log.subject)) is None:
            name = self.bundle.card.family
            raise InputError(
                f"this {name} model is personal, and was not fitted on {log.subject!r}"
            )
        recording, settings = on_grid(log, Observer()), AlarmSettings()
        gap_filler = self.bundle.gap_filler(log.subject) or self._gap_filler_from(recording)
        table = ServedModel(model, self.bundle.card.title, gap_filler).latest(recording, settings)
        return table.assign(
            origin=table["origin"].map(pd.Timestamp.isoformat),
            remark=remark_on(table, recording, settings),
        )

    def _gap_filler_from(self, recording: Recording) -> GapFiller | None:
        """For an older bundle, which has none: from the training days that the input holds."""
        if (until := self.bundle.card.fitted_until.get(recording.subject)) is None:
            return None
        fitted = recording.head(int(np.sum(recording.local_times <= np.datetime64(until))))
        return GapFiller.of(fitted.head(validation_start(fitted, SplitSettings())), GapSettings())


def load_served(path: str) -> Served:
    bundle = Bundle(Path(path))
    bundle.verify()
    return Served(bundle)
