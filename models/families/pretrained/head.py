"""The personal head, which corrects the pre-trained network from its past errors on one person.

    coefficients = (sum of w basis basis' + penalty I)^-1 (sum of w basis error)

This is a ridge regression, with less weight w on erratic and on old moments. It is solved anew for
each period, which is a half day on the clock, from the origins whose whole future had been read
before that period began. So a forecast depends on nothing after its origin, nor on which other
origins are asked for.

The network also gives an error scale, which is the absolute error that it expects. The head
rescales that to match the person's recent errors.
"""

from collections import deque
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from glucast.arrays import Floats, Ints, last_true
from glucast.models.features.cache import PeriodCache
from glucast.models.interface.pooled import UNKNOWN_PERSON, inputs_at
from glucast.models.interface.storage import State
from glucast.models.network import apply_layer, knot_scales_mgdl, run_networks
from glucast.recording import Recording
from glucast.windows import CHUNK_ORIGINS, readings_ahead

PERIOD_MIN = 12 * 60
DECAY_PER_PERIOD = 1 - 1 / 120  # An example's weight falls to 1/e in 60 days.
BATCH_PERIODS = 16
EXAMPLE_SPACING_MIN = 10  # Closer origins cost time, and teach little.

# Pre-training builds the same basis and fits the same regression, so it shares these constants.
FORECAST_GAIN = 2
FOURIER_GAIN = 0.4
WEIGHTING_KNOTS = slice(1, 4)
"""An example's weight is inverse to its error scale at these knots."""
LOG_ERROR_SCALE_RANGE = (-2.0, 2.0)
MAX_FITTED_ERROR_SCALES = 2.5  # Errors are clipped, as an unlogged meal says little about a person.

# The error scale is matched to the errors of the last periods.
RESCALING_PERIODS = 14
RESCALING_PRIOR_ERRORS = 60
MAX_ERROR_RATIO = 8


class Head(NamedTuple):
    """A person's head as it stood when a period began. Both arrays have a column for each knot."""

    coefficients: Floats
    error_ratio: Floats
    """The ratio of the person's recent errors to the errors that the network expected."""


class NetworkOutputs(NamedTuple):
    """The network's outputs before the head corrects them, with a row for each origin."""

    changes: Floats
    log_error_scales: Floats
    basis: Floats
    """The inputs of the head's regression."""


class HeadExamples(NamedTuple):
    """The examples that a person's head is fitted to, in time order."""

    inputs: Floats
    changes: Floats
    """The change that followed by each knot, in the network's unit. NaN if it was not measured."""
    first_periods: Ints
    """The first period that may use each example, which is the one after its future has passed."""

    def added_between(self, earlier_period: int, later_period: int) -> "HeadExamples":
        """Select the examples that the later period may use, and the earlier one may not."""
        start, stop = self.first_periods.searchsorted([earlier_period, later_period], "right")
        rows = slice(start, stop)
        return HeadExamples(self.inputs[rows], self.changes[rows], self.first_periods[rows])


class RidgeRegression:
    """A weighted ridge regression that takes its rows in batches, and can discount earlier ones."""

    def __init__(self, inputs: int, outputs: int, penalty: float) -> None:
        self._gram = np.zeros((inputs, inputs))
        self._moments = np.zeros((inputs, outputs))
        self._penalty = penalty

    def discount(self, factor: float) -> None:
        """Multiply the weight of every row so far by a factor."""
        self._gram *= factor
        self._moments *= factor

    def add(self, inputs: Floats, targets: Floats, weights: Floats) -> None:
        """Add a batch of rows, each with its weight."""
        root_weights = np.sqrt(weights)[:, None]
        weighted_inputs = root_weights * inputs
        self._gram += weighted_inputs.T @ weighted_inputs
        self._moments += weighted_inputs.T @ (root_weights * targets)

    def solve(self) -> Floats:
        """Return the coefficients, with a column for each output."""
        penalised_gram = self._gram.copy()
        penalised_gram[np.diag_indices_from(penalised_gram)] += self._penalty
        # The matrix is symmetric, and its transpose is in the memory order that LAPACK wants.
        return np.asarray(np.linalg.solve(penalised_gram.T, self._moments), np.float64)


class PersonalisedNetwork:
    """The pre-trained network with its personal head. It caches the last recording's heads."""

    def __init__(self, state: State) -> None:
        self._state = state
        self._scales_mgdl = knot_scales_mgdl(state["knots_min"])
        self._fitted_knots = int(np.sum(state["knots_min"] <= state["future_min"]))
        # The knots past the longest horizon serve only inside gaps, and share its head.
        self._head_columns = np.minimum(np.arange(len(state["knots_min"])), self._fitted_knots - 1)
        self._cache = PeriodCache[Head](PERIOD_MIN)

    def forecast(self, recording: Recording, origins: Ints) -> tuple[Floats, Floats]:
        """Return the change from the last reading by each knot, and its error scale, in mg/dL."""
        reading_slots = last_true(recording.measured)[origins]
        periods = recording.minutes[reading_slots] // PERIOD_MIN
        needed_periods = set(periods.tolist())
        if len(origins) >= CHUNK_ORIGINS:  # More chunks follow, and one pass can serve them all.
            needed_periods.add(int(recording.minutes[-1]) // PERIOD_MIN)

        inputs = inputs_at(self._state, recording, origins)
        changes, log_error_scales, basis = self.run_network(inputs)
        error_scales = np.exp(log_error_scales)
        for period, head in self.heads(recording, needed_periods).items():
            rows = periods == period
            changes[rows] += (basis[rows] @ head.coefficients)[:, self._head_columns]
            error_scales[rows] *= head.error_ratio[self._head_columns]
        return self._scales_mgdl * changes, self._scales_mgdl * error_scales

    def run_network(self, inputs: Floats) -> NetworkOutputs:
        """Run the network without its head. `pretraining.training` builds the same basis."""
        changes, log_error_scales, hidden = run_networks(self._state, inputs, UNKNOWN_PERSON)
        fourier_features = FOURIER_GAIN * np.cos(apply_layer(self._state, "waves", inputs))
        intercept = np.ones((len(inputs), 1))
        basis = np.hstack([hidden, FORECAST_GAIN * changes, fourier_features, inputs, intercept])
        basis *= np.exp(self._state["log_gains"]).astype(float)
        return NetworkOutputs(changes, log_error_scales, basis)

    def heads(self, recording: Recording, periods: set[int]) -> dict[int, Head]:
        """Return the person's head for each of some periods, which are numbered from 1970."""
        if not periods:
            return {}
        heads = self._cache.get(recording, periods)
        if heads is None:
            heads = self._fit_heads(recording, min(periods), max(periods))
            self._cache.put(recording, heads)
        return {period: heads[period] for period in periods}

    def _fit_heads(
        self, recording: Recording, first_period: int, last_period: int
    ) -> dict[int, Head]:
        """Fit the heads for a range of periods, in one pass over the recording."""
        examples = self._examples_before(recording, last_period)
        basis_size = len(self._state["log_gains"])
        regression = RidgeRegression(basis_size, self._fitted_knots, float(self._state["penalty"]))
        coefficients: Floats = np.zeros((basis_size, self._fitted_knots))
        recent_error_ratios: deque[Floats] = deque(maxlen=RESCALING_PERIODS)

        # A head's error ratio needs the heads of the `RESCALING_PERIODS` before it. Earlier periods
        # need no head, so their examples are added many periods at a time.
        start_period = int(recording.minutes[0]) // PERIOD_MIN
        first_solved_period = max(start_period, first_period - RESCALING_PERIODS)
        batch_ends = [
            *range(start_period - 1, first_solved_period, BATCH_PERIODS),
            *range(first_solved_period, last_period + 1),
        ]
        heads = {}
        for previous_period, period in pairwise(batch_ends):
            batch = examples.added_between(previous_period, period)
            regression.discount(DECAY_PER_PERIOD ** (period - previous_period))
            ratios = self._add_batch(regression, batch, coefficients, period, recording.step_min)
            recent_error_ratios.append(ratios)
            if period >= first_solved_period:
                coefficients = regression.solve()
            if period >= first_period:
                heads[period] = Head(coefficients, _mean_ratio(np.vstack(recent_error_ratios)))
        return heads

    def _examples_before(self, recording: Recording, period: int) -> HeadExamples:
        """Collect the examples whose whole future had been read before a period began."""
        origins = _spaced_reading_slots(recording)
        future_ends_min = recording.minutes[origins] + int(self._state["future_min"])
        first_periods = future_ends_min // PERIOD_MIN + 1
        is_usable = first_periods <= period
        origins = origins[is_usable]

        steps = self._state["knots_min"][: self._fitted_knots] // recording.step_min
        future_mgdl = readings_ahead(recording, origins, steps)
        changes_mgdl = future_mgdl - recording.glucose_mgdl[origins, None]
        return HeadExamples(
            inputs=inputs_at(self._state, recording, origins),
            changes=changes_mgdl / self._scales_mgdl[: self._fitted_knots],
            first_periods=first_periods[is_usable],
        )

    def _add_batch(
        self,
        regression: RidgeRegression,
        batch: HeadExamples,
        coefficients: Floats,
        period: int,
        step_min: int,
    ) -> Floats:
        """Add examples to the regression, with the weights that they have when a period begins.

        Returns the examples' absolute errors under the previous head's `coefficients`, divided by
        their error scales.
        """
        changes, log_error_scales, basis = self.run_network(batch.inputs)
        errors = batch.changes - changes[:, : self._fitted_knots]
        error_scales = np.exp(log_error_scales[:, : self._fitted_knots])

        # The penalty was trained for one example every 5 minutes, so sparser ones weigh more.
        spacing_weight = max(EXAMPLE_SPACING_MIN, step_min) / 5
        log_scale = log_error_scales[:, WEIGHTING_KNOTS].mean(axis=1).clip(*LOG_ERROR_SCALE_RANGE)
        age_weights = DECAY_PER_PERIOD ** (period - batch.first_periods)
        weights = spacing_weight * np.exp(-log_scale) * age_weights
        max_errors = MAX_FITTED_ERROR_SCALES * error_scales
        regression.add(basis, np.nan_to_num(errors).clip(-max_errors, max_errors), weights)
        return np.abs(errors - basis @ coefficients) / error_scales


def _spaced_reading_slots(recording: Recording) -> Ints:
    """Return the slot of the first reading in each ten minutes of the clock."""
    reading_slots = np.flatnonzero(recording.measured)
    intervals = recording.minutes[reading_slots] // EXAMPLE_SPACING_MIN
    return reading_slots[np.diff(intervals, prepend=-np.inf) > 0]


def _mean_ratio(error_ratios: Floats) -> Floats:
    """Average the error ratios for each knot. With few of them, the result stays near 1."""
    total = np.nansum(np.minimum(error_ratios, MAX_ERROR_RATIO), axis=0)
    count = np.isfinite(error_ratios).sum(axis=0)
    return (total + RESCALING_PRIOR_ERRORS) / (count + RESCALING_PRIOR_ERRORS)
