"""The base class of the families that fit one model to everyone, whatever their sensors.

They learn the change from the last reading at a few lead times, called knots. The knots are 15
minutes apart, so every sensor has a reading at them. Other horizons are interpolated between the
knots. Inside a gap, a forecast starts from the last reading and so must reach further ahead. For
that, a few more knots lie hours past the longest horizon.
"""

import math
from abc import abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from glucast.arrays import Floats, Ints
from glucast.errors import FitError, InputError
from glucast.models.features.columns import compute_features, feature_table
from glucast.models.interface.forecaster import MIN_TRAINING_WINDOWS, Forecaster, Paths
from glucast.models.interface.gap_drift import cohort_drifts_mgdl, drift_fraction, gap_ends
from glucast.models.interface.storage import State
from glucast.on_demand import OnDemand
from glucast.recording import Recording
from glucast.windows import Windows, in_chunks, readings_ahead

KNOT_SPACING_MIN = 15
GAP_KNOT_OFFSETS_MIN = np.array([30, 90, 240])
"""How far past the longest horizon the knots for gaps lie."""
UNKNOWN_PERSON = 0
ANONYMOUS_FRACTION = 0.1
"""This fraction of the examples hides its person, to teach a model to forecast for someone new."""
REFERENCE_WINDOWS = 50_000
MAX_WINDOWS = 300_000


@dataclass(frozen=True, repr=False)
class Examples:
    """The training table of a pooled model, with a row for each origin of each person."""

    names: list[str]
    """The name of each column of `inputs`."""
    inputs: Floats
    people: Ints
    """Each row's person, counted from 1, or `UNKNOWN_PERSON`."""
    future_min: int
    """The longest horizon."""
    knots_min: Ints
    changes_mgdl: Floats
    """The targets: the change in glucose by each knot, or NaN where nothing was measured."""
    effort: float
    """A factor for the length of training: the square root of windows / `REFERENCE_WINDOWS`."""

    @property
    def metadata(self) -> State:
        """What a model must save about the table, to build its inputs and place its outputs."""
        return {
            "future_min": np.array(self.future_min),
            "knots_min": self.knots_min,
            "features": np.array(self.names),
            "input_range": np.array([self.inputs.min(axis=0), self.inputs.max(axis=0)]),
        }


class PooledForecaster(Forecaster):
    """A family that learns from everyone, and also forecasts for people that it has not seen.

    A subclass defines `fit_examples` and `predict_changes`.
    """

    pooled = True
    spacing_min: ClassVar[int] = 10
    """The least time between examples. Closer ones cost time and teach little."""

    @abstractmethod
    def fit_examples(self, examples: Examples, seed: int) -> State:
        """Learn from the training table, and return what was learnt as arrays by name."""

    @abstractmethod
    def predict_changes(
        self, unpacked: Any, inputs: Floats, person: int
    ) -> tuple[Floats, Floats | None]:
        """Return the change by each knot in mg/dL, and its expected absolute error or None.

        `unpacked` holds the arrays from `fit_examples`, unless the family overrides `_unpack`.
        """

    def _fit(self, windows: Sequence[Windows], seed: int) -> State:
        sample = balanced_sample(windows, seed)
        if not sample:
            raise FitError(
                f"{self.name} needs someone with {MIN_TRAINING_WINDOWS} windows without a break in "
                f"glucose, and the most is {max(map(len, windows))}"
            )
        examples = examples_of(sample, self.spacing_min)
        is_anonymous = np.random.default_rng(seed).random(len(examples.people)) < ANONYMOUS_FRACTION
        examples = replace(examples, people=np.where(is_anonymous, UNKNOWN_PERSON, examples.people))
        state = self.fit_examples(examples, seed) | examples.metadata
        state["subjects"] = np.array([person.recording.subject for person in sample])

        model_without_drift = self.with_state(state | {"gap_drift_mgdl": np.zeros(len(sample) + 1)})
        state["gap_drift_mgdl"] = cohort_drifts_mgdl(_gap_end_errors(model_without_drift, sample))
        return state

    def _forecast(self, state: State, recording: Recording, origins: Ints, steps: int) -> Paths:
        subjects = state["subjects"].tolist()
        person = UNKNOWN_PERSON
        if recording.subject in subjects:
            person = subjects.index(recording.subject) + 1
        inputs = inputs_at(state, recording, origins)
        changes_mgdl, spread_mgdl = self.predict_changes(self._unpacked(), inputs, person)
        paths = interpolate_knots(self, recording, origins, steps, changes_mgdl, spread_mgdl)
        drift_mgdl = state["gap_drift_mgdl"][person] * drift_fraction(recording, origins)
        return Paths(paths.glucose_mgdl + drift_mgdl[:, None], paths.spread_mgdl)


def inputs_at(state: State, recording: Recording, origins: Ints) -> Floats:
    """Build a fitted model's inputs, with a row for each origin."""

    def chunk_inputs(chunk: Ints) -> Floats:
        table = feature_table(compute_features(recording, chunk), state["features"].tolist())
        # A model is unreliable outside the range of its training inputs. Inputs can leave that
        # range if, for example, a person starts to log doses only after the training period.
        return table.clip(*state["input_range"], out=table)

    return in_chunks(chunk_inputs, origins)


def interpolate_knots(
    model: Forecaster,
    recording: Recording,
    origins: Ints,
    steps: int,
    changes_mgdl: Floats,
    spread_mgdl: Floats | None,
) -> Paths:
    """Turn a model's outputs at its knots into forecasts for each step after each origin."""
    future_min = model.state["future_min"]
    ahead_min = recording.step_min * np.arange(1, steps + 1)
    if ahead_min[-1] > future_min:
        raise InputError(
            f"this {model.name} model was fitted for up to {future_min} min ahead, "
            f"not {ahead_min[-1]} min"
        )
    # Knots count from the last reading. That reading is knot 0, where the change is zero.
    knots_min = np.append(0, model.state["knots_min"])
    knot_numbers = np.arange(len(knots_min))
    leads_min = recording.reading_age_min[origins, None] + ahead_min
    positions = np.interp(leads_min, knots_min, knot_numbers)
    knot_weights = np.maximum(1 - np.abs(positions[:, :, None] - knot_numbers[1:]), 0)
    return Paths(
        recording.last_reading_mgdl[origins, None] + np.matvec(knot_weights, changes_mgdl),
        None if spread_mgdl is None else np.matvec(knot_weights, spread_mgdl),
    )


def _gap_end_errors(
    model: Forecaster, windows: Sequence[Windows]
) -> Iterator[tuple[Floats, Floats]]:
    """Yield each person's drift fractions and forecast errors, at the ends of their gaps."""
    for person in windows:
        recording = person.recording
        end_slots = gap_ends(recording)
        forecasts = model.forecasts(recording, end_slots, [recording.step_min])
        yield drift_fraction(recording, end_slots), forecasts.errors_mgdl[:, 0]


def balanced_sample(windows: Sequence[Windows], seed: int) -> Sequence[Windows]:
    """Sample about `MAX_WINDOWS` at most, leaving out people with too few to train on.

    Everyone has the same cap, so a short record keeps all its windows.
    """
    counts = {
        index: _effective_count(person)
        for index, person in enumerate(windows)
        if len(person) >= MIN_TRAINING_WINDOWS
    }
    # Try each person's count as the cap, and interpolate to the cap that gives the wanted total.
    trial_caps = np.sort([0, *counts.values()])
    people_above_cap = np.arange(len(trial_caps))[::-1]
    trial_totals = trial_caps.cumsum() + trial_caps * people_above_cap
    cap = np.interp(MAX_WINDOWS, trial_totals, trial_caps)

    def sample_person(index: int) -> Windows:
        person = windows[index]
        if counts[index] <= cap:
            return person
        sample_size = math.ceil(len(person) * cap / counts[index])
        shuffled = np.random.default_rng([seed, index]).permutation(person.origins)
        return replace(person, origins=np.sort(shuffled[:sample_size]))

    return OnDemand(sample_person, list(counts))


def _effective_count(person: Windows) -> int:
    """Count a person's windows at 5-minute steps, since a faster sensor teaches no more."""
    return len(person) // max(1, person.recording.slots(5))


def examples_of(windows: Sequence[Windows], spacing_min: int) -> Examples:
    """Build the training table from everyone's windows, with origins `spacing_min` apart."""
    future_min = min(person.future_min for person in windows)
    knots_min = _knots_min(future_min)
    inputs, people, changes = [], [], []
    window_count = 0
    for number, person in enumerate(windows, start=1):
        recording = person.recording
        origins = person.origins[:: max(1, recording.slots(spacing_min))]
        features = compute_features(recording, origins)
        inputs.append(np.column_stack(list(features.values())).astype(np.float32))
        people.append(np.full(len(origins), number))
        changes.append(_changes_at_knots(recording, origins, knots_min))
        window_count += _effective_count(person)

    changes_mgdl = np.vstack(changes)
    has_enough_targets = np.isfinite(changes_mgdl).sum(axis=0) >= MIN_TRAINING_WINDOWS // 2
    if not has_enough_targets.any():
        raise FitError("too few training windows have a reading ahead of them")
    return Examples(
        names=list(features),
        inputs=np.vstack(inputs),
        people=np.concatenate(people),
        future_min=future_min,
        knots_min=knots_min[has_enough_targets],
        changes_mgdl=changes_mgdl[:, has_enough_targets],
        effort=float(np.sqrt(window_count / REFERENCE_WINDOWS)),
    )


def _knots_min(future_min: int) -> Ints:
    """Return the regular knots, then the longest horizon, and then the knots for gaps."""
    regular_knots = range(KNOT_SPACING_MIN, future_min, KNOT_SPACING_MIN)
    gap_knots = future_min // KNOT_SPACING_MIN * KNOT_SPACING_MIN + GAP_KNOT_OFFSETS_MIN
    return np.array([*regular_knots, future_min, *gap_knots])


def _changes_at_knots(recording: Recording, origins: Ints, knots_min: Ints) -> Floats:
    """Return the change in glucose from each origin to each knot, or NaN if it was not measured."""
    readings_mgdl = readings_ahead(recording, origins, knots_min // recording.step_min)
    is_between_slots = knots_min % recording.step_min > 0
    readings_mgdl[:, is_between_slots] = np.nan
    return readings_mgdl - recording.glucose_mgdl[origins, None]
