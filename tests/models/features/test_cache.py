"""The caches that compare recordings by their content."""

import numpy as np

from glucast.models.features.cache import PeriodCache, cached_by_content
from glucast.models.features.columns import compute_features
from glucast.recording import DAY_MIN
from synthetic import person


def test_features_follow_a_recording_that_is_changed_in_place():
    recording, origins = person(days=1), np.array([200])
    before = compute_features(recording, origins)
    recording.bolus_u[200] = 5
    recording.glucose_mgdl[199] = 300
    after = compute_features(recording, origins)
    assert after["bolus_waiting_10"] > before["bolus_waiting_10"]
    assert after["volatility_20"] > before["volatility_20"]


def test_keyword_arguments_are_part_of_the_key():
    @cached_by_content
    def linear(values, slope=1, intercept=0):
        return slope * values + intercept

    ones = np.ones(1)
    assert linear(ones, slope=2) == 2
    assert linear(ones, slope=3) == 3
    assert linear(ones, intercept=3) == 4


def test_a_days_result_lasts_until_the_recording_before_that_day_changes():
    recording, cache = person(days=2), PeriodCache(DAY_MIN)
    second_day = int(recording.minutes[-1]) // DAY_MIN
    cache.put(recording.head(300), {second_day: "result"})
    recording.glucose_mgdl[288] += 1
    assert cache.get(recording, {second_day}) == {second_day: "result"}
    assert cache.get(recording, {second_day + 1}) is None
    recording.glucose_mgdl[287] += 1
    assert cache.get(recording, {second_day}) is None
