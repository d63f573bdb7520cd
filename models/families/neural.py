"""Residual networks, trained on everyone and averaged. `glucast.models.network` has the equations.

A shift and a stretch of the first layer are all that is personal, and strangers share a pair.
`steps` and `weight_decay` are for 50,000 windows. Steps scale with the square root of their number.
Fewer windows are easier to learn by heart, and get more decay in proportion.
"""

import numpy as np
from pydantic import Field

from glucast.arrays import Floats
from glucast.installation import require_packages
from glucast.models.interface.forecaster import Range
from glucast.models.interface.pooled import Examples, PooledForecaster
from glucast.models.interface.storage import State
from glucast.models.network import knot_scales_mgdl, run_networks
from glucast.models.network.settings import NetworkSettings
from glucast.models.numerics.isolation import isolated

LEAST_STEPS = 20
MOST_DECAY_FACTOR = 8


class Neural(NetworkSettings, PooledForecaster):
    name = "neural"
    spacing_min = 5

    networks: int = Field(default=4, ge=1, le=32)

    def search_space(self) -> dict[str, Range]:
        return {
            "learning_rate": Range(0.002, 0.012, log=True),
            "weight_decay": Range(0.3, 3.0, log=True),
            "dropout": Range(0.05, 0.4),
        }

    def fit_examples(self, examples: Examples, seed: int) -> State:
        require_packages(("joblib", "pytorch_lightning", "torch"), f"fitting {self.name}")
        from joblib import Parallel, delayed

        seeds = np.random.SeedSequence(seed).generate_state(self.networks).tolist()
        settings = self.unfitted()
        networks = Parallel()(delayed(isolated)(settings._train, examples, own) for own in seeds)
        return {key: np.stack([network[key] for network in networks]) for key in networks[0]}

    def _train(self, examples: Examples, seed: int) -> State:
        from glucast.models.network.training import train_network

        scaled = {
            "steps": max(LEAST_STEPS, round(self.steps * examples.effort)),
            "weight_decay": self.weight_decay * min(examples.effort**-2, MOST_DECAY_FACTOR),
        }
        return train_network(self.model_copy(update=scaled), examples, seed)

    def predict_changes(
        self, unpacked: State, inputs: Floats, person: int
    ) -> tuple[Floats, Floats]:
        changes, log_spread, _ = run_networks(unpacked, inputs, person)
        scale_mgdl = knot_scales_mgdl(unpacked["knots_min"])
        return scale_mgdl * changes.mean(axis=0), scale_mgdl * np.exp(log_spread.mean(axis=0))


FAMILY = Neural
