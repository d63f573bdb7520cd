"""The residual network of `neural` and `pretrained`. Only training it needs PyTorch.

h = silu(W1 x + b[person]) * (1 + s[person]),    h = h + silu(W2 h)
change at each knot = W3 h + W4 x,    log of its expected absolute error = W5 h
"""

import numpy as np

from glucast.arrays import Floats, Ints
from glucast.models.interface.storage import State


def knot_scales_mgdl(knots_min: Ints) -> Floats:
    """The unit of the outputs: about the size of a usual change."""
    return 3 * knots_min**0.6


def layer(weights: State, name: str, values: Floats) -> Floats:
    return values @ weights[f"{name}.weight"].mT + weights[f"{name}.bias"][..., None, :]


def run_networks(weights: State, inputs: Floats, person: int) -> tuple[Floats, Floats, Floats]:
    """`training.Network.forward` in double precision, for one network or a stack of them."""
    shift, stretch = np.split(weights["personal.weight"][..., [person], :], 2, axis=-1)
    hidden = _silu(layer(weights, "first", inputs) + shift) * (1 + stretch)
    hidden += _silu(layer(weights, "second", hidden))
    changes = layer(weights, "change", hidden) + layer(weights, "linear", inputs)
    return changes, layer(weights, "spread", hidden), hidden


def _silu(values: Floats) -> Floats:
    return values / (1 + np.exp(-np.maximum(values, -60)))
