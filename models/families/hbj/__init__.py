"""The Hammerstein Box-Jenkins model (Aljamaan and Al-Naib, IEEE Access, 2022).

    y = (B / A) m(u) + (C / D) e

y is glucose, u is insulin, m is a polynomial and e is white noise. Where we depart from the paper:

- It predicts one step ahead. We run the same model k steps, with no insulin after the origin but
  the usual basal. A Kalman filter tracks the noise model's state, so a gap needs no filling.
- It detrends the whole record. We subtract a level fitted on training data.
- `carbs` adds a linear branch for meals, and `refine` ends with a joint prediction-error fit.
  `monotone` lets insulin only lower glucose. People dose when they eat or are high, so a free fit
  often has it raise glucose. The paper's own form has all three off,
  `process_order` 3 and `noise_order` 2.
"""

import numpy as np
import scipy
from pydantic import Field

from glucast.arrays import Floats, Ints, lagged
from glucast.models.families.hbj.system import System
from glucast.models.interface.forecaster import Range
from glucast.models.interface.personal import PersonalForecaster
from glucast.models.numerics.state_space import FILTER_PACKAGES, companion, filter_states, run_ahead
from glucast.recording import Recording
from glucast.windows import Windows


class HammersteinBoxJenkins(PersonalForecaster):
    name = "hbj"
    fit_type = System
    required_packages = FILTER_PACKAGES

    process_order: int = Field(default=2, ge=1, le=8)
    noise_order: int = Field(default=3, ge=1, le=8)
    delay: int = Field(default=0, ge=0, le=60)
    """Steps before insulin starts to act. `monotone` adds one."""
    degree: int = Field(default=2, ge=1, le=5)
    carbs: bool = True
    refine: bool = True
    monotone: bool = True

    def search_space(self) -> dict[str, Range]:
        return {
            "process_order": Range(1, 3),
            "noise_order": Range(2, 4),
            "delay": Range(0, 4),
            "degree": Range(1, 3),
        }

    def fit_person(self, windows: Windows, seed: int) -> System:
        from glucast.models.families.hbj.identification import Orders, identify, refine

        delay = self.delay + self.monotone
        orders = Orders(
            self.process_order, self.noise_order, delay, self.degree, self.carbs, self.monotone
        )
        system = identify(windows, orders)
        return refine(system, windows, orders) if self.refine else system

    def forecast_person(
        self, fit: System, recording: Recording, origins: Ints, steps: int
    ) -> Floats:
        remainder = recording.readings_mgdl - fit.level_mgdl
        path = np.full((len(origins), steps), fit.level_mgdl)
        for numerator, denominator, signal in fit.branches(recording):
            response = scipy.signal.lfilter(numerator, denominator, signal)
            remainder = remainder - response
            path += _coast(numerator, denominator, signal, response, origins, steps)
        return path + _noise_ahead(fit.c, fit.d, remainder, origins, steps)


def _coast(
    b: Floats, a: Floats, signal: Floats, response: Floats, origins: Ints, steps: int
) -> Floats:
    """How the response of B / A goes on if its input stops at each origin."""
    # Zeros in front: the filter started at rest.
    rest = np.zeros(len(b) + len(a))
    inputs = lagged(np.append(rest, signal), origins + len(rest), len(b))[:, ::-1]
    outputs = lagged(np.append(rest, response), origins + len(rest), len(a) - 1)[:, ::-1]
    drive = np.zeros((len(origins), steps))
    for step in range(1, min(steps + 1, len(b))):
        drive[:, step - 1] = inputs[:, : len(b) - step] @ b[step:]
    return run_ahead(outputs, companion(a), drive)


def _noise_ahead(c: Floats, d: Floats, remainder: Floats, origins: Ints, steps: int) -> Floats:
    """The expected path of (C / D) e, from its state-space form: F is D's companion, g is C."""
    transition = np.ascontiguousarray(companion(np.append(d, 0)).T)
    states = filter_states(remainder, np.zeros(len(remainder)), transition, c, 1.0, 0.0, 0.0, False)
    return run_ahead(states[origins], transition, np.zeros((len(origins), steps)))


FAMILY = HammersteinBoxJenkins
