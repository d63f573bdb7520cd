"""The interface of every family, personal or pooled."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import PrivateAttr

from glucast.arrays import Floats, Ints
from glucast.errors import FitError, InputError
from glucast.models.shared.storage import State, write_model
from glucast.recording import Recording
from glucast.settings import Settings
from glucast.windows import Windows

FORECAST_RANGE_MGDL = (20, 600)
LEAST_WINDOWS = 20


@dataclass(frozen=True)
class Range:
    """Where to search for a setting. Whole-number bounds mean whole-number values."""

    low: float
    high: float
    log: bool = False


class Forecaster(Settings, ABC):
    """A family's fields are its settings. Fitting leaves them as they are."""

    name: ClassVar[str]
    pooled: ClassVar[bool]
    """Whether one model serves everyone. If not, each person has a search and a model."""

    _state: State | None = PrivateAttr(default=None)

    def search_space(self) -> dict[str, Range]:
        """The settings worth searching, given the others."""
        return {}

    def fit(self, data: Iterable[Recording | Windows], seed: int = 0) -> Self:
        """Learn from recordings, to forecast up to an hour ahead, or from chosen windows."""
        if isinstance(data, Recording | Windows):
            raise InputError("fit takes a list, with an item for each person: fit([recording])")
        windows = [item if isinstance(item, Windows) else Windows.of(item) for item in data]
        subjects = [item.recording.subject for item in windows]
        if not subjects or len(set(subjects)) < len(subjects):
            raise InputError(f"fit needs one recording for each person, got {subjects}")
        self._state = self._fit(windows, seed)
        return self

    def forecast(
        self, recording: Recording, origins: ArrayLike, horizons_min: Sequence[int]
    ) -> Floats:
        """Glucose in mg/dL, a row an origin and a column a horizon.

        Origins are slots of the recording. Nothing after an origin affects its forecasts.
        """
        slots = _checked_origins(recording, origins)
        if not len(horizons_min) or any(h <= 0 or h % recording.step_min for h in horizons_min):
            raise InputError(
                f"horizons must be positive multiples of the recording's {recording.step_min}-min "
                f"step, got {list(horizons_min)}"
            )
        steps = np.array([recording.slots(horizon) for horizon in horizons_min])
        paths = self._forecast(self._fitted(), recording, slots, int(steps.max()))
        if not np.isfinite(paths).all():
            raise FitError(f"{self.name} diverged: some of its forecasts are not finite")
        return np.clip(paths[:, steps - 1], *FORECAST_RANGE_MGDL)

    def save(self, path: str | Path) -> None:
        """Write the model as one npz file, which `glucast.models.load` opens."""
        write_model(Path(path), self.name, self.model_dump(), self._fitted())

    def _fitted(self) -> State:
        if self._state is None:
            raise InputError(f"this {self.name} model has not been fitted. Call fit first")
        return self._state

    @abstractmethod
    def _fit(self, windows: list[Windows], seed: int) -> State: ...

    @abstractmethod
    def _forecast(self, state: State, recording: Recording, origins: Ints, steps: int) -> Floats:
        """A row an origin, and a column for each of at least `steps` steps ahead."""


class PersonalForecaster(Forecaster):
    """A family that fits each person alone."""

    pooled = False
    fit_type: ClassVar[type]
    """The dataclass, of numbers and arrays, that holds what was learnt about one person."""

    def _fit(self, windows: list[Windows], seed: int) -> State:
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
            state |= _as_state(index, self._fit_person(person, seed))
        return state

    def _forecast(self, state: State, recording: Recording, origins: Ints, steps: int) -> Floats:
        index = self._index(recording.subject)
        step_min, future_min = state["step_min"][index], state["future_min"][index]
        if recording.step_min != step_min or steps * step_min > future_min:
            raise InputError(
                f"this {self.name} model was fitted for {step_min}-min steps and up to "
                f"{future_min} min ahead, not {recording.step_min}-min steps and "
                f"{steps * recording.step_min} min"
            )
        return self._forecast_person(self.person_fit(recording.subject), recording, origins, steps)

    def person_fit(self, subject: str) -> Any:
        """What was learnt about a person, as a `fit_type`."""
        index, state = self._index(subject), self._fitted()
        return self.fit_type(*(state[f"{index}.{f.name}"][()] for f in fields(self.fit_type)))

    def with_person_fit(self, subject: str, fit: Any) -> Self:
        """A copy that forecasts for a person with other coefficients."""
        copy = self.model_copy()
        copy._state = self._fitted() | _as_state(self._index(subject), fit)
        return copy

    def _index(self, subject: str) -> int:
        subjects = self._fitted()["subjects"].tolist()
        if subject not in subjects:
            raise InputError(f"{self.name} is a personal model, and was not fitted on {subject!r}")
        return subjects.index(subject)

    @abstractmethod
    def _fit_person(self, windows: Windows, seed: int) -> Any: ...

    @abstractmethod
    def _forecast_person(
        self, fit: Any, recording: Recording, origins: Ints, steps: int
    ) -> Floats: ...


def _as_state(index: int, fit: Any) -> State:
    return {f"{index}.{name}": np.asarray(value) for name, value in vars(fit).items()}


def _checked_origins(recording: Recording, origins: ArrayLike) -> Ints:
    slots = np.atleast_1d(origins)
    if slots.ndim != 1 or (len(slots) and slots.dtype.kind not in "iu"):
        raise InputError(f"origins must be a list of slot numbers, got {slots.dtype} {slots.shape}")
    if not recording.measured.any():
        raise InputError("the recording has no glucose reading to forecast from")
    first = int(recording.measured.argmax())
    if len(outside := slots[(slots < first) | (slots >= len(recording))]):
        raise InputError(
            f"origins must run from the first reading, at slot {first}, to the last slot, "
            f"{len(recording) - 1}; got {outside[0]}"
        )
    return slots.astype(np.int64)
