"""Persistence, the baseline in every table: glucose stays at the last reading, however old.

g(t + k) = the last reading up to t
"""

from collections.abc import Sequence

import numpy as np

from glucast.arrays import Ints
from glucast.models.interface.forecaster import Forecaster, Paths
from glucast.models.interface.storage import State
from glucast.recording import Recording
from glucast.windows import Windows


class Persistence(Forecaster):
    """A forecaster that repeats the last reading, and learns nothing."""

    name = "persistence"
    pooled = True

    def _fit(self, windows: Sequence[Windows], seed: int) -> State:
        return {}

    def _forecast(self, state: State, recording: Recording, origins: Ints, steps: int) -> Paths:
        return Paths(np.repeat(recording.last_reading_mgdl[origins, None], steps, axis=1))


FAMILY = Persistence
