"""Made-up people for tests: meals raise glucose, insulin lowers it, and the rest is noise."""

from dataclasses import replace

import numpy as np
from scipy.signal import lfilter

from glucast.readers.formats import plain
from glucast.recording import Recording

START = "2024-03-01T00:00"
QUICK_SETTINGS = {"gbm": {"trees": 200}, "neural": {"networks": 2, "steps": 300}}
"""Settings of the slowest families, for tests that do not depend on their accuracy."""


def person(subject="p1", days=6, step_min=5, seed=0):
    """A pump user who eats three meals a day, and boluses roughly for each."""
    random = np.random.default_rng(seed)
    slots = days * 24 * 60 // step_min
    carbs, bolus = np.full(slots, np.nan), np.full(slots, np.nan)
    for day in range(days):
        for hour in (8, 13, 19):
            slot = int((24 * day + hour + random.normal(0, 0.7)) * 60 / step_min)
            carbs[slot] = round(random.uniform(20, 80))
            bolus[slot + random.integers(3)] = round(carbs[slot] / 12 * random.uniform(0.5, 1.5), 1)

    def response(signal, peak_min):
        """Spread each impulse over a curve that rises to about its size after `peak_min`."""
        pole = np.exp(-step_min / peak_min)
        return lfilter([0, np.e * step_min / peak_min], np.poly([pole] * 2), np.nan_to_num(signal))

    drift = response(random.normal(0, 3 * np.sqrt(step_min / 5), slots), 30)
    glucose = 140 + 1.6 * response(carbs, 45) - 9 * response(bolus, 80) + drift
    glucose = np.clip(glucose + random.normal(0, 1, slots), 40, 400).round(1)
    basal = np.repeat(random.choice([0.6, 0.8, 1.0], days * 24), 60 // step_min)
    return Recording.from_arrays(
        subject, START, step_min, glucose, basal_u_per_h=basal, bolus_u=bolus, carbs_g=carbs
    )


def with_better_sensor(subject, seed):
    """Twelve days, of which the first four are noise. A model of those four is easy to beat."""
    recording = person(subject, days=12, seed=seed)
    glucose = (recording.glucose_mgdl - 30).clip(40).round(1)
    glucose[: 4 * 288] = np.random.default_rng(seed).normal(150, 15, 4 * 288).round(1)
    return replace(recording, glucose_mgdl=glucose)


def glucose_only(glucose_mgdl, subject="p1", step_min=5):
    """A recording of these readings, with no insulin or meals."""
    return Recording.from_arrays(subject, START, step_min, glucose_mgdl)


def with_gaps(recording, *gaps):
    """A copy of a recording that lacks the readings in each `(first slot, length)`."""
    glucose = recording.glucose_mgdl.copy()
    for first, length in gaps:
        glucose[first : first + length] = np.nan
    return replace(recording, glucose_mgdl=glucose, measured=np.isfinite(glucose))


def write_csv(folder, recording):
    """Write a recording to a folder, as a plain CSV named for its person, and return the path."""
    path = folder / f"{recording.subject}.csv"
    plain.write(recording, path)
    return path
