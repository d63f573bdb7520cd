"""What `pretrained` learns of a person: a correction to the network, and the size of its errors.

    head = (sum of w basis basis' + penalty I)^-1 (sum of w basis error)

That is a ridge regression of the network's past errors, with less weight w on erratic and on old
moments. It is solved anew for each half day on the clock, from origins whose whole future had been
read before that half day began. So nothing after an origin affects it, nor does what else is asked.
"""

from collections import deque
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from glucast.arrays import Floats, Ints, last_true
from glucast.models.features.cache import ByPeriod
from glucast.models.interface.pooled import inputs_at
from glucast.models.interface.storage import State
from glucast.models.network import knot_scales_mgdl, layer, run_networks
from glucast.recording import Recording
from glucast.windows import PIECE_ORIGINS, readings_ahead

PERIOD_MIN = 12 * 60
MEMORY_PERIODS, BATCH_PERIODS = 120, 16
SPACING_MIN = 10  # Closer origins cost time, and teach little.
FORECAST_GAIN, WAVE_GAIN = 2, 0.4
WEIGHING_KNOTS, LOG_SPREAD_RANGE = slice(1, 4), (-2.0, 2.0)
LARGEST_ERROR_SPREADS = 2.5  # An unlogged meal says little about the person.
JUDGED_PERIODS, PRIOR_ERRORS, LARGEST_JUDGED_SPREADS = 14, 60, 8


class Lesson(NamedTuple):
    """What was known of a person when a period began. Both have a column for each knot."""

    head: Floats
    stretch: Floats
    """Their recent errors, over those that the network expected."""


class Learner:
    """It keeps the lessons of the last record, for later requests about the same past."""

    def __init__(self, state: State) -> None:
        self._state, self._scales_mgdl = state, knot_scales_mgdl(state["knots_min"])
        # The knots past the last horizon serve only inside gaps, and borrow its lesson.
        self._learnt = int(np.sum(state["knots_min"] <= state["future_min"]))
        self._borrowed = np.minimum(np.arange(len(state["knots_min"])), self._learnt - 1)
        self._lessons = ByPeriod[Lesson](PERIOD_MIN)

    def forecast(self, recording: Recording, origins: Ints) -> tuple[Floats, Floats]:
        """The change from the last reading at each knot, and its spread, in mg/dL."""
        periods = recording.minutes[last_true(recording.measured)[origins]] // PERIOD_MIN
        changes, log_spread, basis = self._run(inputs_at(self._state, recording, origins))
        spread = np.exp(log_spread)
        wanted = set(periods.tolist())
        if len(origins) >= PIECE_ORIGINS:  # More pieces follow, and one pass can serve them all.
            wanted.add(int(recording.minutes[-1]) // PERIOD_MIN)
        for period, lesson in self._lessons_for(recording, wanted).items():
            rows = periods == period
            changes[rows] += (basis[rows] @ lesson.head)[:, self._borrowed]
            spread[rows] *= lesson.stretch[self._borrowed]
        return self._scales_mgdl * changes, self._scales_mgdl * spread

    def _run(self, inputs: Floats) -> tuple[Floats, Floats, Floats]:
        """The network's changes and log spreads, and the basis. Training builds the same one."""
        changes, log_spread, hidden = run_networks(self._state, inputs, 0)
        waves = WAVE_GAIN * np.cos(layer(self._state, "waves", inputs))
        basis = np.hstack(
            [hidden, FORECAST_GAIN * changes, waves, inputs, np.ones((len(inputs), 1))]
        )
        return changes, log_spread, basis * np.exp(self._state["log_gains"])

    def _lessons_for(self, recording: Recording, periods: set[int]) -> dict[int, Lesson]:
        lessons = self._lessons.recall(recording, periods) or {}
        if periods and not lessons:
            learnt = self._learn(recording, min(periods), max(periods))
            lessons = self._lessons.keep(recording, learnt)
        return {period: lessons[period] for period in periods}

    def _learn(self, recording: Recording, first: int, last: int) -> dict[int, Lesson]:
        """The lessons for a run of periods, from one pass over the record."""
        future_min, knots = int(self._state["future_min"]), slice(self._learnt)
        origins = _spaced_readings(recording)
        minutes = recording.minutes[origins]
        origins, minutes = (
            own[minutes + future_min < last * PERIOD_MIN] for own in (origins, minutes)
        )
        inputs = inputs_at(self._state, recording, origins)
        steps = self._state["knots_min"][knots] // recording.step_min
        ahead_mgdl = readings_ahead(recording, origins, steps)
        targets = (ahead_mgdl - recording.glucose_mgdl[origins, None]) / self._scales_mgdl[knots]
        worth = max(SPACING_MIN, recording.step_min) / 5

        size = len(self._state["log_gains"])
        gram, moments = np.zeros((size, size)), np.zeros((size, self._learnt))
        head: np.ndarray = np.zeros_like(moments)
        penalty, kept = self._state["penalty"] * np.eye(size), 1 - 1 / MEMORY_PERIODS
        judged: deque[Floats] = deque(maxlen=JUDGED_PERIODS)
        lessons = {}
        known_from = (minutes + future_min) // PERIOD_MIN + 1
        opening = int(recording.minutes[0]) // PERIOD_MIN
        solved_from = max(opening, first - JUDGED_PERIODS)
        # Before that no head is needed, so many periods are added at once.
        stops = [*range(opening - 1, solved_from, BATCH_PERIODS), *range(solved_from, last + 1)]
        for before, period in pairwise(stops):
            rows = slice(*np.searchsorted(known_from, [before, period], "right"))
            changes, log_spread, basis = self._run(inputs[rows])
            errors, spread = targets[rows] - changes[:, knots], np.exp(log_spread[:, knots])
            judged.append(np.abs(errors - basis @ head) / spread)

            log_size = log_spread[:, WEIGHING_KNOTS].mean(axis=1).clip(*LOG_SPREAD_RANGE)
            fading = kept ** (period - known_from[rows])
            root_weights = np.sqrt(worth * np.exp(-log_size) * fading)[:, None]
            limit, basis = LARGEST_ERROR_SPREADS * spread, root_weights * basis
            gram *= kept ** (period - before)
            gram += basis.T @ basis
            moments *= kept ** (period - before)
            moments += basis.T @ (root_weights * np.nan_to_num(errors).clip(-limit, limit))
            if period >= solved_from:
                head = np.linalg.solve(gram + penalty, moments)
            if period >= first:
                lessons[period] = Lesson(head, _stretch(np.vstack(judged)))
        return lessons


def _spaced_readings(recording: Recording) -> Ints:
    """The first reading in each stretch of the clock."""
    readings = np.flatnonzero(recording.measured)
    return readings[np.diff(recording.minutes[readings] // SPACING_MIN, prepend=-np.inf) > 0]


def _stretch(ratios: Floats) -> Floats:
    """Their mean for each knot. With few, it stays near 1."""
    total = np.nansum(np.minimum(ratios, LARGEST_JUDGED_SPREADS), axis=0)
    return (total + PRIOR_ERRORS) / (np.isfinite(ratios).sum(axis=0) + PRIOR_ERRORS)
