"""Training one of `neural`'s networks, with PyTorch Lightning."""

from collections.abc import Iterator
from typing import Any

import pytorch_lightning as pl
import torch
from torch import Tensor, nn
from torch.nn.functional import huber_loss, silu

from glucast.arrays import Floats
from glucast.models.families.neural.settings import NetworkSettings
from glucast.models.interface.pooled import Examples
from glucast.models.interface.storage import State
from glucast.models.numerics.lightning import fit_quietly

BATCH_ROWS = 512
LEAST_STEPS = 20
MOST_DECAY_FACTOR = 8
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
    def __init__(self, settings: NetworkSettings, examples: Examples) -> None:
        super().__init__()
        self.learning_rate = settings.learning_rate
        self.weight_decay = settings.weight_decay * min(examples.effort**-2, MOST_DECAY_FACTOR)
        inputs, width, knots = len(examples.names), settings.width, len(examples.knots_min)
        people = int(examples.people.max()) + 1
        self.first, self.second = nn.Linear(inputs, width), nn.Linear(width, width)
        self.personal = nn.Embedding(people, 2 * width)
        self.change, self.spread = nn.Linear(width, knots), nn.Linear(width, knots)
        self.linear = nn.Linear(inputs, knots)
        for start_at_zero in (self.personal, self.change, self.linear):  # That is persistence.
            for weights in start_at_zero.parameters():
                nn.init.zeros_(weights)

    def forward(
        self, inputs: Tensor, people: Tensor, kept: Tensor | float = 1.0
    ) -> tuple[Tensor, Tensor]:
        shift, stretch = self.personal(people).chunk(2, dim=1)
        hidden = silu(self.first(inputs) + shift) * (1 + stretch)
        hidden = hidden + silu(self.second(hidden * kept))
        return self.change(hidden) + self.linear(inputs), self.spread(hidden)

    def training_step(self, batch: tuple[Tensor, ...]) -> Tensor:
        inputs, people, kept, targets = batch
        changes, log_spread = self(inputs, people, kept)
        measured, targets = targets.isfinite(), targets.nan_to_num()
        # Calm moments teach more than erratic ones, so errors count against their spread.
        trust = (-log_spread.detach().clamp(*LOG_SPREAD_RANGE)).exp()
        change_loss = trust * huber_loss(changes, targets, reduction="none", delta=HUBER)
        size = (changes.detach() - targets).abs() + 0.01
        spread_loss = size * (-log_spread).exp() + log_spread  # Laplace's likelihood.
        return ((change_loss + SPREAD_WEIGHT * spread_loss) * measured).mean()

    def configure_optimizers(self) -> Any:
        rate, decay = self.learning_rate, self.weight_decay
        optimizer = torch.optim.AdamW(self.parameters(), rate, weight_decay=decay, fused=True)
        schedule = torch.optim.lr_scheduler.OneCycleLR(
            optimizer, rate, total_steps=self.trainer.max_steps, pct_start=0.15
        )
        return [optimizer], [{"scheduler": schedule, "interval": "step"}]


def train_network(
    settings: NetworkSettings, examples: Examples, targets: Floats, seed: int
) -> State:
    with torch.random.fork_rng(devices=[]):
        torch.manual_seed(seed)
        network = Network(settings, examples)
        steps = max(LEAST_STEPS, round(settings.steps * examples.effort))
        fit_quietly(network, _batches(settings, examples, targets), max_steps=steps)
    return {name: weights.numpy() for name, weights in network.state_dict().items()}


def _batches(
    settings: NetworkSettings, examples: Examples, targets: Floats
) -> Iterator[list[Tensor]]:
    """Random rows, for ever. Fresh noise for each would take longer than the network does."""
    inputs, people = torch.tensor(examples.inputs), torch.tensor(examples.people)
    outputs = torch.tensor(targets, dtype=torch.float32)
    slow = torch.tensor([name.startswith(SLOW) for name in examples.names])
    noise = SLOW_NOISE * slow * torch.randn(NOISE_ROWS, len(slow))
    kept = (torch.rand(NOISE_ROWS, settings.width) >= settings.dropout) / (1 - settings.dropout)
    while True:
        rows = torch.randint(len(inputs), (BATCH_ROWS,))
        first = int(torch.randint(NOISE_ROWS - BATCH_ROWS, ()))
        drawn = slice(first, first + BATCH_ROWS)
        yield [
            inputs.index_select(0, rows) + noise[drawn],
            people[rows],
            kept[drawn],
            outputs[rows],
        ]
