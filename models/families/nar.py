"""The nonlinear autoregressive (NAR) network of Asad, Qamar and Abbas (2021).

    g(t + 1) = f(g(t), ..., g(t - d + 1))

The network is trained open loop, one step ahead, and is run closed loop, on its own outputs. The
paper does not say which data choose the delay d and the number of hidden neurons: we use the
validation period. `glucast.models.interface.tanh_network` says where else we depart from it.
"""

import numpy as np

from glucast.arrays import Floats, Ints
from glucast.models.interface.forecasts import FORECAST_RANGE_MGDL
from glucast.models.interface.tanh_network import NetworkFit, TanhNetwork
from glucast.recording import Recording
from glucast.windows import Windows, recent_glucose


class Nar(TanhNetwork):
    """A personal network on glucose alone, which predicts one step at a time."""

    name = "nar"

    def fit_person(self, windows: Windows, seed: int) -> NetworkFit:
        """Train the network to predict the next reading."""
        return self._train(windows, 1, seed)

    def forecast_person(
        self, fit: NetworkFit, recording: Recording, origins: Ints, steps: int
    ) -> Floats:
        """Predict a step, append it to the inputs, and repeat."""
        glucose_mgdl = recent_glucose(recording, origins, self.delay)
        for _ in range(steps):
            next_mgdl = self._predict(fit, glucose_mgdl[:, -self.delay :])
            glucose_mgdl = np.hstack([glucose_mgdl, np.clip(next_mgdl, *FORECAST_RANGE_MGDL)])
        return glucose_mgdl[:, self.delay :]


FAMILY = Nar
