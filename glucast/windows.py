"""The split of a recording by time, and the windows that models learn from."""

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
LONGEST_TEST_SHARE = 0.4
LONGEST_VALIDATION_SHARE = 0.25
LEAST_READINGS_H = {"training": 12, "validation": 3, "test": 3}
PIECE_ORIGINS = 16_384
"""So many origins' working arrays take about 0.1 GB, with a 1-minute sensor."""


class SplitSettings(Settings):
    test_days: float = Field(default=10, gt=0)
    """At most 40% of the record. A data set's own test file overrides it."""
    validation_days: float = Field(default=7, gt=0)
    """At most 25% of what comes before the test period."""


class WindowSettings(Settings):
    past_min: int = Field(default=60, ge=15, le=360)
    least_measured: float = Field(default=0.75, gt=0, le=1)
    """The share of a training window's glucose that must be measured, rather than filled."""


@dataclass(frozen=True)
class Split:
    """Training, validation and test periods follow each other. These are their first slots."""

    validation_start: int
    test_start: int

    @classmethod
    def of(cls, recording: Recording, settings: SplitSettings) -> Self:
        """Split a recording, or say why it holds too little to split."""
        test_start = recording.test_start
        if test_start is None:
            wanted = recording.slots(settings.test_days * DAY_MIN)
            test_start = len(recording) - min(wanted, int(LONGEST_TEST_SHARE * len(recording)))
        split = cls(validation_start(recording.head(test_start), settings), test_start)

        periods = np.split(recording.measured, [split.validation_start, test_start])
        for (name, least_h), measured in zip(LEAST_READINGS_H.items(), periods, strict=True):
            hours = measured.sum() * recording.step_min / 60
            if hours < least_h:
                raise TooLittleDataError(
                    f"the {name} period has {hours:.1f} h of readings, and needs {least_h} h"
                )
        return split


def validation_start(recording: Recording, settings: SplitSettings) -> int:
    """The first slot of the validation period, in a recording that has no test period."""
    wanted = recording.slots(settings.validation_days * DAY_MIN)
    return len(recording) - min(wanted, int(LONGEST_VALIDATION_SHARE * len(recording)))


@dataclass(frozen=True, eq=False)
class Windows:
    """Stretches of a recording, each with a known past, up to its origin, and a future."""

    recording: Recording
    origins: Ints
    past_min: int
    future_min: int

    @classmethod
    def of(
        cls, recording: Recording, future_min: int = 60, settings: WindowSettings | None = None
    ) -> Self:
        """Every window that is fit to learn from.

        It crosses no break, is mostly measured, and has a reading at its origin. The last keeps
        interpolation honest: any gap in the past closed before the future began.
        """
        settings = settings or WindowSettings()
        past, future = recording.slots(settings.past_min), recording.slots(future_min)
        origins = np.arange(past - 1, len(recording) - future)
        if len(origins):
            whole = sliding_window_view(np.isfinite(recording.glucose_mgdl), past + future).all(1)
            share = sliding_window_view(recording.measured, past + future).mean(axis=1)
            origins = origins[
                whole & (share >= settings.least_measured) & recording.measured[origins]
            ]
        return cls(recording, origins, settings.past_min, future_min)

    def __len__(self) -> int:
        return len(self.origins)

    def before(self, slot: int) -> Self:
        """The windows that end before a slot, on a recording that stops there."""
        whole = self.origins + self.recording.slots(self.future_min) < slot
        return replace(self, recording=self.recording.head(slot), origins=self.origins[whole])

    @property
    def steps_ahead(self) -> Ints:
        return np.arange(1, self.recording.slots(self.future_min) + 1)

    @property
    def targets_mgdl(self) -> Floats:
        """A row a window and a column a step ahead. NaN where glucose was not measured."""
        return readings_ahead(self.recording, self.origins, self.steps_ahead)


def readings_ahead(recording: Recording, origins: Ints, steps: Ints) -> Floats:
    """What the sensor read so many steps after each origin, or NaN."""
    padded = np.append(recording.readings_mgdl, np.full(steps.max(), np.nan))
    return padded[origins[:, None] + steps]


def recent_glucose(recording: Recording, origins: Ints, count: int) -> Floats:
    """The `count` glucose values up to each origin, oldest first, from nothing later.

    A reading that follows a gap rarely continues the values filled in before it, and the jump
    would pass for a steep trend. So a gap that has closed by the origin is bridged by a straight
    line between its two readings. Only a gap still open keeps its filled values, and the last of
    them is held through a break.
    """
    glucose, slots = recording.glucose_mgdl, np.arange(len(recording))
    wanted = lagged(slots, origins, count)
    if recording.measured[wanted].all():  # As in most live updates, which must be quick.
        return glucose[wanted]
    held = glucose[np.maximum(last_true(np.isfinite(glucose)), 0)]
    bridged = np.interp(slots, slots[recording.measured], glucose[recording.measured])
    closed = wanted <= last_true(recording.measured)[origins, None]
    return np.where(closed, bridged[wanted], held[wanted])


def in_pieces(rows_at: Callable[[Ints], Floats], origins: Ints) -> Floats:
    """`rows_at(origins)`, for a function whose rows each depend on their origin alone.

    Its working arrays, which may be hundreds of times larger than its result, stay a piece's size.
    """
    first = rows_at(origins[:PIECE_ORIGINS])
    if len(origins) <= PIECE_ORIGINS:
        return first
    rows = np.empty((len(origins), *first.shape[1:]), first.dtype)
    rows[:PIECE_ORIGINS] = first
    for start in range(PIECE_ORIGINS, len(origins), PIECE_ORIGINS):
        rows[start : start + PIECE_ORIGINS] = rows_at(origins[start : start + PIECE_ORIGINS])
    return rows


def thinned(origins: Ints, every: int) -> Ints:
    """One of each so many. A fixed stride would keep in step with a sensor's periodic noise."""
    starts = np.arange(0, len(origins), every)
    places = starts + np.random.default_rng(0).integers(every, size=len(starts))
    return origins[np.minimum(places, len(origins) - 1)]
