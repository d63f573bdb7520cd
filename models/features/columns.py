"""What pooled models know at an origin, as named columns of about unit size.

Durations are minutes and doses are shares of the person's usual dose, so a column means the same
for every person and sensor. A person's habits are running means of their own past. They need no
fitting, and so they also describe someone whom a model has never seen.

Saved models ask for columns by name: never change what a name means.
"""

from collections.abc import Callable, Iterator
from functools import cache
from itertools import pairwise

import numpy as np

from glucast.arrays import Bools, Floats, Ints, decayed_sum, lagged, last_true
from glucast.models.features.cache import remembered
from glucast.physiology import compartments
from glucast.recording import DAY_MIN, Recording
from glucast.windows import recent_glucose

Features = dict[str, Floats]
Columns = Iterator[tuple[str, Floats]]

WEEK_MIN = 7 * DAY_MIN
TRACE_MIN = 240
LAGS_MIN = (*range(0, 65, 5), 75, 90, 120, 180, TRACE_MIN)
TYPICAL_MGDL = 140
HABIT_DAYS = 14


@remembered
def describe(recording: Recording, origins: Ints) -> Features:
    """Every column, as it stood at each origin's last reading."""
    seen = last_true(recording.measured)[origins]
    step = recording.step_min
    statistics, habits = _glucose_series(recording.readings_mgdl, step)
    doses, dose_habits = _therapy_series(
        recording.basal_u_per_h, recording.bolus_u, recording.long_acting_u, recording.carbs_g, step
    )
    features = dict(_trace(recording, seen)) | dict(_clock(recording, seen))
    for columns in (statistics, doses, habits, dose_habits):
        features |= {name: series[seen] for name, series in columns.items()}
    for name in ("mean_360", "mean_1440", "mean_10080", "habit_level"):
        features[name] = (features[name] - recording.glucose_mgdl[seen]) / 50
    return features | {"slow_sensor": np.full(len(seen), float(recording.step_min > 5))}


@remembered
def _glucose_series(readings: Floats, step: int) -> tuple[Features, Features]:
    statistics = dict(_statistics(readings, step))
    return statistics, dict(_habits(readings, statistics[f"mean_{WEEK_MIN}"], step))


@remembered
def _therapy_series(
    basal_u_per_h: Floats, bolus_u: Floats, long_acting_u: Floats, carbs_g: Floats, step: int
) -> tuple[Features, Features]:
    doses = {"bolus": _relative(bolus_u, 4, step), "carbs": _relative(carbs_g, 50, step)}
    habits = {f"habit_{name}": usually(own * 240 / step, step)(15) for name, own in doses.items()}
    return dict(_therapy(basal_u_per_h, long_acting_u, step, **doses)), habits


def _trace(recording: Recording, seen: Ints) -> Columns:
    """The shape of the last hours."""
    step = recording.step_min
    ago_min = step * np.arange(recording.slots(TRACE_MIN) + 2)
    past = recent_glucose(recording, seen, len(ago_min))[:, ::-1]
    now = past[:, 0]

    @cache
    def at(minutes: int) -> Floats:
        slot, share = divmod(minutes, step)
        return past[:, slot] + share / step * (past[:, slot + 1] - past[:, slot])

    yield "level", (now - TYPICAL_MGDL) / 50
    yield "log_level", 3 * np.log(np.maximum(now, 1) / TYPICAL_MGDL)
    for near, far in pairwise(LAGS_MIN):
        yield f"change_{near}_{far}", (at(near) - at(far)) / (1.5 * (far - near) ** 0.7)
    for minutes in (15, 30, 60):
        yield f"change_0_{minutes}", (now - at(minutes)) / minutes**0.8
    for minutes in (5, 15):
        yield f"bend_{minutes}", (now - 2 * at(minutes) + at(2 * minutes)) / (2.5 * minutes**0.5)
    for minutes in (30, 60, 120, TRACE_MIN):
        stretch = past[:, ago_min <= minutes]
        yield f"below_peak_{minutes}", (stretch.max(axis=1) - now) / (2.5 * minutes**0.5)
        yield f"above_trough_{minutes}", (now - stretch.min(axis=1)) / (2.5 * minutes**0.5)
    yield "peak_age", ago_min[past.argmax(axis=1)] / 120 - 1
    yield "trough_age", ago_min[past.argmin(axis=1)] / 120 - 1
    hour = lagged(recording.measured.astype(float), seen, max(1, recording.slots(60)))
    yield "missing", 1 - hour.mean(axis=1)


def _statistics(readings: Floats, step: int) -> Columns:
    """Running statistics of the readings: trend, volatility, the sensor's noise and the level."""
    lag = max(1, 5 // step)
    change = readings - _delayed(readings, lag, np.nan)
    before = _delayed(change, lag, np.nan)
    slope = change * 5 / (lag * step)

    trends = {minutes: running_mean(slope, step, minutes) / 4 for minutes in (7, 15, 40)}
    yield from ((f"trend_{minutes}", trend) for minutes, trend in trends.items())
    yield "turn_fast", trends[7] - trends[15]
    yield "turn_slow", trends[15] - trends[40]
    yield "trend_to_noise", 6 * trends[7] / (running_mean(np.abs(change), step, 120, 3) + 1)
    for minutes in (60, 180):
        yield f"rising_{minutes}", running_mean(np.maximum(slope, 0), step, minutes) / 2 - 1
        yield f"falling_{minutes}", running_mean(np.maximum(-slope, 0), step, minutes) / 2 - 1
    for minutes in (20, 120, DAY_MIN):
        for name, size in (("volatility", change), ("roughness", change - before)):
            mean_size = running_mean(np.abs(size), step, minutes, 3)
            yield f"{name}_{minutes}", np.log(mean_size + 0.5) - 1.3
    for minutes in (180, DAY_MIN):  # How far one change foretells the next: low on a noisy sensor.
        power = running_mean((change**2 + before**2) / 2, step, minutes)
        yield (
            f"momentum_{minutes}",
            4 * running_mean(change * before, step, minutes) / (power + 1) - 2,
        )
    means = {m: running_mean(readings, step, m, TYPICAL_MGDL) for m in (360, DAY_MIN, WEEK_MIN)}
    yield from ((f"mean_{minutes}", mean) for minutes, mean in means.items())
    deviation = np.abs(readings - means[WEEK_MIN])
    yield "variability", running_mean(deviation, step, WEEK_MIN, 35) / 15 - 2.3
    yield "since_low", _time_since(readings < 75, step)
    yield "since_high", _time_since(readings > 200, step)


def _therapy(
    basal: Floats, long_acting: Floats, step: int, bolus: Floats, carbs: Floats
) -> Columns:
    usual_basal = running_mean(basal, step, 3 * DAY_MIN, prior_weight=1e-12)
    # Rounded, so that a constant rate less its own mean is exactly nothing.
    extra_basal = np.nan_to_num((basal - usual_basal) / np.maximum(usual_basal, 0.2)).round(6)
    yield "basal_now", extra_basal
    yield "basal_change", extra_basal - _delayed(extra_basal, max(1, 15 // step))
    for peak_min in (10, 30, 80):
        on_board = {}
        for name, amounts in (
            ("bolus", bolus),
            ("basal", extra_basal * step / 90),
            ("carbs", carbs),
        ):
            waiting, acting = compartments(3 * amounts, step, 1 / peak_min)
            on_board[name] = waiting + acting
            yield f"{name}_waiting_{peak_min}", waiting
            yield f"{name}_acting_{peak_min}", acting
        yield f"uncovered_carbs_{peak_min}", on_board["carbs"] - on_board["bolus"]
    waiting, acting = compartments(np.where(long_acting > 0, 2.0, 0), step, 1 / 400)
    yield "long_acting_waiting", waiting
    yield "long_acting_acting", acting
    yield "since_bolus", _time_since(bolus > 0, step)
    yield "since_carbs", _time_since(carbs > 0, step)


def _relative(amounts: Floats, typical: float, step: int) -> Floats:
    """Boluses or meals, each as a multiple of the person's usual one so far."""
    squares = np.where(amounts > 0, amounts**2, np.nan)
    usual = running_mean(squares, step, WEEK_MIN, typical**2, prior_weight=1e-4)
    return np.nan_to_num(amounts) / np.sqrt(usual)


def _habits(readings: Floats, week_mean: Floats, step: int) -> Columns:
    """What happened on earlier days, around this time of day."""
    lag = max(1, 5 // step)
    rate = (readings - _delayed(readings, lag, np.nan)) * 60 / (lag * step)
    usual_rate = usually(rate, step, blur_min=20)
    for ahead_min in (-30, 15, 45, 75):
        yield f"habit_rate_{ahead_min}", usual_rate(ahead_min) / 15
    yield "habit_rate_lately", usually(rate, step, days=1.5)(30) / 20
    yield "habit_volatility", usually(np.abs(rate), step)(30) / 25 - 1.5
    yield "habit_level", week_mean + usually(readings - week_mean, step)(60)


def usually(
    values: Floats, step_min: int, blur_min: int = 30, days: float = HABIT_DAYS
) -> Callable[[int], Floats]:
    """The mean on earlier days, so many minutes later in the day. With few days it is near zero."""
    day, reach, count = DAY_MIN // step_min, 3 * blur_min // step_min, len(values)
    blur = np.exp(-0.5 * (np.arange(-reach, reach + 1) * step_min / blur_min) ** 2)
    known = np.isfinite(values)
    sums = np.zeros((2, count + -count % day))
    for row, series in zip(sums, (np.where(known, values, 0), known), strict=True):
        row[:count] = np.convolve(series, blur / blur.sum())[:count]
    by_day = sums.reshape(2, -1, day)
    for number in range(1, by_day.shape[1]):
        by_day[:, number] += np.exp(-1 / days) * by_day[:, number - 1]
    mean = sums[0, :count] / (sums[1, :count] + 0.4 * np.sqrt(days))
    # The blur lags by `reach`, which the delay of nearly a day makes up for.
    return lambda ahead_min: _delayed(mean, day - reach - ahead_min // step_min)


def _clock(recording: Recording, seen: Ints) -> Columns:
    minutes = recording.local_times[seen].astype("datetime64[m]").astype(np.int64)
    day, share = minutes // DAY_MIN, minutes % DAY_MIN / DAY_MIN
    for cycles in (1, 2, 3):
        yield f"clock_sin_{cycles}", np.sin(2 * np.pi * cycles * share)
        yield f"clock_cos_{cycles}", np.cos(2 * np.pi * cycles * share)
    yield "clock", 2 * share - 1
    yield "weekend", ((day + 3) % 7 >= 5).astype(float)  # Day 0 was a Thursday.


def running_mean(
    values: Floats, step_min: int, memory_min: float, prior: float = 0, prior_weight: float = 1e-3
) -> Floats:
    """An exponentially weighted mean that skips NaN, and tends to `prior` while it has no data."""
    kept, known = np.exp(-step_min / memory_min), np.isfinite(values)
    total, weight = (1 - kept) * decayed_sum(np.stack([np.where(known, values, 0), known]), kept)
    return (total + prior * prior_weight) / (weight + prior_weight)


def _delayed(series: Floats, slots: int, before: float = 0) -> Floats:
    return np.append(np.full(slots, before), series)[: len(series)]


def _time_since(happened: Bools, step_min: int) -> Floats:
    last = last_true(happened)
    minutes = np.where(last < 0, np.inf, (np.arange(len(last)) - last) * step_min)
    return np.log1p(np.minimum(minutes, 600) / 30) - 2
