"""Loop's dynamic absorption: a meal is used up as fast as glucose is seen to rise against insulin.

    absorbed(t) = A(inverse A(observed) + t / T)    if observed >= A((age - 10) / T)
                  A((age + t - 10) / (T + 10))      otherwise

These are shares of a meal. A is the curve of absorption, T is 1.5 times the absorption time that
was entered, and t is the time from the reading. Each rise against insulin is shared among the meals
under way, in proportion to their rates. The source is CarbMath and CarbStatus in LoopKit's
LoopAlgorithm. We depart from it in that meals which share a slot are one meal.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from glucast.arrays import Bools, Floats, Ints
from glucast.recording import USUAL_ABSORPTION_MIN

DELAY_MIN = 10
HISTORY_MIN = 600
NEXT_MARK_MIN = 2.5
"""Loop's correction counts a meal up to the clock's next five minutes: this long, on average."""
OVERRUN = 1.5
RISE_END, FALL_START = 0.15, 0.5
PEAK_RATE = 2 / (1 + FALL_START - RISE_END)


@dataclass(frozen=True)
class Meals:
    """Those before each reading: a row a meal, oldest first, and a column a reading.

    Where a reading has fewer meals than another, the rest of its column has a size of 0.
    """

    size_mgdl: Floats
    """How far the whole of it raises glucose."""
    age_min: Floats
    duration_min: Floats
    """The longest that it may take, after the delay."""

    @classmethod
    def before(
        cls, readings: Ints, carbs_mgdl: Floats, absorption_min: Floats | None, step_min: int
    ) -> Self:
        slots = np.flatnonzero(carbs_mgdl > 0)
        first = np.searchsorted(slots, readings - HISTORY_MIN // step_min)
        counts = np.searchsorted(slots, readings, side="right") - first
        places = np.arange(counts.max(initial=0))[:, None]
        slots = slots[np.minimum(first + places, len(slots) - 1)]
        entered_min = (
            np.full(slots.shape, np.nan) if absorption_min is None else absorption_min[slots]
        )
        return cls(
            np.where(places < counts, carbs_mgdl[slots], 0),
            (step_min * (readings - slots)).astype(np.float64),
            OVERRUN * np.where(entered_min > 0, entered_min, USUAL_ABSORPTION_MIN),
        )

    def at(self, columns: Ints) -> "Meals":
        return Meals(*(values[:, columns] for values in vars(self).values()))


class Counteraction(NamedTuple):
    """How glucose changed beyond insulin's effect: a row an interval, and a column a reading.

    An interval runs from one reading to the next. Its times are ages, and the oldest comes first.
    """

    change_mgdl: Floats
    """NaN where no interval starts, since there was no reading."""
    start_min: Floats
    """One for each row."""
    end_min: Floats


class CarbEffect(NamedTuple):
    """The change in glucose that meals explain, in mg/dL: a row a reading."""

    past: Floats
    """Over the minutes that the correction looks back on."""
    ahead: Floats
    """A column for each time ahead."""


def share_absorbed(progress: Floats) -> Floats:
    """By the share of a meal's duration. Its rate rises for 15% of it, holds to half, and falls."""
    x = np.clip(progress, 0, 1)
    rising, level = x**2 / (2 * RISE_END), x - RISE_END / 2
    falling = 1 - PEAK_RATE * (1 - x) ** 2 / (2 * (1 - FALL_START))
    return np.where(x < FALL_START, PEAK_RATE * np.where(x < RISE_END, rising, level), falling)


def progress_at(share: Floats) -> Floats:
    """The inverse of `share_absorbed`."""
    level = share / PEAK_RATE + RISE_END / 2
    rising = np.sqrt(2 * RISE_END * share / PEAK_RATE)
    falling = 1 - np.sqrt(2 * (1 - FALL_START) * (1 - share) / PEAK_RATE)
    return np.where(level < RISE_END, rising, np.where(level < FALL_START, level, falling))


def static_effect(meals: Meals, back_min: Floats, ahead_min: Ints) -> CarbEffect:
    """Every meal follows the curve, whatever glucose does."""
    progress = (meals.age_min - DELAY_MIN) / meals.duration_min
    past = share_absorbed(progress) - share_absorbed(progress - back_min / meals.duration_min)
    return CarbEffect(
        np.sum(meals.size_mgdl * past, axis=0),
        _ahead_mgdl(meals.size_mgdl, progress, meals.duration_min, ahead_min),
    )


def dynamic_effect(
    meals: Meals, counteraction: Counteraction, back_min: Floats, ahead_min: Ints
) -> CarbEffect:
    """A meal goes on from what was observed of it, unless that lags behind the curve."""
    observed, observed_earlier = _observed_shares(meals, counteraction, back_min)
    starts_min = np.where(
        np.isfinite(counteraction.change_mgdl), counteraction.start_min[:, None], np.inf
    )
    least = share_absorbed((meals.age_min - DELAY_MIN) / meals.duration_min)
    is_observed = (meals.age_min >= starts_min.min(axis=0)) & (observed >= least)
    progress = np.where(meals.age_min > DELAY_MIN, progress_at(observed), 0)
    past = share_absorbed(progress + NEXT_MARK_MIN / meals.duration_min) - observed_earlier

    # Loop counts the part of the delay that has passed into the duration of a meal that lags.
    slow_min = meals.duration_min + np.clip(meals.age_min, 0, DELAY_MIN)
    slow_progress = (meals.age_min - DELAY_MIN) / slow_min
    slow_past = share_absorbed(slow_progress) - share_absorbed(slow_progress - back_min / slow_min)
    return CarbEffect(
        np.sum(meals.size_mgdl * np.where(is_observed, past, slow_past), axis=0),
        _ahead_mgdl(
            meals.size_mgdl,
            np.where(is_observed, progress, slow_progress),
            np.where(is_observed, meals.duration_min, slow_min),
            ahead_min,
        ),
    )


def _ahead_mgdl(
    size_mgdl: Floats, progress: Floats, duration_min: Floats, ahead_min: Ints
) -> Floats:
    ahead = np.zeros((size_mgdl.shape[1], len(ahead_min)))
    for meal, has_more in enumerate((size_mgdl > 0) & (progress < 1)):
        size, now, duration = (
            values[meal, has_more, None] for values in (size_mgdl, progress, duration_min)
        )
        ahead[has_more] += size * (share_absorbed(now + ahead_min / duration) - share_absorbed(now))
    return ahead


def _observed_shares(
    meals: Meals, counteraction: Counteraction, back_min: Floats
) -> tuple[Floats, Floats]:
    """How much of each meal had been seen to be absorbed by the reading, and `back_min` before.

    A meal's rate depends on its age at the reading, so each reading goes over its own history.
    """
    left_mgdl, left_earlier_mgdl = meals.size_mgdl.copy(), meals.size_mgdl.copy()
    overdue_min = meals.age_min - meals.duration_min - DELAY_MIN
    for change_mgdl, start_min, end_min in zip(*counteraction, strict=True):
        active = (meals.size_mgdl > 0) & (meals.age_min >= start_min) & (start_min > overdue_min)
        # A fall is put down to insulin or exercise, and gives no carbohydrate back.
        columns = np.flatnonzero((change_mgdl > 0) & active.any(axis=0))
        if not len(columns):
            continue
        active = active[:, columns]
        room_mgdl = np.where(active, left_mgdl[:, columns], 0)
        rates = _rates(meals.at(columns), room_mgdl, start_min)
        absorbed = _shared_out(change_mgdl[columns], rates, room_mgdl, active)
        left_mgdl[:, columns] -= absorbed
        earlier = (start_min - back_min[columns]) / (start_min - end_min[columns])
        left_earlier_mgdl[:, columns] -= absorbed * np.clip(earlier, 0, 1)
    return _share_gone(meals, left_mgdl), _share_gone(meals, left_earlier_mgdl)


def _rates(meals: Meals, left_mgdl: Floats, ago_min: float) -> Floats:
    """In proportion to each meal's rate then. One that is ahead of the curve ends sooner."""
    remaining_min = meals.duration_min * (1 - progress_at(_share_gone(meals, left_mgdl)))
    duration_min = np.where(
        meals.age_min > DELAY_MIN,
        np.minimum(meals.age_min + remaining_min, meals.duration_min),
        meals.duration_min,
    )
    x = (meals.age_min - ago_min) / duration_min
    shape = np.clip(np.minimum(x / RISE_END, (1 - x) / (1 - FALL_START)), 0, 1)
    return np.where(left_mgdl > 0, shape * meals.size_mgdl / duration_min, 0)


def _shared_out(rise_mgdl: Floats, rates: Floats, left_mgdl: Floats, active: Bools) -> Floats:
    """What a meal has no room for goes to later ones, and the latest takes all that remains."""
    from_here = np.cumsum(rates[::-1], axis=0)[::-1]
    is_latest = np.cumsum(active[::-1], axis=0)[::-1] == 1
    shares = np.where(is_latest, 1, rates / np.where(from_here > 0, from_here, 1))
    absorbed = np.zeros_like(rates)
    for meal in np.flatnonzero(active.any(axis=1)):
        absorbed[meal] = np.minimum(left_mgdl[meal], shares[meal] * rise_mgdl)
        rise_mgdl = rise_mgdl - absorbed[meal]
    return absorbed


def _share_gone(meals: Meals, left_mgdl: Floats) -> Floats:
    return 1 - left_mgdl / np.where(meals.size_mgdl > 0, meals.size_mgdl, 1)
