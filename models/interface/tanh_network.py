"""The network of Asad et al. (2021): one hidden tanh layer on the last few glucose values.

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
from glucast.models.numerics.isolation import isolated
from glucast.windows import Windows, recent_glucose

LEAST_SCALE_MGDL = 1.0


@dataclass(frozen=True)
class NetworkFit:
    mean_mgdl: float
    level_scale_mgdl: float
    change_scale_mgdl: float
    hidden_weights: Floats
    output_weights: Floats
    """Both layers have a column a neuron, with the biases in the last row."""
    training_loss: Floats = field(default_factory=lambda: np.empty(0))


class GlucoseNetwork(PersonalForecaster):
    """What `nar` and `ffnn` share."""

    fit_type = NetworkFit

    delay: int = Field(default=6, ge=1, le=60)
    """How many past glucose values it sees."""
    hidden_neurons: int = Field(default=6, ge=1, le=50)
    predicts: Literal["change", "level"] = "change"
    """The paper maps levels to a level. Changes carry the same facts, and are easier to learn."""
    weight_decay: float = Field(default=10.0, ge=0)
    epochs: int = Field(default=25, ge=1)

    def search_space(self) -> dict[str, Range]:
        return {"delay": Range(1, 10), "hidden_neurons": Range(1, 10)}

    def _train(self, windows: Windows, steps: int, seed: int) -> NetworkFit:
        """Fit a network with an output for each of the next `steps` steps."""
        require_packages(("pytorch_lightning", "torch"), f"fitting {self.name}")
        return isolated(self._train_here, windows, steps, seed)

    def _train_here(self, windows: Windows, steps: int, seed: int) -> NetworkFit:
        from glucast.models.numerics.levenberg_marquardt import train_layers

        glucose = recent_glucose(windows.recording, windows.origins, self.delay)
        targets, last = windows.targets_mgdl[:, :steps], glucose[:, -1:]
        scales = NetworkFit(
            mean_mgdl=last.mean(),
            level_scale_mgdl=max(last.std(), LEAST_SCALE_MGDL),
            change_scale_mgdl=max(float(np.nanstd(targets[:, :1] - last)), LEAST_SCALE_MGDL),
            hidden_weights=np.empty(0),
            output_weights=np.empty(0),
        )
        base, scale = self._output_scaling(scales, glucose, steps)
        hidden, output, losses = train_layers(
            self._inputs(scales, glucose),
            (targets - base) / scale,
            hidden_neurons=self.hidden_neurons,
            weight_decay=self.weight_decay * (scales.change_scale_mgdl / scale.flat[0]) ** 2,
            epochs=self.epochs,
            seed=seed,
        )
        return replace(scales, hidden_weights=hidden, output_weights=output, training_loss=losses)

    def _predict(self, fit: NetworkFit, glucose: Floats) -> Floats:
        """The network's outputs in mg/dL, for rows of recent glucose."""
        hidden = np.tanh(
            self._inputs(fit, glucose) @ fit.hidden_weights[:-1] + fit.hidden_weights[-1]
        )
        outputs = hidden @ fit.output_weights[:-1] + fit.output_weights[-1]
        base, scale = self._output_scaling(fit, glucose, outputs.shape[1])
        return base + scale * outputs

    def _inputs(self, fit: NetworkFit, glucose: Floats) -> Floats:
        levels = (glucose - fit.mean_mgdl) / fit.level_scale_mgdl
        if self.predicts == "level":
            return levels
        return np.hstack([np.diff(glucose) / fit.change_scale_mgdl, levels[:, -1:]])

    def _output_scaling(
        self, fit: NetworkFit, glucose: Floats, steps: int
    ) -> tuple[Floats, Floats]:
        """What an output of 0 stands for, and how many mg/dL an output of 1 adds."""
        if self.predicts == "level":
            return np.array(fit.mean_mgdl), np.full(steps, fit.level_scale_mgdl)
        return glucose[:, -1:], fit.change_scale_mgdl * np.arange(1, steps + 1) ** 0.75
