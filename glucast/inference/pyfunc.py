"""Serving a registered model as MLflow's pyfunc. The model is a bundle, and never a pickle."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from glucast.alarms.settings import AlarmSettings
from glucast.compat.first_champions import rebuild_gap_filler
from glucast.errors import InputError
from glucast.inference.recordings import recording_of
from glucast.inference.remarks import remark_on
from glucast.inference.served_model import FORECAST_COLUMNS, ServedModel
from glucast.models import user_families
from glucast.observer import Observer
from glucast.readers import read_frame
from glucast.recording import Recording
from glucast.workspace.bundle import Bundle


@dataclass(frozen=True)
class PyfuncModel:
    """The object that MLflow calls to make forecasts."""

    bundle: Bundle

    def predict(self, records: pd.DataFrame, params: dict[str, Any] | None = None) -> pd.DataFrame:
        """Forecast from the end of each person's record, given the rows of plain CSV."""
        try:
            # Like any model in MLflow, this one runs the code that was registered with it.
            with user_families.declaring(self.bundle.user_families):
                tables = [
                    self._forecast(recording_of(log, Observer())) for log in read_frame(records)
                ]
        except InputError as error:
            from mlflow.exceptions import MlflowException

            # This makes a server answer with the message and status 400, and not a traceback.
            raise MlflowException.invalid_parameter_value(str(error)) from None
        table = pd.concat(tables, ignore_index=True).drop(columns="actual_mgdl")
        if table.isna().any(axis=None):  # A server would write NaN, which is not JSON.
            table = table.astype(dict.fromkeys(FORECAST_COLUMNS, object)).where(table.notna(), None)
        return table

    def _forecast(self, recording: Recording) -> pd.DataFrame:
        card, subject, settings = self.bundle.card, recording.subject, AlarmSettings()
        forecaster = self.bundle.forecaster(subject)
        if forecaster is None:
            raise InputError(
                f"this {card.family} model is personal, and was not fitted on {subject!r}"
            )
        gap_filler = self.bundle.gap_filler(subject)
        if gap_filler is None and subject in card.fitted_until:
            gap_filler = rebuild_gap_filler(recording, card.fitted_until[subject])
        table = ServedModel(forecaster, card.title, gap_filler).latest(recording, settings)
        return table.assign(
            origin=table["origin"].map(pd.Timestamp.isoformat),
            remark=remark_on(table, recording, settings),
        )


def load_served(path: str) -> PyfuncModel:
    """Open the bundle of a registered model, and check that it is intact."""
    bundle = Bundle(Path(path))
    bundle.verify()
    return PyfuncModel(bundle)
