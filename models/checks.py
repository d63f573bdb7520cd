"""The checks that every model family must pass, whether it is glucast's or a user's.

They run on simulated people. Each raises a `FitError` that says what the model did wrong.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, cached_property
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from glucast.arrays import Floats, Ints
from glucast.errors import FitError
from glucast.gaps import fill_gaps
from glucast.models.interface.forecaster import Forecaster
from glucast.models.interface.storage import read_model, write_model
from glucast.recording import THERAPY, Recording
from glucast.simulator.cohort import simulate
from glucast.simulator.settings import SimulationSettings

HORIZONS_MIN = (15, 30, 60)
RECORDING_SLOTS = 1728
TRAINING_SLOTS = 1200
TEST_ORIGINS = np.arange(TRAINING_SLOTS, RECORDING_SLOTS, 3)
GAPS = ((300, 2), (600, 40), (1300, 2), (1400, 12), (1500, 60))
"""The first slot and the length of each gap in the test recording."""
# Origins on an ordinary reading, and in and around the last three `GAPS`: a short gap, a long one,
# and a break.
EDGE_CASE_ORIGINS = (1250, 1299, 1300, 1301, 1302, 1405, 1412, 1540, 1559, 1560)


@dataclass(frozen=True)
class Candidate:
    """A family with its settings, to be checked. The checks share one fit of it."""

    settings: Forecaster

    @cached_property
    def model(self) -> Forecaster:
        """The model, fitted to the test recording."""
        return self.fit(_test_recording())

    def fit(self, recording: Recording) -> Forecaster:
        """Fit a new model to a recording's training period, and calibrate it on the rest."""
        filled = fill_gaps(recording, TRAINING_SLOTS)
        model = self.settings.unfitted().fit([filled.head(TRAINING_SLOTS)])
        return model.calibrate([(filled, TEST_ORIGINS)], HORIZONS_MIN)


def check_forecaster(model: Forecaster) -> None:
    """Run every check on a family, with this model's settings. A `FitError` names what failed."""
    candidate = Candidate(model)
    for check in CHECKS:
        check(candidate)


def sees_nothing_past_the_origin(candidate: Candidate) -> None:
    """Check that changing or removing the data after an origin leaves its forecasts as they are."""
    recording = _test_recording()
    for last_origin in EDGE_CASE_ORIGINS:
        origins = np.arange(last_origin - 5, last_origin + 1)
        expected = _intervals(candidate.model, recording, origins)
        for variant in (with_other_future(recording, last_origin), recording.head(last_origin + 1)):
            if not _are_close(_intervals(candidate.model, variant, origins), expected):
                raise FitError("later data changed an earlier forecast")


def ignores_what_else_is_asked_for(candidate: Candidate) -> None:
    """Check that a forecast is the same alone as among other origins and horizons."""
    recording, row = _test_recording(), 20
    alone = candidate.model.forecast(fill_gaps(recording, TRAINING_SLOTS), TEST_ORIGINS[row], [30])
    predicted, _, _ = _intervals(candidate.model, recording)
    if not _are_close(alone, predicted[row, HORIZONS_MIN.index(30)]):
        raise FitError("a forecast depends on the other origins or horizons asked for")


def survives_being_saved(candidate: Candidate) -> None:
    """Check that a model forecasts exactly the same after it is saved and loaded."""
    model, recording = candidate.model, _test_recording()
    with TemporaryDirectory() as folder:
        path = Path(folder, "model.npz")
        try:
            write_model(path, "", model.model_dump(), model.state)
        except ValueError:
            raise FitError(
                "what it learns must be arrays of numbers or text, not objects"
            ) from None
        _, settings, state = read_model(path)
    loaded = type(model)(**settings).with_state(state)
    if not np.array_equal(_intervals(loaded, recording), _intervals(model, recording)):
        raise FitError("it forecasts otherwise after being saved and loaded")


def follows_its_seed(candidate: Candidate) -> None:
    """Check that a second fit with the same seed forecasts exactly the same."""
    recording = _test_recording()
    first = _intervals(candidate.model, recording)
    second = _intervals(candidate.fit(recording), recording)
    if not np.array_equal(first, second):
        raise FitError("two fits with the same seed differ")


def copes_with_hard_data(candidate: Candidate) -> None:
    """Check the model on many gaps, a flat trace, no logs, and logs that begin after training.

    A forecast that is not finite needs no check here, since `forecast` raises an error for it.
    """
    glucose = _test_recording().glucose_mgdl
    patchy_glucose = glucose.copy()
    patchy_glucose[::7] = np.nan
    patchy_glucose[:30] = np.nan
    hard_recordings = (
        _with_glucose(_test_recording(), patchy_glucose),
        _glucose_only(np.full(RECORDING_SLOTS, 100.0)),
        _glucose_only(glucose),
        with_other_future(_glucose_only(glucose), TRAINING_SLOTS),
    )
    for recording in hard_recordings:
        model = candidate.fit(recording)
        model.forecast(recording, TEST_ORIGINS, HORIZONS_MIN)  # Here its gaps are left unfilled.
        predicted, lower, upper = _intervals(model, recording)
        if not np.all((lower <= predicted) & (predicted <= upper)):
            raise FitError("an interval is inside out")


def holds_several_people(candidate: Candidate) -> None:
    """Check that one model serves people with different sensors, and keeps personal fits apart."""
    people = [_simulated(step_min=5), replace(_simulated(step_min=15), subject="other")]
    joint_model = candidate.settings.unfitted().fit(people)
    for recording in people:
        forecasts = joint_model.forecast(recording, [400], HORIZONS_MIN)
        if joint_model.pooled:
            continue
        single_model = joint_model.unfitted().fit([recording])
        if not np.array_equal(forecasts, single_model.forecast(recording, [400], HORIZONS_MIN)):
            raise FitError("one person's fit depends on another")


def searches_around_its_defaults(candidate: Candidate) -> None:
    """Check that each search range holds the setting's default, and that its bounds are valid."""
    family = type(candidate.settings)
    defaults = family()
    for name, bounds in defaults.search_space().items():
        if not bounds.low <= getattr(defaults, name) <= bounds.high:
            raise FitError(f"the default of {name} lies outside its search range")
        for value in (bounds.low, bounds.high):
            family(**{name: value})  # This raises an error for a value that is not allowed.


CHECKS: tuple[Callable[[Candidate], None], ...] = (
    searches_around_its_defaults,
    survives_being_saved,
    sees_nothing_past_the_origin,
    ignores_what_else_is_asked_for,
    follows_its_seed,
    copes_with_hard_data,
    holds_several_people,
)


def with_other_future(recording: Recording, after: int) -> Recording:
    """Keep a recording up to the slot `after`, and make up the later readings, gaps and doses."""
    random = np.random.default_rng(1)
    later_slots = len(recording) - after - 1

    def with_random_future(values: Floats, maximum: float) -> Floats:
        is_missing = random.random(later_slots) < 0.3
        future = np.where(is_missing, np.nan, random.uniform(maximum / 8, maximum, later_slots))
        return np.append(values[: after + 1], future)

    glucose = with_random_future(recording.glucose_mgdl, maximum=400)
    therapy: dict[str, Any] = {
        name: with_random_future(getattr(recording, name), maximum=9) for name in THERAPY
    }
    return replace(_with_glucose(recording, glucose), **therapy)


def _are_close(one: Floats, other: Floats) -> bool:
    return np.allclose(one, other, rtol=0, atol=1e-8)


def _intervals(model: Forecaster, recording: Recording, origins: Ints = TEST_ORIGINS) -> Floats:
    """Fill a recording's gaps, and return its forecasts and their bounds as one array."""
    filled = fill_gaps(recording, TRAINING_SLOTS)
    return np.array(model.forecast_interval(filled, origins, HORIZONS_MIN))


@cache
def _simulated(step_min: int) -> Recording:
    (recording,) = simulate(SimulationSettings(people=1, days=6, step_min=step_min))
    return recording


@cache
def _test_recording() -> Recording:
    """Return six simulated days, with `GAPS` cut into them."""
    recording = _simulated(step_min=5).head(RECORDING_SLOTS)
    glucose = recording.readings_mgdl
    for start, length in GAPS:
        glucose[start : start + length] = np.nan
    return _with_glucose(recording, glucose)


def _with_glucose(recording: Recording, readings_mgdl: Floats) -> Recording:
    return replace(recording, glucose_mgdl=readings_mgdl, measured=np.isfinite(readings_mgdl))


def _glucose_only(glucose_mgdl: Floats) -> Recording:
    return Recording.from_arrays(_test_recording().subject, "2024-03-01", 5, glucose_mgdl)
