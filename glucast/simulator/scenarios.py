"""What happens to a virtual patient: meals, mistakes, changing insulin needs and sensor faults."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from numpy.random import Generator
from scipy.signal import lfilter

from glucast.arrays import Bools, Floats
from glucast.recording import DAY_MIN


class MealHabit(NamedTuple):
    """A meal that a patient tends to eat at about the same time each day."""

    hour: float
    size_g: float
    """The usual size, for an adult of 70 kg."""
    daily_probability: float


MEAL_HABITS = (
    MealHabit(hour=7.5, size_g=45, daily_probability=0.9),
    MealHabit(hour=10.5, size_g=15, daily_probability=0.3),
    MealHabit(hour=12.75, size_g=60, daily_probability=0.95),
    MealHabit(hour=16, size_g=20, daily_probability=0.5),
    MealHabit(hour=19, size_g=70, daily_probability=1),
    MealHabit(hour=22, size_g=15, daily_probability=0.3),
)
# From Aljamaan and Al-Naib (2022), Table 1.
FIXED_MEALS_G_BY_HOUR = {7: 45, 12: 70, 16: 20, 18: 80, 23: 20}

UNLOGGED_MEAL_PROBABILITY = 0.12
MISSED_BOLUS_PROBABILITY = 0.06
LATE_BOLUS_PROBABILITY = 0.2

SENSOR_LIFE_MIN = 10 * DAY_MIN
SENSOR_WARM_UP_MIN = 120


@dataclass(frozen=True)
class Meal:
    """One meal, and what the patient did about it. Minutes count from the scenario's start."""

    minute: int
    eaten_g: float
    counted_g: float
    """The patient's estimate of the meal, which they log and bolus for."""
    bolus_minute: int | None
    """None if the bolus was missed."""
    is_logged: bool = True

    @classmethod
    def without_mistakes(cls, minute: int, carbs_g: float) -> Self:
        """Make a meal that is counted exactly, logged, and bolused for on time."""
        return cls(minute, eaten_g=carbs_g, counted_g=carbs_g, bolus_minute=minute)


@dataclass(frozen=True)
class Scenario:
    """Everything that happens to one patient. Each array has a value for each minute."""

    meals: list[Meal]
    insulin_sensitivity: Floats
    """A factor on the effect of insulin, where 1 is the patient's usual."""
    sensor_error_mgdl: Floats
    is_sensor_lost: Bools
    reaction_probability: Floats
    """The probability that the patient acts on a low or a high that the sensor shows."""

    @property
    def duration_min(self) -> int:
        """The length of the scenario."""
        return len(self.insulin_sensitivity)


def fixed_meals(days: int, random: Generator) -> Scenario:
    """Make a scenario with the same five meals every day, and no mistakes or dropouts."""
    duration_min = days * DAY_MIN
    meals = [
        Meal.without_mistakes(day * DAY_MIN + 60 * hour, carbs_g)
        for day in range(days)
        for hour, carbs_g in FIXED_MEALS_G_BY_HOUR.items()
    ]
    return Scenario(
        meals,
        insulin_sensitivity=np.ones(duration_min),
        sensor_error_mgdl=draw_sensor_error_mgdl(duration_min, random),
        is_sensor_lost=np.zeros(duration_min, bool),
        reaction_probability=np.ones(duration_min),
    )


def daily_life(days: int, weight_kg: float, random: Generator) -> Scenario:
    """Make a scenario with varied meals, mistakes, drifting insulin needs and sensor dropouts."""
    appetite = (weight_kg / 70) ** 0.75 * random.lognormal(0, 0.15)
    meals = []
    for day in range(days):
        for habit in MEAL_HABITS:
            if random.random() < habit.daily_probability:
                usual_minute = day * DAY_MIN + 60 * habit.hour
                meals.append(_draw_meal(usual_minute, habit.size_g * appetite, random))

    duration_min = days * DAY_MIN
    hour = np.arange(duration_min) % DAY_MIN / 60
    dawn_effect = -0.06 * np.cos(2 * np.pi * (hour - random.normal(6, 1.5)) / 24)
    slow_drift = 0.1 * _draw_correlated_noise(duration_min, 2 * DAY_MIN, random)
    fast_drift = 0.14 * _draw_correlated_noise(duration_min, 180, random)
    is_awake = (hour >= 7) & (hour < 23)
    return Scenario(
        meals,
        insulin_sensitivity=np.exp(dawn_effect + (slow_drift + fast_drift)),
        sensor_error_mgdl=draw_sensor_error_mgdl(duration_min, random),
        is_sensor_lost=_draw_dropouts(duration_min, random),
        reaction_probability=np.where(is_awake, 0.35, 0.08),
    )


def draw_sensor_error_mgdl(duration_min: int, random: Generator) -> Floats:
    """Draw Breton and Kovatchev's (2008) sensor error every 15 minutes, and interpolate it."""
    noise = lfilter([0.7], [1, -0.7], random.normal(size=duration_min // 15 + 2))
    errors_mgdl = -5.47 + 15.9574 * np.sinh((noise + 0.5444) / 1.6898)  # Johnson's SU.
    return np.interp(np.arange(duration_min), 15 * np.arange(len(errors_mgdl)), errors_mgdl)


def _draw_meal(usual_minute: float, usual_g: float, random: Generator) -> Meal:
    minute = round(random.normal(usual_minute, 40))
    eaten_g = usual_g * random.lognormal(0, 0.3)
    counted_g = round(eaten_g * random.lognormal(-0.15, 0.25))  # Most counts are too low.
    bolus_minute: int | None = minute
    if random.random() < LATE_BOLUS_PROBABILITY:
        bolus_minute = minute + int(random.integers(15, 60))
    if random.random() < MISSED_BOLUS_PROBABILITY:
        bolus_minute = None
    is_logged = random.random() >= UNLOGGED_MEAL_PROBABILITY
    return Meal(minute, eaten_g, counted_g, bolus_minute, is_logged)


def _draw_correlated_noise(
    duration_min: int, time_constant_min: float, random: Generator
) -> Floats:
    """Draw first-order autoregressive noise of unit variance, with a value for each minute."""
    correlation = np.exp(-1 / time_constant_min)
    shocks = random.normal(size=duration_min)
    shocks[1:] *= np.sqrt(1 - correlation**2)
    return lfilter([1], [1, -correlation], shocks)


def _draw_dropouts(duration_min: int, random: Generator) -> Bools:
    """Draw the minutes with no reading: each new sensor's warm-up, and about a lost link a day."""
    sensor_age_min = (np.arange(duration_min) + random.integers(SENSOR_LIFE_MIN)) % SENSOR_LIFE_MIN
    is_lost = sensor_age_min < SENSOR_WARM_UP_MIN
    for start in random.integers(duration_min, size=random.poisson(duration_min / DAY_MIN)):
        length_min = round(random.lognormal(np.log(20), 0.8))
        is_lost[start : start + length_min] = True
    return is_lost
