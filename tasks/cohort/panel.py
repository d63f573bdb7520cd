"""The panel: a random sample of people that stands for a large cohort."""

from collections.abc import Sequence

import numpy as np

MAX_PANEL_PEOPLE = 50


def panel_of(subjects: Sequence[str], seed: int) -> list[str]:
    """Choose the panel, in the cohort's order. A small cohort is its own panel.

    The panel's validation days judge pooled trials, calibrate intervals and weigh the ensemble.
    Each of these learns only a few numbers, to which more people would add little.
    """
    indices = np.random.default_rng(seed).permutation(len(subjects))[:MAX_PANEL_PEOPLE]
    return [subjects[index] for index in sorted(indices)]
