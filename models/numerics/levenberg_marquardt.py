"""Levenberg-Marquardt training of a network with one hidden tanh layer, in PyTorch Lightning.

    (J'J + (weight decay + damping) I) step = J'e + weight decay * weights

e holds the errors, and J their derivatives by the weights. With about a hundred weights, a few
dozen such steps get further than thousands of gradient steps. Each step uses all the data, so it
counts as an epoch.

Tensors here have a column for each window, which is quicker than a row. The inputs and the hidden
activations end with a row of ones, whose weights are the biases.
"""

from typing import NamedTuple

import numpy as np
import pytorch_lightning as pl
import torch
from torch import Tensor

from glucast.arrays import Floats
from glucast.models.numerics.lightning import fit_quietly

RELATIVE_TOLERANCE = 1e-4  # Training stops when a step lowers the loss by less than this share.
INITIAL_DAMPING = 100.0
MIN_DAMPING = 1e-8
MAX_DAMPING = 1e10
DAMPING_FACTOR = 4
WINDOWS_PER_BATCH = 1024  # This many fit in the processor's cache.


class ForwardPass(NamedTuple):
    """The network's values for every window, at one set of weights."""

    activations: Tensor
    errors: Tensor
    """An error is zero where the target is missing."""
    loss: float


class LevenbergMarquardtNetwork(pl.LightningModule):
    """A network that minimises its squared error on targets that are not NaN, plus weight decay."""

    def __init__(self, hidden_weights: Floats, output_weights: Floats, weight_decay: float) -> None:
        super().__init__()
        self.automatic_optimization = False
        self.hidden_weights = torch.nn.Parameter(torch.tensor(hidden_weights), requires_grad=False)
        self.output_weights = torch.nn.Parameter(torch.tensor(output_weights), requires_grad=False)
        self.weight_decay = weight_decay
        self.damping = INITIAL_DAMPING
        self.last_accepted_pass: ForwardPass | None = None

    def configure_optimizers(self) -> None:
        """Configure no optimiser, since `training_step` sets the weights itself."""

    def training_step(self, batch: list[Tensor]) -> Tensor:
        """Raise the damping until a step lowers the loss, and take that step."""
        inputs, targets = batch
        weights = torch.cat([self.hidden_weights.T.flatten(), self.output_weights.T.flatten()])
        before = self.last_accepted_pass or self.forward_pass(weights, inputs, targets)
        curvature, gradient = normal_equations(self.output_weights, inputs, before)
        gradient = gradient + self.weight_decay * weights
        identity = torch.eye(len(weights), dtype=weights.dtype)

        has_converged = True  # Unless some step lowers the loss by enough.
        while self.damping < MAX_DAMPING:
            # A large damping makes the step a short, safe one down the gradient.
            damped_curvature = curvature + (self.weight_decay + self.damping) * identity
            new_weights = weights - torch.linalg.solve(damped_curvature, gradient)
            after = self.forward_pass(new_weights, inputs, targets)
            if after.loss < before.loss:
                self.hidden_weights.data, self.output_weights.data = self._layers(new_weights)
                self.last_accepted_pass = after
                self.damping = max(self.damping / DAMPING_FACTOR, MIN_DAMPING)
                has_converged = before.loss - after.loss < RELATIVE_TOLERANCE * before.loss
                break
            self.damping *= DAMPING_FACTOR
        self.trainer.should_stop = has_converged
        return torch.tensor(before.loss / targets.numel())

    def forward_pass(self, weights: Tensor, inputs: Tensor, targets: Tensor) -> ForwardPass:
        """Run the network with the given weights, which are one flat vector."""
        hidden_weights, output_weights = self._layers(weights)
        activations = inputs.new_ones(len(output_weights), inputs.shape[1])
        # NumPy's tanh is several times as fast as PyTorch's in double precision.
        np.tanh((hidden_weights.T @ inputs).numpy(), out=activations[:-1].numpy())
        errors = output_weights.T @ activations - targets
        errors = errors.nan_to_num(posinf=np.inf, neginf=-np.inf)
        loss = errors.square().sum() + self.weight_decay * weights.square().sum()
        return ForwardPass(activations, errors, float(loss))

    def _layers(self, weights: Tensor) -> tuple[Tensor, Tensor]:
        """Split a flat vector, ordered neuron by neuron, into the two layers' matrices."""
        hidden, output = weights.split([self.hidden_weights.numel(), self.output_weights.numel()])
        return (
            hidden.view(self.hidden_weights.T.shape).T,
            output.view(self.output_weights.T.shape).T,
        )


def normal_equations(
    output_weights: Tensor, inputs: Tensor, forward_pass: ForwardPass
) -> tuple[Tensor, Tensor]:
    """Return J'J and J'e, for weights that are ordered neuron by neuron.

    J has a row for each window and output, but the outputs share the hidden layer. So J'J follows
    from products over the windows alone, and twelve outputs cost little more than one. J'J counts
    missing targets too, which only makes a step more cautious.
    """
    activations, errors, _ = forward_pass
    slopes = 1 - activations[:-1] ** 2  # The derivative of tanh.
    products = _sum_products(slopes, inputs, activations)

    # For each weight of the hidden layer, the weights from its neuron to the outputs.
    fan_out = output_weights[:-1].repeat_interleave(len(inputs), dim=0)
    n = len(fan_out)
    hidden_block = products[:n, :n] * (fan_out @ fan_out.T)
    cross_block = (fan_out[:, :, None] * products[:n, None, n:]).flatten(1)
    output_block = torch.block_diag(*[products[n:, n:] for _ in errors])
    curvature = torch.vstack(
        [torch.hstack([hidden_block, cross_block]), torch.hstack([cross_block.T, output_block])]
    )

    hidden_gradient = (slopes * (output_weights[:-1] @ errors)) @ inputs.T
    output_gradient = errors @ activations.T
    return curvature, torch.cat([hidden_gradient.flatten(), output_gradient.flatten()])


def _sum_products(slopes: Tensor, inputs: Tensor, activations: Tensor) -> Tensor:
    """Return R R', where R holds each activation's derivatives, and then the activations."""
    total = np.zeros(())
    for first in range(0, inputs.shape[1], WINDOWS_PER_BATCH):
        batch = slice(first, first + WINDOWS_PER_BATCH)
        derivatives = (slopes[:, None, batch] * inputs[:, batch]).flatten(0, 1)
        R = torch.cat([derivatives, activations[:, batch]]).numpy()
        total = total + R @ R.T  # NumPy sees that this is symmetric, and does half the work.
    return torch.from_numpy(total)


def train_layers(
    inputs: Floats,
    targets: Floats,
    *,
    hidden_neurons: int,
    weight_decay: float,
    epochs: int,
    seed: int,
) -> tuple[Floats, Floats, Floats]:
    """Train a network on inputs and targets that have a row for each window.

    Return the hidden layer's weights, the output layer's, and the loss before each epoch.
    """
    random = np.random.default_rng(seed)
    fan_in = inputs.shape[1] + 1
    network = LevenbergMarquardtNetwork(
        hidden_weights=random.normal(0, 0.5 / np.sqrt(fan_in), (fan_in, hidden_neurons)),
        output_weights=random.normal(0, 0.1, (hidden_neurons + 1, targets.shape[1])),
        weight_decay=weight_decay,
    )
    inputs_with_ones = np.vstack([inputs.T, np.ones(len(inputs))])
    batch = [torch.tensor(np.ascontiguousarray(array)) for array in (inputs_with_ones, targets.T)]
    losses = fit_quietly(network, (batch for _ in range(epochs)), max_epochs=1)
    return network.hidden_weights.numpy().copy(), network.output_weights.numpy().copy(), losses
