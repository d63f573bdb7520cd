"""Levenberg-Marquardt training of a one-hidden-layer network, with PyTorch Lightning.

With about a hundred weights, a few dozen full-batch second-order steps get further than thousands
of gradient steps. Each sees all the data, so it counts as an epoch.
"""

from typing import NamedTuple

import numpy as np
import pytorch_lightning as pl
import torch
from torch import Tensor

from glucast.arrays import Floats
from glucast.models.numerics.lightning import fit_quietly

CONVERGED = 1e-4
MOST_DAMPING = 1e10
CACHED_WINDOWS = 1024  # So many fit in the processor's cache.


class Pass(NamedTuple):
    """The network's values at some weights. Tensors have a column a window, which is quicker."""

    features: Tensor
    """The hidden activations, and a row of ones."""
    errors: Tensor
    """Zero where the target is missing."""
    loss: float


class LevenbergMarquardtNetwork(pl.LightningModule):
    """Minimises the squared error on targets that are not NaN, plus weight decay."""

    def __init__(self, hidden: Floats, output: Floats, weight_decay: float) -> None:
        super().__init__()
        self.automatic_optimization = False
        self.hidden = torch.nn.Parameter(torch.tensor(hidden), requires_grad=False)
        self.output = torch.nn.Parameter(torch.tensor(output), requires_grad=False)
        self.weight_decay = weight_decay
        self.damping = 100.0
        self.current: Pass | None = None

    def configure_optimizers(self) -> None:
        return None

    def training_step(self, batch: list[Tensor]) -> Tensor:
        inputs, targets = batch
        weights = torch.cat([self.hidden.T.flatten(), self.output.T.flatten()])
        now = self.current or self.run(weights, inputs, targets)
        curvature, gradient = normal_equations(self.output, inputs, now)
        gradient = gradient + self.weight_decay * weights
        identity = torch.eye(len(weights), dtype=weights.dtype)
        while self.damping < MOST_DAMPING:
            # (J'J + mu I) step = J'e. A large mu makes a short, safe gradient step.
            damped = curvature + (self.weight_decay + self.damping) * identity
            candidate = weights - torch.linalg.solve(damped, gradient)
            if (then := self.run(candidate, inputs, targets)).loss < now.loss:
                self.hidden.data, self.output.data = self._layers(candidate)
                self.current, self.damping = then, max(self.damping / 4, 1e-8)
                self.trainer.should_stop = now.loss - then.loss < CONVERGED * now.loss
                break
            self.damping *= 4
        else:
            self.trainer.should_stop = True
        return torch.tensor(now.loss / targets.numel())

    def run(self, weights: Tensor, inputs: Tensor, targets: Tensor) -> Pass:
        hidden, output = self._layers(weights)
        features = inputs.new_ones(len(output), inputs.shape[1])
        # NumPy's tanh is several times as fast as PyTorch's in double precision.
        np.tanh((hidden.T @ inputs).numpy(), out=features[:-1].numpy())
        errors = (output.T @ features - targets).nan_to_num(posinf=np.inf, neginf=-np.inf)
        loss = errors.square().sum() + self.weight_decay * weights.square().sum()
        return Pass(features, errors, float(loss))

    def _layers(self, weights: Tensor) -> tuple[Tensor, Tensor]:
        hidden, output = weights.split([self.hidden.numel(), self.output.numel()])
        return hidden.view(self.hidden.T.shape).T, output.view(self.output.T.shape).T


def normal_equations(output: Tensor, inputs: Tensor, now: Pass) -> tuple[Tensor, Tensor]:
    """J'J and J'e, for weights ordered neuron by neuron. `inputs` ends with a row of ones.

    J has a row for each window and output, but the outputs share the hidden layer. So J'J follows
    from products over the windows alone, and twelve outputs cost little more than one. It counts
    missing targets too, which only makes a step more cautious.
    """
    features, errors, _ = now
    gains = 1 - features[:-1] ** 2
    split = len(gains) * len(inputs)
    parts = (part.split(CACHED_WINDOWS, dim=1) for part in (gains, inputs, features))
    products = torch.from_numpy(sum(map(_products, *parts), np.zeros(())))
    reach = output[:-1].repeat_interleave(len(inputs), dim=0)

    hidden_block = products[:split, :split] * (reach @ reach.T)
    cross_block = (reach[:, :, None] * products[:split, None, split:]).flatten(1)
    output_block = torch.block_diag(*[products[split:, split:]] * len(errors))
    curvature = torch.vstack(
        [torch.hstack([hidden_block, cross_block]), torch.hstack([cross_block.T, output_block])]
    )
    by_hidden = (gains * (output[:-1] @ errors)) @ inputs.T
    return curvature, torch.cat([by_hidden.flatten(), (errors @ features.T).flatten()])


def _products(gains: Tensor, inputs: Tensor, features: Tensor) -> Floats:
    # How each neuron's activation moves with each of its own weights, and then the features.
    rows = torch.cat([(gains[:, None] * inputs).flatten(0, 1), features]).numpy()
    return rows @ rows.T  # NumPy sees that this is symmetric, and does half the work.


def train_layers(
    inputs: Floats,
    targets: Floats,
    *,
    hidden_neurons: int,
    weight_decay: float,
    epochs: int,
    seed: int,
) -> tuple[Floats, Floats, Floats]:
    """Each layer's weights, with the biases in the last row, and the loss before each epoch."""
    random = np.random.default_rng(seed)
    fan_in = inputs.shape[1] + 1
    network = LevenbergMarquardtNetwork(
        hidden=random.normal(0, 0.5 / np.sqrt(fan_in), (fan_in, hidden_neurons)),
        output=random.normal(0, 0.1, (hidden_neurons + 1, targets.shape[1])),
        weight_decay=weight_decay,
    )
    with_ones = np.vstack([inputs.T, np.ones(len(inputs))])
    batch = [torch.tensor(np.ascontiguousarray(rows)) for rows in (with_ones, targets.T)]
    losses = fit_quietly(network, iter([batch] * epochs), max_epochs=1)
    return network.hidden.numpy().copy(), network.output.numpy().copy(), losses
