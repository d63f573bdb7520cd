"""`arx` against an autoregression whose best predictor is known."""

import numpy as np
import pytest
from scipy.signal import lfilter

from glucast.models.families.arx import Arx
from synthetic import glucose_only


def test_it_recovers_the_best_predictor_of_a_known_autoregression():
    deviation = lfilter([1], [1, -1.6, 0.7], np.random.default_rng(0).normal(0, 2, 60_000))
    recording = glucose_only(150 + deviation)
    model = Arx(order=2, penalty=1e-6).fit([recording])

    one_step = 1.6 * deviation[1:100] - 0.7 * deviation[:99]
    two_steps = 1.6 * one_step - 0.7 * deviation[1:100]
    expected = 150 + np.column_stack([one_step, two_steps])
    assert model.forecast(recording, np.arange(1, 100), [5, 10]) == pytest.approx(expected, abs=0.3)
