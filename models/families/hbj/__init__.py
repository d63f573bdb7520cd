"""The Hammerstein Box-Jenkins model of Aljamaan and Al-Naib (IEEE Access, 2022).

    y = (B / A) m(u) + (C / D) e

y is glucose, u is insulin, m is a polynomial and e is white noise. Where we depart from the paper:

- It predicts one step ahead. We run the same model k steps, with no insulin after the origin but
  the usual basal. A Kalman filter tracks the noise model's state, so a gap needs no filling.
- It detrends the whole record. We subtract a level fitted on training data.
- `carbs` adds a linear branch for meals.
- `refine` ends the fit by minimising the prediction error over all the coefficients at once.
- `monotone` lets insulin only lower glucose. People dose when they eat or are high, so in a free
  fit insulin often raises glucose.

The paper's form has those three settings off, `process_order` 3 and `noise_order` 2.
"""

import numpy as np
import scipy
from pydantic import Field

from glucast.arrays import Floats, Ints, lagged
from glucast.models.families.hbj.identification import Structure, identify
from glucast.models.families.hbj.refinement import refine
from glucast.models.families.hbj.system import System
from glucast.models.interface.forecaster import Range
from glucast.models.interface.personal import PersonalForecaster
from glucast.models.numerics.state_space import (
    FILTER_PACKAGES,
    companion_matrix,
    filter_states,
    simulate_ahead,
)
from glucast.recording import Recording
from glucast.windows import Windows


class HammersteinBoxJenkins(PersonalForecaster):
    """A personal forecaster that adds up the effects of insulin, meals and coloured noise."""

    name = "hbj"
    fit_type = System
    required_packages = FILTER_PACKAGES

    process_order: int = Field(default=2, ge=1, le=8)
    """The order of B and A."""
    noise_order: int = Field(default=3, ge=1, le=8)
    """The order of C and D."""
    delay: int = Field(default=0, ge=0, le=60)
    """How many steps pass before insulin starts to act. `monotone` adds one."""
    degree: int = Field(default=2, ge=1, le=5)
    """The degree of m."""
    carbs: bool = True
    refine: bool = True
    monotone: bool = True

    def search_space(self) -> dict[str, Range]:
        """Return the ranges of the orders, the delay and the degree."""
        return {
            "process_order": Range(1, 3),
            "noise_order": Range(2, 4),
            "delay": Range(0, 4),
            "degree": Range(1, 3),
        }

    def fit_person(self, windows: Windows, seed: int) -> System:
        """Identify the system by the paper's algorithm, and then refine it if so set."""
        structure = Structure(
            process_order=self.process_order,
            noise_order=self.noise_order,
            delay_steps=self.delay + 1 if self.monotone else self.delay,
            degree=self.degree,
            has_carbs=self.carbs,
            is_monotone=self.monotone,
        )
        system = identify(windows, structure)
        return refine(system, windows, structure) if self.refine else system

    def forecast_person(
        self, fit: System, recording: Recording, origins: Ints, steps: int
    ) -> Floats:
        """Run each branch ahead with no new input, and add the expected path of the noise."""
        noise_mgdl = recording.readings_mgdl - fit.level_mgdl
        paths_mgdl = np.full((len(origins), steps), fit.level_mgdl)
        for numerator, denominator, signal in fit.branches(recording):
            response_mgdl = scipy.signal.lfilter(numerator, denominator, signal)
            noise_mgdl = noise_mgdl - response_mgdl
            paths_mgdl += _free_response(
                numerator, denominator, signal, response_mgdl, origins, steps
            )
        return paths_mgdl + _expected_noise(fit.c, fit.d, noise_mgdl, origins, steps)


def _free_response(
    b: Floats, a: Floats, signal: Floats, response: Floats, origins: Ints, steps: int
) -> Floats:
    """Return how the response of B / A to a signal goes on if the signal stops at each origin."""
    padding = np.zeros(len(b) + len(a))  # The filter started at rest.
    padded_origins = origins + len(padding)
    past_inputs = lagged(np.append(padding, signal), padded_origins, len(b))[:, ::-1]
    past_outputs = lagged(np.append(padding, response), padded_origins, len(a) - 1)[:, ::-1]
    # Inputs up to the origin still act through B's later coefficients.
    drive = np.zeros((len(origins), steps))
    for step in range(1, min(steps + 1, len(b))):
        drive[:, step - 1] = past_inputs[:, : len(b) - step] @ b[step:]
    return simulate_ahead(past_outputs, companion_matrix(a), drive)


def _expected_noise(c: Floats, d: Floats, noise_mgdl: Floats, origins: Ints, steps: int) -> Floats:
    """Return the expected path of (C / D) e after each origin.

    In its state-space form, the transition is D's companion matrix and the noise gain is C.
    """
    transition = np.ascontiguousarray(companion_matrix(np.append(d, 0)).T)
    no_drive = np.zeros(len(noise_mgdl))
    states = filter_states(
        noise_mgdl, no_drive, transition, noise_gain=c, process_variance=1.0, sensor_variance=0.0
    )
    return simulate_ahead(states[origins], transition, np.zeros((len(origins), steps)))


FAMILY = HammersteinBoxJenkins
