"""Filling gaps in glucose, by the scheme of Sun et al. (2020, section 2.1).

In training data, short gaps are interpolated, and longer ones are extrapolated by the
latent-variable model on glucose alone. Later gaps are all extrapolated, from their past only.
Unlike the paper, we give up on a gap after `longest_min`. The rest of it stays unknown, and is
called a break.
"""

from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from pydantic import Field

from glucast.arrays import Bools, Floats, Ints
from glucast.latent import complete_rows
from glucast.recording import Recording
from glucast.settings import Settings
from glucast.windows import interpolated_readings, recent_glucose

CONTEXT_MIN = 60
"""A gap is extrapolated from this much of the glucose before it, its context."""
NEIGHBOURS = 1000
KEPT_VARIANCE = 0.999
SCALE_MGDL = 50
SENSOR_RANGE_MGDL = (40, 500)


class GapSettings(Settings):
    """The limits of gap filling."""

    linear_samples: int = Field(default=3, ge=0)
    """The longest gap in training data that is interpolated."""
    longest_min: int = Field(default=120, ge=0, le=360)
    """How far into a gap the model extrapolates."""


class Gaps(NamedTuple):
    """The runs of missing values that follow a known one. The last may still be open."""

    starts: Ints
    lengths: Ints
    is_closed: Bools
    """Whether a known value follows the gap."""


def find_gaps(is_known: Bools) -> Gaps:
    """Find the gaps in a signal. Missing values before its first known one are no gap."""
    known_slots = np.flatnonzero(is_known)
    missing_after = np.diff(known_slots, append=len(is_known)) - 1
    starts = known_slots[missing_after > 0] + 1
    lengths = missing_after[missing_after > 0]
    return Gaps(starts, lengths, is_closed=starts + lengths < len(is_known))


@dataclass(frozen=True, repr=False)
class GapFiller:
    """Fills a person's gaps with what followed similar glucose in their training period."""

    training_mgdl: Floats
    step_min: int
    longest_min: int
    _paths_by_context: dict[bytes, Floats] = field(default_factory=dict, init=False, compare=False)
    """The last call's extrapolations. A live recording has the same gaps at nearly every poll."""

    @classmethod
    def of(cls, training: Recording, settings: GapSettings) -> Self:
        """Learn from a person's training period."""
        glucose = _with_short_gaps_interpolated(training, settings.linear_samples)
        return cls(glucose, training.step_min, settings.longest_min)

    def fill(self, recording: Recording) -> Recording:
        """Fill each gap from its past. A recording with another sensor step is left as it is."""
        if recording.step_min != self.step_min:
            return recording  # The model will refuse it, with a clearer message.
        return self._fill_remaining(recording, recording.readings_mgdl)

    def _fill_remaining(self, recording: Recording, glucose: Floats) -> Recording:
        """Extrapolate into the gaps of `glucose`, in place, and make it the recording's glucose."""
        gaps = find_gaps(np.isfinite(glucose))
        max_slots = recording.slots(self.longest_min)
        if len(gaps.starts) and max_slots:
            contexts = recent_glucose(recording, gaps.starts - 1, recording.slots(CONTEXT_MIN))
            paths = self._cached_extrapolations(contexts, max_slots)
            for start, gap_length, path in zip(gaps.starts, gaps.lengths, paths, strict=True):
                length = min(gap_length, max_slots)
                glucose[start : start + length] = path[:length]
        return replace(recording, glucose_mgdl=glucose)

    def _cached_extrapolations(self, contexts: Floats, steps: int) -> list[Floats]:
        """Extrapolate each row of contexts, unless the last call has done so."""
        keys = [context.tobytes() for context in contexts]
        paths = self._paths_by_context.copy()
        new_rows = [row for row, key in enumerate(keys) if key not in paths]
        if new_rows:
            new_paths = _extrapolate(contexts[new_rows], self.training_mgdl, steps)
            for row, path in zip(new_rows, new_paths, strict=True):
                paths[keys[row]] = path
            self._paths_by_context.clear()
            self._paths_by_context.update({key: paths[key] for key in keys})
        return [paths[key] for key in keys]


def fill_gaps(
    recording: Recording, training_slots: int, settings: GapSettings | None = None
) -> Recording:
    """Fill gaps in glucose. Only the first `training_slots` are learnt from or interpolated."""
    filler = GapFiller.of(recording.head(training_slots), settings or GapSettings())
    later_mgdl = recording.readings_mgdl[len(filler.training_mgdl) :]
    return filler._fill_remaining(recording, np.append(filler.training_mgdl, later_mgdl))


def _with_short_gaps_interpolated(recording: Recording, max_slots: int) -> Floats:
    """Return the readings, with a straight line across each closed gap of up to `max_slots`."""
    glucose = recording.readings_mgdl
    gaps = find_gaps(recording.measured)
    is_short = gaps.is_closed & (gaps.lengths <= max_slots)
    if is_short.any():
        interpolated = interpolated_readings(recording)
        for start, length in zip(gaps.starts[is_short], gaps.lengths[is_short], strict=True):
            glucose[start : start + length] = interpolated[start : start + length]
    return glucose


def _extrapolate(contexts: Floats, training_mgdl: Floats, steps: int) -> Floats:
    """Estimate the glucose that follows each row of contexts, from similar training stretches."""
    width = contexts.shape[1] + steps
    # The padding lets the training data be shorter than one stretch.
    stretches = sliding_window_view(np.append(training_mgdl, np.full(width, np.nan)), width)
    library = stretches[np.isfinite(stretches).all(axis=1)]
    if len(library) < 2 * width:  # Too few rows to estimate a covariance: hold the last reading.
        return np.repeat(contexts[:, -1:], steps, axis=1)
    paths = complete_rows(library / SCALE_MGDL, contexts / SCALE_MGDL, NEIGHBOURS, KEPT_VARIANCE)
    return np.clip(paths * SCALE_MGDL, *SENSOR_RANGE_MGDL)
