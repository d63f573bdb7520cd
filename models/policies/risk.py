"""`risk`: the chance that a low or a high starts soon, from a network trained on public studies.

The network gives the log odds of an event within 15 minutes, 30 minutes and 7 hours, for each of a
few limits. An alarm is due when a blend of the first two passes the person's own threshold. The
shorter one is there for lows that come on slowly, which the longer would leave until too late.

`fit` adjusts the last layer to a cohort, by a logistic regression that is penalised for the change.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple, Self

import numpy as np

from glucast.alarms.budget import PAST_DAYS, ScoredReadings
from glucast.alarms.events import find_events, outcomes
from glucast.alarms.nights import NIGHT_MIN
from glucast.alarms.policy import HORIZON_MIN, Assessment
from glucast.alarms.prediction import AlarmContext
from glucast.alarms.sensor import SensorCheck
from glucast.alarms.settings import AlarmSettings, Side
from glucast.arrays import Floats, Ints
from glucast.errors import FitError, InputError
from glucast.models.features.cache import ByPeriod, remembered
from glucast.models.features.extremes import describe_with_extremes
from glucast.models.interface.storage import State, read_model, write_model
from glucast.models.network import run_networks
from glucast.recording import DAY_MIN, Recording
from glucast.windows import in_pieces

if TYPE_CHECKING:
    from glucast.compat.first_risk_policy import ReleasedRisk

NAME = "risk"
SHIPPED = Path(__file__).with_name("risk.npz")
LIMITS_MGDL = {"low": (54, 62, 70, 80, 90, 100), "high": (140, 160, 180, 210, 250, 300)}
LEARNT = [Side(name, limit, limit) for name, limits in LIMITS_MGDL.items() for limit in limits]
HORIZONS_MIN = (15, HORIZON_MIN, NIGHT_MIN)
"""The network's outputs are these, for each of the sides in turn."""
BLEND = np.array([0.6, 0.4, 0])
LARGEST_INPUT = 8
# A longer horizon's outcome is repeated in more rows, so each row says less.
PENALTY_PER_MIN, NEWTON_STEPS, MOST_ROWS = 16, 5, 200_000


class Lessons(NamedTuple):
    """One person's moments. The last two have a column for each horizon."""

    inputs: Floats
    odds: Floats
    happened: Floats


@dataclass(frozen=True, eq=False, repr=False)
class Risk:
    state: State

    @classmethod
    def pretrained(cls, weights: str | Path | None = None) -> Self:
        policy = cls.load(Path(weights or SHIPPED))
        if not isinstance(policy, cls):
            raise InputError(f"{weights}: has no network. Name a file from `glucast pretrain`")
        return policy

    @classmethod
    def fit(
        cls, recordings: Sequence[Recording], settings: AlarmSettings | None = None, seed: int = 0
    ) -> Self:
        settings = settings or AlarmSettings()
        start, random = cls.pretrained(settings.weights), np.random.default_rng(seed)
        if not any(recording.measured.any() for recording in recordings):
            raise FitError("the risk policy needs some readings")
        weight, bias = (start.state[f"change.{key}"].copy() for key in ("weight", "bias"))
        # Sides that share outputs are fitted once, for the day's limit.
        sides = {_nearest(side): side for side in (*settings.night_sides, *settings.sides)}
        for side in sides.values():
            changes = start._changes(recordings, side, random)
            weight[_outputs(side)] += changes[:, :-1]
            bias[_outputs(side)] += changes[:, -1]
        budget = np.array(settings.false_alarms_per_day)
        return cls(start.state | {"change.weight": weight, "change.bias": bias, "budget": budget})

    def assess(self, recording: Recording, origins: Ints, side: Side) -> Assessment:
        if not len(origins):
            return Assessment.of_chance(np.zeros(0), np.zeros(0), side)
        days = (recording.minutes[origins] // DAY_MIN).tolist()
        memory = self._thresholds.setdefault(side, ByPeriod(DAY_MIN))
        if by_day := memory.recall(recording, set(days)):
            odds = self._odds(recording, origins, side)
            thresholds = np.array([by_day[day] for day in days])
        else:
            odds, thresholds = self._with_thresholds(recording, origins, side)
            memory.keep(recording, dict(zip(days, thresholds, strict=True)))
        chance = _chance(odds[:, HORIZONS_MIN.index(HORIZON_MIN)])
        return Assessment.of_chance(odds @ BLEND - thresholds, chance, side)

    def watched(self, recording: Recording, side: Side) -> ScoredReadings:
        origins = np.flatnonzero(recording.measured)
        scores = self._odds(recording, origins, side) @ BLEND
        return ScoredReadings(AlarmContext.of(recording, origins, side), side, scores)

    def night_chance(self, recording: Recording, origins: Ints, side: Side) -> Floats:
        return _chance(self._odds(recording, origins, side)[:, HORIZONS_MIN.index(NIGHT_MIN)])

    def save(self, path: Path) -> None:
        write_model(path, NAME, {}, self.state)

    @classmethod
    def load(cls, path: Path) -> "Self | ReleasedRisk":
        name, _, state = read_model(path)
        if name != NAME:
            raise InputError(f"{path}: holds a {name} model, not the risk policy")
        if "low.trees" in state:
            from glucast.compat.first_risk_policy import ReleasedRisk

            return ReleasedRisk(state)
        return cls(state)

    def _with_thresholds(
        self, recording: Recording, origins: Ints, side: Side
    ) -> tuple[Floats, Floats]:
        """The log odds by horizon, and the person's threshold."""
        # A day more than the threshold looks back, so that its trial alarms are mid-stride.
        first = origins.min() - recording.slots((PAST_DAYS + 2) * DAY_MIN)
        readings = np.flatnonzero(recording.measured[: origins.max() + 1])
        judged = np.union1d(readings[readings >= first], origins)
        odds, asked = self._odds(recording, judged, side), np.searchsorted(judged, origins)
        watched = ScoredReadings(AlarmContext.of(recording, judged, side), side, odds @ BLEND)
        budget = side.false_per_day or float(self.state["budget"])
        thresholds = watched.thresholds(self.state[f"{side.name}.usual_per_day"], budget)
        return odds[asked], thresholds[asked]

    def _odds(self, recording: Recording, origins: Ints, side: Side) -> Floats:
        """The log odds, with a column for each horizon."""
        return self._odds_of_every_side(_shifted(recording, side), origins)[:, _outputs(side)]

    @remembered
    def _odds_of_every_side(self, recording: Recording, origins: Ints) -> Floats:
        return in_pieces(lambda piece: self._run(recording, piece)[0], origins)

    def _run(self, recording: Recording, origins: Ints) -> tuple[Floats, Floats, Floats]:
        features = describe_with_extremes(recording, origins)
        inputs = np.column_stack([features[name] for name in self.state["features"]])
        return run_networks(self.state, inputs.clip(-LARGEST_INPUT, LARGEST_INPUT), 0)

    @cached_property
    def _thresholds(self) -> dict[Side, ByPeriod[float]]:
        return {}

    def _changes(
        self, recordings: Sequence[Recording], side: Side, random: np.random.Generator
    ) -> Floats:
        """To the last layer: a row for each horizon."""
        most = MOST_ROWS // len(recordings)
        people = [self._lessons(own, side, most, random) for own in recordings]
        return np.array([_logistic_change(people, column) for column in range(len(HORIZONS_MIN))])

    def _lessons(
        self, recording: Recording, side: Side, most: int, random: np.random.Generator
    ) -> Lessons:
        trusted = SensorCheck.of(recording).trusted
        origins = np.flatnonzero(trusted.measured)[:: max(1, recording.slots(5))]
        origins = random.permutation(origins)[:most]
        odds, _, hidden = self._run(_shifted(trusted, side), origins)
        inputs = np.column_stack([hidden, np.ones(len(hidden))])
        happened = what_followed(recording, origins, side)
        return Lessons(inputs, odds[:, _outputs(side)].copy(), happened)


def what_followed(recording: Recording, origins: Ints, side: Side) -> Floats:
    events = find_events(recording, side)
    horizons = (max(minutes, recording.step_min) for minutes in HORIZONS_MIN)
    return np.column_stack([outcomes(recording, events, origins, own) for own in horizons])


def _nearest(side: Side) -> int:
    distances = [
        abs(own.limit_mgdl - side.limit_mgdl) + 1e6 * (own.name != side.name) for own in LEARNT
    ]
    return int(np.argmin(distances))


def _outputs(side: Side) -> slice:
    first = len(HORIZONS_MIN) * _nearest(side)
    return slice(first, first + len(HORIZONS_MIN))


def _shifted(recording: Recording, side: Side) -> Recording:
    """For a limit that was not learnt, glucose is shifted to be as far from the nearest one."""
    shift_mgdl = LEARNT[_nearest(side)].limit_mgdl - round(side.limit_mgdl)
    return replace(recording, glucose_mgdl=recording.glucose_mgdl + shift_mgdl)


def _chance(log_odds: Floats) -> Floats:
    return (1 + np.tanh(log_odds / 2)) / 2


def _logistic_change(people: Sequence[Lessons], column: int) -> Floats:
    """The weights, and last the intercept, that best correct the log odds. By Newton's method.

    Each step is damped, since a cohort unlike the studies starts far from the solution.
    """
    penalty, size = PENALTY_PER_MIN * HORIZONS_MIN[column], people[0].inputs.shape[1]
    change = np.zeros(size)
    for _ in range(NEWTON_STEPS):
        slope, curvature = -penalty * change, penalty * np.eye(size)
        for inputs, odds, happened in people:
            chance = _chance(odds[:, column] + inputs @ change)
            errors = happened[:, column] - chance
            weights = np.nan_to_num(np.maximum(chance * (1 - chance), errors**2 / 8))
            weighted = inputs * np.sqrt(weights)[:, None]
            slope += inputs.T @ np.nan_to_num(errors)
            curvature += weighted.T @ weighted
        change += np.linalg.solve(curvature, slope)
    return change
