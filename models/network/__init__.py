"""The residual network of `neural`, `pretrained` and the `risk` alarms, run in NumPy.

    h = silu(W1 x + shift[person]) * (1 + stretch[person])
    h = h + silu(W2 h)
    the change at each knot = W3 h + W4 x
    the logarithm of that change's expected absolute error = W5 h

In a stored model, W1 to W5 are the layers `first`, `second`, `change`, `linear` and `spread`. Only
training needs PyTorch, and `training` has the same network in it.
"""

import numpy as np

from glucast.arrays import Floats, Ints
from glucast.models.interface.storage import State


def knot_scales_mgdl(knots_min: Ints) -> Floats:
    """Return the unit of the network's output at each knot: about the size of a usual change."""
    return 3 * knots_min**0.6


def apply_layer(weights: State, name: str, inputs: Floats) -> Floats:
    """Apply the named linear layer, of one network or of a stack of them."""
    outputs = inputs @ weights[f"{name}.weight"].mT
    outputs += weights[f"{name}.bias"][..., None, :]
    return outputs


def run_networks(weights: State, inputs: Floats, person: int) -> tuple[Floats, Floats, Floats]:
    """Return the changes, the logarithms of their expected errors, and the hidden layer h.

    This is `training.Network.forward` in double precision, for one network or a stack of them.
    """
    shift, stretch = np.split(weights["personal.weight"][..., [person], :], 2, axis=-1)
    hidden = apply_layer(weights, "first", inputs)
    hidden += shift
    hidden = _silu(hidden)
    hidden *= 1 + stretch
    hidden += _silu(apply_layer(weights, "second", hidden))
    changes = apply_layer(weights, "change", hidden) + apply_layer(weights, "linear", inputs)
    return changes, apply_layer(weights, "spread", hidden), hidden


def _silu(x: Floats) -> Floats:
    """Return x / (1 + exp(-x)). The steps reuse one array, since large ones are slow to make."""
    result = np.maximum(x, -60)  # The floor keeps exp from overflowing.
    np.negative(result, out=result)
    np.exp(result, out=result)
    result += 1
    return np.divide(x, result, out=result)
