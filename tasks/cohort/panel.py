"""The people who stand for a large cohort."""

from collections.abc import Sequence

import numpy as np

MOST_PEOPLE = 50


def panel_of(subjects: Sequence[str], seed: int) -> list[str]:
    """Those whose validation days judge pooled trials, calibrate intervals and weigh the ensemble.

    Each of these learns a few numbers, to which more people would add little.
    """
    chosen = np.random.default_rng(seed).permutation(len(subjects))[:MOST_PEOPLE]
    return [subjects[number] for number in sorted(chosen)]
