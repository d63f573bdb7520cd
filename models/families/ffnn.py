"""The feedforward network that Asad, Qamar and Abbas (2021) compare `nar` with.

    g(t + k) = f_k(g(t), ..., g(t - d + 1))

The network maps the same inputs as `nar` straight to every step ahead, through one hidden layer
that the steps share. `glucast.models.interface.tanh_network` says where we depart from the paper.
"""

from glucast.arrays import Floats, Ints
from glucast.models.interface.tanh_network import NetworkFit, TanhNetwork
from glucast.recording import Recording
from glucast.windows import Windows, recent_glucose


class Feedforward(TanhNetwork):
    """A personal network on glucose alone, with an output for each step ahead."""

    name = "ffnn"

    def fit_person(self, windows: Windows, seed: int) -> NetworkFit:
        """Train the network on every step of the windows' future."""
        return self._train(windows, len(windows.steps_ahead), seed)

    def forecast_person(
        self, fit: NetworkFit, recording: Recording, origins: Ints, steps: int
    ) -> Floats:
        """Run the network once on the glucose up to each origin."""
        return self._predict(fit, recent_glucose(recording, origins, self.delay))


FAMILY = Feedforward
