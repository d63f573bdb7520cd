"""Finding and filling gaps in glucose."""

from unittest import mock

import numpy as np
import pytest

from glucast import gaps
from glucast.gaps import GapFiller, GapSettings, fill_gaps, find_gaps
from glucast.models.checks import with_other_future
from synthetic import glucose_only, person, with_gaps

TRAINING_SLOTS = 1000
SINE_WAVE_MGDL = 150 + 50 * np.sin(np.arange(1500) / 9)


def test_a_gap_follows_a_reading_and_is_closed_by_another():
    starts, lengths, is_closed = find_gaps(np.array([0, 1, 0, 0, 1, 1, 0], bool))
    assert starts.tolist() == [2, 6]
    assert lengths.tolist() == [2, 1]
    assert is_closed.tolist() == [True, False]


def test_a_short_gap_in_training_data_is_a_straight_line():
    recording = with_gaps(person(), (500, 3))
    before, after = recording.glucose_mgdl[[499, 503]]
    filled = fill_gaps(recording, TRAINING_SLOTS).glucose_mgdl
    assert filled[499:504] == pytest.approx(np.linspace(before, after, 5))


@pytest.mark.parametrize("gap_start", [500, 1200])
def test_a_longer_gap_follows_the_model_not_a_line(gap_start):
    filled = fill_gaps(with_gaps(glucose_only(SINE_WAVE_MGDL), (gap_start, 20)), TRAINING_SLOTS)
    assert filled.glucose_mgdl == pytest.approx(SINE_WAVE_MGDL, abs=0.5)


@pytest.mark.parametrize(
    ("start", "length"), [(1200, 2), (1200, 10), (TRAINING_SLOTS - 2, 2), (TRAINING_SLOTS - 1, 3)]
)
def test_a_gap_that_closes_after_training_is_filled_from_the_past_only(start, length):
    recording = with_gaps(person(), (start, length))
    end = start + length
    filled = fill_gaps(recording, TRAINING_SLOTS).glucose_mgdl
    other_filled = fill_gaps(with_other_future(recording, end - 1), TRAINING_SLOTS).glucose_mgdl
    assert np.isfinite(filled[:end]).all()
    assert filled[:end] == pytest.approx(other_filled[:end], abs=1e-9)


def test_a_gap_of_many_hours_becomes_a_break():
    filled = fill_gaps(with_gaps(person(), (300, 100)), TRAINING_SLOTS).glucose_mgdl
    assert np.flatnonzero(np.isnan(filled)).tolist() == list(range(324, 400))


def test_readings_and_their_mask_are_untouched():
    recording = with_gaps(person(), (0, 4), (500, 2), (600, 9), (1700, 28))
    filled = fill_gaps(recording, TRAINING_SLOTS)
    np.testing.assert_array_equal(filled.readings_mgdl, recording.glucose_mgdl)
    assert np.isnan(filled.glucose_mgdl[:4]).all()


def test_with_nothing_to_learn_from_the_last_reading_is_held():
    filled = fill_gaps(glucose_only([100, 110, np.nan, np.nan, 90]), training_slots=2)
    assert filled.glucose_mgdl.tolist() == [100, 110, 110, 110, 90]


def new_filler():
    return GapFiller.of(person().head(TRAINING_SLOTS), GapSettings())


def test_a_reused_filler_follows_new_gaps_and_corrected_readings():
    recording = with_gaps(person(), (1200, 10), (1400, 30))
    corrected = with_gaps(person(), (1200, 10), (1400, 30))
    corrected.glucose_mgdl[1199] += 20
    filler = new_filler()
    for version in (recording.head(1205), recording.head(1300), recording, corrected):
        expected = new_filler().fill(version).glucose_mgdl
        np.testing.assert_array_equal(filler.fill(version).glucose_mgdl, expected)


def test_a_growing_recording_has_each_gap_extrapolated_only_once():
    recording, filler = with_gaps(person(), (1200, 10), (1220, 3)), new_filler()
    with mock.patch.object(gaps, "complete_rows", wraps=gaps.complete_rows) as complete_rows:
        for length in range(1195, 1230):
            filler.fill(recording.head(length))
    assert [len(call.args[1]) for call in complete_rows.call_args_list] == [1, 1]
