"""A residual network, trained on everyone and adapted to each person.

    h = silu(W1 x + b[person]) * (1 + s[person]),    h = h + silu(W2 h)
    change at each knot = W3 h + W4 x,    log of its expected absolute error = W5 h

b and s are all that is personal, and strangers share a pair. A few such networks are averaged.
Training needs PyTorch. Forecasting does not, and never imports it.
"""

import numpy as np
from joblib import Parallel, delayed
from scipy.special import expit

from glucast.arrays import Floats
from glucast.models.families.neural.settings import NetworkSettings
from glucast.models.interface.forecaster import Range
from glucast.models.interface.pooled import Examples, PooledForecaster
from glucast.models.interface.storage import State


class Neural(NetworkSettings, PooledForecaster):
    name = "neural"
    spacing_min = 5

    def search_space(self) -> dict[str, Range]:
        return {
            "learning_rate": Range(0.002, 0.012, log=True),
            "weight_decay": Range(0.3, 3.0, log=True),
            "dropout": Range(0.05, 0.4),
        }

    def _fit_examples(self, examples: Examples, seed: int) -> State:
        seeds = np.random.SeedSequence(seed).generate_state(self.networks).tolist()
        settings = self.unfitted()
        networks = Parallel()(delayed(settings._train)(examples, own) for own in seeds)
        return {key: np.stack([network[key] for network in networks]) for key in networks[0]}

    def _train(self, examples: Examples, seed: int) -> State:
        from glucast.models.families.neural.training import train_network

        scale_mgdl = 3 * examples.knots_min**0.6
        weights = train_network(self, examples, examples.changes_mgdl / scale_mgdl, seed)
        return weights | {"scale_mgdl": scale_mgdl}

    def _predict(self, unpacked: State, inputs: Floats, person: int) -> tuple[Floats, Floats]:
        changes, log_spread = run_networks(unpacked, inputs, person)
        scale_mgdl = unpacked["scale_mgdl"][0]
        return scale_mgdl * changes.mean(axis=0), scale_mgdl * np.exp(log_spread.mean(axis=0))


def run_networks(weights: State, inputs: Floats, person: int) -> tuple[Floats, Floats]:
    """`training.Network.forward` for stacked networks, in double precision."""

    def layer(name: str, values: Floats) -> Floats:
        return values @ weights[f"{name}.weight"].mT + weights[f"{name}.bias"][:, None]

    def silu(values: Floats) -> Floats:
        return values * expit(values)

    shift, stretch = np.split(weights["personal.weight"][:, [person]], 2, axis=-1)
    hidden = silu(layer("first", inputs) + shift) * (1 + stretch)
    hidden = hidden + silu(layer("second", hidden))
    return layer("change", hidden) + layer("linear", inputs), layer("spread", hidden)


FAMILY = Neural
