"""The pre-training data: each recording, with copies that imitate slow sensors and new users."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from glucast.arrays import Floats, Ints
from glucast.errors import FitError
from glucast.models.interface.pooled import Examples, examples_of
from glucast.recording import DAY_MIN, Recording
from glucast.windows import Windows

FUTURE_MIN = 120
ORIGIN_SPACING_MIN = 5
MAX_INPUT = 8
"""The network's inputs are clipped to plus or minus this value."""
MIN_EPISODE_DAYS = 3
"""A shorter recording has too little past to fit a personal head to."""

LENGTH_POWER = 0.6  # A long recording weighs more than a short one, but not in proportion.
# The copies' weights are relative to that of their original.
SLOW_STEP_MIN = 15
SLOW_COPY_WEIGHT = 0.4
FIRST_DAY_COPIES = 6
FIRST_DAY_COPIES_WEIGHT = 0.08


@dataclass(frozen=True, repr=False)
class Series:
    """The consecutive rows of the corpus that come from one recording or one copy."""

    first_row: int
    days: Floats
    """The time of each row, in days since the first."""
    spacing_min: int
    weight: float
    """Rows are drawn from a series in proportion to its weight."""


@dataclass(frozen=True, repr=False)
class Corpus:
    """The table of pre-training examples, and the series that its rows belong to."""

    examples: Examples
    series: list[Series]

    @classmethod
    def of(cls, recordings: list[Recording], seed: int) -> Self:
        """Build the corpus from some recordings and their copies."""
        windows, all_series = [], []
        row_count = 0
        for recording, weight in augmented_recordings(recordings, seed):
            origins = spaced_origins(recording)
            if not len(origins):
                continue
            windows.append(Windows(recording, origins, past_min=0, future_min=FUTURE_MIN))
            days = (origins - origins[0]) * recording.step_min / DAY_MIN
            spacing_min = max(ORIGIN_SPACING_MIN, recording.step_min)
            all_series.append(Series(row_count, days, spacing_min, weight))
            row_count += len(origins)
        if not any(series.days[-1] >= MIN_EPISODE_DAYS for series in all_series):
            raise FitError(f"pre-training needs a record of {MIN_EPISODE_DAYS} days or more")
        examples = examples_of(windows, spacing_min=0)  # The origins are spaced already.
        examples.inputs.clip(-MAX_INPUT, MAX_INPUT, out=examples.inputs)
        return cls(examples, all_series)


def augmented_recordings(recordings: list[Recording], seed: int) -> list[tuple[Recording, float]]:
    """Return each recording and its copies, with their sampling weights.

    One copy has a 15-minute sensor. The others are single days with no history, as a new user has.
    """
    random = np.random.default_rng(seed)
    weighted_recordings = []
    for recording in recordings:
        measured_days = recording.measured.sum() * recording.step_min / DAY_MIN
        weight = measured_days**LENGTH_POWER
        weighted_recordings.append((recording, weight))
        if recording.step_min < SLOW_STEP_MIN:
            weighted_recordings.append((_as_slow_sensor(recording), SLOW_COPY_WEIGHT * weight))
        first_day_weight = FIRST_DAY_COPIES_WEIGHT * weight / FIRST_DAY_COPIES
        for start in random.choice(np.flatnonzero(recording.measured), FIRST_DAY_COPIES).tolist():
            first_day = recording.since(start).head(recording.slots(DAY_MIN))
            weighted_recordings.append((first_day, first_day_weight))
    return weighted_recordings


def spaced_origins(recording: Recording) -> Ints:
    """Return the slots that have a reading, thinned to about one in 5 minutes."""
    return np.flatnonzero(recording.measured)[:: max(1, recording.slots(ORIGIN_SPACING_MIN))]


def _as_slow_sensor(recording: Recording) -> Recording:
    """Resample a recording to 15-minute slots. Doses are summed, and the rest is subsampled."""
    group_slots = recording.slots(SLOW_STEP_MIN)
    trimmed = recording.head(len(recording) // group_slots * group_slots)
    signals = {}
    for name, values in trimmed.signals.items():
        groups = values.reshape(-1, group_slots)
        if name in ("bolus_u", "long_acting_u", "carbs_g"):
            signals[name] = np.nansum(groups, axis=1)
        else:
            signals[name] = groups[:, -1]
    start = recording.start + np.timedelta64(SLOW_STEP_MIN - recording.step_min, "m")
    return replace(trimmed, **signals, start=start, step_min=SLOW_STEP_MIN)
