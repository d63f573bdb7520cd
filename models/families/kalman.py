"""The adaptive Kalman filter of Wu, Yang and Shi, on their model of insulin's effect (eq. 12).

    y / u = (1800 F c / TDI) z^-3 / ((1 - p1 z^-1) (1 - p2 z^-1)^2),   c = -60 (1 - p1) (1 - p2)^2

y is glucose less its training mean, u is insulin above the usual basal in units a step, and TDI is
the total daily insulin. The paper's three variants are `plain`, `adaptive` (Sage-Husa) and
`improved`, which also damps the later steps of a forecast. It gives no formula for that: we shrink
each step's change geometrically.

With the published p1, p2 and F, forecasts of real data are far worse than persistence. So by
default they, and the sensor's noise, are identified for each person from the training windows.
"""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import scipy
from pydantic import Field

from glucast.arrays import Floats, Ints
from glucast.models.interface.forecaster import Range
from glucast.models.interface.personal import PersonalForecaster
from glucast.models.numerics.state_space import FILTER_PACKAGES, companion, filter_states, run_ahead
from glucast.physiology import (
    daily_insulin_u,
    extra_insulin_u,
    insulin_range_u,
    usual_basal_u_per_h,
)
from glucast.recording import Recording
from glucast.windows import Windows, thinned

PAPER_STEP_MIN = 5
DELAY_MIN = 15
LEAST_DAILY_INSULIN_U = 5  # A log with less is too patchy to give a correction factor.
MOST_FITTED_WINDOWS = 3000


@dataclass(frozen=True)
class KalmanFit:
    """The defaults are the paper's. Poles are those of a 5-min step."""

    set_point_mgdl: float
    usual_basal_u_per_h: float
    daily_insulin_u: float
    insulin_range_u: Floats
    """Insulin is held within what training saw: a log with no boluses gives no gain for one."""
    slow_pole: float = 0.98
    fast_pole: float = 0.965
    safety_factor: float = 1.5
    sensor_variance: float = 1.0
    """In units of the process noise's variance."""


class Kalman(PersonalForecaster):
    name = "kalman"
    fit_type = KalmanFit
    required_packages = FILTER_PACKAGES

    variant: Literal["plain", "adaptive", "improved"] = "improved"
    dynamics: Literal["identified", "published"] = "identified"
    noise_update: Literal["balanced", "textbook"] = "balanced"
    """How the process noise is re-estimated: like the sensor's, or by Sage and Husa's formula."""
    fading: float = Field(default=0.98, gt=0, lt=1)
    damping: float = Field(default=0.95, gt=0, le=1)
    """How much of the model's predicted change is believed, for every 5 min further ahead."""

    def search_space(self) -> dict[str, Range]:
        space = {} if self.variant == "plain" else {"fading": Range(0.94, 0.99)}
        return space | ({"damping": Range(0.5, 1.0)} if self.variant == "improved" else {})

    def fit_person(self, windows: Windows, seed: int) -> KalmanFit:
        recording = windows.recording
        usual_basal = usual_basal_u_per_h(recording)
        published = KalmanFit(
            set_point_mgdl=float(np.nanmean(recording.readings_mgdl)),
            usual_basal_u_per_h=usual_basal,
            insulin_range_u=insulin_range_u(extra_insulin_u(recording, usual_basal)),
            daily_insulin_u=daily_insulin_u(recording),
        )
        return published if self.dynamics == "published" else self._identify(published, windows)

    def _identify(self, published: KalmanFit, windows: Windows) -> KalmanFit:
        """Minimise the error of the forecasts themselves, at every step ahead."""
        some = thinned(np.arange(len(windows)), 1 + len(windows) // MOST_FITTED_WINDOWS)
        origins, targets = windows.origins[some], windows.targets_mgdl[some]
        measured = np.isfinite(targets)

        def candidate(values: Floats) -> KalmanFit:
            slow, fast, factor, log_variance = values
            return replace(
                published,
                slow_pole=slow,
                fast_pole=fast,
                safety_factor=factor,
                sensor_variance=np.exp(log_variance),
            )

        def errors(values: Floats) -> Floats:
            steps = targets.shape[1]
            path = self.forecast_person(candidate(values), windows.recording, origins, steps)
            return (path - targets)[measured]

        bounds = ([0, 0, 0, -7], [0.9999, 0.99, 3, 7])
        best = scipy.optimize.least_squares(
            errors, [0.95, 0.5, 0.1, -1], bounds=bounds, x_scale="jac", ftol=1e-4, max_nfev=30
        )
        return candidate(best.x)

    def forecast_person(
        self, fit: KalmanFit, recording: Recording, origins: Ints, steps: int
    ) -> Floats:
        transition, drive = dynamics(fit, recording)
        states = filter_states(
            recording.readings_mgdl - fit.set_point_mgdl,
            drive,
            transition,
            np.array([1.0, 0.0, 0.0]),
            1.0,
            float(fit.sensor_variance),
            0.0 if self.variant == "plain" else self.fading,
            self.noise_update == "textbook",
        )[origins]

        # Insulin given by the origin goes on driving the model until its delay has passed.
        coming, delay = np.zeros((len(origins), steps)), len(drive) - len(recording)
        coming[:, :delay] = drive[origins[:, None] + 1 + np.arange(min(delay, steps))]
        changes = np.diff(run_ahead(states, transition, coming), prepend=states[:, :1])
        if self.variant == "improved":
            changes *= self.damping ** (recording.step_min / PAPER_STEP_MIN * np.arange(steps))
        return fit.set_point_mgdl + states[:, :1] + changes.cumsum(axis=1)


def dynamics(fit: KalmanFit, recording: Recording) -> tuple[Floats, Floats]:
    """F, and what insulin adds at each step. That runs past the recording's end by its delay."""
    paper_steps = recording.step_min / PAPER_STEP_MIN
    poles = np.array([fit.slow_pole, fit.fast_pole, fit.fast_pole]) ** paper_steps
    gain = 0.0
    if fit.daily_insulin_u >= LEAST_DAILY_INSULIN_U:
        # Scaled by the step, so that a unit's whole effect is the same at any step.
        c = -60 * np.prod(1 - poles) / paper_steps
        gain = 1800 * fit.safety_factor * c / fit.daily_insulin_u

    delay = max(1, recording.slots(DELAY_MIN))
    insulin_u = extra_insulin_u(recording, fit.usual_basal_u_per_h).clip(*fit.insulin_range_u)
    return companion(np.poly(poles).astype(float)), np.append(np.zeros(delay), gain * insulin_u)


FAMILY = Kalman
