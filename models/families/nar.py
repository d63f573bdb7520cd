"""The nonlinear autoregressive network (Asad, Qamar and Abbas, 2021).

    g(t + 1) = f(g(t), ..., g(t - d + 1))

It is trained open loop, one step ahead, and run closed loop, on its own outputs. The paper does
not say which data choose the delay d and the hidden neurons: we use the validation period.
"""

import numpy as np

from glucast.arrays import Floats, Ints
from glucast.models.interface.forecasts import FORECAST_RANGE_MGDL
from glucast.models.interface.tanh_network import GlucoseNetwork, NetworkFit
from glucast.recording import Recording
from glucast.windows import Windows, recent_glucose


class Nar(GlucoseNetwork):
    name = "nar"

    def fit_person(self, windows: Windows, seed: int) -> NetworkFit:
        return self._train(windows, 1, seed)

    def forecast_person(
        self, fit: NetworkFit, recording: Recording, origins: Ints, steps: int
    ) -> Floats:
        glucose = recent_glucose(recording, origins, self.delay)
        for _ in range(steps):
            following = self._predict(fit, glucose[:, -self.delay :])
            glucose = np.hstack([glucose, np.clip(following, *FORECAST_RANGE_MGDL)])
        return glucose[:, self.delay :]


FAMILY = Nar
