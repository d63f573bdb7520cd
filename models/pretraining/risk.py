"""Training `risk`'s network, in Lightning. Its many limits and horizons teach each other."""

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import binary_cross_entropy_with_logits

from glucast.alarms.sensor import SensorCheck
from glucast.arrays import Floats
from glucast.errors import FitError
from glucast.models.features.extremes import describe_with_extremes
from glucast.models.interface.storage import TRAINING_LOSS, State
from glucast.models.network.settings import RiskSettings
from glucast.models.network.training import BATCH_ROWS, Network, noisy
from glucast.models.numerics.lightning import fit_quietly
from glucast.models.policies.risk import LARGEST_INPUT, LEARNT, what_followed
from glucast.models.pretraining.corpus import spaced_origins, with_copies
from glucast.models.pretraining.training import drawing
from glucast.recording import Recording

SIDE_WEIGHTS, HORIZON_WEIGHTS = {"low": 1, "high": 0.3}, (1, 1.5, 0.3)
# Choosing rows by an input leaves the chances true, and spends more steps where lows begin.
NEAR_MGDL, NEAR_WEIGHT = (65, 125), 4
FIRST_LOG_ODDS = -3


class Classifier(Network):
    def __init__(self, settings: RiskSettings, inputs: int) -> None:
        weights = [SIDE_WEIGHTS[side.name] * own for side in LEARNT for own in HORIZON_WEIGHTS]
        super().__init__(settings, inputs, len(weights), people=1)
        self.weights = torch.tensor(weights)
        torch.nn.init.constant_(self.change.bias, FIRST_LOG_ODDS)

    def training_step(self, batch: tuple[Tensor, ...]) -> Tensor:
        inputs, people, kept, happened = batch
        odds, weights = self(inputs, people, kept)[0], self.weights * happened.isfinite()
        return binary_cross_entropy_with_logits(odds, happened.nan_to_num(), weights)


def train_risk(settings: RiskSettings, recordings: list[Recording], seed: int) -> State:
    names, inputs, happened, weights = _rows(recordings, seed)
    random, shares = np.random.default_rng(seed), weights.cumsum() / weights.sum()
    draw = drawing(
        lambda: shares[:-1].searchsorted(random.random(BATCH_ROWS)), inputs, happened, names
    )
    with torch.random.fork_rng(devices=[]):
        torch.manual_seed(seed)
        network = Classifier(settings, len(names))
        losses = fit_quietly(network, noisy(draw, settings, names), max_steps=settings.steps)
    state = {name: own.numpy() for name, own in network.state_dict().items()}
    return state | {"features": np.array(names), TRAINING_LOSS: losses}


def _rows(recordings: list[Recording], seed: int) -> tuple[list[str], Tensor, Tensor, Floats]:
    inputs, happened, weights = [], [], []
    for recording, weight in with_copies(recordings, seed):
        trusted = SensorCheck.of(recording).trusted
        if len(origins := spaced_origins(trusted)):
            features = describe_with_extremes(trusted, origins)
            inputs.append(np.column_stack(list(features.values())).astype(np.float32))
            followed = [what_followed(recording, origins, side) for side in LEARNT]
            happened.append(np.hstack(followed).astype(np.float32))
            near = np.digitize(trusted.glucose_mgdl[origins], NEAR_MGDL) == 1
            weights.append(weight / len(origins) * np.where(near, NEAR_WEIGHT, 1))
    if not inputs:
        raise FitError("pre-training needs readings that a sensor could have given")
    table = torch.from_numpy(np.vstack(inputs)).clamp_(-LARGEST_INPUT, LARGEST_INPUT)
    return list(features), table, torch.from_numpy(np.vstack(happened)), np.concatenate(weights)
