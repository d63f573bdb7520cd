"""The adaptive Kalman filter of Wu, Yang and Shi, on their model of insulin's effect (eq. 12).

    y / u = (1800 F c / TDI) z^-3 / ((1 - p1 z^-1) (1 - p2 z^-1)^2),   c = -60 (1 - p1) (1 - p2)^2

y is glucose less its training mean, u is insulin above the usual basal in units a step, F is a
safety factor, and TDI is the total daily insulin. The paper's three variants are `plain`,
`adaptive` (Sage-Husa) and `improved`, which also damps the later steps of a forecast.

Where we depart from the paper:

- It gives no formula for the damping. We shrink each step's change geometrically.
- With the published p1, p2 and F, forecasts of real data are far worse than persistence. So by
  default we identify them, and the sensor's noise, from each person's training windows.
- By default we re-estimate the process noise in the same way as the sensor's, since the textbook
  formula can collapse on real traces.
"""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import scipy
from pydantic import Field

from glucast.arrays import Floats, Ints
from glucast.models.interface.forecaster import Range
from glucast.models.interface.personal import PersonalForecaster
from glucast.models.numerics.state_space import (
    FILTER_PACKAGES,
    companion_matrix,
    filter_states,
    simulate_ahead,
)
from glucast.physiology import (
    MIN_DAILY_INSULIN_U,
    daily_insulin_u,
    extra_insulin_u,
    insulin_range_u,
    usual_basal_u_per_h,
)
from glucast.recording import Recording
from glucast.windows import Windows, subsample

PAPER_STEP_MIN = 5
INSULIN_DELAY_MIN = 15
MAX_FITTED_WINDOWS = 3000

# Identification fits the slow pole, the fast pole, the safety factor and the logarithm of the
# sensor's variance, in that order.
INITIAL_PARAMETERS = (0.95, 0.5, 0.1, -1)
LOWER_BOUNDS = (0, 0, 0, -7)
UPPER_BOUNDS = (0.9999, 0.99, 3, 7)


@dataclass(frozen=True)
class KalmanFit:
    """One person's model. The defaults are the paper's, and the poles are for a 5-minute step."""

    set_point_mgdl: float
    usual_basal_u_per_h: float
    daily_insulin_u: float
    insulin_range_u: Floats
    """The range seen in training, to which insulin is clipped.

    A fit to a log with no boluses says nothing about the effect of a bolus.
    """
    slow_pole: float = 0.98
    fast_pole: float = 0.965
    safety_factor: float = 1.5
    sensor_variance: float = 1.0
    """The variance of the sensor's noise, as a multiple of the process noise's."""


class Kalman(PersonalForecaster):
    """A personal forecaster that runs a Kalman filter on glucose and insulin."""

    name = "kalman"
    fit_type = KalmanFit
    required_packages = FILTER_PACKAGES

    variant: Literal["plain", "adaptive", "improved"] = "improved"
    dynamics: Literal["identified", "published"] = "identified"
    noise_update: Literal["balanced", "textbook"] = "balanced"
    """How the process noise is re-estimated: like the sensor's, or by Sage and Husa's formula."""
    fading: float = Field(default=0.98, gt=0, lt=1)
    """The forgetting factor of the noise estimates."""
    damping: float = Field(default=0.95, gt=0, le=1)
    """The factor by which the predicted change shrinks for every 5 minutes further ahead."""

    def search_space(self) -> dict[str, Range]:
        """Return the ranges of the settings that this variant uses."""
        space = {}
        if self.variant != "plain":
            space["fading"] = Range(0.94, 0.99)
        if self.variant == "improved":
            space["damping"] = Range(0.5, 1.0)
        return space

    def fit_person(self, windows: Windows, seed: int) -> KalmanFit:
        """Measure the person's mean glucose and doses, and identify the dynamics if so set."""
        recording = windows.recording
        basal_u_per_h = usual_basal_u_per_h(recording)
        published_fit = KalmanFit(
            set_point_mgdl=float(np.nanmean(recording.readings_mgdl)),
            usual_basal_u_per_h=basal_u_per_h,
            insulin_range_u=insulin_range_u(extra_insulin_u(recording, basal_u_per_h)),
            daily_insulin_u=daily_insulin_u(recording),
        )
        if self.dynamics == "published":
            return published_fit
        return self._identify(published_fit, windows)

    def forecast_person(
        self, fit: KalmanFit, recording: Recording, origins: Ints, steps: int
    ) -> Floats:
        """Filter the readings up to each origin, and run the model ahead from there."""
        insulin_u = _clipped_insulin_u(fit, recording)
        return self._filter_and_forecast(fit, recording, insulin_u, origins, steps)

    def _identify(self, published_fit: KalmanFit, windows: Windows) -> KalmanFit:
        """Fit the dynamics that minimise the forecasts' squared error, over every step ahead."""
        recording = windows.recording
        sample = subsample(np.arange(len(windows)), 1 + len(windows) // MAX_FITTED_WINDOWS)
        origins = windows.origins[sample]
        targets_mgdl = windows.targets_mgdl[sample]
        is_measured = np.isfinite(targets_mgdl)
        insulin_u = _clipped_insulin_u(published_fit, recording)
        steps = len(windows.steps_ahead)

        def to_fit(parameters: Floats) -> KalmanFit:
            slow_pole, fast_pole, safety_factor, log_sensor_variance = parameters
            return replace(
                published_fit,
                slow_pole=slow_pole,
                fast_pole=fast_pole,
                safety_factor=safety_factor,
                sensor_variance=np.exp(log_sensor_variance),
            )

        def errors_mgdl(parameters: Floats) -> Floats:
            fit = to_fit(parameters)
            paths_mgdl = self._filter_and_forecast(fit, recording, insulin_u, origins, steps)
            return (paths_mgdl - targets_mgdl)[is_measured]

        solution = scipy.optimize.least_squares(
            errors_mgdl,
            INITIAL_PARAMETERS,
            bounds=(LOWER_BOUNDS, UPPER_BOUNDS),
            x_scale="jac",
            ftol=1e-4,
            max_nfev=30,
        )
        return to_fit(solution.x)

    def _filter_and_forecast(
        self, fit: KalmanFit, recording: Recording, insulin_u: Floats, origins: Ints, steps: int
    ) -> Floats:
        transition, drive = _transition_and_drive(fit, recording, insulin_u)
        states = filter_states(
            recording.readings_mgdl - fit.set_point_mgdl,
            drive,
            transition,
            noise_gain=np.array([1.0, 0.0, 0.0]),
            process_variance=1.0,
            sensor_variance=float(fit.sensor_variance),
            fading=0.0 if self.variant == "plain" else self.fading,
            textbook=self.noise_update == "textbook",
        )[origins]

        # Insulin given by the origin goes on driving the model until its delay has passed.
        delay_steps = min(_insulin_delay_steps(recording), steps)
        future_drive = np.zeros((len(origins), steps))
        future_drive[:, :delay_steps] = drive[origins[:, None] + 1 + np.arange(delay_steps)]

        now_mgdl = states[:, :1]
        changes_mgdl = np.diff(simulate_ahead(states, transition, future_drive), prepend=now_mgdl)
        if self.variant == "improved":
            changes_mgdl *= self.damping ** (recording.step_min / PAPER_STEP_MIN * np.arange(steps))
        return fit.set_point_mgdl + now_mgdl + changes_mgdl.cumsum(axis=1)


def dynamics(fit: KalmanFit, recording: Recording) -> tuple[Floats, Floats]:
    """Return the transition matrix, and what insulin adds to glucose at each step.

    Insulin acts after a delay, so its effect runs past the recording's end by that delay.
    """
    return _transition_and_drive(fit, recording, _clipped_insulin_u(fit, recording))


def _transition_and_drive(
    fit: KalmanFit, recording: Recording, insulin_u: Floats
) -> tuple[Floats, Floats]:
    """Return `dynamics` for insulin that the caller has computed already."""
    step_ratio = recording.step_min / PAPER_STEP_MIN
    poles = np.array([fit.slow_pole, fit.fast_pole, fit.fast_pole]) ** step_ratio
    gain = 0.0
    if fit.daily_insulin_u >= MIN_DAILY_INSULIN_U:
        # c is scaled by the step, so that a unit's whole effect is the same at any step.
        c = -60 * np.prod(1 - poles) / step_ratio
        gain = 1800 * fit.safety_factor * c / fit.daily_insulin_u

    transition = companion_matrix(np.poly(poles).astype(float))
    drive = np.append(np.zeros(_insulin_delay_steps(recording)), gain * insulin_u)
    return transition, drive


def _clipped_insulin_u(fit: KalmanFit, recording: Recording) -> Floats:
    """Return each slot's insulin above the usual basal, clipped to the range seen in training."""
    return extra_insulin_u(recording, fit.usual_basal_u_per_h).clip(*fit.insulin_range_u)


def _insulin_delay_steps(recording: Recording) -> int:
    return max(1, recording.slots(INSULIN_DELAY_MIN))


FAMILY = Kalman
