"""The base class of every model family, whether personal or pooled."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import PrivateAttr

from glucast.arrays import Floats, Ints
from glucast.errors import FitError, InputError
from glucast.models.interface.forecasts import FORECAST_RANGE_MGDL, Forecasts
from glucast.models.interface.intervals import Calibration
from glucast.models.interface.storage import State, as_state, from_state, write_model
from glucast.on_demand import OnDemand
from glucast.recording import Recording
from glucast.settings import Settings
from glucast.windows import Windows, in_chunks

HORIZONS_MIN = (15, 30, 45, 60)
MIN_TRAINING_WINDOWS = 20


@dataclass(frozen=True)
class Range:
    """The bounds within which a setting is searched. Integer bounds mean integer values."""

    low: float
    high: float
    log: bool = False


class Paths(NamedTuple):
    """Forecasts with a row for each origin and a column for each step ahead."""

    glucose_mgdl: Floats
    spread_mgdl: Floats | None = None
    """The absolute error that the model itself expects, if it gives one."""


class Interval(NamedTuple):
    """Forecasts with their 90% interval: a row for each origin and a column for each horizon."""

    predicted_mgdl: Floats
    lower_mgdl: Floats
    upper_mgdl: Floats


class Forecaster(Settings, ABC):
    """A model of glucose. Each family is a subclass, whose fields are its settings.

    Fitting leaves the settings as they are, and puts all that it learns in `state`.
    """

    name: ClassVar[str] = "own"
    """The family's name. A user's family is given the name that params.yaml has for it."""
    pooled: ClassVar[bool]
    """Whether one model serves everyone. If not, each person has a search and a model."""
    required_packages: ClassVar[tuple[str, ...]] = ()
    """The packages that its forecasts need, and that the light install lacks."""

    _state: State | None = PrivateAttr(default=None)
    _unpacked_state: Any = PrivateAttr(default=None)

    def search_space(self) -> dict[str, Range]:
        """Return the settings to search, with their ranges. They may depend on other settings."""
        return {}

    def fit(self, data: Iterable[Recording | Windows], seed: int = 0) -> Self:
        """Fit the model to a recording or to chosen windows for each person.

        Given recordings, it learns to forecast up to an hour ahead. For longer, give it windows.
        """
        if isinstance(data, Recording | Windows):
            raise InputError("fit takes a list, with an item for each person: fit([recording])")
        windows: Sequence[Windows]
        if isinstance(data, OnDemand):  # A large cohort is loaded one person at a time.
            windows = OnDemand(_as_windows, data)
        else:
            windows = [_as_windows(person) for person in data]
        subjects = [person.recording.subject for person in windows]
        if not subjects or len(set(subjects)) < len(subjects):
            raise InputError(f"fit needs one recording for each person, got {subjects}")
        self._state = self._fit(windows, seed)
        self._unpacked_state = None
        return self

    def calibrate(
        self,
        data: Iterable[tuple[Recording, ArrayLike]],
        horizons_min: Sequence[int] = HORIZONS_MIN,
    ) -> Self:
        """Fit the prediction intervals, on recordings with origins that `fit` did not see."""
        held_out = [self.forecasts(recording, origins, horizons_min) for recording, origins in data]
        if not held_out:
            raise InputError("calibrate needs at least one recording with its origins")
        self._state = self.with_calibration(Calibration.of(held_out))._state
        return self

    def with_calibration(self, calibration: Calibration) -> Self:
        """Return a copy of the model with these prediction intervals."""
        return self.with_state(self.state | as_state("interval", calibration))

    def forecast(
        self, recording: Recording, origins: ArrayLike, horizons_min: Sequence[int]
    ) -> Floats:
        """Forecast glucose in mg/dL, with a row for each origin and a column for each horizon.

        Origins are slots of the recording. Nothing after an origin affects its forecasts.
        """
        return self.forecasts(recording, origins, horizons_min).predicted_mgdl

    def forecast_interval(
        self, recording: Recording, origins: ArrayLike, horizons_min: Sequence[int]
    ) -> Interval:
        """Forecast glucose as `forecast` does, and give each forecast its 90% interval."""
        forecasts = self.forecasts(recording, origins, horizons_min)
        return Interval(forecasts.predicted_mgdl, *self.calibration.bounds(forecasts))

    def forecasts(
        self, recording: Recording, origins: ArrayLike, horizons_min: Sequence[int]
    ) -> Forecasts:
        """Forecast glucose as `forecast` does, and return it with what is needed to score it."""
        origin_slots = _checked_origins(recording, origins)
        steps = _checked_steps(recording, horizons_min)

        def forecast_chunk(chunk: Ints) -> Floats:
            """Return glucose and any expected error, stacked in that order on the last axis."""
            paths = self._forecast(self.state, recording, chunk, int(steps.max()))
            if not np.isfinite(paths.glucose_mgdl).all():
                raise FitError(f"{self.name} diverged: some of its forecasts are not finite")
            return np.stack([path[:, steps - 1] for path in paths if path is not None], axis=-1)

        values = in_chunks(forecast_chunk, origin_slots)
        return Forecasts(
            recording,
            origin_slots,
            np.array(horizons_min),
            predicted_mgdl=np.clip(values[..., 0], *FORECAST_RANGE_MGDL),
            spread_mgdl=values[..., 1] if values.shape[-1] > 1 else None,
        )

    @property
    def has_intervals(self) -> bool:
        """Whether the model has been calibrated since it was fitted."""
        return "interval.weights" in self.state

    @property
    def calibration(self) -> Calibration:
        """The fitted prediction intervals."""
        if not self.has_intervals:
            raise InputError(f"this {self.name} model has no intervals. Call calibrate first")
        return from_state(self.state, "interval", Calibration)

    def was_pretrained_on(self, recording: Recording) -> bool:
        """Say whether the model was trained on this person's readings before `fit` was called."""
        return False

    def knows(self, subject: str) -> bool:
        """Say whether the model can forecast for a person."""
        return self.pooled or subject in self.state["subjects"]

    def save(self, path: str | Path) -> None:
        """Write the model as one npz file, which `glucast.models.load` opens."""
        write_model(Path(path), self.name, self.model_dump(), self.state)

    @property
    def state(self) -> State:
        """All that the model has learnt, as arrays by name."""
        if self._state is None:
            raise InputError(f"this {self.name} model has not been fitted. Call fit first")
        return self._state

    def unfitted(self) -> Self:
        """Return a new model with the same settings."""
        return type(self)(**self.model_dump())

    def with_state(self, state: State) -> Self:
        """Return a new model with the same settings and another state."""
        model = self.unfitted()
        model._state = state
        return model

    def _unpacked(self) -> Any:
        """Return the result of `_unpack`, which is computed once for each fit."""
        if self._unpacked_state is None:
            self._unpacked_state = self._unpack(self.state)
        return self._unpacked_state

    def _unpack(self, state: State) -> Any:
        """Build the objects that forecasts need from the state. Override this if that is slow."""
        return state

    @abstractmethod
    def _fit(self, windows: Sequence[Windows], seed: int) -> State:
        """Learn from each person's windows, and return the state."""

    @abstractmethod
    def _forecast(self, state: State, recording: Recording, origins: Ints, steps: int) -> Paths:
        """Forecast at least `steps` steps ahead of each origin."""


def _as_windows(person: Recording | Windows) -> Windows:
    return person if isinstance(person, Windows) else Windows.of(person)


def _checked_origins(recording: Recording, origins: ArrayLike) -> Ints:
    """Return the origins as an array of slots, or raise `InputError` if any cannot be one."""
    slots = np.atleast_1d(origins)
    if slots.ndim != 1 or (len(slots) and slots.dtype.kind not in "iu"):
        raise InputError(f"origins must be a list of slot numbers, got {slots.dtype} {slots.shape}")
    if not recording.measured.any():
        raise InputError("the recording has no glucose reading to forecast from")
    first_reading_slot = int(recording.measured.argmax())
    bad_slots = slots[(slots < first_reading_slot) | (slots >= len(recording))]
    if len(bad_slots):
        raise InputError(
            f"origins must run from the first reading, at slot {first_reading_slot}, to the last "
            f"slot, {len(recording) - 1}; got {bad_slots[0]}"
        )
    return slots.astype(np.int64)


def _checked_steps(recording: Recording, horizons_min: Sequence[int]) -> Ints:
    """Return the horizons in steps, or raise `InputError` if any is not a whole number of them."""
    step_min = recording.step_min
    if not len(horizons_min) or any(horizon <= 0 or horizon % step_min for horizon in horizons_min):
        raise InputError(
            f"horizons must be positive multiples of the recording's {step_min}-min step, "
            f"got {list(horizons_min)}"
        )
    return np.array([recording.slots(horizon) for horizon in horizons_min])
