"""`lv` against linear regression, and the layout of its rows."""

import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view
from sklearn.linear_model import LinearRegression

from glucast.arrays import lagged
from glucast.models.families.lv import LatentVariable
from glucast.physiology import insulin_on_board_u
from synthetic import glucose_only, person


def test_with_all_rows_and_components_it_is_the_gaussian_conditional_mean():
    recording = glucose_only(person().glucose_mgdl)
    training = recording.head(1200)
    rows = sliding_window_view(training.glucose_mgdl, 24)  # An hour of past, and one of future.
    regression = LinearRegression().fit(rows[:, :12], rows[:, [17, 23]])
    model = LatentVariable(neighbours=10_000, kept_variance=1).fit([training])

    origins = np.arange(1300, 1400)
    expected = regression.predict(lagged(recording.glucose_mgdl, origins, 12))
    assert model.forecast(recording, origins, [30, 60]) == pytest.approx(expected, abs=0.05)


def test_rows_hold_two_hours_of_glucose_and_insulin_on_board():
    recording = person()
    fit = LatentVariable().fit([recording]).person_fit("p1")
    glucose = recording.glucose_mgdl / fit.scale_mgdl
    insulin = insulin_on_board_u(recording) / fit.scale_u
    first_row = np.concatenate([glucose[:12], insulin[:12], glucose[12:24], insulin[12:24]])
    assert fit.library[0] == pytest.approx(first_row)
