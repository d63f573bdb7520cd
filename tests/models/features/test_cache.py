import numpy as np

from glucast.models.features.cache import cached_by_content
from glucast.models.features.columns import compute_features
from synthetic import person


def test_features_follow_a_recording_that_is_changed_in_place():
    recording, origin = person(days=1), np.array([200])
    before = compute_features(recording, origin)
    recording.bolus_u[200], recording.glucose_mgdl[199] = 5, 300
    after = compute_features(recording, origin)
    assert after["bolus_waiting_10"] > before["bolus_waiting_10"]
    assert after["volatility_20"] > before["volatility_20"]


def test_arguments_that_are_given_by_name_count():
    scaled = cached_by_content(lambda values, by=1, plus=0: values * by + plus)
    ones = np.ones(1)
    assert [scaled(ones, **own)[0] for own in ({"by": 2}, {"by": 3}, {"plus": 3})] == [2, 3, 4]
