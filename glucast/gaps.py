"""Gap filling, by the scheme of Sun et al. (2020, section 2.1).

In training data, short gaps are interpolated and longer ones continued by the latent-variable
model on glucose alone. Later gaps are all continued by the model, from the past only. Unlike the
paper, we give up on a gap after `longest_min`: the rest stays unknown, a break in the record.
"""

from dataclasses import replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from pydantic import Field

from glucast.arrays import Floats, Ints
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


def fill_gaps(
    recording: Recording, training_slots: int, settings: GapSettings | None = None
) -> Recording:
    """Fill gaps in glucose. Only the first `training_slots` are learnt from or interpolated."""
    settings = settings or GapSettings()
    glucose = recording.readings_mgdl
    readings = np.flatnonzero(recording.measured)
    lengths = np.diff(readings, append=len(recording)) - 1
    before, lengths = readings[lengths > 0], lengths[lengths > 0]
    closed_in_training = before + lengths + 1 < min(training_slots, len(recording))
    linear = closed_in_training & (lengths <= settings.linear_samples)

    for first, length in zip(before[linear], lengths[linear], strict=True):
        last = first + length + 1
        glucose[first : last + 1] = np.linspace(glucose[first], glucose[last], length + 2)

    before, lengths = before[~linear], lengths[~linear]
    reach = recording.slots(settings.longest_min)
    if len(before) and reach:
        paths = _continue(recording, glucose[:training_slots], before, reach)
        for first, length, path in zip(before, np.minimum(lengths, reach), paths, strict=True):
            glucose[first + 1 : first + 1 + length] = path[:length]
    return replace(recording, glucose_mgdl=glucose)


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
