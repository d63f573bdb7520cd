"""Gap filling, by the scheme of Sun et al. (2020, section 2.1).

In training data, short gaps are interpolated and longer ones continued by the latent-variable
model on glucose alone. Later gaps are all continued by the model, from the past only. Unlike the
paper, we give up on a gap after `longest_min`: the rest stays unknown, a break in the record.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from pydantic import Field

from glucast.arrays import Bools, Floats, Ints
from glucast.latent import complete_rows
from glucast.recording import Recording
from glucast.settings import Settings
from glucast.windows import recent_glucose

KNOWN_MIN = 60
NEIGHBOURS = 1000
KEPT_VARIANCE = 0.999
SCALE_MGDL = 50
SENSOR_RANGE_MGDL = (40, 500)


class GapSettings(Settings):
    linear_samples: int = Field(default=3, ge=0)
    """The longest gap in training data that is interpolated."""
    longest_min: int = Field(default=120, ge=0, le=360)
    """How far into a gap the model goes."""


@dataclass(frozen=True, repr=False)
class GapFiller:
    """What was learnt from one person's training period, to fill their later gaps with."""

    training_mgdl: Floats
    step_min: int
    longest_min: int

    @classmethod
    def of(cls, training: Recording, settings: GapSettings) -> Self:
        glucose = _interpolated(training, settings.linear_samples)
        return cls(glucose, training.step_min, settings.longest_min)

    def fill(self, recording: Recording) -> Recording:
        """Each gap from its own past. Another sensor's step is left to the model to refuse."""
        if recording.step_min != self.step_min:
            return recording
        return self._continued(recording, recording.readings_mgdl)

    def _continued(self, recording: Recording, glucose: Floats) -> Recording:
        before, lengths = _gaps(np.isfinite(glucose))
        reach = recording.slots(self.longest_min)
        if len(before) and reach:
            paths = _continue(recording, self.training_mgdl, before, reach)
            for first, length, path in zip(before, np.minimum(lengths, reach), paths, strict=True):
                glucose[first + 1 : first + 1 + length] = path[:length]
        return replace(recording, glucose_mgdl=glucose)


def fill_gaps(
    recording: Recording, training_slots: int, settings: GapSettings | None = None
) -> Recording:
    """Fill gaps in glucose. Only the first `training_slots` are learnt from or interpolated."""
    filler = GapFiller.of(recording.head(training_slots), settings or GapSettings())
    later = recording.readings_mgdl[len(filler.training_mgdl) :]
    return filler._continued(recording, np.append(filler.training_mgdl, later))


def _gaps(known: Bools) -> tuple[Ints, Ints]:
    """The slot before each gap, and the gap's length."""
    slots = np.flatnonzero(known)
    lengths = np.diff(slots, append=len(known)) - 1
    return slots[lengths > 0], lengths[lengths > 0]


def _interpolated(recording: Recording, longest_slots: int) -> Floats:
    glucose = recording.readings_mgdl
    before, lengths = _gaps(recording.measured)
    short = (before + lengths + 1 < len(recording)) & (lengths <= longest_slots)
    for first, length in zip(before[short], lengths[short], strict=True):
        last = first + length + 1
        glucose[first : last + 1] = np.linspace(glucose[first], glucose[last], length + 2)
    return glucose


def _continue(recording: Recording, training: Floats, origins: Ints, reach: int) -> Floats:
    """Glucose for `reach` steps after each origin, as the training data suggest it went on."""
    known = recent_glucose(recording, origins, recording.slots(KNOWN_MIN))
    width = known.shape[1] + reach
    rows = sliding_window_view(np.append(training, np.full(width, np.nan)), width)
    library = rows[np.isfinite(rows).all(axis=1)]
    if len(library) < 2 * width:  # Too few rows to estimate a covariance: hold the last reading.
        return np.repeat(known[:, -1:], reach, axis=1)
    paths = complete_rows(library / SCALE_MGDL, known / SCALE_MGDL, NEIGHBOURS, KEPT_VARIANCE)
    return np.clip(paths * SCALE_MGDL, *SENSOR_RANGE_MGDL)
