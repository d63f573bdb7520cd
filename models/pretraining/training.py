"""Training the pre-trained forecaster in two phases, in PyTorch Lightning.

The first phase trains the `neural` family's network, without telling it who anyone is. The second
is meta-learning. Each of its steps, an episode, fits a personal head to some of one person's past
in closed form, and scores it on their next days. The gradient passes through that fit, so the
network learns the basis in which people differ (Bertinetto et al., 2019).
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pytorch_lightning as pl
import torch
from torch import Tensor, nn

from glucast.arrays import Floats, Ints
from glucast.models.families.pretrained import head
from glucast.models.interface.storage import TRAINING_LOSS, State
from glucast.models.network.training import (
    BATCH_ROWS,
    Network,
    as_tensors,
    forecast_loss,
    noisy_batches,
)
from glucast.models.numerics.lightning import fit_quietly
from glucast.models.pretraining.batches import augmented_sampler
from glucast.models.pretraining.corpus import FUTURE_MIN, MIN_EPISODE_DAYS, Corpus, Series
from glucast.models.pretraining.settings import RecipeSettings
from glucast.recording import DAY_MIN

# An episode's head is fitted to its support rows, from the past, and scored on its query rows.
MAX_SUPPORT_ROWS = 1024
SUPPORT_DAYS_RANGE = (7, 45)
QUERY_ROWS = 384
QUERY_DAYS = 10
MAX_SUPPORT_ROW_WEIGHT = 9

HEADLESS_LOSS_WEIGHT = 0.15  # The network must still serve someone who has no past.
LEARNING_RATES = {"network": 3e-4, "waves": 2e-3, "log_gains": 0.02}
INITIAL_INPUT_LOG_GAIN = -0.7
INITIAL_FOURIER_INPUTS = (
    "level",
    "trend_7",
    "trend_40",
    "turn_fast",
    "change_0_60",
    "clock_sin_1",
    "clock_cos_1",
    "bolus_waiting_30",
    "bolus_acting_30",
    "carbs_acting_30",
    "since_bolus",
)

Episode = tuple[Tensor, Tensor, float]
"""The inputs and the targets, with the query rows last, and the weight of each support row."""


class NetworkWithHead(pl.LightningModule):
    """The network with the basis of its personal head. Its parameters are saved under their names.

    `waves` is the layer of the Fourier features, and `log_gains` scales each column of the basis.
    """

    def __init__(self, network: Network, settings: RecipeSettings, names: list[str]) -> None:
        super().__init__()
        self.network = network
        self.penalty = settings.penalty
        self.waves = nn.Linear(len(names), settings.waves)
        is_initial_input = torch.tensor([name in INITIAL_FOURIER_INPUTS for name in names])
        with torch.no_grad():
            self.waves.weight.normal_(0, 0.6).mul_(is_initial_input)
            self.waves.bias.uniform_(0, 2 * np.pi)
        derived_columns = settings.width + network.change.out_features + settings.waves
        input_log_gains = torch.full([len(names) + 1], INITIAL_INPUT_LOG_GAIN)
        self.log_gains = nn.Parameter(torch.cat([torch.zeros(derived_columns), input_log_gains]))

    def forward(self, inputs: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Return what `head.PersonalisedNetwork.run_network` computes in NumPy."""
        unknown_person = torch.zeros(1, dtype=torch.long)
        changes, log_error_scales, hidden = self.network(inputs, unknown_person)
        forecasts = head.FORECAST_GAIN * changes.detach()
        fourier_features = head.FOURIER_GAIN * self.waves(inputs).cos()
        intercept = torch.ones(len(inputs), 1)
        basis = torch.cat([hidden, forecasts, fourier_features, inputs, intercept], dim=1)
        return changes, log_error_scales, basis * self.log_gains.exp()

    def training_step(self, episode: Episode) -> Tensor:
        """Fit a head to the support rows, and return the loss that it leaves on the query rows."""
        inputs, targets, row_weight = episode
        changes, log_error_scales, basis = self(inputs)
        support, query = slice(None, -QUERY_ROWS), slice(-QUERY_ROWS, None)
        errors = (targets[support].nan_to_num() - changes[support]) * targets[support].isfinite()
        coefficients = self._fit_head(
            basis[support], errors, log_error_scales[support].detach(), row_weight
        )
        corrected_changes = changes[query] + basis[query] @ coefficients
        headless_loss = forecast_loss(changes, log_error_scales, targets)
        query_loss = forecast_loss(corrected_changes, log_error_scales[query], targets[query])
        return query_loss + HEADLESS_LOSS_WEIGHT * headless_loss

    def _fit_head(
        self, basis: Tensor, errors: Tensor, log_error_scales: Tensor, row_weight: float
    ) -> Tensor:
        """Solve the weighted ridge regression of `pretrained.head`, in a differentiable way."""
        log_scale = log_error_scales[:, head.WEIGHTING_KNOTS].mean(dim=1, keepdim=True)
        root_weights = (row_weight * (-log_scale.clamp(*head.LOG_ERROR_SCALE_RANGE)).exp()).sqrt()
        max_errors = head.MAX_FITTED_ERROR_SCALES * log_error_scales.exp()
        weighted_basis = root_weights * basis
        gram = weighted_basis.T @ weighted_basis + self.penalty * torch.eye(basis.shape[1])
        moments = weighted_basis.T @ (root_weights * errors.clamp(-max_errors, max_errors))
        return torch.cholesky_solve(moments, torch.linalg.cholesky(gram))

    def configure_optimizers(self) -> Any:
        """Use AdamW with a one-cycle schedule, and a learning rate for each group of parameters."""
        groups = []
        for prefix in LEARNING_RATES:
            members = [value for name, value in self.named_parameters() if name.startswith(prefix)]
            groups.append({"params": members})
        optimizer = torch.optim.AdamW(groups, weight_decay=0.05)
        schedule = torch.optim.lr_scheduler.OneCycleLR(
            optimizer,
            max_lr=list(LEARNING_RATES.values()),
            total_steps=self.trainer.max_steps,
            pct_start=0.1,
        )
        return [optimizer], [{"scheduler": schedule, "interval": "step"}]


def train(settings: RecipeSettings, corpus: Corpus, seed: int) -> State:
    """Run both phases, and return the weights and the loss at each step."""
    names = corpus.examples.names
    inputs, targets = as_tensors(corpus.examples)
    random = np.random.default_rng(seed)
    chances = _sampling_chances(corpus.series)
    first_rows = np.array([series.first_row for series in corpus.series])
    row_counts = np.array([len(series.days) for series in corpus.series])

    def choose_rows() -> Ints:
        series_numbers = random.choice(len(chances), BATCH_ROWS, p=chances)
        return first_rows[series_numbers] + random.integers(row_counts[series_numbers])

    with torch.random.fork_rng(devices=[]):
        torch.manual_seed(seed)
        network = Network(settings, inputs.shape[1], targets.shape[1], people=1)
        batches = noisy_batches(
            augmented_sampler(choose_rows, inputs, targets, names), settings, names
        )
        first_losses = fit_quietly(network, batches, max_steps=settings.steps)

        model = NetworkWithHead(network, settings, names)
        second_losses = fit_quietly(
            model,
            _episodes(corpus.series, inputs, targets, random),
            max_steps=settings.episodes,
            gradient_clip_val=1.0,
        )
    return saved_weights(model) | {TRAINING_LOSS: np.append(first_losses, second_losses)}


def saved_weights(model: NetworkWithHead) -> State:
    """Return a model's parameters, under the names that the NumPy forecaster reads."""
    return {
        name.removeprefix("network."): weights.numpy()
        for name, weights in model.state_dict().items()
    }


def _episodes(
    all_series: list[Series], inputs: Tensor, targets: Tensor, random: np.random.Generator
) -> Iterator[Episode]:
    """Yield episodes for ever, each from one series that is long enough."""
    long_series = [series for series in all_series if series.days[-1] >= MIN_EPISODE_DAYS]
    chances = _sampling_chances(long_series)
    while True:
        series = long_series[random.choice(len(long_series), p=chances)]
        rows, row_weight = _episode_rows(series, random)
        corpus_rows = torch.from_numpy(series.first_row + rows)
        yield inputs[corpus_rows], targets[corpus_rows], row_weight


def _episode_rows(series: Series, random: np.random.Generator) -> tuple[Ints, float]:
    """Draw support rows before a random moment, and query rows after it.

    Returns the rows, with the query rows last, and the weight of each support row.
    """
    days = series.days
    earliest_row = min(len(days) // 4, int(np.searchsorted(days, QUERY_DAYS)))
    present_row = random.integers(earliest_row, int(0.95 * len(days)))
    today = days[present_row]

    # As in real use, the head is fitted only to rows whose targets are already in the past.
    support_start = np.searchsorted(days, today - random.uniform(*SUPPORT_DAYS_RANGE))
    support_stop = np.searchsorted(days, today - FUTURE_MIN / DAY_MIN)
    available_rows = support_stop - support_start
    support_rows = support_start + random.permutation(available_rows)[:MAX_SUPPORT_ROWS]
    query_stop = np.searchsorted(days, today + QUERY_DAYS)
    query_rows = random.integers(present_row, query_stop, QUERY_ROWS)

    # A drawn row stands for several 5-minute rows. Its weight grows with their number but levels
    # off, since each further neighbour adds less information.
    rows_per_draw = available_rows * series.spacing_min / 5 / max(len(support_rows), 1)
    weight = rows_per_draw * MAX_SUPPORT_ROW_WEIGHT / (rows_per_draw + MAX_SUPPORT_ROW_WEIGHT - 1)
    return np.append(support_rows, query_rows), float(weight)


def _sampling_chances(all_series: list[Series]) -> Floats:
    weights = np.array([series.weight for series in all_series])
    return weights / weights.sum()
