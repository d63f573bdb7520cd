"""Measuring how a model's forecasts respond to a bolus or a meal that is added to the recording."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from glucast.arrays import Floats, Ints
from glucast.models.interface.forecaster import Forecaster
from glucast.recording import Recording

PROBES = {"bolus_u": 2.0, "carbs_g": 20.0}
"""The amount that each probe adds to its signal."""
PROBED_ORIGINS = 16


def responses_mgdl(
    model: Forecaster, recording: Recording, origins: Ints, horizons_min: Sequence[int]
) -> Floats:
    """Return the change in the forecasts, by probe, origin and horizon.

    A sample of the origins that have a reading is probed. Each is probed alone, so that no added
    dose lingers into another's forecast.
    """
    measured_origins = origins[recording.measured[origins]]
    sample = np.sort(np.random.default_rng(0).permutation(measured_origins)[:PROBED_ORIGINS])

    def probed_forecast_mgdl(signal: str, origin: int) -> Floats:
        past = recording.head(origin + 1)
        amounts = getattr(past, signal).copy()
        amounts[-1] = np.nan_to_num(amounts[-1]) + PROBES[signal]
        return model.forecast(replace(past, **{signal: amounts}), origin, horizons_min)[0]

    # This comes first, so that a model that learns as it goes passes over the recording only once.
    baseline_mgdl = model.forecast(recording, sample, horizons_min)
    probed_mgdl = []
    for signal in PROBES:
        probed_mgdl.append([probed_forecast_mgdl(signal, origin) for origin in sample])
    return np.array(probed_mgdl) - baseline_mgdl
