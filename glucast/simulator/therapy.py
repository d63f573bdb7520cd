"""A virtual patient lives through a scenario, on a pump. These rules are not advice for anyone."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from glucast.arrays import Floats
from glucast.recording import Recording
from glucast.simulator.body import Body
from glucast.simulator.population import Patient
from glucast.simulator.scenarios import Scenario

START = np.datetime64("2025-01-06T00:00", "s")
TICK_MIN = 5  # The patient and the pump decide this often.
SENSOR_RANGE_MGDL = (39, 401)
BOLUS_INCREMENT_U, BASAL_INCREMENT_U_PER_H = 0.05, 0.025
TARGET_MGDL, CORRECT_ABOVE_MGDL, CORRECTION_PAUSE_MIN = 130, 220, 180
RESCUE_BELOW_MGDL, RESCUE_G, RESCUE_PAUSE_MIN = 70, 15, 20
SUSPEND_BELOW_MGDL, MOST_BASAL_FACTOR, LOOK_AHEAD_MIN = 85, 2.5, 20


@dataclass(frozen=True, repr=False)
class Life:
    """What was logged in each minute, and what the sensor showed at its end."""

    subject: str
    sensor_mgdl: Floats
    basal_u_per_h: Floats
    bolus_u: Floats
    carbs_g: Floats

    def recording(self, step_min: int) -> Recording:
        def by_slot(values: Floats) -> Floats:
            return values.reshape(-1, step_min)

        def events(amounts: Floats) -> Floats:
            # An event happens as its minute begins, which is when the minute before ends.
            totals = by_slot(np.append(amounts[1:], 0)).sum(axis=1).round(2)
            return np.where(totals > 0, totals, np.nan)

        return Recording.from_arrays(
            self.subject,
            str(START + np.timedelta64(step_min, "m")),
            step_min,
            by_slot(self.sensor_mgdl)[:, -1].round(1),
            basal_u_per_h=by_slot(self.basal_u_per_h).mean(axis=1).round(4),
            bolus_u=events(self.bolus_u),
            carbs_g=events(self.carbs_g),
        )


def live(patient: Patient, scenario: Scenario, closed_loop: bool, random: Generator) -> Life:
    """Basal-bolus therapy, with corrections and rescue carbohydrate."""
    minutes = len(scenario.sensitivity)
    served_g, logged_g, covered_g = _by_tick(scenario, minutes)
    sensor, basal, bolus = np.zeros(minutes), np.zeros(minutes), np.zeros(minutes)
    notices = random.random(minutes) < scenario.attention
    body = Body(patient.physiology)
    reading = previous = body.sensed_mgdl
    last_bolus = last_rescue = -np.inf

    for now in range(0, minutes, TICK_MIN):
        dose_u = covered_g[now] / patient.carb_ratio_g_per_u
        correcting = dose_u > 0 or (notices[now] and reading > CORRECT_ABOVE_MGDL)
        if correcting and now - last_bolus >= CORRECTION_PAUSE_MIN:
            dose_u += (reading - TARGET_MGDL) / patient.correction_mgdl_per_u
        if dose_u > 0:
            bolus[now], last_bolus = _in_increments(dose_u, BOLUS_INCREMENT_U), now
        if notices[now] and reading < RESCUE_BELOW_MGDL and now - last_rescue >= RESCUE_PAUSE_MIN:
            served_g[now] += RESCUE_G
            logged_g[now] += RESCUE_G
            last_rescue = now

        rate = body.basal_u_per_h
        if closed_loop and not scenario.sensor_lost[now]:
            rate *= basal_factor(reading, (reading - previous) / TICK_MIN)
        tick = slice(now, now + TICK_MIN)
        basal[tick] = _in_increments(rate, BASAL_INCREMENT_U_PER_H)

        glucose = body.live(
            served_g[tick], bolus[tick] + basal[tick] / 60, scenario.sensitivity[now]
        )
        sensor[tick] = glucose[:, 1] + scenario.sensor_error_mgdl[tick]
        previous, reading = reading, sensor[now + TICK_MIN - 1]

    shown = np.where(scenario.sensor_lost, np.nan, np.clip(sensor, *SENSOR_RANGE_MGDL))
    return Life(patient.name, shown, basal, bolus, logged_g)


def basal_factor(reading_mgdl: float, trend_mgdl_per_min: float) -> float:
    """The closed loop: scale basal by where glucose is heading, and suspend it before a low."""
    expected = reading_mgdl + LOOK_AHEAD_MIN * trend_mgdl_per_min
    if min(expected, reading_mgdl) < SUSPEND_BELOW_MGDL:
        return 0.0
    return min(1 + (expected - TARGET_MGDL) / 100, MOST_BASAL_FACTOR)


def _by_tick(scenario: Scenario, minutes: int) -> tuple[Floats, Floats, Floats]:
    """Grams eaten, grams logged, and grams that a bolus is given for, at the tick they fall in."""
    served, logged, covered = np.zeros(minutes), np.zeros(minutes), np.zeros(minutes)
    for meal in scenario.meals:
        for grams, minute, amount in (
            (served, meal.minute, meal.eaten_g),
            (logged, meal.minute, meal.counted_g * meal.logged),
            (covered, meal.bolus_minute, meal.counted_g),
        ):
            if minute is not None and minute < minutes:
                grams[minute - minute % TICK_MIN] += amount
    return served, logged, covered


def _in_increments(amount: float, increment: float) -> float:
    return round(amount / increment) * increment
