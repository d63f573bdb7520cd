import numpy as np
import pytest

from glucast.gaps import fill_gaps
from glucast.models.checks import with_other_future
from synthetic import glucose_only, person, with_gaps

TRAINING = 1000
WAVE = 150 + 50 * np.sin(np.arange(1500) / 9)


def test_a_short_gap_in_training_data_is_a_straight_line():
    recording = with_gaps(person(), (500, 3))
    before, after = recording.glucose_mgdl[[499, 503]]
    filled = fill_gaps(recording, TRAINING).glucose_mgdl
    assert filled[499:504] == pytest.approx(np.linspace(before, after, 5))


@pytest.mark.parametrize("first", [500, 1200])
def test_a_longer_gap_follows_the_model_not_a_line(first):
    filled = fill_gaps(with_gaps(glucose_only(WAVE), (first, 20)), TRAINING)
    assert filled.glucose_mgdl == pytest.approx(WAVE, abs=0.5)


@pytest.mark.parametrize("gap", [(1200, 2), (1200, 10), (TRAINING - 2, 2), (TRAINING - 1, 3)])
def test_a_gap_that_closes_after_training_is_filled_from_the_past_only(gap):
    recording = with_gaps(person(), gap)
    end = sum(gap)
    one = fill_gaps(recording, TRAINING).glucose_mgdl
    other = fill_gaps(with_other_future(recording, end - 1), TRAINING).glucose_mgdl
    assert np.isfinite(one[:end]).all()
    assert one[:end] == pytest.approx(other[:end], abs=1e-9)


def test_a_gap_of_many_hours_becomes_a_break():
    filled = fill_gaps(with_gaps(person(), (300, 100)), TRAINING).glucose_mgdl
    assert np.flatnonzero(np.isnan(filled)).tolist() == list(range(324, 400))


def test_readings_and_their_mask_are_untouched():
    recording = with_gaps(person(), (0, 4), (500, 2), (600, 9), (1700, 28))
    filled = fill_gaps(recording, TRAINING)
    np.testing.assert_array_equal(filled.readings_mgdl, recording.glucose_mgdl)
    assert np.isnan(filled.glucose_mgdl[:4]).all()


def test_with_nothing_to_learn_from_the_last_reading_is_held():
    filled = fill_gaps(glucose_only([100, 110, np.nan, np.nan, 90]), training_slots=2)
    assert filled.glucose_mgdl.tolist() == [100, 110, 110, 110, 90]
