"""What the families that fit each person alone share."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar, Self

import numpy as np

from glucast.arrays import Floats, Ints
from glucast.errors import FitError, InputError
from glucast.models.interface.forecaster import LEAST_WINDOWS, Forecaster, Paths
from glucast.models.interface.storage import State, as_state, from_state
from glucast.recording import Recording
from glucast.windows import Windows


class PersonalForecaster(Forecaster):
    """A family that fits each person alone."""

    pooled = False
    fit_type: ClassVar[type]
    """The dataclass, of numbers and arrays, that holds what was learnt about one person."""

    def _fit(self, windows: Sequence[Windows], seed: int) -> State:
        state: State = {
            "subjects": np.array([person.recording.subject for person in windows]),
            "step_min": np.array([person.recording.step_min for person in windows]),
            "future_min": np.array([person.future_min for person in windows]),
        }
        for index, person in enumerate(windows):
            if len(person) < LEAST_WINDOWS:
                raise FitError(
                    f"{self.name} needs {LEAST_WINDOWS} windows without a break in glucose, "
                    f"and there are {len(person)}"
                )
            state |= as_state(index, self.fit_person(person, seed))
        return state

    def _forecast(self, state: State, recording: Recording, origins: Ints, steps: int) -> Paths:
        index = self._index(recording.subject)
        step_min, future_min = state["step_min"][index], state["future_min"][index]
        if recording.step_min != step_min or steps * step_min > future_min:
            raise InputError(
                f"this {self.name} model was fitted for {step_min}-min steps and up to "
                f"{future_min} min ahead, not {recording.step_min}-min steps and "
                f"{steps * recording.step_min} min"
            )
        fit = self.person_fit(recording.subject)
        return Paths(self.forecast_person(fit, recording, origins, steps))

    def person_fit(self, subject: str) -> Any:
        """What was learnt about a person, as a `fit_type`."""
        return from_state(self.state, self._index(subject), self.fit_type)

    def with_person_fit(self, subject: str, fit: Any) -> Self:
        """A copy that forecasts for a person with other coefficients."""
        return self.with_state(self.state | as_state(self._index(subject), fit))

    def _index(self, subject: str) -> int:
        if not self.knows(subject):
            raise InputError(
                f"{self.name} is a personal model, and was not fitted on {subject!r}. Fit it on "
                "their data, or use a pooled family, such as pretrained"
            )
        return self.state["subjects"].tolist().index(subject)

    @abstractmethod
    def fit_person(self, windows: Windows, seed: int) -> Any:
        """What was learnt, as a `fit_type`."""

    @abstractmethod
    def forecast_person(self, fit: Any, recording: Recording, origins: Ints, steps: int) -> Floats:
        """Glucose in mg/dL: a row an origin, and a column for each of at least `steps` steps."""
