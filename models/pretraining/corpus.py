"""The rows to pre-train on: each record, and copies that stand for other sensors and new users."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from glucast.arrays import Floats, Ints
from glucast.errors import FitError
from glucast.models.interface.pooled import Examples, examples_of
from glucast.recording import DAY_MIN, Recording
from glucast.windows import Windows

FUTURE_MIN, SPACING_MIN, SLOW_STEP_MIN = 120, 5, 15
LARGEST_INPUT = 8
# A long record counts for more than a short one, but not in proportion.
LENGTH_POWER = 0.6
SLOW_WEIGHT, FRESH_WEIGHT, FRESH_STARTS = 0.4, 0.08, 6
LEAST_EPISODE_DAYS = 3


@dataclass(frozen=True, repr=False)
class Series:
    """One record or copy."""

    first_row: int
    days: Floats
    """Each row's time."""
    spacing_min: int
    weight: float


@dataclass(frozen=True, repr=False)
class Corpus:
    examples: Examples
    series: list[Series]

    @classmethod
    def of(cls, recordings: list[Recording], seed: int) -> Self:
        windows, series, rows = [], [], 0
        for recording, weight in with_copies(recordings, seed):
            if len(origins := spaced_origins(recording)):
                windows.append(Windows(recording, origins, 0, FUTURE_MIN))
                spacing_min = max(SPACING_MIN, recording.step_min)
                days = (origins - origins[0]) * recording.step_min / DAY_MIN
                series.append(Series(rows, days, spacing_min, weight))
                rows += len(origins)
        if not any(own.days[-1] >= LEAST_EPISODE_DAYS for own in series):
            raise FitError(f"pre-training needs a record of {LEAST_EPISODE_DAYS} days or more")
        examples = examples_of(windows, spacing_min=0)
        examples.inputs.clip(-LARGEST_INPUT, LARGEST_INPUT, out=examples.inputs)
        return cls(examples, series)


def with_copies(recordings: list[Recording], seed: int) -> list[tuple[Recording, float]]:
    """Each with its weight."""
    random, weighted = np.random.default_rng(seed), []
    for recording in recordings:
        weight = (recording.measured.sum() * recording.step_min / DAY_MIN) ** LENGTH_POWER
        weighted.append((recording, weight))
        if recording.step_min < SLOW_STEP_MIN:
            weighted.append((_slower(recording), SLOW_WEIGHT * weight))
        for start in random.choice(np.flatnonzero(recording.measured), FRESH_STARTS).tolist():
            first_day = recording.since(start).head(recording.slots(DAY_MIN))
            weighted.append((first_day, FRESH_WEIGHT * weight / FRESH_STARTS))
    return weighted


def spaced_origins(recording: Recording) -> Ints:
    return np.flatnonzero(recording.measured)[:: max(1, recording.slots(SPACING_MIN))]


def _slower(recording: Recording) -> Recording:
    """As a 15-minute sensor would have recorded it."""
    every = recording.slots(SLOW_STEP_MIN)
    whole = recording.head(len(recording) // every * every)
    slots = {name: values.reshape(-1, every) for name, values in whole.signals.items()}
    signals = {name: values[:, -1] for name, values in slots.items()}
    signals |= {n: np.nansum(slots[n], axis=1) for n in ("bolus_u", "long_acting_u", "carbs_g")}
    start = recording.start + np.timedelta64(SLOW_STEP_MIN - recording.step_min, "m")
    return replace(whole, **signals, start=start, step_min=SLOW_STEP_MIN)
