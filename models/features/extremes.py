"""The extra features of the risk policy, which say how prone a person has been to lows and highs.

As in `columns`, the bare numbers only centre and scale, and a name must never change its meaning.
"""

import numpy as np

from glucast.arrays import Bools, Floats, Ints, last_true
from glucast.models.features.averages import Averager
from glucast.models.features.cache import cached_by_content
from glucast.models.features.columns import (
    WEEK_MIN,
    Features,
    TimeSeries,
    at_slots,
    compute_features,
    weekly_mean_mgdl,
)
from glucast.recording import DAY_MIN, Recording

TYPICAL_TIME_BELOW = {70: 0.025, 90: 0.1}
"""The fraction of the time that most people spend below each level, in mg/dL."""
PRIOR_WEIGHT_BY_MEMORY_MIN = {360: 1e-3, DAY_MIN: 1e-3, WEEK_MIN: 0.07, 3 * WEEK_MIN: 0.025}


def compute_risk_features(recording: Recording, origins: Ints) -> Features:
    """Compute the forecasters' features and the risk policy's extra ones, at each origin."""
    reading_slots = last_true(recording.measured)[origins]
    averager = Averager.covering(recording, reading_slots)
    series = _extreme_series(recording.readings_mgdl, averager)
    return compute_features(recording, origins) | at_slots(series, recording, reading_slots)


@cached_by_content
def _extreme_series(readings: Floats, averager: Averager) -> TimeSeries:
    """Compute the time spent low and high, the recent minima, and the usual daily pattern."""
    series: TimeSeries = {}
    for level_mgdl in TYPICAL_TIME_BELOW:
        series |= _time_below(readings, level_mgdl, averager)

    is_high = _indicator(readings > 180, readings)
    time_high = averager.running_mean(is_high, WEEK_MIN, prior=0.3, prior_weight=0.05)
    series["mean_above_180"] = 4 * time_high - 1.2

    # A soft minimum: the lowest readings dominate the mean of exp(-glucose / 15).
    exponentials = np.exp(-readings / 15)
    for memory_min in (240, DAY_MIN):
        mean_exponential = averager.running_mean(exponentials, memory_min, prior=np.exp(-8))
        series[f"mean_trough_{memory_min}"] = (-15 * np.log(mean_exponential + 1e-12) - 110) / 30

    deviation = readings - weekly_mean_mgdl(readings, averager.step_min)
    usual_deviation = averager.daily_profile(deviation, blur_min=60)
    for ahead_min in (0, 180, 360):
        series[f"habit_above_mean_{ahead_min}"] = usual_deviation.at(ahead_min) / 20
    return series


def _time_below(readings: Floats, level_mgdl: int, averager: Averager) -> TimeSeries:
    """Compute the fraction of time below a level: lately, and by time of day."""
    is_below = _indicator(readings < level_mgdl, readings)
    typical_fraction = TYPICAL_TIME_BELOW[level_mgdl]
    series = {}
    for memory_min, prior_weight in PRIOR_WEIGHT_BY_MEMORY_MIN.items():
        fraction = averager.running_mean(is_below, memory_min, typical_fraction, prior_weight)
        series[f"mean_below_{level_mgdl}_{memory_min}"] = np.log(fraction / typical_fraction + 0.2)
    for days in (3, 14):
        profile = averager.daily_profile(is_below, blur_min=60, memory_days=days)
        for ahead_min in (60, 180, 360):
            name = f"habit_below_{level_mgdl}_{days}_{ahead_min}"
            series[name] = 4 * np.sqrt(profile.at(ahead_min)) - 0.5
    return series


def _indicator(condition: Bools, readings: Floats) -> Floats:
    """Return a condition as 1 or 0, with NaN where there is no reading."""
    return np.where(np.isfinite(readings), condition, np.nan)
