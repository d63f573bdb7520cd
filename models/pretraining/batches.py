"""The random batches that both pre-trained networks learn from."""

from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor

from glucast.arrays import Ints
from glucast.models.features.columns import compute_features
from glucast.recording import Recording

# Both lists hold prefixes of feature names.
DOSE_FEATURES = (
    "bolus",
    "carbs",
    "basal",
    "uncovered",
    "long_acting",
    "habit_bolus",
    "habit_carbs",
)
THERAPY_FEATURES = (*DOSE_FEATURES, "since_bolus", "since_carbs")

# Few of the studies' people logged their therapy, so a network could identify them by their doses.
# Hiding the therapy in some rows, and scaling the doses at random, prevents that.
HIDDEN_THERAPY_FRACTION = 0.25
LOG_DOSE_STD = 0.3


def augmented_sampler(
    choose_rows: Callable[[], Ints], inputs: Tensor, targets: Tensor, names: list[str]
) -> Callable[[], tuple[Tensor, Tensor, Tensor]]:
    """Return a function that draws a batch's inputs, people and targets.

    Each row's doses are scaled at random, and some rows have their therapy hidden altogether.
    """
    is_dose = torch.tensor([name.startswith(DOSE_FEATURES) for name in names])
    is_therapy = torch.tensor([name.startswith(THERAPY_FEATURES) for name in names])
    inputs_without_therapy = _inputs_without_therapy(names)
    unknown_person = torch.zeros(1, dtype=torch.long)

    def draw_batch() -> tuple[Tensor, Tensor, Tensor]:
        rows = torch.from_numpy(choose_rows())
        dose_factors = (LOG_DOSE_STD * torch.randn(len(rows), 1) * is_dose).exp()
        is_hidden = (torch.rand(len(rows), 1) < HIDDEN_THERAPY_FRACTION) & is_therapy
        batch_inputs = torch.where(is_hidden, inputs_without_therapy, inputs[rows] * dose_factors)
        return batch_inputs, unknown_person, targets[rows]

    return draw_batch


def _inputs_without_therapy(names: list[str]) -> Tensor:
    """Return a row whose therapy features are those of someone who has logged nothing."""
    one_reading = Recording.from_arrays("", "2000-01-01", 5, [100])
    features = compute_features(one_reading, np.array([0]))
    values = [features[name][0] if name in features else 0 for name in names]
    return torch.tensor(values, dtype=torch.float32)
