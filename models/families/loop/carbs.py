"""Loop's dynamic carb absorption, which infers how much of a meal is absorbed from glucose's rise.

    absorbed(t) = A(inverse A(observed) + t / T)    if observed >= A((age - 10) / T)
                  A((age + t - 10) / (T + 10))      otherwise

`absorbed` and `observed` are shares of a meal. A is the curve of absorption, T is 1.5 times the
absorption time that was entered, and t is the time from the reading. Each rise beyond insulin's
effect is shared among the meals under way, in proportion to their rates of absorption.

The source is CarbMath and CarbStatus in LoopKit's LoopAlgorithm. We depart from it in that meals
which share a slot are one meal.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from glucast.arrays import Bools, Floats, Ints
from glucast.recording import USUAL_ABSORPTION_MIN

DELAY_MIN = 10
HISTORY_MIN = 600
ABSORPTION_OVERRUN = 1.5
# Loop's retrospective correction counts absorption up to the next five-minute mark on the clock.
# On average, that mark is this long after the reading.
TO_NEXT_GRID_TIME_MIN = 2.5

# The rate of absorption is a trapezoid. These are its corners, as shares of a meal's duration.
RISE_END = 0.15
FALL_START = 0.5
PEAK_RATE = 2 / (1 + FALL_START - RISE_END)


@dataclass(frozen=True)
class Meals:
    """The meals before each reading, with a row for each meal and a column for each reading.

    The oldest meal comes first. A column with fewer meals than others is padded with sizes of 0.
    """

    size_mgdl: Floats
    """How far the whole meal raises glucose."""
    age_min: Floats
    duration_min: Floats
    """The longest that the meal may take to absorb, after the delay."""

    @classmethod
    def before(
        cls, reading_slots: Ints, carbs_mgdl: Floats, absorption_min: Floats | None, step_min: int
    ) -> Self:
        """Collect the meals of the `HISTORY_MIN` up to each reading."""
        all_meal_slots = np.flatnonzero(carbs_mgdl > 0)
        first_meals = np.searchsorted(all_meal_slots, reading_slots - HISTORY_MIN // step_min)
        counts = np.searchsorted(all_meal_slots, reading_slots, side="right") - first_meals
        rows = np.arange(counts.max(initial=0))[:, None]
        slots = all_meal_slots[np.minimum(first_meals + rows, len(all_meal_slots) - 1)]

        entered_min = np.full(slots.shape, np.nan)
        if absorption_min is not None:
            entered_min = absorption_min[slots]
        expected_min = np.where(entered_min > 0, entered_min, USUAL_ABSORPTION_MIN)
        return cls(
            size_mgdl=np.where(rows < counts, carbs_mgdl[slots], 0),
            age_min=(step_min * (reading_slots - slots)).astype(np.float64),
            duration_min=ABSORPTION_OVERRUN * expected_min,
        )

    def of_readings(self, columns: Ints) -> "Meals":
        """Return the meals before some of the readings."""
        return Meals(
            self.size_mgdl[:, columns], self.age_min[:, columns], self.duration_min[:, columns]
        )

    def share_used(self, remaining_mgdl: Floats) -> Floats:
        """Return the share of each meal that is absorbed when this much of it remains."""
        return 1 - remaining_mgdl / np.where(self.size_mgdl > 0, self.size_mgdl, 1)


class Counteraction(NamedTuple):
    """How glucose changed beyond insulin's effect, in the intervals before each reading.

    There is a row for each interval, oldest first, and a column for each reading. An interval runs
    from one reading to the next.
    """

    change_mgdl: Floats
    """This is NaN where no interval starts, since there was no reading."""
    start_ago_min: Floats
    """This has one value for each row, since it is the same for every reading."""
    end_ago_min: Floats


class CarbEffect(NamedTuple):
    """The change in glucose that meals explain, with a row for each reading."""

    past_mgdl: Floats
    """The change over the minutes that the retrospective correction looks back on."""
    ahead_mgdl: Floats
    """The change from the reading, with a column for each time ahead."""


def share_absorbed(progress: Floats) -> Floats:
    """Return the share of a meal that is absorbed, given the share of its duration that has passed.

    The rate rises for the first 15% of the duration, holds until half of it, and then falls.
    """
    x = np.clip(progress, 0, 1)
    while_rising = PEAK_RATE * (x**2 / (2 * RISE_END))
    while_level = PEAK_RATE * (x - RISE_END / 2)
    while_falling = 1 - PEAK_RATE * (1 - x) ** 2 / (2 * (1 - FALL_START))
    after_rise = np.where(x < FALL_START, while_level, while_falling)
    return np.where(x < RISE_END, while_rising, after_rise)


def progress_at(share: Floats) -> Floats:
    """Return the progress at which `share_absorbed` reaches this share."""
    while_rising = np.sqrt(2 * RISE_END * share / PEAK_RATE)
    while_level = share / PEAK_RATE + RISE_END / 2
    while_falling = 1 - np.sqrt(2 * (1 - FALL_START) * (1 - share) / PEAK_RATE)
    after_rise = np.where(while_level < FALL_START, while_level, while_falling)
    return np.where(while_level < RISE_END, while_rising, after_rise)


def static_effect(meals: Meals, lookback_min: Floats, ahead_min: Ints) -> CarbEffect:
    """Return the meals' effect if each follows the curve, whatever glucose does."""
    progress = (meals.age_min - DELAY_MIN) / meals.duration_min
    past_share = _share_absorbed_lately(progress, meals.duration_min, lookback_min)
    return CarbEffect(
        past_mgdl=np.sum(meals.size_mgdl * past_share, axis=0),
        ahead_mgdl=_rise_ahead_mgdl(meals.size_mgdl, progress, meals.duration_min, ahead_min),
    )


def dynamic_effect(
    meals: Meals, counteraction: Counteraction, lookback_min: Floats, ahead_min: Ints
) -> CarbEffect:
    """Return the meals' effect if each goes on from its observed absorption.

    A meal that lags behind the curve, or came before the first reading, follows the curve instead.
    """
    observed_share, earlier_share = _observed_shares(meals, counteraction, lookback_min)
    observed_progress = np.where(meals.age_min > DELAY_MIN, progress_at(observed_share), 0)
    counted_progress = observed_progress + TO_NEXT_GRID_TIME_MIN / meals.duration_min
    observed_past_share = share_absorbed(counted_progress) - earlier_share

    # For a meal that lags, Loop adds the elapsed part of the delay to its duration.
    lagging_duration_min = meals.duration_min + np.clip(meals.age_min, 0, DELAY_MIN)
    lagging_progress = (meals.age_min - DELAY_MIN) / lagging_duration_min
    lagging_past_share = _share_absorbed_lately(
        lagging_progress, lagging_duration_min, lookback_min
    )

    is_observed = _keeps_up_with_curve(meals, counteraction, observed_share)
    past_share = np.where(is_observed, observed_past_share, lagging_past_share)
    progress = np.where(is_observed, observed_progress, lagging_progress)
    duration_min = np.where(is_observed, meals.duration_min, lagging_duration_min)
    return CarbEffect(
        past_mgdl=np.sum(meals.size_mgdl * past_share, axis=0),
        ahead_mgdl=_rise_ahead_mgdl(meals.size_mgdl, progress, duration_min, ahead_min),
    )


def _keeps_up_with_curve(
    meals: Meals, counteraction: Counteraction, observed_share: Floats
) -> Bools:
    """Return whether an interval has begun since each meal, and the meal has kept to its curve."""
    has_interval = np.isfinite(counteraction.change_mgdl)
    starts_ago_min = np.where(has_interval, counteraction.start_ago_min[:, None], np.inf)
    curve_share = share_absorbed((meals.age_min - DELAY_MIN) / meals.duration_min)
    return (meals.age_min >= starts_ago_min.min(axis=0)) & (observed_share >= curve_share)


def _share_absorbed_lately(progress: Floats, duration_min: Floats, lookback_min: Floats) -> Floats:
    """Return the share of each meal that the curve absorbs in the last `lookback_min`."""
    return share_absorbed(progress) - share_absorbed(progress - lookback_min / duration_min)


def _rise_ahead_mgdl(
    size_mgdl: Floats, progress: Floats, duration_min: Floats, ahead_min: Ints
) -> Floats:
    """Return how far the meals raise glucose after each reading, as they go on along the curve."""
    rise_mgdl = np.zeros((size_mgdl.shape[1], len(ahead_min)))
    is_unfinished = (size_mgdl > 0) & (progress < 1)
    for meal, readings in enumerate(is_unfinished):
        progress_now = progress[meal, readings, None]
        progress_ahead = progress_now + ahead_min / duration_min[meal, readings, None]
        new_share = share_absorbed(progress_ahead) - share_absorbed(progress_now)
        rise_mgdl[readings] += size_mgdl[meal, readings, None] * new_share
    return rise_mgdl


def _observed_shares(
    meals: Meals, counteraction: Counteraction, lookback_min: Floats
) -> tuple[Floats, Floats]:
    """Return each meal's observed absorption by the reading, and by `lookback_min` before it.

    A meal's rate depends on its age at the reading, so each reading goes over its own history.
    """
    remaining_mgdl = meals.size_mgdl.copy()
    remaining_earlier_mgdl = meals.size_mgdl.copy()
    ended_ago_min = meals.age_min - meals.duration_min - DELAY_MIN
    for change_mgdl, start_ago_min, end_ago_min in zip(*counteraction, strict=True):
        has_begun = (meals.size_mgdl > 0) & (meals.age_min >= start_ago_min)
        is_active = has_begun & (start_ago_min > ended_ago_min)
        # A fall is put down to insulin or exercise, and gives no carbohydrate back.
        columns = np.flatnonzero((change_mgdl > 0) & is_active.any(axis=0))
        if not len(columns):
            continue
        is_active = is_active[:, columns]
        room_mgdl = np.where(is_active, remaining_mgdl[:, columns], 0)
        rates = _relative_rates(meals.of_readings(columns), room_mgdl, start_ago_min)
        absorbed_mgdl = _share_among_meals(change_mgdl[columns], rates, room_mgdl, is_active)
        remaining_mgdl[:, columns] -= absorbed_mgdl

        # Only the part of the interval that lies before the lookback counts as earlier.
        interval_min = start_ago_min - end_ago_min[columns]
        earlier_part = np.clip((start_ago_min - lookback_min[columns]) / interval_min, 0, 1)
        remaining_earlier_mgdl[:, columns] -= absorbed_mgdl * earlier_part
    return meals.share_used(remaining_mgdl), meals.share_used(remaining_earlier_mgdl)


def _relative_rates(meals: Meals, remaining_mgdl: Floats, ago_min: float) -> Floats:
    """Return numbers in proportion to each meal's rate of absorption, `ago_min` before the reading.

    A meal that is ahead of the curve ends sooner.
    """
    remaining_min = meals.duration_min * (1 - progress_at(meals.share_used(remaining_mgdl)))
    duration_min = np.where(
        meals.age_min > DELAY_MIN,
        np.minimum(meals.age_min + remaining_min, meals.duration_min),
        meals.duration_min,
    )
    progress = (meals.age_min - ago_min) / duration_min
    trapezoid = np.clip(np.minimum(progress / RISE_END, (1 - progress) / (1 - FALL_START)), 0, 1)
    return np.where(remaining_mgdl > 0, trapezoid * meals.size_mgdl / duration_min, 0)


def _share_among_meals(
    rise_mgdl: Floats, rates: Floats, room_mgdl: Floats, is_active: Bools
) -> Floats:
    """Divide a rise among the active meals in proportion to their rates.

    What a meal has no room for goes to the later ones, and the latest is offered all that remains.
    """
    rates_from_here_on = np.cumsum(rates[::-1], axis=0)[::-1]
    is_latest = np.cumsum(is_active[::-1], axis=0)[::-1] == 1
    shares = np.where(is_latest, 1, rates / np.where(rates_from_here_on > 0, rates_from_here_on, 1))
    absorbed_mgdl = np.zeros_like(rates)
    for meal in np.flatnonzero(is_active.any(axis=1)):
        absorbed_mgdl[meal] = np.minimum(room_mgdl[meal], shares[meal] * rise_mgdl)
        rise_mgdl = rise_mgdl - absorbed_mgdl[meal]
    return absorbed_mgdl
