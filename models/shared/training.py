"""Levenberg-Marquardt training of a one-hidden-layer network, with PyTorch Lightning.

With about a hundred weights, a few dozen full-batch second-order steps get further than thousands
of gradient steps. An epoch is one such step.
"""

import numpy as np
import pytorch_lightning as pl
import torch
from torch import Tensor
from torch.utils.data import DataLoader, TensorDataset

from glucast.arrays import Floats
from glucast.models.shared.lightning import fit_quietly

CONVERGED = 1e-4
MOST_DAMPING = 1e10


class LevenbergMarquardtNetwork(pl.LightningModule):
    """Minimises the squared error on targets that are not NaN, plus weight decay."""

    def __init__(self, hidden: Floats, output: Floats, weight_decay: float) -> None:
        super().__init__()
        self.automatic_optimization = False
        self.hidden = torch.nn.Parameter(torch.tensor(hidden), requires_grad=False)
        self.output = torch.nn.Parameter(torch.tensor(output), requires_grad=False)
        self.weight_decay = weight_decay
        self.damping = 100.0

    def configure_optimizers(self) -> None:
        return None

    def training_step(self, batch: list[Tensor]) -> None:
        inputs, targets = batch
        weights = torch.cat([self.hidden.T.flatten(), self.output.T.flatten()])
        loss = self._loss(weights, inputs, targets)
        curvature, gradient = normal_equations(self.hidden, self.output, inputs, targets)
        gradient = gradient + self.weight_decay * weights
        identity = torch.eye(len(weights), dtype=weights.dtype)
        while self.damping < MOST_DAMPING:
            # (J'J + mu I) step = J'e. A large mu makes a short, safe gradient step.
            damped = curvature + (self.weight_decay + self.damping) * identity
            candidate = weights - torch.linalg.solve(damped, gradient)
            if (new_loss := self._loss(candidate, inputs, targets)) < loss:
                self.hidden.data, self.output.data = self._layers(candidate)
                self.damping = max(self.damping / 4, 1e-8)
                self.trainer.should_stop = loss - new_loss < CONVERGED * loss
                return
            self.damping *= 4
        self.trainer.should_stop = True

    def _layers(self, weights: Tensor) -> tuple[Tensor, Tensor]:
        hidden, output = weights.split([self.hidden.numel(), self.output.numel()])
        return hidden.view(self.hidden.T.shape).T, output.view(self.output.T.shape).T

    def _loss(self, weights: Tensor, inputs: Tensor, targets: Tensor) -> float:
        hidden, output = self._layers(weights)
        errors = _with_ones(torch.tanh(inputs @ hidden)) @ output - targets
        return float(errors.square().nansum() + self.weight_decay * weights.square().sum())


def normal_equations(
    hidden: Tensor, output: Tensor, inputs: Tensor, targets: Tensor
) -> tuple[Tensor, Tensor]:
    """J'J and J'e, for weights ordered neuron by neuron. `inputs` ends with a column of ones.

    J has a row for each window and output, but the outputs share the hidden layer. So J'J follows
    from products with a row a window, and twelve outputs cost little more than one. It counts
    missing targets too, which only makes a step more cautious.
    """
    activations = torch.tanh(inputs @ hidden)
    features = _with_ones(activations)
    errors = (features @ output - targets).nan_to_num()
    # How each neuron's activation moves with each of its own weights.
    slopes = ((1 - activations**2)[:, :, None] * inputs[:, None, :]).flatten(1)
    reach = output[:-1].repeat_interleave(inputs.shape[1], dim=0)

    hidden_block = (slopes.T @ slopes) * (reach @ reach.T)
    cross_block = (reach[:, :, None] * (slopes.T @ features)[:, None, :]).flatten(1)
    output_block = torch.block_diag(*[features.T @ features] * targets.shape[1])
    curvature = torch.vstack(
        [torch.hstack([hidden_block, cross_block]), torch.hstack([cross_block.T, output_block])]
    )
    gradient = torch.cat([((slopes.T @ errors) * reach).sum(1), (errors.T @ features).flatten()])
    return curvature, gradient


def train_layers(
    inputs: Floats,
    targets: Floats,
    *,
    hidden_neurons: int,
    weight_decay: float,
    epochs: int,
    seed: int,
) -> tuple[Floats, Floats]:
    """The hidden and the output layer's weights, with the biases in the last row."""
    random = np.random.default_rng(seed)
    fan_in = inputs.shape[1] + 1
    network = LevenbergMarquardtNetwork(
        hidden=random.normal(0, 0.5 / np.sqrt(fan_in), (fan_in, hidden_neurons)),
        output=random.normal(0, 0.1, (hidden_neurons + 1, targets.shape[1])),
        weight_decay=weight_decay,
    )
    one_batch = TensorDataset(_with_ones(torch.tensor(inputs))[None], torch.tensor(targets)[None])
    fit_quietly(network, DataLoader(one_batch, batch_size=None), max_epochs=epochs)
    return network.hidden.numpy().copy(), network.output.numpy().copy()


def _with_ones(columns: Tensor) -> Tensor:
    return torch.nn.functional.pad(columns, (0, 1), value=1.0)
