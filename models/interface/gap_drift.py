"""How far glucose drifts from a pooled model's forecasts while the sensor is silent.

Gaps are not like other hours: without the sensor, a closed loop stops and no alarm sounds. So a
forecast from inside a gap is shifted by

    drift * (1 - exp(-age of the last reading / 120 min))

The drift is a ridge regression's slope, fitted to the model's errors at the ends of past gaps.
`cohort_drifts_mgdl` fits it once, in training. `running_drift_mgdl` fits it to the recording at
hand, for a model that is never trained on the person.
"""

from collections.abc import Iterable

import numpy as np

from glucast.arrays import Floats, Ints
from glucast.gaps import find_gaps
from glucast.recording import Recording

TIME_CONSTANT_MIN = 120
# A drift is shrunk towards its prior, which has the weight of this many long gaps.
COHORT_PRIOR_GAPS = 8
RUNNING_PRIOR_GAPS = 4


def gap_ends(recording: Recording) -> Ints:
    """Return the last slot of each gap that lies between two readings."""
    gaps = find_gaps(recording.measured)
    return (gaps.starts + gaps.lengths - 1)[gaps.is_closed]


def drift_fraction(recording: Recording, slots: Ints) -> Floats:
    """Return the fraction of the full drift that has built up by each slot: 0 at a reading."""
    return 1 - np.exp(-recording.reading_age_min[slots] / TIME_CONSTANT_MIN)


def cohort_drifts_mgdl(people: Iterable[tuple[Floats, Floats]]) -> Floats:
    """Fit a drift for unknown people, followed by one for each person.

    Each item has a person's `drift_fraction` and forecast error at the ends of their gaps. Their
    drift is shrunk towards everyone's, and everyone's towards zero.
    """
    sums = [(fractions @ errors_mgdl, fractions @ fractions) for fractions, errors_mgdl in people]
    totals, weights = np.transpose(sums)
    common_mgdl = totals.sum() / (weights.sum() + COHORT_PRIOR_GAPS)
    personal_mgdl = (totals + COHORT_PRIOR_GAPS * common_mgdl) / (weights + COHORT_PRIOR_GAPS)
    return np.append(common_mgdl, personal_mgdl)


def running_drift_mgdl(
    recording: Recording, end_slots: Ints, errors_mgdl: Floats, origins: Ints
) -> Floats:
    """Fit a drift for each origin, to the errors at the gap ends before it, shrunk towards zero."""
    fractions = drift_fraction(recording, end_slots)
    earlier_gaps = np.searchsorted(end_slots, origins)
    totals = np.append(0, np.cumsum(fractions * errors_mgdl))[earlier_gaps]
    weights = np.append(0, np.cumsum(fractions**2))[earlier_gaps]
    return totals / (weights + RUNNING_PRIOR_GAPS)
