"""`pretrained`'s forecasts from inside a gap, which hold up to a quarter of its squared error.

Over hours they fade towards the person's mean, and add the drift with which earlier gaps ended.
"""

import numpy as np

from glucast.arrays import Floats, Ints
from glucast.models.features.columns import WEEK_MIN, describe
from glucast.models.interface.forecaster import Forecaster
from glucast.models.interface.pooled import between_knots, drifted, gap_ends, inputs_at
from glucast.models.network import knot_scales_mgdl, run_networks
from glucast.recording import Recording

FADE_MIN, PRIOR_GAPS = 720, 4


def through_gaps(model: Forecaster, recording: Recording, origins: Ints, paths: Floats) -> Floats:
    """Paths from origins with a reading stay as they are."""
    if recording.measured[origins].all():
        return paths
    ends, state = gap_ends(recording), model.state
    ends = ends[ends < origins.max()]
    # The network alone: beside a gap's errors the head is small, and each one costs a solve.
    changes, _, _ = run_networks(state, inputs_at(state, recording, ends), 0)
    changes_mgdl = knot_scales_mgdl(state["knots_min"]) * changes
    expected = between_knots(model, recording, ends, 1, changes_mgdl, None)[0]
    errors = recording.glucose_mgdl[ends + 1] - _faded(recording, ends, expected)[:, 0]
    shares, earlier = drifted(recording.reading_age_min[ends]), np.searchsorted(ends, origins)
    total, weight = (np.append(0, own.cumsum())[earlier] for own in (shares * errors, shares**2))
    drift_mgdl = total / (weight + PRIOR_GAPS) * drifted(recording.reading_age_min[origins])
    return _faded(recording, origins, paths) + drift_mgdl[:, None]


def _faded(recording: Recording, origins: Ints, paths: Floats) -> Floats:
    above_mgdl = 50 * describe(recording, origins)[f"mean_{WEEK_MIN}"]
    mean_mgdl = recording.last_reading_mgdl[origins] + above_mgdl
    share = 1 - np.exp(-recording.reading_age_min[origins] / FADE_MIN)
    return paths + share[:, None] * (mean_mgdl[:, None] - paths)
