"""The predictive alarms of Wu, Yang and Shi: the Kalman forecast passes a limit within 30 minutes.

For lows they also count insulin on board. The units of their equation 18 do not work out, so we
follow its intent. Insulin above the usual basal that will act within the horizon lowers glucose by
1800 / (total daily insulin) for each unit. A fall that the filter already forecasts is credited to
that insulin, so as not to count it twice. As in the paper, meals are not counted.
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
from glucast.models.families.kalman import Kalman
from glucast.physiology import (
    MIN_DAILY_INSULIN_U,
    correction_mgdl_per_u,
    extra_insulin_u,
    insulin_to_act_u,
)
from glucast.recording import Recording


@dataclass(frozen=True)
class KalmanPolicy:
    """An alarm policy that follows a fitted `kalman` model's forecasts."""

    model: Kalman

    @classmethod
    def load(cls, path: Path) -> Self:
        """Open a saved `kalman` model as a policy."""
        model = load(path)
        if not isinstance(model, Kalman):
            raise InputError(f"{path}: holds a {model.name} model, not a Kalman filter")
        return cls(model)

    def assess(self, recording: Recording, origins: Ints, side: Side) -> Assessment:
        """Say how far past the limit glucose is forecast to get, from each origin."""
        horizons_min = range(recording.step_min, HORIZON_MIN + 1, recording.step_min)
        paths_mgdl = self.model.forecast(recording, origins, horizons_min)
        filter_excursion_mgdl = side.distance_past_mgdl(paths_mgdl).max(axis=1)
        excursion_mgdl = filter_excursion_mgdl
        if side.name == "low":
            after_insulin_mgdl = self._glucose_after_insulin_mgdl(recording, origins)
            excursion_mgdl = np.maximum(
                filter_excursion_mgdl, side.distance_past_mgdl(after_insulin_mgdl)
            )

        def reason(position: int) -> str:
            text = f"forecast to be {side.name} within {HORIZON_MIN} min"
            if filter_excursion_mgdl[position] < 0:
                text += " once insulin on board is counted"
            return text

        return Assessment(excursion_mgdl / MGDL_PER_DANGER, reason)

    def _glucose_after_insulin_mgdl(self, recording: Recording, origins: Ints) -> Floats:
        """Return the last reading less the fall from the insulin that acts within the horizon."""
        fit = self.model.person_fit(recording.subject)
        if fit.daily_insulin_u < MIN_DAILY_INSULIN_U:
            return np.full(len(origins), np.inf)  # With no correction factor, it raises no alarm.
        extra_u = extra_insulin_u(recording, fit.usual_basal_u_per_h)
        acting_u = insulin_to_act_u(extra_u, recording.step_min, HORIZON_MIN)[origins]
        fall_mgdl = correction_mgdl_per_u(fit.daily_insulin_u) * acting_u
        return recording.last_reading_mgdl[origins] - fall_mgdl
