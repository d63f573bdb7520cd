"""Autoregression with exogenous inputs: a ridge regression for each person and step ahead.

    g(t + k) - g(t) = w_k . [1, g(t), the last changes of g, insulin, carbohydrate, time of day]

This is the linear baseline that the papers' models have to beat. Insulin and carbohydrate act
over hours, so they enter through compartments at two speeds rather than as dozens of lags.
"""

from dataclasses import dataclass

import numpy as np
from pydantic import Field

from glucast.arrays import Floats, Ints
from glucast.models.interface.forecaster import Range
from glucast.models.interface.personal import PersonalForecaster
from glucast.physiology import compartments, extra_basal_u, usual_basal_u_per_h
from glucast.recording import DAY_MIN, Recording
from glucast.windows import Windows, recent_glucose

RATES_PER_MIN = (1 / 15, 1 / 55)
DAILY_HARMONICS = np.arange(1, 4)
# Fixed scales, not standard deviations, which would magnify a log that is almost empty.
LEVEL_MGDL, CHANGE_MGDL, BOLUS_U, BASAL_U, CARBS_G = 50, 5, 1, 0.3, 10


@dataclass(frozen=True)
class ArxFit:
    usual_basal_u_per_h: float
    weights: Floats


class Arx(PersonalForecaster):
    name = "arx"
    fit_type = ArxFit

    order: int = Field(default=12, ge=1, le=288)
    """How many past glucose values it sees."""
    penalty: float = Field(default=100, gt=0)

    def search_space(self) -> dict[str, Range]:
        return {"order": Range(2, 24), "penalty": Range(1.0, 3000.0, log=True)}

    def fit_person(self, windows: Windows, seed: int) -> ArxFit:
        recording, origins = windows.recording, windows.origins
        usual_basal = usual_basal_u_per_h(recording)
        inputs, _ = self._inputs(recording, origins, usual_basal)
        changes = windows.targets_mgdl - recording.glucose_mgdl[origins, None]
        ridge = self.penalty * np.diag(np.arange(inputs.shape[1]) > 0)  # The intercept is free.
        weights = []
        for change in changes.T:
            measured = np.isfinite(change)
            rows = inputs[measured]
            weights.append(np.linalg.solve(rows.T @ rows + ridge, rows.T @ change[measured]))
        return ArxFit(usual_basal, np.column_stack(weights))

    def forecast_person(
        self, fit: ArxFit, recording: Recording, origins: Ints, steps: int
    ) -> Floats:
        inputs, level = self._inputs(recording, origins, fit.usual_basal_u_per_h)
        return level + inputs @ fit.weights

    def _inputs(
        self, recording: Recording, origins: Ints, usual_basal: float
    ) -> tuple[Floats, Floats]:
        """The regressors, and the glucose level that changes are counted from."""
        glucose = recent_glucose(recording, origins, self.order)
        level = glucose[:, -1:]
        taken = (
            np.nan_to_num(recording.bolus_u) / BOLUS_U,
            extra_basal_u(recording, usual_basal) / BASAL_U,
            np.nan_to_num(recording.carbs_g) / CARBS_G,
        )
        on_board = [
            content[origins]
            for amounts in taken
            for rate in RATES_PER_MIN
            for content in compartments(amounts, recording.step_min, rate)
        ]
        phase = 2 * np.pi * recording.minute_of_day[origins, None] / DAY_MIN * DAILY_HARMONICS
        glucose_terms = [np.ones_like(level), level / LEVEL_MGDL, np.diff(glucose) / CHANGE_MGDL]
        return np.column_stack([*glucose_terms, *on_board, np.sin(phase), np.cos(phase)]), level


FAMILY = Arx
