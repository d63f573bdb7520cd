"""Training the `risk` policy's network, in PyTorch Lightning.

One network predicts every limit and horizon, so that each gains from the others' events.
"""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import binary_cross_entropy_with_logits

from glucast.alarms.sensor import SensorCheck
from glucast.arrays import Floats, Ints
from glucast.errors import FitError
from glucast.models.features.extremes import compute_risk_features
from glucast.models.interface.storage import TRAINING_LOSS, State
from glucast.models.network.settings import RiskSettings
from glucast.models.network.training import BATCH_ROWS, Network, noisy_batches
from glucast.models.numerics.lightning import fit_quietly
from glucast.models.policies.risk import MAX_INPUT, TRAINED_SIDES, outcomes_by_horizon
from glucast.models.pretraining.batches import augmented_sampler
from glucast.models.pretraining.corpus import augmented_recordings, spaced_origins
from glucast.recording import Recording

# An output's weight in the loss is the product of these two.
SIDE_LOSS_WEIGHTS = {"low": 1, "high": 0.3}
HORIZON_LOSS_WEIGHTS = (1, 1.5, 0.3)

# Rows in the glucose range where lows begin are drawn more often. That does not bias the predicted
# chances, since the choice depends on an input and not on the outcome.
NEAR_LOW_RANGE_MGDL = (65, 125)
NEAR_LOW_WEIGHT = 4

INITIAL_LOG_ODDS = -3


class RiskTable(NamedTuple):
    """The training table, with a row for each origin of each recording and copy."""

    names: list[str]
    inputs: Tensor
    outcomes: Tensor
    sampling_weights: Floats


class Classifier(Network):
    """The forecasters' network, with its outputs trained as log odds."""

    def __init__(self, settings: RiskSettings, inputs: int) -> None:
        loss_weights = [
            SIDE_LOSS_WEIGHTS[side.name] * horizon_weight
            for side in TRAINED_SIDES
            for horizon_weight in HORIZON_LOSS_WEIGHTS
        ]
        super().__init__(settings, inputs, len(loss_weights), people=1)
        self.loss_weights = torch.tensor(loss_weights)
        torch.nn.init.constant_(self.change.bias, INITIAL_LOG_ODDS)

    def training_step(self, batch: tuple[Tensor, ...]) -> Tensor:
        """Return the batch's log loss, leaving out the outcomes that are unknown."""
        inputs, people, dropout_mask, outcomes = batch
        log_odds, _, _ = self(inputs, people, dropout_mask)
        weights = self.loss_weights * outcomes.isfinite()
        return binary_cross_entropy_with_logits(log_odds, outcomes.nan_to_num(), weights)


def train_risk(settings: RiskSettings, recordings: list[Recording], seed: int) -> State:
    """Train the network, and return its weights, its features' names and its loss at each step."""
    table = _training_table(recordings, seed)
    random = np.random.default_rng(seed)
    cumulative_chances = table.sampling_weights.cumsum() / table.sampling_weights.sum()

    def choose_rows() -> Ints:
        return cumulative_chances[:-1].searchsorted(random.random(BATCH_ROWS))

    draw_batch = augmented_sampler(choose_rows, table.inputs, table.outcomes, table.names)
    with torch.random.fork_rng(devices=[]):
        torch.manual_seed(seed)
        network = Classifier(settings, len(table.names))
        batches = noisy_batches(draw_batch, settings, table.names)
        losses = fit_quietly(network, batches, max_steps=settings.steps)
    state = {name: weights.numpy() for name, weights in network.state_dict().items()}
    return state | {"features": np.array(table.names), TRAINING_LOSS: losses}


def _training_table(recordings: list[Recording], seed: int) -> RiskTable:
    """Compute the features at trusted readings, and whether each kind of event followed them."""
    inputs, outcomes, sampling_weights = [], [], []
    for recording, recording_weight in augmented_recordings(recordings, seed):
        trusted = SensorCheck.of(recording).trusted
        origins = spaced_origins(trusted)
        if not len(origins):
            continue
        features = compute_risk_features(trusted, origins)
        inputs.append(np.column_stack(list(features.values())).astype(np.float32))
        by_side = [outcomes_by_horizon(recording, origins, side) for side in TRAINED_SIDES]
        outcomes.append(np.hstack(by_side).astype(np.float32))
        glucose = trusted.glucose_mgdl[origins]
        is_near_low = (NEAR_LOW_RANGE_MGDL[0] <= glucose) & (glucose < NEAR_LOW_RANGE_MGDL[1])
        row_weights = np.where(is_near_low, NEAR_LOW_WEIGHT, 1)
        sampling_weights.append(recording_weight / len(origins) * row_weights)
    if not inputs:
        raise FitError("pre-training needs readings that a sensor could have given")
    return RiskTable(
        names=list(features),
        inputs=torch.from_numpy(np.vstack(inputs)).clamp_(-MAX_INPUT, MAX_INPUT),
        outcomes=torch.from_numpy(np.vstack(outcomes)),
        sampling_weights=np.concatenate(sampling_weights),
    )
