"""How a model's forecasts respond to a dose or meal that is added to the record."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from glucast.arrays import Floats, Ints
from glucast.models.interface.forecaster import Forecaster
from glucast.recording import Recording

PROBES = {"bolus_u": 2.0, "carbs_g": 20.0}
PROBED_ORIGINS = 16


def responses_mgdl(
    model: Forecaster, recording: Recording, origins: Ints, horizons_min: Sequence[int]
) -> Floats:
    """The forecasts' change by probe, origin and horizon, from some origins with a reading.

    Each origin is probed alone, so that no added dose lingers into another's forecast.
    """
    measured = origins[recording.measured[origins]]
    chosen = np.sort(np.random.default_rng(0).permutation(measured)[:PROBED_ORIGINS])

    def with_more(signal: str, origin: int) -> Floats:
        past = recording.head(origin + 1)
        amounts = getattr(past, signal).copy()
        amounts[-1] = np.nan_to_num(amounts[-1]) + PROBES[signal]
        return model.forecast(replace(past, **{signal: amounts}), origin, horizons_min)[0]

    # First, so that a model that learns as it goes passes over the record only once.
    usual = model.forecast(recording, chosen, horizons_min)
    return np.array([[with_more(signal, origin) for origin in chosen] for signal in PROBES]) - usual
