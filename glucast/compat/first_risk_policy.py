"""`risk` as the first release saved it. It is only opened: a new run replaces it.

Its trees forecast how far past the limit glucose will get and stay, and a table gives the chance.
"""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from glucast.alarms.policy import MGDL_PER_DANGER, Assessment
from glucast.alarms.settings import Side
from glucast.arrays import Floats, Ints
from glucast.errors import InputError
from glucast.models.features.columns import describe
from glucast.models.interface.storage import State, write_model
from glucast.models.numerics.boosting import as_booster
from glucast.recording import Recording
from glucast.windows import in_pieces

REACHES_MGDL = np.arange(-90, 41.0, 2)


@dataclass(frozen=True, repr=False)
class ReleasedRisk:
    state: State

    def assess(self, recording: Recording, origins: Ints, side: Side) -> Assessment:
        limit_mgdl, trees, probabilities, threshold_mgdl = (
            self.state[f"{side.name}.{key}"]
            for key in ("limit_mgdl", "trees", "probabilities", "threshold_mgdl")
        )
        if side.limit_mgdl != limit_mgdl:
            raise InputError(
                f"the risk policy was fitted for a {side.name} limit of {limit_mgdl:g} mg/dL, not "
                f"{side.limit_mgdl:g}. Fit it again, with `glucast run`"
            )
        booster = as_booster(trees)

        def further_mgdl(piece: Ints) -> Floats:
            features = describe(recording, piece)
            inputs = np.column_stack([features[name] for name in booster.feature_name()])
            return np.asarray(booster.predict(inputs, num_threads=1))

        further = in_pieces(further_mgdl, origins)
        reach = side.beyond(recording.last_reading_mgdl[origins]) + further
        chance = np.interp(reach, REACHES_MGDL, probabilities)
        return Assessment.of_chance((reach - threshold_mgdl) / MGDL_PER_DANGER, chance, side)

    def save(self, path: Path) -> None:
        write_model(path, "risk", {}, self.state)
