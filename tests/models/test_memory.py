import numpy as np

from glucast.models.shared.features import describe
from synthetic import person


def test_features_follow_a_recording_that_is_changed_in_place():
    recording, origin = person(days=1), np.array([200])
    before = describe(recording, origin)
    recording.bolus_u[200], recording.glucose_mgdl[199] = 5, 300
    after = describe(recording, origin)
    assert after["bolus_waiting_10"] > before["bolus_waiting_10"]
    assert after["volatility_20"] > before["volatility_20"]
