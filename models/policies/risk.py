"""`risk`: the probability that a low or high event starts within 30 minutes, pooled over people.

Events are too rare to learn from directly. So trees learn a quantity that every window has: the
reach, how far past the limit glucose will get and stay for 15 minutes, starting within the horizon.
An event starts just when the reach is positive. Forecasts of the reach for days that the trees did
not see then give the probability, by isotonic regression, and the threshold that meets the budget
of false alarms.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Self

import lightgbm
import numpy as np
from joblib import Parallel, delayed
from numpy.lib.stride_tricks import sliding_window_view
from scipy.optimize import isotonic_regression
from scipy.special import expit

from glucast.alarms.budget import lowest_threshold
from glucast.alarms.events import EVENT_MIN, find_events, soon_after
from glucast.alarms.policy import HORIZON_MIN, MGDL_PER_DANGER, Assessment
from glucast.alarms.prediction import Situation
from glucast.alarms.sensor import SensorCheck
from glucast.alarms.settings import AlarmSettings, Side
from glucast.arrays import Bools, Floats, Ints
from glucast.errors import FitError, InputError
from glucast.models.features.columns import describe
from glucast.models.interface.storage import as_state, from_state, read_model, write_model
from glucast.models.numerics.boosting import Trees, as_booster, boost
from glucast.recording import DAY_MIN, Recording
from glucast.windows import readings_ahead

FOLDS = 4
NEAR_MGDL = 90  # Further from the limit, there is nothing to learn about events.
LEAST_ROWS, REFERENCE_ROWS, TREES = 200, 30_000, 220
REACHES_MGDL = np.arange(-NEAR_MGDL, 41.0, 2)
PRIOR_ROWS, PRIOR_SCALE_MGDL = 2, 5
LEAST_PROBABILITY = 0.05  # However much of the budget is left.
PARAMETERS = {"alpha": 20, "learning_rate": 0.06, "num_leaves": 20, "min_data_in_leaf": 50}


@dataclass(frozen=True)
class SideFit:
    limit_mgdl: float
    trees: Trees
    probabilities: Floats
    """At `REACHES_MGDL`."""
    threshold_mgdl: float


@dataclass(frozen=True, repr=False)
class Risk:
    fits: dict[str, SideFit]

    @classmethod
    def fit(
        cls, recordings: Sequence[Recording], settings: AlarmSettings | None = None, seed: int = 0
    ) -> Self:
        settings = settings or AlarmSettings()
        trusted = [SensorCheck.of(recording).trusted for recording in recordings]
        fits = {}
        for side in settings.sides:
            people = [_Lessons.of(*pair, side) for pair in zip(recordings, trusted, strict=True)]
            fits[side.name] = _fit_side(people, side, settings.false_alarms_per_day, seed)
        return cls(fits)

    def assess(self, recording: Recording, origins: Ints, side: Side) -> Assessment:
        reach = self._reach_mgdl(recording, origins, side)
        fit = self.fits[side.name]
        chance = np.interp(reach, REACHES_MGDL, fit.probabilities)

        def reason(position: int) -> str:
            event = f"a {side.name} within {HORIZON_MIN} min"
            return f"and the chance of {event} is {chance[position]:.0%}"

        return Assessment((reach - fit.threshold_mgdl) / MGDL_PER_DANGER, reason, chance)

    def save(self, path: Path) -> None:
        low, high = (as_state(name, fit) for name, fit in self.fits.items())
        write_model(path, "risk", {}, low | high)

    @classmethod
    def load(cls, path: Path) -> Self:
        name, _, state = read_model(path)
        if name != "risk":
            raise InputError(f"{path}: holds a {name} model, not the risk policy")
        return cls({side: from_state(state, side, SideFit) for side in ("low", "high")})

    @cached_property
    def _boosters(self) -> dict[str, lightgbm.Booster]:
        return {name: as_booster(fit.trees) for name, fit in self.fits.items()}

    def _reach_mgdl(self, recording: Recording, origins: Ints, side: Side) -> Floats:
        if side.limit_mgdl != (learnt := self.fits[side.name].limit_mgdl):
            raise InputError(
                f"the risk policy was fitted for a {side.name} limit of {learnt:g} mg/dL, not "
                f"{side.limit_mgdl:g}. Fit it again, with `glucast run`"
            )
        booster, features = self._boosters[side.name], describe(recording, origins)
        inputs = np.column_stack([features[name] for name in booster.feature_name()])
        further = np.asarray(booster.predict(inputs, num_threads=1))
        return side.beyond(recording.last_reading_mgdl[origins]) + further


@dataclass(frozen=True, repr=False)
class _Lessons:
    """One person's trusted readings, and what followed each."""

    recording: Recording
    events: Ints
    situation: Situation
    beyond_mgdl: Floats
    reach_mgdl: Floats

    @classmethod
    def of(cls, recording: Recording, trusted: Recording, side: Side) -> Self:
        origins = np.flatnonzero(trusted.measured)
        lasting = max(1, recording.slots(EVENT_MIN))
        steps = np.arange(1, recording.slots(HORIZON_MIN) + lasting)
        ahead = side.beyond(readings_ahead(recording, origins, steps))
        return cls(
            recording,
            find_events(recording, side),
            Situation.of(trusted, origins, side),
            beyond_mgdl=side.beyond(trusted.glucose_mgdl[origins]),
            reach_mgdl=sliding_window_view(ahead, lasting, axis=1).min(axis=2).max(axis=1),
        )


def _fit_side(people: list[_Lessons], side: Side, budget: float, seed: int) -> SideFit:
    described = [describe(p.situation.recording, p.situation.origins) for p in people]
    inputs = np.vstack(
        [np.column_stack(list(own.values())).astype(np.float32) for own in described]
    )
    beyond = np.concatenate([p.beyond_mgdl for p in people])
    further = np.concatenate([p.reach_mgdl for p in people]) - beyond
    folds = (
        np.concatenate([p.situation.origins // p.recording.slots(DAY_MIN) for p in people]) % FOLDS
    )

    usable = np.isfinite(further) & (beyond <= 0) & (beyond > -NEAR_MGDL)
    if min(np.sum(usable & (folds != fold)) for fold in range(FOLDS)) < LEAST_ROWS:
        usable = np.isfinite(further)
    if len(np.unique(folds[usable])) < 2:
        raise FitError("the risk policy needs unbroken readings on at least two days")
    count = max(1, round(TREES * min(np.sqrt(usable.sum() / REFERENCE_ROWS), 1.5)))
    *by_fold, trees = Parallel()(
        delayed(boost)(inputs[rows], list(described[0]), further[rows], count, seed, **PARAMETERS)
        for rows in (*(usable & (folds != fold) for fold in range(FOLDS)), usable)
    )
    reach = beyond.copy()
    for fold in np.unique(folds):
        reach[folds == fold] += as_booster(by_fold[fold]).predict(
            inputs[folds == fold], num_threads=1
        )

    soon = [
        soon_after(p.events, p.situation.origins, p.recording.slots(HORIZON_MIN)) for p in people
    ]
    probabilities = _calibrate(reach[beyond <= 0], np.concatenate(soon)[beyond <= 0])
    by_person = np.split(reach, np.cumsum([len(p.beyond_mgdl) for p in people])[:-1])
    lowest = REACHES_MGDL[np.argmax(probabilities >= LEAST_PROBABILITY)]
    watched = [(p.situation, p.events, own) for p, own in zip(people, by_person, strict=True)]
    threshold = lowest_threshold(watched, REACHES_MGDL[-1], lowest, budget)
    return SideFit(side.limit_mgdl, trees, probabilities, threshold)


def _calibrate(reach_mgdl: Floats, happened: Bools) -> Floats:
    """A few imagined rows at each reach stand in where the data have none."""
    bins = np.digitize(reach_mgdl, (REACHES_MGDL[1:] + REACHES_MGDL[:-1]) / 2)
    rows = np.bincount(bins, minlength=len(REACHES_MGDL)) + PRIOR_ROWS
    hits = np.bincount(bins, happened, len(rows)) + PRIOR_ROWS * expit(
        REACHES_MGDL / PRIOR_SCALE_MGDL
    )
    return isotonic_regression(hits / rows, weights=rows).x
