"""`pretrained`'s alarms: its forecast, widened by the error that it expects, nears a limit.

How near is set when it is trained, so that people held out get one false alarm a day.
"""

from dataclasses import dataclass

import numpy as np

from glucast.alarms.policy import HORIZON_MIN, MGDL_PER_DANGER, Assessment
from glucast.alarms.settings import Side
from glucast.arrays import Floats, Ints
from glucast.models import Forecaster
from glucast.models.interface.forecasts import Forecasts
from glucast.recording import Recording

HORIZONS_MIN = (15, HORIZON_MIN)


@dataclass(frozen=True)
class PretrainedPolicy:
    model: Forecaster

    def assess(self, recording: Recording, origins: Ints, side: Side) -> Assessment:
        forecasts = self.model.forecasts(recording, origins, HORIZONS_MIN)
        margin_mgdl = reach_mgdl(forecasts, side) - self.model.state[f"{side.name}.threshold_mgdl"]
        reason = f"and may be {side.name} within {HORIZON_MIN} min"
        return Assessment(margin_mgdl / MGDL_PER_DANGER, lambda _: reason)


def reach_mgdl(forecasts: Forecasts, side: Side) -> Floats:
    """How far past the limit glucose gets if it errs that way by the usual amount."""
    assert forecasts.spread_mgdl is not None
    reaches = side.beyond(forecasts.predicted_mgdl) + forecasts.spread_mgdl
    return reaches[:, np.isin(forecasts.horizons_min, HORIZONS_MIN)].max(axis=1)
