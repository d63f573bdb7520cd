"""The `risk` policy as release 20921c5 saved it, so that its workspaces still raise alarms.

Its trees forecast how far past the limit glucose will get and stay, and a table turns that into a
chance. It is never fitted: the next run replaces it with today's policy.
"""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from glucast.alarms.policy import MGDL_PER_DANGER, Assessment
from glucast.alarms.settings import Side
from glucast.arrays import Floats, Ints
from glucast.errors import InputError
from glucast.models.features.columns import compute_features, feature_table
from glucast.models.interface.storage import State, write_model
from glucast.models.numerics.boosting import as_booster
from glucast.recording import Recording
from glucast.windows import in_chunks

TABLE_EXCURSIONS_MGDL = np.arange(-90, 41.0, 2)
"""The forecast distances past the limit at which the saved table gives a chance."""


@dataclass(frozen=True, repr=False)
class FirstReleaseRisk:
    """An alarm policy that forecasts with the saved trees of the first release."""

    state: State

    def assess(self, recording: Recording, origins: Ints, side: Side) -> Assessment:
        """Say how near a low or a high is, at each origin."""
        fitted_limit_mgdl = self.state[f"{side.name}.limit_mgdl"]
        if side.limit_mgdl != fitted_limit_mgdl:
            raise InputError(
                f"the risk policy was fitted for a {side.name} limit of {fitted_limit_mgdl:g} "
                f"mg/dL, not {side.limit_mgdl:g}. Fit it again, with `glucast run`"
            )
        booster = as_booster(self.state[f"{side.name}.trees"])

        def forecast_change_mgdl(chunk: Ints) -> Floats:
            inputs = feature_table(compute_features(recording, chunk), booster.feature_name())
            return np.asarray(booster.predict(inputs, num_threads=1))

        excursion_now_mgdl = side.distance_past_mgdl(recording.last_reading_mgdl[origins])
        excursion_mgdl = excursion_now_mgdl + in_chunks(forecast_change_mgdl, origins)
        table_chances = self.state[f"{side.name}.probabilities"]
        chance = np.interp(excursion_mgdl, TABLE_EXCURSIONS_MGDL, table_chances)
        danger = (excursion_mgdl - self.state[f"{side.name}.threshold_mgdl"]) / MGDL_PER_DANGER
        return Assessment.of_chance(danger, chance, side)

    def save(self, path: Path) -> None:
        """Write the policy as it was read."""
        write_model(path, "risk", {}, self.state)
