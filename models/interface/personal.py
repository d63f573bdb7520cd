"""The base class of the families that fit a separate model to each person."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar, Self

import numpy as np

from glucast.arrays import Floats, Ints
from glucast.errors import FitError, InputError
from glucast.models.interface.forecaster import MIN_TRAINING_WINDOWS, Forecaster, Paths
from glucast.models.interface.storage import State, as_state, from_state
from glucast.recording import Recording
from glucast.windows import Windows


class PersonalForecaster(Forecaster):
    """A family that fits each person separately, and forecasts only for those people.

    A subclass sets `fit_type`, and defines `fit_person` and `forecast_person`.
    """

    pooled = False
    fit_type: ClassVar[type]
    """The dataclass, of numbers and arrays, that holds what was learnt about one person."""

    @abstractmethod
    def fit_person(self, windows: Windows, seed: int) -> Any:
        """Learn from one person's windows, and return an instance of `fit_type`."""

    @abstractmethod
    def forecast_person(self, fit: Any, recording: Recording, origins: Ints, steps: int) -> Floats:
        """Forecast glucose in mg/dL, with a row for each origin and at least `steps` columns."""

    def person_fit(self, subject: str) -> Any:
        """Return what was learnt about a person, as an instance of `fit_type`."""
        return from_state(self.state, self._person_index(subject), self.fit_type)

    def with_person_fit(self, subject: str, fit: Any) -> Self:
        """Return a copy of the model in which one person's fit is replaced."""
        return self.with_state(self.state | as_state(self._person_index(subject), fit))

    def _fit(self, windows: Sequence[Windows], seed: int) -> State:
        state: State = {
            "subjects": np.array([person.recording.subject for person in windows]),
            "step_min": np.array([person.recording.step_min for person in windows]),
            "future_min": np.array([person.future_min for person in windows]),
        }
        for index, person in enumerate(windows):
            if len(person) < MIN_TRAINING_WINDOWS:
                raise FitError(
                    f"{self.name} needs {MIN_TRAINING_WINDOWS} windows without a break in glucose, "
                    f"and there are {len(person)}"
                )
            state |= as_state(index, self.fit_person(person, seed))
        return state

    def _forecast(self, state: State, recording: Recording, origins: Ints, steps: int) -> Paths:
        index = self._person_index(recording.subject)
        step_min, future_min = state["step_min"][index], state["future_min"][index]
        if recording.step_min != step_min or steps * step_min > future_min:
            raise InputError(
                f"this {self.name} model was fitted for {step_min}-min steps and up to "
                f"{future_min} min ahead, not {recording.step_min}-min steps and "
                f"{steps * recording.step_min} min"
            )
        fit = self.person_fit(recording.subject)
        return Paths(self.forecast_person(fit, recording, origins, steps))

    def _person_index(self, subject: str) -> int:
        """Return the number that prefixes a person's entries in the state."""
        if not self.knows(subject):
            raise InputError(
                f"{self.name} is a personal model, and was not fitted on {subject!r}. Fit it on "
                "their data, or use a pooled family, such as pretrained"
            )
        return self.state["subjects"].tolist().index(subject)
