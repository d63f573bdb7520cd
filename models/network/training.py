"""Training the residual network, whose equations are in `glucast.models.network`."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pytorch_lightning as pl
import torch
from torch import Tensor, nn
from torch.nn.functional import huber_loss, silu

from glucast.models.interface.pooled import Examples
from glucast.models.interface.storage import TRAINING_LOSS, State
from glucast.models.network import knot_scales_mgdl
from glucast.models.network.settings import NetworkSettings
from glucast.models.numerics.lightning import fit_quietly

BATCH_ROWS = 512
HUBER_THRESHOLD = 2.0
EXPECTED_ERROR_LOSS_WEIGHT = 0.3
LOG_ERROR_RANGE = (-2.0, 2.0)

# Features that change slowly tell the days apart, so a network would use them to memorise each
# day. Noise is added to the features whose names start with these.
SLOW_FEATURES = (
    "habit",
    "mean",
    "variability",
    "volatility",
    "roughness",
    "momentum",
    "since",
    "long_acting",
    "weekend",
    "below_peak_240",
    "above_trough_240",
)
SLOW_FEATURE_NOISE_STD = 0.5
NOISE_ROWS = 16 * BATCH_ROWS

Draw = Callable[[], tuple[Tensor, Tensor, Tensor]]
"""A function that returns the inputs, people and targets of a random batch."""


class Network(pl.LightningModule):
    """The residual network in PyTorch. Its layers' names are the keys of a stored model."""

    def __init__(self, settings: NetworkSettings, inputs: int, outputs: int, people: int) -> None:
        super().__init__()
        self.learning_rate = settings.learning_rate
        self.weight_decay = settings.weight_decay
        width = settings.width
        self.first = nn.Linear(inputs, width)
        self.second = nn.Linear(width, width)
        self.personal = nn.Embedding(people, 2 * width)
        self.change = nn.Linear(width, outputs)
        self.spread = nn.Linear(width, outputs)
        self.linear = nn.Linear(inputs, outputs)
        # With these layers at zero, training starts from the forecast of persistence.
        for layer in (self.personal, self.change, self.linear):
            for weights in layer.parameters():
                nn.init.zeros_(weights)

    def forward(
        self, inputs: Tensor, people: Tensor, dropout_mask: Tensor | float = 1.0
    ) -> tuple[Tensor, Tensor, Tensor]:
        """Return the changes, the logarithms of their expected errors, and the hidden layer."""
        shift, stretch = self.personal(people).chunk(2, dim=1)
        hidden = silu(self.first(inputs) + shift) * (1 + stretch)
        hidden = hidden + silu(self.second(hidden * dropout_mask))
        return self.change(hidden) + self.linear(inputs), self.spread(hidden), hidden

    def training_step(self, batch: tuple[Tensor, ...]) -> Tensor:
        """Return the loss on one batch."""
        inputs, people, dropout_mask, targets = batch
        changes, log_errors, _ = self(inputs, people, dropout_mask)
        return forecast_loss(changes, log_errors, targets)

    def configure_optimizers(self) -> Any:
        """Return AdamW, with a one-cycle schedule of its learning rate."""
        optimizer = torch.optim.AdamW(
            self.parameters(), self.learning_rate, weight_decay=self.weight_decay, fused=True
        )
        schedule = torch.optim.lr_scheduler.OneCycleLR(
            optimizer, self.learning_rate, total_steps=self.trainer.max_steps, pct_start=0.15
        )
        return [optimizer], [{"scheduler": schedule, "interval": "step"}]


def forecast_loss(changes: Tensor, log_errors: Tensor, targets: Tensor) -> Tensor:
    """Return the loss of the changes and of their expected errors, on targets that are not NaN."""
    is_measured = targets.isfinite()
    targets = targets.nan_to_num()
    # Calm moments teach more than erratic ones, so each loss is divided by the expected error.
    weights = (-log_errors.detach().clamp(*LOG_ERROR_RANGE)).exp()
    change_loss = weights * huber_loss(changes, targets, reduction="none", delta=HUBER_THRESHOLD)
    # The expected error is fitted by the negative log-likelihood of a Laplace distribution.
    absolute_errors = (changes.detach() - targets).abs() + 0.01
    error_loss = absolute_errors * (-log_errors).exp() + log_errors
    return ((change_loss + EXPECTED_ERROR_LOSS_WEIGHT * error_loss) * is_measured).mean()


def as_tensors(examples: Examples) -> tuple[Tensor, Tensor]:
    """Return the examples' inputs, and their targets in the unit of the network's outputs."""
    targets = examples.changes_mgdl / knot_scales_mgdl(examples.knots_min)
    # joblib sends a worker read-only arrays, about which PyTorch would warn.
    inputs = np.require(examples.inputs, requirements="W")
    return torch.from_numpy(inputs), torch.tensor(targets, dtype=torch.float32)


def train_network(settings: NetworkSettings, examples: Examples, seed: int) -> State:
    """Train one network on uniformly drawn examples, and return its weights and its losses."""
    inputs, targets = as_tensors(examples)
    people = torch.tensor(examples.people)

    def draw_batch() -> tuple[Tensor, Tensor, Tensor]:
        rows = torch.randint(len(inputs), (BATCH_ROWS,))
        return (
            inputs.index_select(0, rows),
            people.index_select(0, rows),
            targets.index_select(0, rows),
        )

    with torch.random.fork_rng(devices=[]):
        torch.manual_seed(seed)
        network = Network(settings, inputs.shape[1], targets.shape[1], int(people.max()) + 1)
        batches = noisy_batches(draw_batch, settings, examples.names)
        losses = fit_quietly(network, batches, max_steps=settings.steps)
    weights = {name: tensor.numpy() for name, tensor in network.state_dict().items()}
    return weights | {TRAINING_LOSS: losses}


def noisy_batches(
    draw_batch: Draw, settings: NetworkSettings, names: list[str]
) -> Iterator[list[Tensor]]:
    """Yield batches for ever, each with noise on its slow features and with a dropout mask.

    Drawing fresh noise for each batch would take longer than the network does. So the noise and
    the masks are drawn once, and each batch takes a random slice of them.
    """
    is_slow = torch.tensor([name.startswith(SLOW_FEATURES) for name in names])
    noise = SLOW_FEATURE_NOISE_STD * is_slow * torch.randn(NOISE_ROWS, len(names))
    is_active = torch.rand(NOISE_ROWS, settings.width) >= settings.dropout
    dropout_masks = is_active / (1 - settings.dropout)
    while True:
        inputs, people, targets = draw_batch()
        first_row = int(torch.randint(NOISE_ROWS - BATCH_ROWS, ()))
        rows = slice(first_row, first_row + BATCH_ROWS)
        yield [inputs + noise[rows], people, dropout_masks[rows], targets]
