"""`kalman` against filterpy, and against a system whose dynamics are known."""

import numpy as np
import pytest
from filterpy.kalman import KalmanFilter
from scipy.signal import lfilter

from glucast.models.families.kalman import Kalman
from glucast.models.numerics.state_space import filter_states
from glucast.recording import Recording
from glucast.windows import Windows
from synthetic import START, person, with_gaps


def test_the_plain_filter_on_the_published_model_matches_filterpy():
    recording = with_gaps(person(days=2), (100, 1), (200, 15))
    mean = np.nanmean(recording.glucose_mgdl)
    basal, bolus = recording.basal_u_per_h, np.nan_to_num(recording.bolus_u)
    daily_insulin = (bolus.sum() + basal.sum() / 12) / 2
    insulin = np.append(np.zeros(3), bolus + (basal - basal.mean()) / 12)

    p1, p2 = 0.98, 0.965
    oracle = KalmanFilter(dim_x=3, dim_z=1, dim_u=1)
    oracle.F = np.array([[p1 + 2 * p2, -2 * p1 * p2 - p2**2, p1 * p2**2], [1, 0, 0], [0, 1, 0]])
    oracle.B = np.array([[1800 * 1.5 * -60 * (1 - p1) * (1 - p2) ** 2 / daily_insulin], [0], [0]])
    oracle.H, oracle.Q, oracle.P = np.eye(1, 3), np.diag([1.0, 0, 0]), 1e4 * np.eye(3)
    expected = []
    for slot, reading in enumerate(recording.glucose_mgdl):
        oracle.predict(u=np.array([[insulin[slot]]]))
        oracle.update(None if np.isnan(reading) else reading - mean)
        state = oracle.x
        for step in range(1, 7):
            state = oracle.F @ state + oracle.B * (insulin[slot + step] if step <= 3 else 0)
        expected.append(np.clip(mean + state[0, 0], 20, 600))

    model = Kalman(variant="plain", dynamics="published").fit([recording])
    forecasts = model.forecast(recording, np.arange(len(recording)), [30])
    assert forecasts[:, 0] == pytest.approx(expected, abs=1e-6)


def textbook_process_variance(oracle, q, d, propagated_variance):
    biased = (1 - d) * q + d * (oracle.K[0, 0] * oracle.y.item()) ** 2
    unbiased = biased + d * (oracle.P[0, 0] - propagated_variance)
    return unbiased if unbiased > 0 else biased


def balanced_process_variance(oracle, q, d):
    innovation, variance = oracle.y.item(), oracle.S.item()
    return (1 - d) * q + d * ((q * innovation / variance) ** 2 + q - q**2 / variance)


@pytest.mark.parametrize("textbook", [False, True])
def test_the_adaptive_filter_matches_filterpy_with_its_noise_re_estimated(textbook):
    readings = person(days=1).glucose_mgdl - 140
    transition, b = np.array([[1.5, -0.6], [1, 0]]), 0.96
    oracle = KalmanFilter(dim_x=2, dim_z=1)
    oracle.F, oracle.H, oracle.P = transition, np.eye(1, 2), 1e4 * np.eye(2)
    q, r, expected = 1.0, 2.0, []
    for k, reading in enumerate(readings):
        propagated_variance = (transition @ oracle.P @ transition.T)[0, 0]
        oracle.predict(Q=np.diag([q, 0]))
        oracle.update(reading, R=r)
        expected.append(oracle.x[0, 0])
        if k > 0:
            d = (1 - b) / (1 - b ** (k + 1))
            r = (1 - d) * r + d * ((reading - oracle.x[0, 0]) ** 2 + oracle.P[0, 0])
            if textbook:
                q = textbook_process_variance(oracle, q, d, propagated_variance)
            else:
                q = balanced_process_variance(oracle, q, d)
            q = max(q, 1e-3)

    states = filter_states(
        readings,
        drive=np.zeros(len(readings)),
        transition=transition,
        noise_gain=np.array([1.0, 0.0]),
        process_variance=1.0,
        sensor_variance=2.0,
        fading=b,
        textbook=textbook,
    )
    assert states[:, 0] == pytest.approx(expected)


def test_the_adaptive_filter_smooths_better_when_the_sensor_turns_noisy():
    random = np.random.default_rng(0)
    truth = lfilter([1], [1, -0.98], random.normal(0, 1, 4000))
    readings = truth + random.normal(0, np.repeat([2, 8], 2000))

    def error(fading):
        states = filter_states(
            readings,
            drive=np.zeros(4000),
            transition=np.array([[0.98]]),
            noise_gain=np.ones(1),
            process_variance=1.0,
            sensor_variance=4.0,
            fading=fading,
        )
        return np.std((states[:, 0] - truth)[2500:])

    assert error(fading=0.98) < 0.9 * error(fading=0.0)


def test_damping_shrinks_each_later_change_geometrically():
    recording = person()

    def changes_mgdl(**settings):
        model = Kalman(dynamics="published", **settings).fit([recording])
        return np.diff(model.forecast(recording, [500], [5, 10, 15, 20])[0])

    ratios = changes_mgdl(variant="improved", damping=0.5) / changes_mgdl(variant="adaptive")
    assert ratios == pytest.approx([0.5, 0.25, 0.125])


def test_identification_recovers_known_poles_and_gain():
    random = np.random.default_rng(0)
    doses = random.uniform(-1, 1, 20_000)
    doses[random.random(20_000) >= 0.1] = 0
    basal = 12 * (1 + doses)
    gain = 1800 * 0.8 * -60 * 0.05 * 0.3**2 / 288
    drive = gain * np.roll(doses, 3) + random.normal(0, 0.1, 20_000)
    glucose = 200 + lfilter([1], np.poly([0.95, 0.7, 0.7]), drive)
    windows = Windows.of(Recording.from_arrays("p", START, 5, glucose, basal_u_per_h=basal))
    fit = Kalman(variant="plain").fit_person(windows, seed=0)
    assert (fit.slow_pole, fit.fast_pole) == pytest.approx((0.95, 0.7), abs=0.02)
    assert fit.safety_factor == pytest.approx(0.8, rel=0.15)
