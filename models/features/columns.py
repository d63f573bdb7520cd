"""The features that pooled models forecast from, as named columns of about unit size.

Durations are in minutes and doses are multiples of the person's usual dose, so a column means the
same for every person and sensor. A person's habits are running means of their past. They need no
fitting, and so they also describe someone whom a model has never seen.

The bare numbers in the formulas only centre and scale a column. Saved models ask for columns by
name, so never change what a name means.
"""

from collections.abc import Iterable
from functools import cache
from itertools import pairwise

import numpy as np

from glucast.arrays import Bools, Floats, Ints, lagged, last_true
from glucast.models.features.averages import Averager, delayed
from glucast.models.features.cache import cached_by_content
from glucast.physiology import compartments
from glucast.recording import DAY_MIN, Recording
from glucast.windows import recent_glucose

Features = dict[str, Floats]
"""Columns by name, with a value for each origin."""
TimeSeries = dict[str, Floats]
"""Columns by name, with a value for each slot. They end with the recording, but may start later."""

WEEK_MIN = 7 * DAY_MIN
TRACE_MIN = 240
LAGS_MIN = (*range(0, 65, 5), 75, 90, 120, 180, TRACE_MIN)
TYPICAL_MGDL = 140
LEVEL_SCALE_MGDL = 50
TYPICAL_BOLUS_U = 4
TYPICAL_MEAL_G = 50
RELATIVE_TO_LAST_READING = ("mean_360", "mean_1440", "mean_10080", "habit_level")


@cached_by_content
def compute_features(recording: Recording, origins: Ints) -> Features:
    """Compute every feature, as it stood at the last reading up to each origin."""
    reading_slots = last_true(recording.measured)[origins]
    averager = Averager.covering(recording, reading_slots)
    statistics, glucose_habits = _glucose_series(recording.readings_mgdl, averager)
    doses, dose_habits = _therapy_series(
        recording.basal_u_per_h,
        recording.bolus_u,
        recording.long_acting_u,
        recording.carbs_g,
        averager,
    )
    series = statistics | doses | glucose_habits | dose_habits

    features = _trace_shape(recording, reading_slots) | _time_of_day(recording, reading_slots)
    features |= at_slots(series, recording, reading_slots)
    last_reading_mgdl = recording.glucose_mgdl[reading_slots]
    for name in RELATIVE_TO_LAST_READING:
        features[name] = (features[name] - last_reading_mgdl) / LEVEL_SCALE_MGDL
    features["slow_sensor"] = np.full(len(origins), float(recording.step_min > 5))
    return features


def feature_table(features: Features, names: Iterable[str]) -> Floats:
    """Arrange the named features as a new table, with a row for each origin."""
    return np.stack([features[name] for name in names], axis=1)


def at_slots(series: TimeSeries, recording: Recording, slots: Ints) -> Features:
    """Pick each series' values at some slots of the recording."""
    slots_from_end = slots - len(recording)
    return {name: values[slots_from_end] for name, values in series.items()}


def _trace_shape(recording: Recording, reading_slots: Ints) -> Features:
    """Describe the shape of the last four hours of glucose."""
    step_min = recording.step_min
    ages_min = step_min * np.arange(recording.slots(TRACE_MIN) + 2)
    # A row for each age, newest first, and a column for each origin.
    trace = recent_glucose(recording, reading_slots, len(ages_min)).T[::-1].copy()
    now = trace[0]

    @cache
    def glucose_ago(minutes: int) -> Floats:
        row, remainder_min = divmod(minutes, step_min)
        return trace[row] + remainder_min / step_min * (trace[row + 1] - trace[row])

    features = {
        "level": (now - TYPICAL_MGDL) / LEVEL_SCALE_MGDL,
        "log_level": 3 * np.log(np.maximum(now, 1) / TYPICAL_MGDL),
    }
    for near, far in pairwise(LAGS_MIN):
        change = glucose_ago(near) - glucose_ago(far)
        features[f"change_{near}_{far}"] = change / (1.5 * (far - near) ** 0.7)
    for minutes in (15, 30, 60):
        features[f"change_0_{minutes}"] = (now - glucose_ago(minutes)) / minutes**0.8
    for minutes in (5, 15):
        second_difference = now - 2 * glucose_ago(minutes) + glucose_ago(2 * minutes)
        features[f"bend_{minutes}"] = second_difference / (2.5 * minutes**0.5)
    for minutes in (30, 60, 120, TRACE_MIN):
        window = trace[: recording.slots(minutes) + 1]
        scale = 2.5 * minutes**0.5
        features[f"below_peak_{minutes}"] = (window.max(axis=0) - now) / scale
        features[f"above_trough_{minutes}"] = (now - window.min(axis=0)) / scale
    features["peak_age"] = ages_min[trace.argmax(axis=0)] / 120 - 1
    features["trough_age"] = ages_min[trace.argmin(axis=0)] / 120 - 1
    measured_in_last_hour = lagged(recording.measured, reading_slots, max(1, recording.slots(60)))
    features["missing"] = 1 - measured_in_last_hour.mean(axis=1)
    return features


def _time_of_day(recording: Recording, reading_slots: Ints) -> Features:
    """Describe the time on the person's clock, and whether it is a weekend."""
    minutes = recording.local_times[reading_slots].astype("datetime64[m]").astype(np.int64)
    day_fraction = minutes % DAY_MIN / DAY_MIN
    weekday = (minutes // DAY_MIN + 3) % 7  # Monday is 0, and 1 January 1970 was a Thursday.
    features = {}
    for cycles in (1, 2, 3):
        features[f"clock_sin_{cycles}"] = np.sin(2 * np.pi * cycles * day_fraction)
        features[f"clock_cos_{cycles}"] = np.cos(2 * np.pi * cycles * day_fraction)
    features["clock"] = 2 * day_fraction - 1
    features["weekend"] = (weekday >= 5).astype(float)
    return features


@cached_by_content
def _glucose_series(readings: Floats, averager: Averager) -> tuple[TimeSeries, TimeSeries]:
    """Compute the running statistics of glucose, and its habits by time of day."""
    week_mean = weekly_mean_mgdl(readings, averager.step_min)
    statistics = _change_statistics(readings, averager)
    statistics |= _level_statistics(readings, week_mean, averager)
    return statistics, _glucose_habits(readings, week_mean, averager)


@cached_by_content
def weekly_mean_mgdl(readings: Floats, step_min: int) -> Floats:
    """Return the mean of about the last week's readings, at every slot of the recording."""
    return Averager(step_min).running_mean(readings, WEEK_MIN, prior=TYPICAL_MGDL)


def _change_lag_slots(step_min: int) -> int:
    """Return the slots that a change is measured over: 5 minutes, or a slower sensor's one step."""
    return max(1, 5 // step_min)


def _change_statistics(readings: Floats, averager: Averager) -> TimeSeries:
    """Compute the trend, the volatility and the sensor's noise."""
    running_mean = averager.running_mean
    lag_slots = _change_lag_slots(averager.step_min)
    change = readings - delayed(readings, lag_slots, np.nan)
    previous_change = delayed(change, lag_slots, np.nan)
    slope = change * 5 / (lag_slots * averager.step_min)

    series = {f"trend_{minutes}": running_mean(slope, minutes) / 4 for minutes in (7, 15, 40)}
    series["turn_fast"] = series["trend_7"] - series["trend_15"]
    series["turn_slow"] = series["trend_15"] - series["trend_40"]
    noise = running_mean(np.abs(change), 120, prior=3)
    series["trend_to_noise"] = 6 * series["trend_7"] / (noise + 1)
    for minutes in (60, 180):
        series[f"rising_{minutes}"] = running_mean(np.maximum(slope, 0), minutes) / 2 - 1
        series[f"falling_{minutes}"] = running_mean(np.maximum(-slope, 0), minutes) / 2 - 1
    for minutes in (20, 120, DAY_MIN):
        volatility = running_mean(np.abs(change), minutes, prior=3)
        roughness = running_mean(np.abs(change - previous_change), minutes, prior=3)
        series[f"volatility_{minutes}"] = np.log(volatility + 0.5) - 1.3
        series[f"roughness_{minutes}"] = np.log(roughness + 0.5) - 1.3
    # Momentum is the autocorrelation of the changes, which is low on a noisy sensor.
    for minutes in (180, DAY_MIN):
        variance = running_mean((change**2 + previous_change**2) / 2, minutes)
        covariance = running_mean(change * previous_change, minutes)
        series[f"momentum_{minutes}"] = 4 * covariance / (variance + 1) - 2
    return series


def _level_statistics(readings: Floats, week_mean: Floats, averager: Averager) -> TimeSeries:
    """Compute the mean level, its variability, and the time since the last low and high."""
    mean_deviation = averager.running_mean(np.abs(readings - week_mean), WEEK_MIN, prior=35)
    return {
        "mean_360": averager.running_mean(readings, 360, prior=TYPICAL_MGDL),
        "mean_1440": averager.running_mean(readings, DAY_MIN, prior=TYPICAL_MGDL),
        "mean_10080": week_mean,
        "variability": mean_deviation / 15 - 2.3,
        "since_low": _log_time_since(readings < 75, averager),
        "since_high": _log_time_since(readings > 200, averager),
    }


def _glucose_habits(readings: Floats, week_mean: Floats, averager: Averager) -> TimeSeries:
    """Compute what glucose did on earlier days, around this time of day."""
    lag_slots = _change_lag_slots(averager.step_min)
    change = readings - delayed(readings, lag_slots, np.nan)
    rate_per_h = change * 60 / (lag_slots * averager.step_min)

    series = {}
    usual_rate = averager.daily_profile(rate_per_h, blur_min=20)
    for ahead_min in (-30, 15, 45, 75):
        series[f"habit_rate_{ahead_min}"] = usual_rate.at(ahead_min) / 15
    series["habit_rate_lately"] = averager.daily_profile(rate_per_h, memory_days=1.5).at(30) / 20
    series["habit_volatility"] = averager.daily_profile(np.abs(rate_per_h)).at(30) / 25 - 1.5
    usual_deviation = averager.daily_profile(readings - week_mean).at(60)
    series["habit_level"] = week_mean[averager.first_slot :] + usual_deviation
    return series


@cached_by_content
def _therapy_series(
    basal_u_per_h: Floats,
    bolus_u: Floats,
    long_acting_u: Floats,
    carbs_g: Floats,
    averager: Averager,
) -> tuple[TimeSeries, TimeSeries]:
    """Compute the insulin and carbohydrate on board, and their habits by time of day."""
    step_min = averager.step_min
    bolus = _relative_amounts(bolus_u, TYPICAL_BOLUS_U, step_min)
    carbs = _relative_amounts(carbs_g, TYPICAL_MEAL_G, step_min)
    extra_basal = _relative_extra_basal(basal_u_per_h, step_min)

    series = {
        "basal_now": extra_basal,
        "basal_change": extra_basal - delayed(extra_basal, max(1, 15 // step_min)),
    }
    amounts_by_name = {"bolus": bolus, "basal": extra_basal * step_min / 90, "carbs": carbs}
    for peak_min in (10, 30, 80):
        series |= _on_board(amounts_by_name, peak_min, averager)
    injections = np.where(long_acting_u > 0, 2.0, 0)
    series["long_acting_waiting"], series["long_acting_acting"] = compartments(
        injections, step_min, 1 / 400
    )
    series["since_bolus"] = _log_time_since(bolus > 0, averager)
    series["since_carbs"] = _log_time_since(carbs > 0, averager)

    habits = {
        "habit_bolus": averager.daily_profile(bolus * 240 / step_min).at(15),
        "habit_carbs": averager.daily_profile(carbs * 240 / step_min).at(15),
    }
    return series, habits


def _on_board(amounts_by_name: dict[str, Floats], peak_min: int, averager: Averager) -> TimeSeries:
    """Pass each kind of dose through two compartments, whose output peaks after `peak_min`."""
    series = {}
    totals = {}
    for name, amounts in amounts_by_name.items():
        recent_amounts = averager.without_negligible_past(amounts, peak_min)
        waiting, acting = compartments(3 * recent_amounts, averager.step_min, 1 / peak_min)
        series[f"{name}_waiting_{peak_min}"] = waiting
        series[f"{name}_acting_{peak_min}"] = acting
        totals[name] = waiting + acting
    series[f"uncovered_carbs_{peak_min}"] = totals["carbs"] - totals["bolus"]
    return series


def _relative_amounts(amounts: Floats, typical_amount: float, step_min: int) -> Floats:
    """Express each bolus or meal as a multiple of the person's usual one so far."""
    squares = np.where(amounts > 0, amounts**2, np.nan)
    mean_square = Averager(step_min).running_mean(
        squares, WEEK_MIN, prior=typical_amount**2, prior_weight=1e-4
    )
    return np.nan_to_num(amounts) / np.sqrt(mean_square)


def _relative_extra_basal(basal_u_per_h: Floats, step_min: int) -> Floats:
    """Express the basal rate as a fraction above the person's usual rate so far."""
    usual_u_per_h = Averager(step_min).running_mean(basal_u_per_h, 3 * DAY_MIN, prior_weight=1e-12)
    fraction = (basal_u_per_h - usual_u_per_h) / np.maximum(usual_u_per_h, 0.2)
    # Rounding removes floating-point error, so that a constant rate gives exactly zero.
    return np.nan_to_num(fraction).round(6)


def _log_time_since(happened: Bools, averager: Averager) -> Floats:
    """Return the time since something last happened, on a log scale that stops at 10 hours."""
    slots = np.arange(averager.first_slot, len(happened))
    last_slots = last_true(happened)[averager.first_slot :]
    minutes = np.where(last_slots < 0, np.inf, (slots - last_slots) * averager.step_min)
    return np.log1p(np.minimum(minutes, 600) / 30) - 2
