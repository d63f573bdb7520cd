"""Residual networks, trained on everyone and averaged.

    g(t + k) - g(t) = the mean of network_k(the features at t, the person)

`glucast.models.network` has the equations of one network. Only a shift and a stretch of its first
layer are personal, and all the people whom it has not seen share one shift and stretch.

`steps` and `weight_decay` are the values for 50,000 training windows. The steps grow with the
square root of the number of windows. The decay is inversely proportional to that number, since
fewer windows are easier to overfit.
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
from glucast.models.numerics.isolation import TORCH_PACKAGES, call_apart_from_lightgbm

MIN_STEPS = 20
MAX_DECAY_FACTOR = 8


class Neural(NetworkSettings, PooledForecaster):
    """A pooled forecaster that averages several residual networks."""

    name = "neural"
    spacing_min = 5

    networks: int = Field(default=4, ge=1, le=32)
    """How many networks are averaged. They differ only in their seeds."""

    def search_space(self) -> dict[str, Range]:
        """Return the ranges of the learning rate and of the regularisation."""
        return {
            "learning_rate": Range(0.002, 0.012, log=True),
            "weight_decay": Range(0.3, 3.0, log=True),
            "dropout": Range(0.05, 0.4),
        }

    def fit_examples(self, examples: Examples, seed: int) -> State:
        """Train the networks, in parallel if joblib is so configured, and stack their weights."""
        require_packages(("joblib", *TORCH_PACKAGES), f"fitting {self.name}")
        from joblib import Parallel, delayed

        train = self.unfitted()._train_network  # So that no earlier fit is sent to workers.
        network_seeds = np.random.SeedSequence(seed).generate_state(self.networks).tolist()
        networks = Parallel()(
            delayed(call_apart_from_lightgbm)(train, examples, network_seed)
            for network_seed in network_seeds
        )
        return {key: np.stack([network[key] for network in networks]) for key in networks[0]}

    def predict_changes(
        self, unpacked: State, inputs: Floats, person: int
    ) -> tuple[Floats, Floats]:
        """Return the networks' mean change at each knot, and its expected error, in mg/dL."""
        changes, log_errors, _ = run_networks(unpacked, inputs, person)
        scale_mgdl = knot_scales_mgdl(unpacked["knots_min"])
        return scale_mgdl * changes.mean(axis=0), scale_mgdl * np.exp(log_errors.mean(axis=0))

    def _train_network(self, examples: Examples, seed: int) -> State:
        """Train one network, with the steps and the decay scaled to the amount of data."""
        from glucast.models.network.training import train_network

        scaled_settings = {
            "steps": max(MIN_STEPS, round(self.steps * examples.effort)),
            "weight_decay": self.weight_decay * min(examples.effort**-2, MAX_DECAY_FACTOR),
        }
        return train_network(self.model_copy(update=scaled_settings), examples, seed)


FAMILY = Neural
