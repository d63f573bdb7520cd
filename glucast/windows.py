"""The split of a recording by time, and the windows that models learn from.

An origin is the slot that a forecast is made from. A window is the past and future around one.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from pydantic import Field

from glucast.arrays import Floats, Ints, lagged, last_true
from glucast.errors import TooLittleDataError
from glucast.recording import DAY_MIN, Recording
from glucast.settings import Settings

WARM_UP_MIN = 60
"""Readings and events this early in a period are not scored."""
MAX_TEST_FRACTION = 0.4
MAX_VALIDATION_FRACTION = 0.25
REQUIRED_READINGS_H = {"training": 12, "validation": 3, "test": 3}
CHUNK_ORIGINS = 16_384
"""The working arrays for this many origins take about 0.1 GB, with a 1-minute sensor."""


class SplitSettings(Settings):
    """The lengths of the test and validation periods."""

    test_days: float = Field(default=10, gt=0)
    """At most 40% of the record. A data set's own test file overrides it."""
    validation_days: float = Field(default=7, gt=0)
    """At most 25% of what comes before the test period."""


class WindowSettings(Settings):
    """The conditions that a window must meet to be trained on."""

    past_min: int = Field(default=60, ge=15, le=360)
    """How much of the time up to the origin must be free of breaks."""
    least_measured: float = Field(default=0.75, gt=0, le=1)
    """The share of a training window's glucose that must be measured, rather than filled."""


@dataclass(frozen=True)
class Split:
    """The first slots of the validation and test periods, which follow the training period."""

    validation_start: int
    test_start: int

    @classmethod
    def of(cls, recording: Recording, settings: SplitSettings) -> Self:
        """Split a recording. Raises `TooLittleDataError` if a period has too few readings."""
        test_start = recording.test_start
        if test_start is None:
            test_start = _last_period_start(recording, settings.test_days, MAX_TEST_FRACTION)
        split = cls(validation_start(recording.head(test_start), settings), test_start)

        periods = np.split(recording.measured, [split.validation_start, test_start])
        for (name, required_h), measured in zip(REQUIRED_READINGS_H.items(), periods, strict=True):
            hours = measured.sum() * recording.step_min / 60
            if hours < required_h:
                raise TooLittleDataError(
                    f"the {name} period has {hours:.1f} h of readings, and needs {required_h} h"
                )
        return split


def validation_start(recording: Recording, settings: SplitSettings) -> int:
    """Return the first slot of the validation period, in a recording that has no test period."""
    return _last_period_start(recording, settings.validation_days, MAX_VALIDATION_FRACTION)


def _last_period_start(recording: Recording, days: float, max_fraction: float) -> int:
    """Return the first slot of the last days, which take at most a fraction of the recording."""
    period_slots = min(recording.slots(days * DAY_MIN), int(max_fraction * len(recording)))
    return len(recording) - period_slots


@dataclass(frozen=True, eq=False)
class Windows:
    """The stretches of a recording that a model learns from, each a past and a future."""

    recording: Recording
    origins: Ints
    past_min: int
    future_min: int

    @classmethod
    def of(
        cls, recording: Recording, future_min: int = 60, settings: WindowSettings | None = None
    ) -> Self:
        """Find every window that crosses no break, is mostly measured, and has a measured origin.

        A reading at the origin means that any gap in the window's past had closed by then. So
        interpolated values reveal nothing about its future.
        """
        settings = settings or WindowSettings()
        past_slots = recording.slots(settings.past_min)
        future_slots = recording.slots(future_min)
        origins = np.arange(past_slots - 1, len(recording) - future_slots)
        if len(origins):
            width = past_slots + future_slots
            has_value = sliding_window_view(np.isfinite(recording.glucose_mgdl), width)
            is_measured = sliding_window_view(recording.measured, width)
            has_no_break = has_value.all(axis=1)
            is_mostly_measured = is_measured.mean(axis=1) >= settings.least_measured
            origins = origins[has_no_break & is_mostly_measured & recording.measured[origins]]
        return cls(recording, origins, settings.past_min, future_min)

    def __len__(self) -> int:
        return len(self.origins)

    def before(self, slot: int) -> Self:
        """Return the windows that end before a slot, on a recording that stops there."""
        last_slots = self.origins + self.recording.slots(self.future_min)
        origins = self.origins[last_slots < slot]
        return replace(self, recording=self.recording.head(slot), origins=origins)

    @property
    def steps_ahead(self) -> Ints:
        """The steps of a window's future, counted from 1."""
        return np.arange(1, self.recording.slots(self.future_min) + 1)

    @property
    def targets_mgdl(self) -> Floats:
        """The future readings, with a row for each window and a column for each step ahead."""
        return readings_ahead(self.recording, self.origins, self.steps_ahead)


def readings_ahead(recording: Recording, origins: Ints, steps: Ints) -> Floats:
    """Return the reading at each number of steps after each origin, or NaN where there is none."""
    padded = np.append(recording.readings_mgdl, np.full(steps.max(), np.nan))
    return padded[origins[:, None] + steps]


def interpolated_readings(recording: Recording) -> Floats:
    """Return glucose at every slot, with a straight line across each gap.

    The first and last readings are held outwards. The recording must have a reading.
    """
    reading_slots = np.flatnonzero(recording.measured)
    readings = recording.glucose_mgdl[reading_slots]
    return np.interp(np.arange(len(recording)), reading_slots, readings)


def recent_glucose(recording: Recording, origins: Ints, count: int) -> Floats:
    """Return the `count` glucose values up to each origin, oldest first, using nothing later.

    A reading that follows a gap rarely continues the values filled in before it, and the jump
    would pass for a steep trend. So a gap that has closed by the origin is interpolated between its
    two readings. Only a gap that is still open keeps its filled values, and the last of them is
    held through a break.
    """
    glucose = recording.glucose_mgdl
    slots = lagged(np.arange(len(recording)), origins, count)
    if recording.measured[slots].all():  # As in most live updates, which must be quick.
        return glucose[slots]

    values = interpolated_readings(recording)[slots]
    rows_in_gap = np.flatnonzero(~recording.measured[origins])
    if len(rows_in_gap):
        filled = glucose[np.maximum(last_true(np.isfinite(glucose)), 0)]
        last_reading_slots = last_true(recording.measured)[origins[rows_in_gap], None]
        gap_slots = slots[rows_in_gap]
        is_in_open_gap = gap_slots > last_reading_slots
        values[rows_in_gap] = np.where(is_in_open_gap, filled[gap_slots], values[rows_in_gap])
    return values


def in_chunks(compute_rows: Callable[[Ints], Floats], origins: Ints) -> Floats:
    """Return `compute_rows(origins)`, computed for a few origins at a time to save memory.

    Each row of the result must depend on its origin alone. The function's working arrays may be
    hundreds of times larger than its result.
    """
    first_rows = compute_rows(origins[:CHUNK_ORIGINS])
    if len(origins) <= CHUNK_ORIGINS:
        return first_rows
    rows = np.empty((len(origins), *first_rows.shape[1:]), first_rows.dtype)
    rows[:CHUNK_ORIGINS] = first_rows
    for start in range(CHUNK_ORIGINS, len(origins), CHUNK_ORIGINS):
        chunk = slice(start, start + CHUNK_ORIGINS)
        rows[chunk] = compute_rows(origins[chunk])
    return rows


def subsample(origins: Ints, every: int) -> Ints:
    """Pick one origin at random from each run of `every`, the same ones each time.

    A fixed stride would keep in step with a sensor's periodic noise.
    """
    run_starts = np.arange(0, len(origins), every)
    positions = run_starts + np.random.default_rng(0).integers(every, size=len(run_starts))
    return origins[np.minimum(positions, len(origins) - 1)]
