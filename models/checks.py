"""What every family must do, whether it is glucast's or a user's. The people are simulated."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, cached_property
from pathlib import Path
from tempfile import TemporaryDirectory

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
SLOTS, TRAINING = 1728, 1200
ORIGINS = np.arange(TRAINING, SLOTS, 3)
GAPS = ((300, 2), (600, 40), (1300, 2), (1400, 12), (1500, 60))
# On a reading; inside a short gap, a long gap and a break; at their ends; and just after them.
TELLING_ORIGINS = (1250, 1299, 1300, 1301, 1302, 1405, 1412, 1540, 1559, 1560)


@dataclass(frozen=True)
class Candidate:
    """A family with its settings. The checks share one fit of it."""

    settings: Forecaster

    @cached_property
    def model(self) -> Forecaster:
        return self.fitted(_person())

    def fitted(self, recording: Recording) -> Forecaster:
        filled = fill_gaps(recording, TRAINING)
        model = self.settings.unfitted().fit([filled.head(TRAINING)])
        return model.calibrate([(filled, ORIGINS)], HORIZONS_MIN)


def check_forecaster(model: Forecaster) -> None:
    """Run every check on a family, with this model's settings. A `FitError` names what failed."""
    candidate = Candidate(model)
    for check in CHECKS:
        check(candidate)


def sees_nothing_past_the_origin(candidate: Candidate) -> None:
    for origin in TELLING_ORIGINS:
        origins = np.arange(origin - 5, origin + 1)
        expected = _intervals(candidate.model, _person(), origins)
        for other in (with_other_future(_person(), origin), _person().head(origin + 1)):
            found = _intervals(candidate.model, other, origins)
            _require(_same(found, expected), "later data changed an earlier forecast")


def ignores_what_else_is_asked_for(candidate: Candidate) -> None:
    alone = candidate.model.forecast(fill_gaps(_person(), TRAINING), ORIGINS[20], [30])
    among = _intervals(candidate.model, _person())[0, 20, 1]
    _require(_same(alone, among), "a forecast depends on the other origins or horizons asked for")


def survives_being_saved(candidate: Candidate) -> None:
    model = candidate.model
    with TemporaryDirectory() as folder:
        try:
            write_model(Path(folder, "model.npz"), "", model.model_dump(), model.state)
        except ValueError:
            raise FitError(
                "what it learns must be arrays of numbers or text, not objects"
            ) from None
        _, settings, state = read_model(Path(folder, "model.npz"))
    loaded = type(model)(**settings).with_state(state)
    same = np.array_equal(_intervals(loaded, _person()), _intervals(model, _person()))
    _require(same, "it forecasts otherwise after being saved and loaded")


def follows_its_seed(candidate: Candidate) -> None:
    first, again = (
        _intervals(m, _person()) for m in (candidate.model, candidate.fitted(_person()))
    )
    _require(np.array_equal(first, again), "two fits with the same seed differ")


def copes_with_hard_data(candidate: Candidate) -> None:
    """A forecast that is not finite raises its own error."""
    glucose = _person().glucose_mgdl
    holes = np.where((np.arange(SLOTS) % 7 == 0) | (np.arange(SLOTS) < 30), np.nan, glucose)
    for recording in (
        replace(_person(), glucose_mgdl=holes, measured=np.isfinite(holes)),
        _glucose_only(np.full(SLOTS, 100.0)),
        _glucose_only(glucose),
        with_other_future(_glucose_only(glucose), TRAINING),
    ):
        model = candidate.fitted(recording)
        model.forecast(recording, ORIGINS, HORIZONS_MIN)  # With its gaps left open.
        predicted, lower, upper = _intervals(model, recording)
        _require(np.all((lower <= predicted) & (predicted <= upper)), "an interval is inside out")


def holds_several_people(candidate: Candidate) -> None:
    people = [_simulated(5), replace(_simulated(15), subject="other")]
    together = candidate.settings.unfitted().fit(people)
    for recording in people:
        forecasts = together.forecast(recording, [400], HORIZONS_MIN)
        if not together.pooled:
            alone = together.unfitted().fit([recording]).forecast(recording, [400], HORIZONS_MIN)
            _require(np.array_equal(forecasts, alone), "one person's fit depends on another")


def searches_around_its_defaults(candidate: Candidate) -> None:
    kind = type(candidate.settings)
    for key, bounds in kind().search_space().items():
        inside = bounds.low <= getattr(kind(), key) <= bounds.high
        _require(inside, f"the default of {key} lies outside its search range")
        for value in (bounds.low, bounds.high):
            kind(**{key: value})


CHECKS: tuple[Callable[[Candidate], None], ...] = (
    searches_around_its_defaults,
    survives_being_saved,
    sees_nothing_past_the_origin,
    ignores_what_else_is_asked_for,
    follows_its_seed,
    copes_with_hard_data,
    holds_several_people,
)


def _require(holds: bool | np.bool, fault: str) -> None:
    if not holds:
        raise FitError(fault)


def _same(one: Floats, other: Floats) -> bool:
    return np.allclose(one, other, rtol=0, atol=1e-8)


def _intervals(model: Forecaster, recording: Recording, origins: Ints = ORIGINS) -> Floats:
    return np.array(model.forecast_interval(fill_gaps(recording, TRAINING), origins, HORIZONS_MIN))


@cache
def _simulated(step_min: int) -> Recording:
    (recording,) = simulate(SimulationSettings(people=1, days=6, step_min=step_min))
    return recording


@cache
def _person() -> Recording:
    whole = _simulated(5).head(SLOTS)
    glucose = whole.readings_mgdl
    for first, length in GAPS:
        glucose[first : first + length] = np.nan
    return replace(whole, glucose_mgdl=glucose, measured=np.isfinite(glucose))


def _glucose_only(glucose_mgdl: Floats) -> Recording:
    return Recording.from_arrays(_person().subject, "2024-03-01", 5, glucose_mgdl)


def with_other_future(recording: Recording, after: int) -> Recording:
    """The same past up to a slot, and then other readings, gaps, doses and meals."""
    random, later = np.random.default_rng(1), len(recording) - after - 1

    def changed(name: str, most: float) -> Floats:
        values = np.where(random.random(later) < 0.3, np.nan, random.uniform(most / 8, most, later))
        return np.append(getattr(recording, name)[: after + 1], values)

    signals = {"glucose_mgdl": changed("glucose_mgdl", 400)} | {n: changed(n, 9) for n in THERAPY}
    return replace(recording, measured=np.isfinite(signals["glucose_mgdl"]), **signals)  # type: ignore[arg-type]
