"""The `risk` policy: the chance that a low or a high starts soon, from a pre-trained network.

The network gives the log odds of an event within 15 minutes, 30 minutes and 7 hours, for each of a
few limits. The alarm score is a weighted mean of the first two, and an alarm is due when it passes
the person's threshold. The 15-minute horizon is there for lows that come on slowly, which the
30-minute one would leave until too late.

`fit` adjusts the last layer to a cohort, by a logistic regression that is penalised for the change.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple, Self

import numpy as np

from glucast.alarms.budget import PAST_DAYS, ScoredReadings
from glucast.alarms.events import event_outcomes, find_events
from glucast.alarms.nights import NIGHT_MIN
from glucast.alarms.policy import HORIZON_MIN, Assessment
from glucast.alarms.prediction import AlarmContext
from glucast.alarms.sensor import SensorCheck
from glucast.alarms.settings import AlarmSettings, Side
from glucast.arrays import Floats, Ints
from glucast.errors import FitError, InputError
from glucast.models.features.cache import PeriodCache, cached_by_content
from glucast.models.features.columns import feature_table
from glucast.models.features.extremes import compute_risk_features
from glucast.models.interface.pooled import UNKNOWN_PERSON
from glucast.models.interface.storage import State, read_model, write_model
from glucast.models.network import run_networks
from glucast.recording import DAY_MIN, Recording
from glucast.windows import in_chunks

if TYPE_CHECKING:
    from glucast.compat.first_risk_policy import FirstReleaseRisk

NAME = "risk"
SHIPPED = Path(__file__).with_name("risk.npz")

TRAINED_SIDES = [
    *(Side("low", limit, limit) for limit in (54, 62, 70, 80, 90, 100)),
    *(Side("high", limit, limit) for limit in (140, 160, 180, 210, 250, 300)),
]
HORIZONS_MIN = (15, HORIZON_MIN, NIGHT_MIN)
"""The network has an output for each of these horizons, for each of `TRAINED_SIDES` in turn."""
SCORE_WEIGHTS = np.array([0.6, 0.4, 0])
"""The weight of each horizon's log odds in the alarm score."""
MAX_INPUT = 8
"""The network's inputs are clipped to plus or minus this value."""

# The penalty grows with the horizon. At a longer one, the same event is the outcome of more rows,
# so each row holds less information.
PENALTY_PER_HORIZON_MIN = 16
MAX_FITTED_ROWS = 200_000


class RiskExamples(NamedTuple):
    """One person's rows for refitting the last layer."""

    inputs: Floats
    """The network's last hidden layer, and then a column of ones for the bias."""
    log_odds: Floats
    """The pre-trained network's outputs, with a column for each horizon."""
    outcomes: Floats
    """Whether an event followed within each horizon: 1, 0, or NaN if too little was measured."""


@dataclass(frozen=True, eq=False, repr=False)
class Risk:
    """The default alarm policy. `pretrained` gives the shipped one, and `fit` adapts it."""

    state: State

    @classmethod
    def pretrained(cls, weights: str | Path | None = None) -> Self:
        """Open the shipped policy, or one that `glucast pretrain` wrote to the file `weights`."""
        policy = cls.load(Path(weights or SHIPPED))
        if not isinstance(policy, cls):
            raise InputError(f"{weights}: has no network. Name a file from `glucast pretrain`")
        return policy

    @classmethod
    def fit(
        cls, recordings: Sequence[Recording], settings: AlarmSettings | None = None, seed: int = 0
    ) -> Self:
        """Adapt the pre-trained policy to a cohort, for the settings' limits and alarm budget."""
        settings = settings or AlarmSettings()
        pretrained = cls.pretrained(settings.weights)
        if not any(recording.measured.any() for recording in recordings):
            raise FitError("the risk policy needs some readings")
        random = np.random.default_rng(seed)
        max_rows = MAX_FITTED_ROWS // len(recordings)
        weight = pretrained.state["change.weight"].copy()
        bias = pretrained.state["change.bias"].copy()

        # A night limit and a day limit that share outputs are fitted once, for the day's limit.
        sides = {_nearest_trained(side): side for side in (*settings.night_sides, *settings.sides)}
        for side in sides.values():
            people = [pretrained.examples(person, side, max_rows, random) for person in recordings]
            for horizon_index, output in enumerate(_output_columns(side)):
                correction = fit_correction(people, horizon_index)
                weight[output] += correction[:-1]
                bias[output] += correction[-1]

        budget = np.array(settings.false_alarms_per_day)
        fitted_state = {"change.weight": weight, "change.bias": bias, "budget": budget}
        return cls(pretrained.state | fitted_state)

    def assess(self, recording: Recording, origins: Ints, side: Side) -> Assessment:
        """Give each origin's score less the person's threshold, and the chance of an event."""
        if not len(origins):
            return Assessment.of_chance(np.zeros(0), np.zeros(0), side)
        days = (recording.minutes[origins] // DAY_MIN).tolist()
        cache = self._threshold_caches.setdefault(side, PeriodCache(DAY_MIN))
        threshold_by_day = cache.get(recording, set(days))
        if threshold_by_day is None:
            log_odds, thresholds = self._log_odds_and_thresholds(recording, origins, side)
            cache.put(recording, dict(zip(days, thresholds, strict=True)))
        else:
            log_odds = self._log_odds(recording, origins, side)
            thresholds = np.array([threshold_by_day[day] for day in days])
        chance = _sigmoid(log_odds[:, HORIZONS_MIN.index(HORIZON_MIN)])
        return Assessment.of_chance(log_odds @ SCORE_WEIGHTS - thresholds, chance, side)

    def scored_readings(self, recording: Recording, side: Side) -> ScoredReadings:
        """Give every reading its alarm score, so that thresholds can be tried on them."""
        origins = np.flatnonzero(recording.measured)
        scores = self._log_odds(recording, origins, side) @ SCORE_WEIGHTS
        return ScoredReadings(AlarmContext.of(recording, origins, side), side, scores)

    def night_chance(self, recording: Recording, origins: Ints, side: Side) -> Floats:
        """Return the chance that an event starts within seven hours of each origin."""
        log_odds = self._log_odds(recording, origins, side)
        return _sigmoid(log_odds[:, HORIZONS_MIN.index(NIGHT_MIN)])

    def examples(
        self, recording: Recording, side: Side, max_rows: int, random: np.random.Generator
    ) -> RiskExamples:
        """Sample a person's trusted readings, as rows for refitting the last layer."""
        trusted = SensorCheck.of(recording).trusted
        origins = np.flatnonzero(trusted.measured)[:: max(1, recording.slots(5))]
        origins = random.permutation(origins)[:max_rows]
        log_odds, hidden = self._run_network(_shifted_to_trained_limit(trusted, side), origins)
        return RiskExamples(
            inputs=np.column_stack([hidden, np.ones(len(hidden))]),
            log_odds=log_odds[:, _output_columns(side)],
            outcomes=outcomes_by_horizon(recording, origins, side),
        )

    def save(self, path: Path) -> None:
        """Write the policy as one npz file."""
        write_model(path, NAME, {}, self.state)

    @classmethod
    def load(cls, path: Path) -> "Self | FirstReleaseRisk":
        """Open a policy that `save` wrote."""
        name, _, state = read_model(path)
        if name != NAME:
            raise InputError(f"{path}: holds a {name} model, not the risk policy")
        if "low.trees" in state:
            from glucast.compat.first_risk_policy import FirstReleaseRisk

            return FirstReleaseRisk(state)
        return cls(state)

    @cached_property
    def _threshold_caches(self) -> dict[Side, PeriodCache[float]]:
        return {}

    def _log_odds_and_thresholds(
        self, recording: Recording, origins: Ints, side: Side
    ) -> tuple[Floats, Floats]:
        """Return each origin's log odds, and the threshold that the days before it call for."""
        # A day's threshold is set by replaying alarms on the `PAST_DAYS` before that day. Go back
        # two more days: one to reach the start of the first origin's day, and one so that the
        # replay begins with the alarms in their usual state.
        first_slot = origins.min() - recording.slots((PAST_DAYS + 2) * DAY_MIN)
        is_scored = recording.measured[: origins.max() + 1].copy()
        is_scored[: max(0, first_slot)] = False
        is_scored[origins] = True
        slots = np.flatnonzero(is_scored)

        log_odds = self._log_odds(recording, slots, side)
        context = AlarmContext.of(recording, slots, side)
        readings = ScoredReadings(context, side, log_odds @ SCORE_WEIGHTS)
        budget_per_day = side.false_per_day or float(self.state["budget"])
        thresholds = readings.thresholds(self.state[f"{side.name}.usual_per_day"], budget_per_day)
        origin_rows = np.searchsorted(slots, origins)
        return log_odds[origin_rows], thresholds[origin_rows]

    def _log_odds(self, recording: Recording, origins: Ints, side: Side) -> Floats:
        """Return the log odds of an event, with a column for each horizon."""
        shifted = _shifted_to_trained_limit(recording, side)
        return self._all_log_odds(shifted, origins).take(_output_columns(side), axis=1)

    @cached_by_content
    def _all_log_odds(self, recording: Recording, origins: Ints) -> Floats:
        """Return all the network's outputs. They are cached, so lows and highs share one run."""
        return in_chunks(lambda chunk: self._run_network(recording, chunk)[0], origins)

    def _run_network(self, recording: Recording, origins: Ints) -> tuple[Floats, Floats]:
        """Return the network's outputs and its last hidden layer."""
        features = compute_risk_features(recording, origins)
        inputs = feature_table(features, self.state["features"].tolist())
        inputs.clip(-MAX_INPUT, MAX_INPUT, out=inputs)
        log_odds, _, hidden = run_networks(self.state, inputs, UNKNOWN_PERSON)
        return log_odds, hidden


def outcomes_by_horizon(recording: Recording, origins: Ints, side: Side) -> Floats:
    """Say whether an event followed each origin within each horizon: 1, 0, or NaN if unknown."""
    events = find_events(recording, side)
    columns = [
        event_outcomes(recording, events, origins, max(horizon_min, recording.step_min))
        for horizon_min in HORIZONS_MIN
    ]
    return np.column_stack(columns)


def fit_correction(people: Sequence[RiskExamples], horizon_index: int) -> Floats:
    """Fit the change to one output's weights and bias. The change to the bias comes last.

    This is a ridge logistic regression with the pre-trained log odds as its offset. scikit-learn's
    takes no offset, so SciPy minimises the loss. The loss is summed person by person, which avoids
    copying everyone's rows into one large table.
    """
    # SciPy is slow to import, and raising alarms does not need it.
    from scipy.optimize import minimize
    from scipy.special import log_expit

    penalty = PENALTY_PER_HORIZON_MIN * HORIZONS_MIN[horizon_index]

    def corrected_log_odds(person: RiskExamples, correction: Floats) -> Floats:
        """Return the new log odds, or NaN where the outcome is unknown, so that sums skip it."""
        is_known = np.isfinite(person.outcomes[:, horizon_index])
        log_odds = person.log_odds[:, horizon_index] + person.inputs @ correction
        return np.where(is_known, log_odds, np.nan)

    def loss_and_gradient(correction: Floats) -> tuple[float, Floats]:
        loss = penalty * (correction @ correction) / 2
        gradient = penalty * correction
        for person in people:
            log_odds = corrected_log_odds(person, correction)
            outcome = person.outcomes[:, horizon_index]
            loss -= np.nansum(outcome * log_odds + log_expit(-log_odds))
            gradient += np.nan_to_num(_sigmoid(log_odds) - outcome) @ person.inputs
        return float(loss), gradient

    def hessian(correction: Floats) -> Floats:
        total = penalty * np.eye(len(correction))
        for person in people:
            chance = _sigmoid(corrected_log_odds(person, correction))
            weighted_inputs = person.inputs * np.sqrt(np.nan_to_num(chance * (1 - chance)))[:, None]
            total += weighted_inputs.T @ weighted_inputs
        return total

    start = np.zeros(people[0].inputs.shape[1])
    return minimize(loss_and_gradient, start, jac=True, hess=hessian, method="trust-exact").x


def _nearest_trained(side: Side) -> Side:
    """Return the trained side of the same kind, low or high, whose limit is nearest."""
    candidates = [trained for trained in TRAINED_SIDES if trained.name == side.name]
    return min(candidates, key=lambda trained: abs(trained.limit_mgdl - side.limit_mgdl))


def _output_columns(side: Side) -> range:
    """Return the numbers of the network's outputs that serve a side, one for each horizon."""
    first = len(HORIZONS_MIN) * TRAINED_SIDES.index(_nearest_trained(side))
    return range(first, first + len(HORIZONS_MIN))


def _shifted_to_trained_limit(recording: Recording, side: Side) -> Recording:
    """Shift glucose to be as far from the nearest trained limit as it was from this one."""
    shift_mgdl = _nearest_trained(side).limit_mgdl - round(side.limit_mgdl)
    return replace(recording, glucose_mgdl=recording.glucose_mgdl + shift_mgdl)


def _sigmoid(log_odds: Floats) -> Floats:
    """Turn log odds into a probability. This form cannot overflow, and needs no SciPy import."""
    return (1 + np.tanh(log_odds / 2)) / 2
