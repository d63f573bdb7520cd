"""What happens to a virtual patient: meals, mistakes, changing insulin needs and sensor faults."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from scipy.signal import lfilter

from glucast.arrays import Bools, Floats
from glucast.recording import DAY_MIN

# Aljamaan and Al-Naib (2022), Table 1: grams, by the hour.
FIXED_MEALS_G = {7: 45, 12: 70, 16: 20, 18: 80, 23: 20}
# The usual hour, the size for an adult of 70 kg, and the chance on any day.
HABITS = (
    (7.5, 45, 0.9),
    (10.5, 15, 0.3),
    (12.75, 60, 0.95),
    (16, 20, 0.5),
    (19, 70, 1),
    (22, 15, 0.3),
)
UNLOGGED, UNCOVERED, LATE = 0.12, 0.06, 0.2
SENSOR_LIFE_MIN, SENSOR_WARM_UP_MIN = 10 * DAY_MIN, 120


@dataclass(frozen=True)
class Meal:
    minute: int
    eaten_g: float
    counted_g: float
    """What the patient takes it to be."""
    bolus_minute: int | None
    logged: bool = True

    @classmethod
    def by_the_book(cls, minute: int, grams: float) -> "Meal":
        return cls(minute, grams, grams, minute)


@dataclass(frozen=True)
class Scenario:
    """The arrays have a value a minute."""

    meals: list[Meal]
    sensitivity: Floats
    sensor_error_mgdl: Floats
    sensor_lost: Bools
    attention: Floats
    """The chance, at each look at the sensor, of acting on a low or a high."""


def fixed_meals(days: int, random: Generator) -> Scenario:
    """The same five meals every day, each counted and covered exactly."""
    minutes = days * DAY_MIN
    meals = [
        Meal.by_the_book(day * DAY_MIN + 60 * hour, grams)
        for day in range(days)
        for hour, grams in FIXED_MEALS_G.items()
    ]
    always = np.ones(minutes)
    return Scenario(meals, always, sensor_error_mgdl(minutes, random), always == 0, always)


def daily_life(days: int, weight_kg: float, random: Generator) -> Scenario:
    minutes = days * DAY_MIN
    appetite = (weight_kg / 70) ** 0.75 * random.lognormal(0, 0.15)
    meals = [
        _meal(day * DAY_MIN + 60 * hour, grams * appetite, random)
        for day in range(days)
        for hour, grams, chance in HABITS
        if random.random() < chance
    ]
    hour = np.arange(minutes) % DAY_MIN / 60
    dawn = -0.06 * np.cos(2 * np.pi * (hour - random.normal(6, 1.5)) / 24)
    drift = 0.1 * _wander(minutes, 2 * DAY_MIN, random) + 0.14 * _wander(minutes, 180, random)
    return Scenario(
        meals,
        sensitivity=np.exp(dawn + drift),
        sensor_error_mgdl=sensor_error_mgdl(minutes, random),
        sensor_lost=_dropouts(minutes, random),
        attention=np.where((hour >= 7) & (hour < 23), 0.35, 0.08),
    )


def sensor_error_mgdl(minutes: int, random: Generator) -> Floats:
    """Breton and Kovatchev's (2008) sensor error: drawn every 15 min, and interpolated."""
    draws = lfilter([0.7], [1, -0.7], random.normal(size=minutes // 15 + 2))
    errors = -5.47 + 15.9574 * np.sinh((draws + 0.5444) / 1.6898)
    return np.interp(np.arange(minutes), 15 * np.arange(len(errors)), errors)


def _meal(usual_minute: float, usual_g: float, random: Generator) -> Meal:
    minute = round(random.normal(usual_minute, 40))
    eaten_g = usual_g * random.lognormal(0, 0.3)
    counted_g = round(eaten_g * random.lognormal(-0.15, 0.25))  # Most counts are too low.
    delay_min = int(random.integers(15, 60)) if random.random() < LATE else 0
    bolus_minute = None if random.random() < UNCOVERED else minute + delay_min
    return Meal(minute, eaten_g, counted_g, bolus_minute, logged=random.random() >= UNLOGGED)


def _wander(minutes: int, memory_min: float, random: Generator) -> Floats:
    """Noise of unit variance that forgets its past over `memory_min`."""
    kept = np.exp(-1 / memory_min)
    shocks = random.normal(size=minutes)
    shocks[1:] *= np.sqrt(1 - kept**2)
    return lfilter([1], [1, -kept], shocks)


def _dropouts(minutes: int, random: Generator) -> Bools:
    """About one lost link a day, and a pause while each new sensor warms up."""
    lost = (np.arange(minutes) + random.integers(SENSOR_LIFE_MIN)) % SENSOR_LIFE_MIN
    lost = lost < SENSOR_WARM_UP_MIN
    for start in random.integers(minutes, size=random.poisson(minutes / DAY_MIN)):
        lost[start : start + round(random.lognormal(np.log(20), 0.8))] = True
    return lost
