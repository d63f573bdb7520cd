"""The two phases of pre-training, in PyTorch Lightning.

The first is `neural`'s, with nobody known. In the second, each step fits a head to some of one
person's past, in closed form, and judges it on their next days. The gradient passes through that
fit, so the network learns the basis in which people differ (Bertinetto et al., 2019).
"""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pytorch_lightning as pl
import torch
from torch import Tensor, nn

from glucast.arrays import Ints
from glucast.models.families.pretrained import head
from glucast.models.features.columns import describe
from glucast.models.interface.storage import TRAINING_LOSS, State
from glucast.models.network.training import (
    BATCH_ROWS,
    Draw,
    Network,
    as_tensors,
    forecast_loss,
    noisy,
)
from glucast.models.numerics.lightning import fit_quietly
from glucast.models.pretraining.corpus import FUTURE_MIN, LEAST_EPISODE_DAYS, Corpus, Series
from glucast.models.pretraining.settings import RecipeSettings
from glucast.recording import DAY_MIN, Recording

DOSES = ("bolus", "carbs", "basal", "uncovered", "long_acting", "habit_bolus", "habit_carbs")
LOGS = (*DOSES, "since_bolus", "since_carbs")
# Few of the studies' people have logs, and the network would know them by their doses.
HIDDEN_LOGS_SHARE, DOSE_NOISE = 0.25, 0.3

PAST_ROWS, NEXT_ROWS, PAST_DAYS, NEXT_DAYS = 1024, 384, (7, 45), 10
MOST_WORTH = 9  # A row that is drawn stands for its neighbours, but they would add less and less.
PLAIN_LOSS_WEIGHT = 0.15  # The network must still serve someone who has no past.
RATES = {"network": 3e-4, "waves": 2e-3, "log_gains": 0.02}
WAVE_INPUTS = (
    *("level", "trend_7", "trend_40", "turn_fast", "change_0_60", "clock_sin_1", "clock_cos_1"),
    *("bolus_waiting_30", "bolus_acting_30", "carbs_acting_30", "since_bolus"),
)


class NetworkWithHead(pl.LightningModule):
    def __init__(self, network: Network, settings: RecipeSettings, names: list[str]) -> None:
        super().__init__()
        self.network, self.penalty = network, settings.penalty
        self.waves = nn.Linear(len(names), settings.waves)
        with torch.no_grad():  # They start as random Fourier features of a few inputs.
            self.waves.weight.normal_(0, 0.6).mul_(torch.tensor([n in WAVE_INPUTS for n in names]))
            self.waves.bias.uniform_(0, 2 * np.pi)
        learnt = settings.width + network.change.out_features + settings.waves
        starts = torch.cat([torch.zeros(learnt), torch.full([len(names) + 1], -0.7)])
        self.log_gains = nn.Parameter(starts)

    def forward(self, inputs: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        changes, log_spread, hidden = self.network(inputs, torch.zeros(1, dtype=torch.long))
        forecasts, waves = head.FORECAST_GAIN * changes.detach(), self.waves(inputs).cos()
        parts = [hidden, forecasts, head.WAVE_GAIN * waves, inputs, torch.ones(len(inputs), 1)]
        return changes, log_spread, torch.cat(parts, dim=1) * self.log_gains.exp()

    def training_step(self, episode: tuple[Tensor, Tensor, float]) -> Tensor:
        inputs, targets, worth = episode
        changes, log_spread, basis = self(inputs)
        past, later = slice(-NEXT_ROWS), slice(-NEXT_ROWS, None)
        known = log_spread[past].detach()
        log_size = known[:, head.WEIGHING_KNOTS].mean(dim=1, keepdim=True)
        root_weights = (worth * (-log_size.clamp(*head.LOG_SPREAD_RANGE)).exp()).sqrt()
        limit = head.LARGEST_ERROR_SPREADS * known.exp()
        errors = (targets[past].nan_to_num() - changes[past]) * targets[past].isfinite()
        weighted = root_weights * basis[past]
        gram = weighted.T @ weighted + self.penalty * torch.eye(basis.shape[1])
        moments = weighted.T @ (root_weights * errors.clamp(-limit, limit))
        fitted = torch.cholesky_solve(moments, torch.linalg.cholesky(gram))
        adapted = changes[later] + basis[later] @ fitted
        plain = forecast_loss(changes, log_spread, targets)
        return forecast_loss(adapted, log_spread[later], targets[later]) + PLAIN_LOSS_WEIGHT * plain

    def configure_optimizers(self) -> Any:
        groups = [
            {"params": [own for name, own in self.named_parameters() if name.startswith(part)]}
            for part in RATES
        ]
        optimizer = torch.optim.AdamW(groups, weight_decay=0.05)
        schedule = torch.optim.lr_scheduler.OneCycleLR(
            optimizer, list(RATES.values()), total_steps=self.trainer.max_steps, pct_start=0.1
        )
        return [optimizer], [{"scheduler": schedule, "interval": "step"}]


def train(settings: RecipeSettings, corpus: Corpus, seed: int) -> State:
    examples, random = corpus.examples, np.random.default_rng(seed)
    (inputs, targets), chances = as_tensors(examples), _chances(corpus.series)
    firsts, lengths = np.array([(own.first_row, len(own.days)) for own in corpus.series]).T

    def rows() -> Ints:
        chosen = random.choice(len(chances), BATCH_ROWS, p=chances)
        return firsts[chosen] + random.integers(lengths[chosen])

    with torch.random.fork_rng(devices=[]):
        torch.manual_seed(seed)
        network = Network(settings, inputs.shape[1], targets.shape[1], people=1)
        batches = noisy(drawing(rows, inputs, targets, examples.names), settings, examples.names)
        first = fit_quietly(network, batches, max_steps=settings.steps)
        whole = NetworkWithHead(network, settings, examples.names)
        episodes = ((inputs[r], targets[r], worth) for r, worth in _episodes(corpus, random))
        second = fit_quietly(whole, episodes, max_steps=settings.episodes, gradient_clip_val=1.0)
    weights = {n.removeprefix("network."): own.numpy() for n, own in whole.state_dict().items()}
    return weights | {TRAINING_LOSS: np.append(first, second)}


def drawing(choose: Callable[[], Ints], inputs: Tensor, targets: Tensor, names: list[str]) -> Draw:
    """The chosen rows, with their doses varied, and some of their logs hidden."""
    is_log, is_dose = (torch.tensor([n.startswith(kind) for n in names]) for kind in (LOGS, DOSES))
    nothing = describe(Recording.from_arrays("", "2000-01-01", 5, [100]), np.zeros(1, np.int64))
    without_logs = torch.tensor([nothing.get(name, [0])[0] for name in names], dtype=torch.float32)

    def draw() -> tuple[Tensor, Tensor, Tensor]:
        rows = torch.from_numpy(choose())
        varied = inputs[rows] * (DOSE_NOISE * torch.randn(BATCH_ROWS, 1) * is_dose).exp()
        hidden = (torch.rand(BATCH_ROWS, 1) < HIDDEN_LOGS_SHARE) & is_log
        nobody = torch.zeros(1, dtype=torch.long)
        return torch.where(hidden, without_logs, varied), nobody, targets[rows]

    return draw


def _episodes(corpus: Corpus, random: np.random.Generator) -> Iterator[tuple[Tensor, float]]:
    """Rows from one record's past and then its next days, and what a past one is worth."""
    series = [own for own in corpus.series if own.days[-1] >= LEAST_EPISODE_DAYS]
    chances = _chances(series)
    while True:
        own = series[random.choice(len(series), p=chances)]
        days = own.days
        earliest = min(len(days) // 4, int(np.searchsorted(days, NEXT_DAYS)))
        now = random.integers(earliest, int(0.95 * len(days)))
        spans = np.array([-random.uniform(*PAST_DAYS), -FUTURE_MIN / DAY_MIN, NEXT_DAYS])
        first, last, end = np.searchsorted(days, days[now] + spans)
        past = first + random.permutation(last - first)[:PAST_ROWS]
        stands_for = (last - first) * own.spacing_min / 5 / max(len(past), 1)
        worth = stands_for * MOST_WORTH / (stands_for + MOST_WORTH - 1)
        rows = np.append(past, random.integers(now, end, NEXT_ROWS))
        yield torch.from_numpy(own.first_row + rows), float(worth)


def _chances(series: list[Series]) -> np.ndarray:
    weights = np.array([own.weight for own in series])
    return weights / weights.sum()
