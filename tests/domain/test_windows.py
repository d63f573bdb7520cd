"""The split of a recording into periods, and the windows that models learn from."""

from dataclasses import replace

import numpy as np
import pytest

from glucast.errors import TooLittleDataError
from glucast.gaps import fill_gaps
from glucast.windows import Split, SplitSettings, Windows, recent_glucose
from synthetic import glucose_only, person, with_gaps

DAY_SLOTS = 288


@pytest.mark.parametrize(
    ("days", "validation_day", "test_day"), [(56, 39, 46), (30, 15, 20), (10, 4.5, 6)]
)
def test_the_test_period_is_ten_days_or_two_fifths(days, validation_day, test_day):
    split = Split.of(glucose_only(np.full(days * DAY_SLOTS, 100)), SplitSettings())
    assert split == Split(validation_day * DAY_SLOTS, test_day * DAY_SLOTS)


def test_a_data_sets_own_test_period_is_kept():
    recording = replace(glucose_only(np.full(10 * DAY_SLOTS, 100)), test_start=8 * DAY_SLOTS)
    assert Split.of(recording, SplitSettings()) == Split(6 * DAY_SLOTS, 8 * DAY_SLOTS)


def test_too_little_data_says_which_period_lacks_it():
    recording = with_gaps(
        glucose_only(np.full(10 * DAY_SLOTS, 100)), (6 * DAY_SLOTS + 12, 4 * DAY_SLOTS)
    )
    with pytest.raises(TooLittleDataError, match=r"test period has 1\.0 h of readings"):
        Split.of(recording, SplitSettings())


def test_no_window_crosses_a_break_or_has_a_filled_origin_or_target():
    filled = fill_gaps(with_gaps(person(), (200, 2), (500, 60)), 1000)
    windows = Windows.of(filled)
    assert {199, 202, 487, 571} <= set(windows.origins)
    assert not {200, 201, *range(500, 571)} & set(windows.origins)
    targets = windows.targets_mgdl[windows.origins == 198][0]
    assert np.flatnonzero(np.isnan(targets)).tolist() == [1, 2]


def test_a_gap_is_bridged_only_once_it_has_closed():
    recording = glucose_only([100, 110, np.nan, np.nan, 140])
    rows = recent_glucose(recording, np.array([3, 4]), 4)
    assert rows.tolist() == [[100, 110, 110, 110], [110, 120, 130, 140]]
