"""The feedforward network that Asad, Qamar and Abbas (2021) compare `nar` with.

    g(t + k) = f_k(g(t), ..., g(t - d + 1))

It maps the same window straight to each step ahead. The steps share one hidden layer.
"""

from glucast.arrays import Floats, Ints
from glucast.models.interface.tanh_network import GlucoseNetwork, NetworkFit
from glucast.recording import Recording
from glucast.windows import Windows, recent_glucose


class Feedforward(GlucoseNetwork):
    name = "ffnn"

    def fit_person(self, windows: Windows, seed: int) -> NetworkFit:
        return self._train(windows, len(windows.steps_ahead), seed)

    def forecast_person(
        self, fit: NetworkFit, recording: Recording, origins: Ints, steps: int
    ) -> Floats:
        return self._predict(fit, recent_glucose(recording, origins, self.delay))


FAMILY = Feedforward
