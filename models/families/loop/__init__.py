"""The forecast of the Loop app, as a baseline. Its equations are in `effects` and `carbs`.

Sensitivity, carbohydrate ratio and scheduled basal come from the person's profile. Otherwise
they are 1800 and 500 over the daily dose, and the mean basal rate. They are not for dosing.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from pydantic import Field

from glucast.arrays import Floats, Ints, last_true
from glucast.errors import FitError, TooLittleDataError
from glucast.models.families.loop.effects import AHEAD_MIN, GRID_MIN, Amounts, Effects, effects
from glucast.models.interface.forecaster import Range
from glucast.models.interface.personal import PersonalForecaster
from glucast.physiology import correction_mgdl_per_u, usual_basal_u_per_h
from glucast.recording import DAY_MIN, Recording
from glucast.windows import Windows

CARB_RULE_G = 500
LEAST_DAILY_INSULIN_U = 5
READY_HORIZONS_MIN = (15, 30, 45, 60, 90, 120)
WITHOUT_INSULIN = "no insulin is logged, so loop has only momentum and retrospective correction"


@dataclass(frozen=True)
class LoopFit:
    usual_basal_u_per_h: float
    daily_insulin_u: float
    """0 if none is logged."""
    dynamic: bool = False
    """A model that was stored without dynamic absorption goes on forecasting as it was scored."""


class Loop(PersonalForecaster):
    name = "loop"
    fit_type = LoopFit

    sensitivity_scale: float = Field(default=1, gt=0, le=4)
    carb_ratio_scale: float = Field(default=1, gt=0, le=4)

    def search_space(self) -> dict[str, Range]:
        return dict.fromkeys(["sensitivity_scale", "carb_ratio_scale"], Range(0.5, 2.0, log=True))

    @classmethod
    def ready_for(cls, past: Recording) -> Self:
        """With no search, and with intervals from the same past."""
        try:
            windows = Windows.of(past, max(READY_HORIZONS_MIN))
            return cls().fit([windows]).calibrate([(past, windows.origins)], READY_HORIZONS_MIN)
        except FitError:
            raise TooLittleDataError(
                f"loop needs some hours of {past.subject}'s readings"
            ) from None

    def fit_person(self, windows: Windows, seed: int) -> LoopFit:
        recording = windows.recording
        usual = usual_basal_u_per_h(recording)
        bolus_u, long_u = (
            _per_logged_day(recording, doses_u)
            for doses_u in (recording.bolus_u, recording.long_acting_u)
        )
        # Basal that is not logged is taken to be half of the dose.
        daily_u = bolus_u + (24 * float(np.nan_to_num(usual)) + long_u or bolus_u)
        return LoopFit(usual, daily_u and max(daily_u, LEAST_DAILY_INSULIN_U), dynamic=True)

    def forecast_person(
        self, fit: LoopFit, recording: Recording, origins: Ints, steps: int
    ) -> Floats:
        parts = self.effects(recording, origins, recording.step_min * np.arange(1, steps + 1))
        return recording.last_reading_mgdl[origins, None] + np.sum(parts, axis=0)

    def knows_insulin(self, subject: str) -> bool:
        return bool(self.person_fit(subject).daily_insulin_u)

    def effects(self, recording: Recording, origins: Ints, horizons_min: Ints) -> Effects:
        """Inside a gap, they run on from the last reading."""
        readings = last_true(recording.measured)[origins]
        lead_min = recording.reading_age_min[origins, None] + horizons_min
        before, share = np.divmod(np.minimum(lead_min, AHEAD_MIN[-1] - GRID_MIN), GRID_MIN)

        def at_leads(course: Floats) -> Floats:
            earlier, later = (np.take_along_axis(course, before + more, axis=1) for more in (0, 1))
            return earlier + share / GRID_MIN * (later - earlier)

        fit = self.person_fit(recording.subject)
        parts = effects(recording, readings, self._amounts(fit, recording), dynamic=fit.dynamic)
        return Effects(*map(at_leads, parts))

    def _amounts(self, fit: LoopFit, recording: Recording) -> Amounts:
        if not fit.daily_insulin_u:
            return Amounts(*np.zeros((3, len(recording))))

        def setting(profile: Floats | None, otherwise: float) -> Floats:
            return np.nan_to_num(np.nan if profile is None else profile, nan=otherwise)

        rule_mgdl_per_u = correction_mgdl_per_u(fit.daily_insulin_u)
        sensitivity = self.sensitivity_scale * setting(
            recording.sensitivity_mgdl_per_u, rule_mgdl_per_u
        )
        ratio = self.carb_ratio_scale * setting(
            recording.carb_ratio_g_per_u, CARB_RULE_G / fit.daily_insulin_u
        )
        net_u_per_h = recording.basal_u_per_h - setting(
            recording.scheduled_u_per_h, fit.usual_basal_u_per_h
        )
        units = (
            recording.bolus_u,
            net_u_per_h * recording.step_min / 60,
            recording.carbs_g / ratio,
        )
        return Amounts(*sensitivity * np.nan_to_num(units))


def _per_logged_day(recording: Recording, amounts: Floats) -> float:
    """A day with none is likelier one without a log."""
    daily = np.bincount(
        np.arange(len(recording)) // recording.slots(DAY_MIN), np.nan_to_num(amounts)
    )
    return float(np.median(daily[daily > 0])) if daily.any() else 0


FAMILY = Loop
