"""Autoregression with exogenous inputs (ARX): a ridge regression for each person and step ahead.

    g(t + k) - g(t) = w_k . [1, g(t), the last changes of g, insulin, carbohydrate, time of day]

This is the linear baseline that the papers' models have to beat. It departs from a textbook ARX
model in its inputs: insulin and carbohydrate act over hours, so they enter through compartments at
two speeds rather than as dozens of lags.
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

COMPARTMENT_RATES_PER_MIN = (1 / 15, 1 / 55)
CYCLES_PER_DAY = np.arange(1, 4)

# The regressors have fixed scales. Standard deviations would magnify a log that is almost empty.
LEVEL_SCALE_MGDL = 50
CHANGE_SCALE_MGDL = 5
BOLUS_SCALE_U = 1
BASAL_SCALE_U = 0.3
CARBS_SCALE_G = 10


@dataclass(frozen=True)
class ArxFit:
    """What `arx` has learnt about one person."""

    usual_basal_u_per_h: float
    weights: Floats
    """A row for each regressor, and a column for each step ahead."""


class Arx(PersonalForecaster):
    """A personal linear forecaster that uses glucose, insulin, meals and the time of day."""

    name = "arx"
    fit_type = ArxFit

    order: int = Field(default=12, ge=1, le=288)
    """How many past glucose values the regression uses."""
    penalty: float = Field(default=100, gt=0)
    """The ridge penalty on every weight but the intercept."""

    def search_space(self) -> dict[str, Range]:
        """Return the ranges of the order and the penalty."""
        return {"order": Range(2, 24), "penalty": Range(1.0, 3000.0, log=True)}

    def fit_person(self, windows: Windows, seed: int) -> ArxFit:
        """Solve a ridge regression for each step ahead, on the windows with a reading there."""
        recording, origins = windows.recording, windows.origins
        basal_u_per_h = usual_basal_u_per_h(recording)
        regressors, _ = self._regressors(recording, origins, basal_u_per_h)
        changes_mgdl = windows.targets_mgdl - recording.glucose_mgdl[origins, None]

        ridge = self.penalty * np.eye(regressors.shape[1])
        ridge[0, 0] = 0  # The intercept is not penalised.
        weights = []
        for change_mgdl in changes_mgdl.T:
            is_measured = np.isfinite(change_mgdl)
            X, y = regressors[is_measured], change_mgdl[is_measured]
            weights.append(np.linalg.solve(X.T @ X + ridge, X.T @ y))
        return ArxFit(basal_u_per_h, np.column_stack(weights))

    def forecast_person(
        self, fit: ArxFit, recording: Recording, origins: Ints, steps: int
    ) -> Floats:
        """Add each step's predicted change to the glucose at the origin."""
        regressors, level_mgdl = self._regressors(recording, origins, fit.usual_basal_u_per_h)
        return level_mgdl + regressors @ fit.weights

    def _regressors(
        self, recording: Recording, origins: Ints, basal_u_per_h: float
    ) -> tuple[Floats, Floats]:
        """Return a row of regressors for each origin, and the glucose at each origin."""
        glucose_mgdl = recent_glucose(recording, origins, self.order)
        level_mgdl = glucose_mgdl[:, -1:]
        columns = [
            np.ones_like(level_mgdl),
            level_mgdl / LEVEL_SCALE_MGDL,
            np.diff(glucose_mgdl) / CHANGE_SCALE_MGDL,
        ]

        boluses = np.nan_to_num(recording.bolus_u) / BOLUS_SCALE_U
        extra_basal = extra_basal_u(recording, basal_u_per_h) / BASAL_SCALE_U
        meals = np.nan_to_num(recording.carbs_g) / CARBS_SCALE_G
        for amounts in (boluses, extra_basal, meals):
            for rate_per_min in COMPARTMENT_RATES_PER_MIN:
                first, second = compartments(amounts, recording.step_min, rate_per_min)
                columns += [first[origins], second[origins]]

        phase = 2 * np.pi * recording.minute_of_day[origins, None] / DAY_MIN * CYCLES_PER_DAY
        columns += [np.sin(phase), np.cos(phase)]
        return np.column_stack(columns), level_mgdl


FAMILY = Arx
