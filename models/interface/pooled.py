"""What the pooled families share: one table of examples from everyone, whatever their sensors.

They learn the change from the last reading at knots 15 minutes apart, which every sensor reaches.
Other horizons lie on straight lines between the knots. A forecast from inside a gap is a longer
one from the last reading, so a few more knots lie hours past the longest horizon.
"""

import math
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from glucast.arrays import Floats, Ints
from glucast.errors import FitError, InputError
from glucast.models.features.columns import describe
from glucast.models.interface.forecaster import LEAST_WINDOWS, Forecaster, Paths
from glucast.models.interface.storage import State
from glucast.on_demand import OnDemand
from glucast.recording import Recording
from glucast.windows import Windows, in_pieces, readings_ahead

KNOT_MIN = 15
BEYOND_MIN = np.array([30, 90, 240])
STRANGER = 0
STRANGER_SHARE = 0.1
"""So many examples hide whose they are, to teach a model what to say about someone new."""
REFERENCE_WINDOWS, MOST_WINDOWS = 50_000, 300_000
DRIFT_MIN, DRIFT_PRIOR_GAPS = 120, 8


@dataclass(frozen=True, repr=False)
class Examples:
    names: list[str]
    inputs: Floats
    people: Ints
    """Each row's person, counted from 1, or `STRANGER`."""
    future_min: int
    knots_min: Ints
    changes_mgdl: Floats
    """A column a knot. NaN where nothing was measured."""
    effort: float
    """Scales the length of training: 1 for `REFERENCE_WINDOWS`, and growing as the square root."""

    @property
    def facts(self) -> State:
        """What a model must keep of them, to ask for its inputs and to place its outputs."""
        return {
            "future_min": np.array(self.future_min),
            "knots_min": self.knots_min,
            "features": np.array(self.names),
            "input_range": np.array([self.inputs.min(axis=0), self.inputs.max(axis=0)]),
        }


class PooledForecaster(Forecaster):
    """A family that learns from everyone, and also forecasts for people that it has not seen."""

    pooled = True
    spacing_min: ClassVar[int] = 10
    """The least time between examples. Closer ones cost time and teach little."""

    def _fit(self, windows: Sequence[Windows], seed: int) -> State:
        usable = balanced_sample(windows, seed)
        if not usable:
            raise FitError(
                f"{self.name} needs someone with {LEAST_WINDOWS} windows without a break in "
                f"glucose, and the most is {max(map(len, windows))}"
            )
        examples = examples_of(usable, self.spacing_min)
        hidden = np.random.default_rng(seed).random(len(examples.people)) < STRANGER_SHARE
        examples = replace(examples, people=np.where(hidden, STRANGER, examples.people))
        state = self.fit_examples(examples, seed) | examples.facts
        state |= {
            "subjects": np.array([person.recording.subject for person in usable]),
            "gap_drift_mgdl": np.zeros(len(usable) + 1),
        }
        return state | {"gap_drift_mgdl": _gap_drift_mgdl(self.with_state(state), usable)}

    def _forecast(self, state: State, recording: Recording, origins: Ints, steps: int) -> Paths:
        subjects = state["subjects"].tolist()
        person = (
            subjects.index(recording.subject) + 1 if recording.subject in subjects else STRANGER
        )
        at_knots = self.predict_changes(
            self._unpacked(), inputs_at(state, recording, origins), person
        )
        glucose, spread = between_knots(self, recording, origins, steps, *at_knots)
        drift = state["gap_drift_mgdl"][person] * drifted(recording.reading_age_min[origins, None])
        return Paths(glucose + drift, spread)

    @abstractmethod
    def fit_examples(self, examples: Examples, seed: int) -> State:
        """What was learnt, as arrays by name."""

    @abstractmethod
    def predict_changes(
        self, unpacked: Any, inputs: Floats, person: int
    ) -> tuple[Floats, Floats | None]:
        """From those arrays: the change at each knot in mg/dL, and its spread or None."""


def inputs_at(state: State, recording: Recording, origins: Ints) -> Floats:
    def inputs(piece: Ints) -> Floats:
        features = describe(recording, piece)
        # Beyond what training saw, as when a log starts late, a model could say anything.
        table = np.column_stack([features[name] for name in state["features"]])
        return table.clip(*state["input_range"])

    return in_pieces(inputs, origins)


def between_knots(
    model: Forecaster,
    recording: Recording,
    origins: Ints,
    steps: int,
    changes_mgdl: Floats,
    spread_mgdl: Floats | None,
) -> Paths:
    """From values at the knots, which count from the last reading, to each step after an origin."""
    state, ahead_min = model.state, recording.step_min * np.arange(1, steps + 1)
    if ahead_min[-1] > state["future_min"]:
        raise InputError(
            f"this {model.name} model was fitted for up to {state['future_min']} min ahead, "
            f"not {ahead_min[-1]} min"
        )
    # Each lead as a position among the knots, the first of which is the last reading.
    knots, age_min = np.append(0, state["knots_min"]), recording.reading_age_min[origins, None]
    position = np.interp(age_min + ahead_min, knots, np.arange(len(knots)))
    shares = np.maximum(1 - np.abs(position[:, :, None] - np.arange(1, len(knots))), 0)
    return Paths(
        recording.last_reading_mgdl[origins, None] + np.matvec(shares, changes_mgdl),
        None if spread_mgdl is None else np.matvec(shares, spread_mgdl),
    )


def drifted(age_min: Ints) -> Floats:
    """The share of a long gap's drift that has come about."""
    return 1 - np.exp(-age_min / DRIFT_MIN)


def gap_ends(recording: Recording) -> Ints:
    """The last slot of each gap that lies between readings."""
    ends = np.flatnonzero(~recording.measured[:-1] & recording.measured[1:])
    return ends[ends > recording.measured.argmax()]


def _gap_drift_mgdl(model: Forecaster, windows: Sequence[Windows]) -> Floats:
    """How far above the model's forecast a long gap ends: for strangers, then for each person.

    Gaps are not like other hours. Without the sensor, a closed loop stops and no alarm sounds.
    A person's few gaps are shrunk towards everyone's, and those towards no drift.
    """
    sums = []
    for person in windows:
        recording = person.recording
        ends = gap_ends(recording)
        errors = model.forecasts(recording, ends, [recording.step_min]).errors_mgdl[:, 0]
        shares = drifted(recording.reading_age_min[ends])
        sums.append([shares @ errors, shares @ shares])
    total, weight = np.transpose(sums)
    common = total.sum() / (weight.sum() + DRIFT_PRIOR_GAPS)
    return np.append(common, (total + DRIFT_PRIOR_GAPS * common) / (weight + DRIFT_PRIOR_GAPS))


def balanced_sample(windows: Sequence[Windows], seed: int) -> Sequence[Windows]:
    """At most `MOST_WINDOWS`. Those with few keep them all, and the rest keep equally many."""
    sizes = {n: _size(person) for n, person in enumerate(windows) if len(person) >= LEAST_WINDOWS}
    levels = np.sort([0, *sizes.values()])
    totals = levels.cumsum() + levels * np.arange(len(levels))[::-1]  # If each were the limit.
    limit = np.interp(MOST_WINDOWS, totals, levels)

    def sample(number: int) -> Windows:
        person, random = windows[number], np.random.default_rng([seed, number])
        if sizes[number] <= limit:
            return person
        kept = random.permutation(person.origins)[: math.ceil(len(person) * limit / sizes[number])]
        return replace(person, origins=np.sort(kept))

    return OnDemand(sample, list(sizes))


def _size(person: Windows) -> int:
    """A sensor that reads more often than every 5 minutes teaches no more."""
    return len(person) // max(1, person.recording.slots(5))


def examples_of(windows: Sequence[Windows], spacing_min: int) -> Examples:
    future_min = min(person.future_min for person in windows)
    beyond = future_min // KNOT_MIN * KNOT_MIN + BEYOND_MIN
    knots = np.array([*range(KNOT_MIN, future_min, KNOT_MIN), future_min, *beyond])
    inputs, people, changes, count = [], [], [], 0
    for number, person in enumerate(windows, start=1):
        recording = person.recording
        count += _size(person)
        origins = person.origins[:: max(1, recording.slots(spacing_min))]
        features = describe(recording, origins)
        inputs.append(np.column_stack(list(features.values())).astype(np.float32))
        people.append(np.full(len(origins), number))
        targets = readings_ahead(recording, origins, knots // recording.step_min)
        targets[:, knots % recording.step_min > 0] = np.nan
        changes.append(targets - recording.glucose_mgdl[origins, None])
    changes_mgdl = np.vstack(changes)
    learnable = np.isfinite(changes_mgdl).sum(axis=0) >= LEAST_WINDOWS // 2
    if not learnable.any():
        raise FitError("too few training windows have a reading ahead of them")
    return Examples(
        names=list(features),
        inputs=np.vstack(inputs),
        people=np.concatenate(people),
        future_min=future_min,
        knots_min=knots[learnable],
        changes_mgdl=changes_mgdl[:, learnable],
        effort=float(np.sqrt(count / REFERENCE_WINDOWS)),
    )
