"""The predictive alarms of Wu, Yang and Shi: the Kalman forecast passes a limit within 30 minutes.

For lows they also count insulin on board. The units of their equation 18 do not work out, so we
follow its intent: insulin above the usual basal that will act within the horizon lowers glucose
by 1800 / TDI a unit. A fall that the filter already forecasts is credited to that insulin, so as
not to count it twice. As in the paper, meals are not counted.
"""

from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np

from glucast.alarms.policy import HORIZON_MIN, MGDL_PER_DANGER, Assessment
from glucast.alarms.settings import Side
from glucast.arrays import Floats, Ints
from glucast.errors import InputError
from glucast.models import load
from glucast.models.families.kalman import LEAST_DAILY_INSULIN_U, Kalman
from glucast.physiology import correction_mgdl_per_u, extra_insulin_u, insulin_to_act_u
from glucast.recording import Recording


@dataclass(frozen=True)
class KalmanPolicy:
    model: Kalman

    @classmethod
    def load(cls, path: Path) -> Self:
        if not isinstance(model := load(path), Kalman):
            raise InputError(f"{path}: holds a {model.name} model, not a Kalman filter")
        return cls(model)

    def assess(self, recording: Recording, origins: Ints, side: Side) -> Assessment:
        horizons = range(recording.step_min, HORIZON_MIN + 1, recording.step_min)
        path = self.model.forecast(recording, origins, horizons)
        forecast = beyond = side.beyond(path).max(axis=1)
        if side.name == "low":
            after_insulin = recording.last_reading_mgdl[origins] - self._fall_mgdl(
                recording, origins
            )
            beyond = np.maximum(forecast, side.beyond(np.minimum(path[:, -1], after_insulin)))

        def reason(position: int) -> str:
            counted = "" if forecast[position] >= 0 else " once insulin on board is counted"
            return f"forecast to be {side.name} within {HORIZON_MIN} min{counted}"

        return Assessment(beyond / MGDL_PER_DANGER, reason)

    def _fall_mgdl(self, recording: Recording, origins: Ints) -> Floats:
        fit = self.model.person_fit(recording.subject)
        if fit.daily_insulin_u < LEAST_DAILY_INSULIN_U:
            return np.full(len(origins), -np.inf)
        extra_u = extra_insulin_u(recording, fit.usual_basal_u_per_h)
        acting_u = insulin_to_act_u(extra_u, recording.step_min, HORIZON_MIN)[origins]
        return correction_mgdl_per_u(fit.daily_insulin_u) * acting_u
