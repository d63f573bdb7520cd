"""Adjusting the pre-trained model's forecasts from inside a gap.

Unadjusted, those forecasts account for up to a quarter of its squared error. So we pull them, over
hours, towards the person's mean, and add the drift seen in the person's earlier gaps (see
`interface.gap_drift`).
"""

import numpy as np

from glucast.arrays import Floats, Ints
from glucast.models.features.columns import LEVEL_SCALE_MGDL, WEEK_MIN, compute_features
from glucast.models.interface.forecaster import Forecaster
from glucast.models.interface.gap_drift import drift_fraction, gap_ends, running_drift_mgdl
from glucast.models.interface.pooled import UNKNOWN_PERSON, inputs_at, interpolate_knots
from glucast.models.network import knot_scales_mgdl, run_networks
from glucast.recording import Recording

MEAN_REVERSION_MIN = 720


def adjust_for_gaps(
    model: Forecaster, recording: Recording, origins: Ints, paths_mgdl: Floats
) -> Floats:
    """Adjust the forecasts whose origins lie in a gap, and leave the others as they are."""
    if recording.measured[origins].all():
        return paths_mgdl
    end_slots = gap_ends(recording)
    end_slots = end_slots[end_slots < origins.max()]
    errors_mgdl = _next_step_errors_mgdl(model, recording, end_slots)
    full_drift_mgdl = running_drift_mgdl(recording, end_slots, errors_mgdl, origins)
    drift_mgdl = full_drift_mgdl * drift_fraction(recording, origins)
    return _revert_to_mean(recording, origins, paths_mgdl) + drift_mgdl[:, None]


def _next_step_errors_mgdl(model: Forecaster, recording: Recording, end_slots: Ints) -> Floats:
    """Return the error in forecasting the reading that ends each gap, before any drift is added."""
    # The head is left out. It is small beside these errors, and each gap would cost a solve.
    state = model.state
    changes, _, _ = run_networks(state, inputs_at(state, recording, end_slots), UNKNOWN_PERSON)
    changes_mgdl = knot_scales_mgdl(state["knots_min"]) * changes
    paths = interpolate_knots(model, recording, end_slots, 1, changes_mgdl, spread_mgdl=None)
    forecasts_mgdl = _revert_to_mean(recording, end_slots, paths.glucose_mgdl)[:, 0]
    return recording.glucose_mgdl[end_slots + 1] - forecasts_mgdl


def _revert_to_mean(recording: Recording, origins: Ints, paths_mgdl: Floats) -> Floats:
    """Move forecasts towards the person's weekly mean, further as the last reading gets older."""
    features = compute_features(recording, origins)
    mean_above_reading_mgdl = LEVEL_SCALE_MGDL * features[f"mean_{WEEK_MIN}"]
    mean_mgdl = recording.last_reading_mgdl[origins] + mean_above_reading_mgdl
    mean_weight = 1 - np.exp(-recording.reading_age_min[origins] / MEAN_REVERSION_MIN)
    return paths_mgdl + mean_weight[:, None] * (mean_mgdl[:, None] - paths_mgdl)
