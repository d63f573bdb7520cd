"""The interface of every family, personal or pooled."""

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
from glucast.windows import Windows, in_pieces

HORIZONS_MIN = (15, 30, 45, 60)
LEAST_WINDOWS = 20


@dataclass(frozen=True)
class Range:
    """Where to search for a setting. Whole-number bounds mean whole-number values."""

    low: float
    high: float
    log: bool = False


class Paths(NamedTuple):
    """A row an origin, and a column a step ahead."""

    glucose_mgdl: Floats
    spread_mgdl: Floats | None = None


class Interval(NamedTuple):
    """Forecasts with their 90% interval: a row an origin, and a column a horizon."""

    predicted_mgdl: Floats
    lower_mgdl: Floats
    upper_mgdl: Floats


class Forecaster(Settings, ABC):
    """A family's fields are its settings. Fitting leaves them as they are."""

    name: ClassVar[str] = "own"
    """A user's own family is given the name that params.yaml has for it."""
    pooled: ClassVar[bool]
    """Whether one model serves everyone. If not, each person has a search and a model."""
    required_packages: ClassVar[tuple[str, ...]] = ()
    """Those that its forecasts need, and that the light install lacks."""

    _state: State | None = PrivateAttr(default=None)
    _parts: Any = PrivateAttr(default=None)

    def search_space(self) -> dict[str, Range]:
        """The settings worth searching, given the others."""
        return {}

    def fit(self, data: Iterable[Recording | Windows], seed: int = 0) -> Self:
        """Learn from recordings, to forecast up to an hour ahead, or from chosen windows."""
        if isinstance(data, Recording | Windows):
            raise InputError("fit takes a list, with an item for each person: fit([recording])")
        windows: Sequence[Windows] = (
            OnDemand(_as_windows, data) if isinstance(data, OnDemand) else [*map(_as_windows, data)]
        )
        subjects = [item.recording.subject for item in windows]
        if not subjects or len(set(subjects)) < len(subjects):
            raise InputError(f"fit needs one recording for each person, got {subjects}")
        self._state, self._parts = self._fit(windows, seed), None
        return self

    def calibrate(
        self,
        data: Iterable[tuple[Recording, ArrayLike]],
        horizons_min: Sequence[int] = HORIZONS_MIN,
    ) -> Self:
        """Learn the size of the errors, from recordings with origins that `fit` did not see."""
        unseen = [self.forecasts(recording, origins, horizons_min) for recording, origins in data]
        if not unseen:
            raise InputError("calibrate needs at least one recording with its origins")
        self._state = self.with_calibration(Calibration.of(unseen))._state
        return self

    def with_calibration(self, calibration: Calibration) -> Self:
        return self.with_state(self.state | as_state("interval", calibration))

    def forecast(
        self, recording: Recording, origins: ArrayLike, horizons_min: Sequence[int]
    ) -> Floats:
        """Glucose in mg/dL, a row an origin and a column a horizon.

        Origins are slots of the recording. Nothing after an origin affects its forecasts.
        """
        return self.forecasts(recording, origins, horizons_min).predicted_mgdl

    def forecast_interval(
        self, recording: Recording, origins: ArrayLike, horizons_min: Sequence[int]
    ) -> Interval:
        """The same forecasts, each with a 90% interval."""
        forecasts = self.forecasts(recording, origins, horizons_min)
        return Interval(forecasts.predicted_mgdl, *self.calibration.bounds(forecasts))

    @property
    def has_intervals(self) -> bool:
        return "interval.weights" in self.state

    @property
    def calibration(self) -> Calibration:
        if not self.has_intervals:
            raise InputError(f"this {self.name} model has no intervals. Call calibrate first")
        return from_state(self.state, "interval", Calibration)

    def forecasts(
        self, recording: Recording, origins: ArrayLike, horizons_min: Sequence[int]
    ) -> Forecasts:
        slots = _checked_origins(recording, origins)
        if not len(horizons_min) or any(h <= 0 or h % recording.step_min for h in horizons_min):
            raise InputError(
                f"horizons must be positive multiples of the recording's {recording.step_min}-min "
                f"step, got {list(horizons_min)}"
            )
        steps = np.array([recording.slots(horizon) for horizon in horizons_min])

        def at_horizons(piece: Ints) -> Floats:
            """The last axis has glucose, and then the spread if the model gives one."""
            paths = self._forecast(self.state, recording, piece, int(steps.max()))
            if not np.isfinite(paths.glucose_mgdl).all():
                raise FitError(f"{self.name} diverged: some of its forecasts are not finite")
            return np.stack([part[:, steps - 1] for part in paths if part is not None], axis=-1)

        values = in_pieces(at_horizons, slots)
        predicted = np.clip(values[..., 0], *FORECAST_RANGE_MGDL)
        spread = values[..., 1] if values.shape[-1] > 1 else None
        return Forecasts(recording, slots, np.array(horizons_min), predicted, spread)

    def was_pretrained_on(self, recording: Recording) -> bool:
        """Whether it has met a person's readings outside `fit`, so that they are no stranger."""
        return False

    def knows(self, subject: str) -> bool:
        """Whether it can forecast for a person."""
        return self.pooled or subject in self.state["subjects"]

    def save(self, path: str | Path) -> None:
        """Write the model as one npz file, which `glucast.models.load` opens."""
        write_model(Path(path), self.name, self.model_dump(), self.state)

    @property
    def state(self) -> State:
        """All that was learnt, as arrays."""
        if self._state is None:
            raise InputError(f"this {self.name} model has not been fitted. Call fit first")
        return self._state

    def unfitted(self) -> Self:
        return type(self)(**self.model_dump())

    def with_state(self, state: State) -> Self:
        model = self.unfitted()
        model._state = state
        return model

    def _unpacked(self) -> Any:
        if self._parts is None:
            self._parts = self._unpack(self.state)
        return self._parts

    def _unpack(self, state: State) -> Any:
        """The state in the form that forecasts need, for a family that is slow to build it."""
        return state

    @abstractmethod
    def _fit(self, windows: Sequence[Windows], seed: int) -> State: ...

    @abstractmethod
    def _forecast(self, state: State, recording: Recording, origins: Ints, steps: int) -> Paths:
        """Paths of at least `steps` steps."""


def _as_windows(item: Recording | Windows) -> Windows:
    return item if isinstance(item, Windows) else Windows.of(item)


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
