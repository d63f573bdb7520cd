"""Training the residual network, with PyTorch Lightning."""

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
HUBER = 2.0
SPREAD_WEIGHT = 0.3
LOG_SPREAD_RANGE = (-2.0, 2.0)
# Columns that change slowly tell the days apart, and a network would learn each day by heart.
# So they are blurred with noise.
SLOW = (
    *("habit", "mean", "variability", "volatility", "roughness", "momentum", "since"),
    *("long_acting", "weekend", "below_peak_240", "above_trough_240"),
)
SLOW_NOISE = 0.5
NOISE_ROWS = 16 * BATCH_ROWS


class Network(pl.LightningModule):
    def __init__(self, settings: NetworkSettings, inputs: int, outputs: int, people: int) -> None:
        super().__init__()
        self.learning_rate, self.weight_decay = settings.learning_rate, settings.weight_decay
        width = settings.width
        self.first, self.second = nn.Linear(inputs, width), nn.Linear(width, width)
        self.personal = nn.Embedding(people, 2 * width)
        self.change, self.spread = nn.Linear(width, outputs), nn.Linear(width, outputs)
        self.linear = nn.Linear(inputs, outputs)
        for start_at_zero in (self.personal, self.change, self.linear):  # That is persistence.
            for weights in start_at_zero.parameters():
                nn.init.zeros_(weights)

    def forward(
        self, inputs: Tensor, people: Tensor, kept: Tensor | float = 1.0
    ) -> tuple[Tensor, Tensor, Tensor]:
        shift, stretch = self.personal(people).chunk(2, dim=1)
        hidden = silu(self.first(inputs) + shift) * (1 + stretch)
        hidden = hidden + silu(self.second(hidden * kept))
        return self.change(hidden) + self.linear(inputs), self.spread(hidden), hidden

    def training_step(self, batch: tuple[Tensor, ...]) -> Tensor:
        inputs, people, kept, targets = batch
        changes, log_spread, _ = self(inputs, people, kept)
        return forecast_loss(changes, log_spread, targets)

    def configure_optimizers(self) -> Any:
        rate, decay = self.learning_rate, self.weight_decay
        optimizer = torch.optim.AdamW(self.parameters(), rate, weight_decay=decay, fused=True)
        schedule = torch.optim.lr_scheduler.OneCycleLR(
            optimizer, rate, total_steps=self.trainer.max_steps, pct_start=0.15
        )
        return [optimizer], [{"scheduler": schedule, "interval": "step"}]


Draw = Callable[[], tuple[Tensor, Tensor, Tensor]]
"""Gives a random batch's inputs, people and targets."""


def forecast_loss(changes: Tensor, log_spread: Tensor, targets: Tensor) -> Tensor:
    measured, targets = targets.isfinite(), targets.nan_to_num()
    # Calm moments teach more than erratic ones, so errors count against their spread.
    trust = (-log_spread.detach().clamp(*LOG_SPREAD_RANGE)).exp()
    change_loss = trust * huber_loss(changes, targets, reduction="none", delta=HUBER)
    size = (changes.detach() - targets).abs() + 0.01
    spread_loss = size * (-log_spread).exp() + log_spread  # Laplace's likelihood.
    return ((change_loss + SPREAD_WEIGHT * spread_loss) * measured).mean()


def as_tensors(examples: Examples) -> tuple[Tensor, Tensor]:
    """The inputs, and the targets in the network's unit."""
    targets = examples.changes_mgdl / knot_scales_mgdl(examples.knots_min)
    inputs = np.require(examples.inputs, requirements="W")  # A worker is sent them read-only.
    return torch.from_numpy(inputs), torch.tensor(targets, dtype=torch.float32)


def train_network(settings: NetworkSettings, examples: Examples, seed: int) -> State:
    """With every row as likely as any other, and a shift and stretch for each person."""
    (inputs, targets), people = as_tensors(examples), torch.tensor(examples.people)

    def draw() -> tuple[Tensor, Tensor, Tensor]:
        rows = torch.randint(len(inputs), (BATCH_ROWS,))
        return inputs.index_select(0, rows), people[rows], targets[rows]

    with torch.random.fork_rng(devices=[]):
        torch.manual_seed(seed)
        network = Network(settings, inputs.shape[1], targets.shape[1], int(people.max()) + 1)
        batches = noisy(draw, settings, examples.names)
        losses = fit_quietly(network, batches, max_steps=settings.steps)
    weights = {name: own.numpy() for name, own in network.state_dict().items()}
    return weights | {TRAINING_LOSS: losses}


def noisy(draw: Draw, settings: NetworkSettings, names: list[str]) -> Iterator[list[Tensor]]:
    """Batches, for ever. Fresh noise for each would take longer than the network does."""
    slow = torch.tensor([name.startswith(SLOW) for name in names])
    noise = SLOW_NOISE * slow * torch.randn(NOISE_ROWS, len(slow))
    kept = (torch.rand(NOISE_ROWS, settings.width) >= settings.dropout) / (1 - settings.dropout)
    while True:
        inputs, people, targets = draw()
        first = int(torch.randint(NOISE_ROWS - BATCH_ROWS, ()))
        drawn = slice(first, first + BATCH_ROWS)
        yield [inputs + noise[drawn], people, kept[drawn], targets]
