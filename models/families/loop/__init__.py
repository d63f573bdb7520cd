"""The forecast of the Loop app, as a baseline.

    g(t + k) = the last reading + insulin + carbohydrate + momentum + retrospective correction

The source is LoopKit's LoopAlgorithm. `effects` and `carbs` have the equations of the four terms,
and say where we depart from it.

The insulin sensitivity, the carbohydrate ratio and the scheduled basal come from the person's
profile. Without one, they are 1800 over the daily dose, 500 over the daily dose, and the mean basal
rate. These estimates are not fit for dosing.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from pydantic import Field

from glucast.arrays import Floats, Ints, last_true
from glucast.errors import FitError, TooLittleDataError
from glucast.models.families.loop.effects import (
    AHEAD_MIN,
    GRID_MIN,
    Effects,
    TotalEffects,
    effects_on_grid,
)
from glucast.models.interface.forecaster import Range
from glucast.models.interface.personal import PersonalForecaster
from glucast.physiology import correction_mgdl_per_u, estimated_daily_insulin_u, usual_basal_u_per_h
from glucast.recording import Recording
from glucast.windows import Windows

CARB_RULE_G = 500
CALIBRATED_HORIZONS_MIN = (15, 30, 45, 60, 90, 120)
NO_INSULIN_WARNING = "no insulin is logged, so loop has only momentum and retrospective correction"


@dataclass(frozen=True)
class LoopFit:
    """The usual doses from which a person's settings are estimated, if they have no profile."""

    usual_basal_u_per_h: float
    daily_insulin_u: float
    """This is 0 if no insulin is logged."""
    dynamic: bool = False
    """Whether carbohydrate absorption is dynamic, as it is in every new fit.

    A stored model that lacks this field keeps the static absorption that it was scored with.
    """


class Loop(PersonalForecaster):
    """A personal forecaster that adds up the four effects of the Loop app."""

    name = "loop"
    fit_type = LoopFit

    sensitivity_scale: float = Field(default=1, gt=0, le=4)
    carb_ratio_scale: float = Field(default=1, gt=0, le=4)

    def search_space(self) -> dict[str, Range]:
        """Return the ranges of both scales."""
        scale_range = Range(0.5, 2.0, log=True)
        return {"sensitivity_scale": scale_range, "carb_ratio_scale": scale_range}

    @classmethod
    def fit_with_defaults(cls, past: Recording) -> Self:
        """Return a model with default settings, fitted and calibrated on one person's past."""
        try:
            windows = Windows.of(past, max(CALIBRATED_HORIZONS_MIN))
            model = cls().fit([windows])
            return model.calibrate([(past, windows.origins)], CALIBRATED_HORIZONS_MIN)
        except FitError:
            raise TooLittleDataError(
                f"loop needs some hours of {past.subject}'s readings"
            ) from None

    def fit_person(self, windows: Windows, seed: int) -> LoopFit:
        """Measure the person's usual basal rate and daily dose."""
        recording = windows.recording
        daily_u = estimated_daily_insulin_u(recording)
        return LoopFit(usual_basal_u_per_h(recording), daily_u, dynamic=True)

    def forecast_person(
        self, fit: LoopFit, recording: Recording, origins: Ints, steps: int
    ) -> Floats:
        """Add the four effects to the last reading."""
        horizons_min = recording.step_min * np.arange(1, steps + 1)
        effects_mgdl = self.effects(recording, origins, horizons_min)
        return recording.last_reading_mgdl[origins, None] + np.sum(effects_mgdl, axis=0)

    def knows_insulin(self, subject: str) -> bool:
        """Return whether any insulin was logged in the person's training data."""
        return bool(self.person_fit(subject).daily_insulin_u)

    def effects(self, recording: Recording, origins: Ints, horizons_min: Ints) -> Effects:
        """Return each effect at each origin and horizon, counted from the last reading."""
        fit = self.person_fit(recording.subject)
        reading_slots = last_true(recording.measured)[origins]
        totals = self._total_effects(fit, recording)
        on_grid = effects_on_grid(recording, reading_slots, totals, dynamic=fit.dynamic)
        leads_min = recording.reading_age_min[origins, None] + horizons_min
        return Effects(*(_interpolate(effect_mgdl, leads_min) for effect_mgdl in on_grid))

    def _total_effects(self, fit: LoopFit, recording: Recording) -> TotalEffects:
        """Convert each slot's doses and meals to mg/dL, by the person's settings."""
        if not fit.daily_insulin_u:
            return TotalEffects(*np.zeros((3, len(recording))))

        sensitivity_mgdl_per_u = self.sensitivity_scale * _profile_or_estimate(
            recording.sensitivity_mgdl_per_u, correction_mgdl_per_u(fit.daily_insulin_u)
        )
        carb_ratio_g_per_u = self.carb_ratio_scale * _profile_or_estimate(
            recording.carb_ratio_g_per_u, CARB_RULE_G / fit.daily_insulin_u
        )
        scheduled_u_per_h = _profile_or_estimate(
            recording.scheduled_u_per_h, fit.usual_basal_u_per_h
        )
        net_basal_u = (recording.basal_u_per_h - scheduled_u_per_h) * recording.step_min / 60
        carbs_as_insulin_u = recording.carbs_g / carb_ratio_g_per_u
        return TotalEffects(
            bolus_mgdl=sensitivity_mgdl_per_u * np.nan_to_num(recording.bolus_u),
            basal_mgdl=sensitivity_mgdl_per_u * np.nan_to_num(net_basal_u),
            carbs_mgdl=sensitivity_mgdl_per_u * np.nan_to_num(carbs_as_insulin_u),
        )


def _interpolate(effect_mgdl: Floats, leads_min: Ints) -> Floats:
    """Interpolate each row of an effect, from the times `AHEAD_MIN` to that row's lead times."""
    leads_min = np.minimum(leads_min, AHEAD_MIN[-1] - GRID_MIN)
    columns, remainder_min = np.divmod(leads_min, GRID_MIN)
    earlier_mgdl = np.take_along_axis(effect_mgdl, columns, axis=1)
    later_mgdl = np.take_along_axis(effect_mgdl, columns + 1, axis=1)
    return earlier_mgdl + remainder_min / GRID_MIN * (later_mgdl - earlier_mgdl)


def _profile_or_estimate(profile: Floats | None, estimate: float) -> Floats | float:
    """Return a setting from the profile, or the estimate wherever the profile has none."""
    return estimate if profile is None else np.nan_to_num(profile, nan=estimate)


FAMILY = Loop
