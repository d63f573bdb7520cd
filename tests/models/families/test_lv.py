import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view
from sklearn.linear_model import LinearRegression

from glucast.models.families.lv import LatentVariable
from glucast.physiology import insulin_on_board_u
from synthetic import glucose_only, person


def test_with_all_rows_and_components_it_is_the_gaussian_conditional_mean():
    recording = glucose_only(person().glucose_mgdl)
    rows = sliding_window_view(recording.glucose_mgdl, 24)
    regression = LinearRegression().fit(rows[:1177, :12], rows[:1177, [17, 23]])
    model = LatentVariable(neighbours=10_000, kept_variance=1).fit([recording.head(1200)])
    forecasts = model.forecast(recording, np.arange(1300, 1400), [30, 60])
    assert forecasts == pytest.approx(regression.predict(rows[1289:1389, :12]), abs=0.05)


def test_rows_hold_two_hours_of_glucose_and_insulin_on_board():
    recording = person()
    fit = LatentVariable().fit([recording]).person_fit("p1")
    glucose, insulin = recording.glucose_mgdl / fit.scale_mgdl, insulin_on_board_u(recording)
    insulin = insulin / fit.scale_u
    first_row = np.concatenate([glucose[:12], insulin[:12], glucose[12:24], insulin[12:24]])
    assert fit.library[0] == pytest.approx(first_row)
