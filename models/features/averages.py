"""Averages of a signal's past, in which older values count for exponentially less.

A backtest needs them at every slot. A live forecast needs them only at the last few, so for it all
earlier values are summed in one step. The two agree to rounding.
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from glucast.arrays import Floats, Ints, decayed_sum
from glucast.recording import DAY_MIN, Recording

LIVE_SPAN_MIN = 180  # The live alarms look back two hours, so this covers their origins too.
NEGLIGIBLE_TIME_CONSTANTS = 100  # An older value has a weight below 1e-43.
PROFILE_MEMORY_DAYS = 14


@dataclass(frozen=True)
class DailyProfile:
    """For each slot, a signal's average around the same time of day on earlier days."""

    averages: Floats
    """Each slot's average over the stretch that ends at it, on its day and on earlier days."""
    step_min: int
    lag_slots: int
    """How far the middle of that stretch lies before the slot."""
    output_slots: int

    def at(self, ahead_min: int) -> Floats:
        """Return, for each slot, what was usual `ahead_min` later in the day on earlier days."""
        day_slots = DAY_MIN // self.step_min
        delay_slots = day_slots - self.lag_slots - ahead_min // self.step_min
        return delayed(self.averages, delay_slots)[-self.output_slots :]


@dataclass(frozen=True)
class Averager:
    """Computes averages of a recording's signals, for each slot from `first_slot` to the end.

    Every method takes a whole signal, with NaN where it is unknown.
    """

    step_min: int
    first_slot: int = 0

    @classmethod
    def covering(cls, recording: Recording, slots: Ints) -> Self:
        """Choose between the last few hours, if all the slots lie in them, and the whole recording.

        Having only these two choices lets requests for different slots share cached results.
        """
        first_live_slot = max(0, len(recording) - recording.slots(LIVE_SPAN_MIN))
        if (slots >= first_live_slot).all():
            return cls(recording.step_min, first_live_slot)
        return cls(recording.step_min)

    def without_negligible_past(self, values: Floats, time_constant_min: float) -> Floats:
        """Drop the values that will have decayed to nothing by `first_slot`."""
        memory_slots = math.ceil(NEGLIGIBLE_TIME_CONSTANTS * time_constant_min / self.step_min)
        return values[max(0, self.first_slot - memory_slots) :]

    def running_mean(
        self, values: Floats, memory_min: float, prior: float = 0, prior_weight: float = 1e-3
    ) -> Floats:
        """Return the exponentially weighted mean, which tends to `prior` while there is no data."""
        output_slots = len(values) - self.first_slot
        decay_rate = self.step_min / memory_min
        sums = _values_and_weights(self.without_negligible_past(values, memory_min))
        sums = _fold_past(sums, output_slots, 1, decay_rate)
        decay = np.exp(-decay_rate)
        total, weight = (1 - decay) * decayed_sum(sums, decay)
        return (total + prior * prior_weight) / (weight + prior_weight)

    def daily_profile(
        self, values: Floats, blur_min: int = 30, memory_days: float = PROFILE_MEMORY_DAYS
    ) -> DailyProfile:
        """Average a signal by time of day. With few days, the average is shrunk towards zero.

        `blur_min` is the standard deviation of the Gaussian that smooths over nearby times.
        """
        day_slots = DAY_MIN // self.step_min
        radius_slots = 3 * blur_min // self.step_min
        offsets_min = np.arange(-radius_slots, radius_slots + 1) * self.step_min
        kernel = np.exp(-0.5 * (offsets_min / blur_min) ** 2)
        kernel /= kernel.sum()

        output_slots = len(values) - self.first_slot
        needed_slots = output_slots + day_slots + len(kernel)
        series = _fold_past(_values_and_weights(values), needed_slots, day_slots, 1 / memory_days)
        slots = series.shape[1]
        days = math.ceil(slots / day_slots)

        sums = np.zeros((2, days * day_slots))
        for row in range(2):
            sums[row, :slots] = np.convolve(series[row], kernel)[:slots]
        for start in range(day_slots, slots, day_slots):
            previous_day = sums[:, start - day_slots : start]
            sums[:, start : start + day_slots] += np.exp(-1 / memory_days) * previous_day
        total, weight = sums[:, :slots]
        averages = total / (weight + 0.4 * np.sqrt(memory_days))
        return DailyProfile(averages, self.step_min, radius_slots, output_slots)


def delayed(values: Floats, slots: int, fill_value: float = 0) -> Floats:
    """Shift a signal later by some slots, keeping its length."""
    return np.concatenate([np.full(slots, fill_value), values])[: len(values)]


def _values_and_weights(values: Floats) -> Floats:
    """Return two rows: the values with 0 for NaN, and their weights, which are 1 or 0."""
    is_known = np.isfinite(values)
    return np.array([np.where(is_known, values, 0), is_known])


def _fold_past(rows: Floats, last_slots: int, period_slots: int, decay_rate: float) -> Floats:
    """Shorten rows to their last slots, without changing a sum that decays with each period.

    Each dropped value is decayed, and added to the first remaining slot that lies a whole number of
    periods after it.
    """
    dropped_slots = rows.shape[1] - last_slots
    if dropped_slots <= 0:
        return rows
    periods = math.ceil(dropped_slots / period_slots)
    past = np.zeros((len(rows), periods * period_slots))
    past[:, -dropped_slots:] = rows[:, :dropped_slots]
    weights = np.exp(-decay_rate * np.arange(periods, 0, -1))
    remaining = rows[:, dropped_slots:].copy()
    remaining[:, :period_slots] += weights @ past.reshape(len(rows), periods, period_slots)
    return remaining
