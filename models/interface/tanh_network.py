"""The network that `nar` and `ffnn` share: one hidden tanh layer on the last few glucose values.

    outputs = W2 tanh(W1 x + b1) + b2

The source is Asad, Qamar and Abbas (2021), who map glucose levels to a level, with no weight decay.
By default we map changes to a change, which holds the same information and is easier to learn, and
we add weight decay. `predicts="level"` with `weight_decay=0` is the paper's form.

Training needs PyTorch. Forecasting does not, and never imports it.
"""

from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np
from pydantic import Field

from glucast.arrays import Floats
from glucast.installation import require_packages
from glucast.models.interface.forecaster import Range
from glucast.models.interface.personal import PersonalForecaster
from glucast.models.numerics.isolation import TORCH_PACKAGES, call_apart_from_lightgbm
from glucast.windows import Windows, recent_glucose

MIN_SCALE_MGDL = 1.0
# A change over k steps is about k to this power times as large as a change over one.
CHANGE_GROWTH_POWER = 0.75


@dataclass(frozen=True)
class NetworkFit:
    """One person's network, with the scales of its inputs and outputs.

    Each layer's weights have a column for each neuron, with the biases in the last row.
    """

    mean_mgdl: float
    level_scale_mgdl: float
    change_scale_mgdl: float
    hidden_weights: Floats
    output_weights: Floats
    training_loss: Floats = field(default_factory=lambda: np.empty(0))


class TanhNetwork(PersonalForecaster):
    """The settings, training and prediction that `nar` and `ffnn` share."""

    fit_type = NetworkFit

    delay: int = Field(default=6, ge=1, le=60)
    """How many past glucose values the network takes."""
    hidden_neurons: int = Field(default=6, ge=1, le=50)
    predicts: Literal["change", "level"] = "change"
    weight_decay: float = Field(default=10.0, ge=0)
    epochs: int = Field(default=25, ge=1)

    def search_space(self) -> dict[str, Range]:
        """Return the paper's ranges of the delay and the number of hidden neurons."""
        return {"delay": Range(1, 10), "hidden_neurons": Range(1, 10)}

    def _train(self, windows: Windows, steps: int, seed: int) -> NetworkFit:
        """Fit a network with an output for each of the next `steps` steps."""
        require_packages(TORCH_PACKAGES, f"fitting {self.name}")
        return call_apart_from_lightgbm(self._train_in_this_process, windows, steps, seed)

    def _train_in_this_process(self, windows: Windows, steps: int, seed: int) -> NetworkFit:
        from glucast.models.numerics.levenberg_marquardt import train_layers

        glucose_mgdl = recent_glucose(windows.recording, windows.origins, self.delay)
        latest_mgdl = glucose_mgdl[:, -1:]
        targets_mgdl = windows.targets_mgdl[:, :steps]
        change_std_mgdl = float(np.nanstd(targets_mgdl[:, :1] - latest_mgdl))
        untrained = NetworkFit(
            mean_mgdl=latest_mgdl.mean(),
            level_scale_mgdl=max(latest_mgdl.std(), MIN_SCALE_MGDL),
            change_scale_mgdl=max(change_std_mgdl, MIN_SCALE_MGDL),
            hidden_weights=np.empty(0),
            output_weights=np.empty(0),
        )
        offset_mgdl, scale_mgdl = self._output_scaling(untrained, glucose_mgdl, steps)
        # The decay is scaled with the targets, so that it means the same for levels and changes.
        decay = self.weight_decay * (untrained.change_scale_mgdl / scale_mgdl[0]) ** 2
        hidden, output, loss = train_layers(
            self._scaled_inputs(untrained, glucose_mgdl),
            (targets_mgdl - offset_mgdl) / scale_mgdl,
            hidden_neurons=self.hidden_neurons,
            weight_decay=decay,
            epochs=self.epochs,
            seed=seed,
        )
        return replace(untrained, hidden_weights=hidden, output_weights=output, training_loss=loss)

    def _predict(self, fit: NetworkFit, glucose_mgdl: Floats) -> Floats:
        """Return the network's outputs in mg/dL, for rows of recent glucose."""
        inputs = self._scaled_inputs(fit, glucose_mgdl)
        hidden = np.tanh(inputs @ fit.hidden_weights[:-1] + fit.hidden_weights[-1])
        outputs = hidden @ fit.output_weights[:-1] + fit.output_weights[-1]
        offset_mgdl, scale_mgdl = self._output_scaling(fit, glucose_mgdl, outputs.shape[1])
        return offset_mgdl + scale_mgdl * outputs

    def _scaled_inputs(self, fit: NetworkFit, glucose_mgdl: Floats) -> Floats:
        """Return every level, or else the changes between them and the latest level."""
        levels = (glucose_mgdl - fit.mean_mgdl) / fit.level_scale_mgdl
        if self.predicts == "level":
            return levels
        return np.hstack([np.diff(glucose_mgdl) / fit.change_scale_mgdl, levels[:, -1:]])

    def _output_scaling(
        self, fit: NetworkFit, glucose_mgdl: Floats, steps: int
    ) -> tuple[Floats, Floats]:
        """Return the glucose that an output of 0 stands for, and what an output of 1 adds."""
        if self.predicts == "level":
            return np.array(fit.mean_mgdl), np.full(steps, fit.level_scale_mgdl)
        growth = np.arange(1, steps + 1) ** CHANGE_GROWTH_POWER
        return glucose_mgdl[:, -1:], fit.change_scale_mgdl * growth
