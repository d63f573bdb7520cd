"""Running a virtual patient through a scenario, on a pump. These rules are not medical advice."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from glucast.arrays import Floats
from glucast.recording import Recording
from glucast.simulator.body import Body
from glucast.simulator.population import Patient
from glucast.simulator.scenarios import Scenario

START_TIME = np.datetime64("2025-01-06T00:00", "s")
DECISION_STEP_MIN = 5
"""How often the patient and the pump decide what to do."""
SENSOR_RANGE_MGDL = (39, 401)
BOLUS_INCREMENT_U = 0.05
BASAL_INCREMENT_U_PER_H = 0.025

# The patient's corrections.
TARGET_MGDL = 130
CORRECT_ABOVE_MGDL = 220
CORRECTION_PAUSE_MIN = 180

# The patient's treatment of a low.
RESCUE_BELOW_MGDL = 70
RESCUE_G = 15
RESCUE_PAUSE_MIN = 20

# The closed loop.
SUSPEND_BELOW_MGDL = 85
MAX_BASAL_FACTOR = 2.5
LOOK_AHEAD_MIN = 20


@dataclass(frozen=True, repr=False)
class MinuteLog:
    """What was logged in each minute of a scenario, and what the sensor showed at its end."""

    subject: str
    sensor_mgdl: Floats
    basal_u_per_h: Floats
    bolus_u: Floats
    carbs_g: Floats

    def to_recording(self, step_min: int) -> Recording:
        """Resample the log to a sensor's step."""

        def by_slot(values: Floats) -> Floats:
            return values.reshape(-1, step_min)

        def slot_totals(amounts: Floats) -> Floats:
            # An event happens at the start of its minute, and a slot includes its end time. So each
            # amount is counted with the minute before.
            totals = by_slot(np.append(amounts[1:], 0)).sum(axis=1).round(2)
            return np.where(totals > 0, totals, np.nan)

        return Recording.from_arrays(
            self.subject,
            str(START_TIME + np.timedelta64(step_min, "m")),
            step_min,
            by_slot(self.sensor_mgdl)[:, -1].round(1),
            basal_u_per_h=by_slot(self.basal_u_per_h).mean(axis=1).round(4),
            bolus_u=slot_totals(self.bolus_u),
            carbs_g=slot_totals(self.carbs_g),
        )


def run_scenario(
    patient: Patient, scenario: Scenario, random: Generator, *, closed_loop: bool
) -> MinuteLog:
    """Simulate basal-bolus therapy, with corrections of highs and carbohydrate for lows."""
    served_g, logged_g, bolused_g = _meal_grams_by_minute(scenario)
    sensor_mgdl, basal_u_per_h, bolus_u = np.zeros((3, scenario.duration_min))
    reacts = random.random(scenario.duration_min) < scenario.reaction_probability
    body = Body(patient.physiology)
    reading_mgdl = previous_mgdl = body.sensor_mgdl
    last_bolus_minute = last_rescue_minute = -np.inf

    for now in range(0, scenario.duration_min, DECISION_STEP_MIN):
        dose_u = _dose_u(
            patient, bolused_g[now], reading_mgdl, reacts[now], now - last_bolus_minute
        )
        if dose_u > 0:
            bolus_u[now] = _round_to(dose_u, BOLUS_INCREMENT_U)
            last_bolus_minute = now

        if reacts[now] and _needs_rescue(reading_mgdl, now - last_rescue_minute):
            served_g[now] += RESCUE_G
            logged_g[now] += RESCUE_G
            last_rescue_minute = now

        step = slice(now, now + DECISION_STEP_MIN)
        if closed_loop and not scenario.is_sensor_lost[now]:
            basal_u_per_h[step] = _closed_loop_basal_u_per_h(body, reading_mgdl, previous_mgdl)
        else:
            basal_u_per_h[step] = _round_to(body.basal_u_per_h, BASAL_INCREMENT_U_PER_H)

        _, sensor_mgdl[step] = body.advance(
            served_g[step],
            bolus_u[step] + basal_u_per_h[step] / 60,
            scenario.insulin_sensitivity[now],
        ).T
        sensor_mgdl[step] += scenario.sensor_error_mgdl[step]
        previous_mgdl, reading_mgdl = reading_mgdl, sensor_mgdl[step.stop - 1]

    sensor_mgdl = np.clip(sensor_mgdl, *SENSOR_RANGE_MGDL)
    sensor_mgdl[scenario.is_sensor_lost] = np.nan
    return MinuteLog(patient.name, sensor_mgdl, basal_u_per_h, bolus_u, logged_g)


def _dose_u(
    patient: Patient, carbs_g: float, reading_mgdl: float, reacts: bool, since_bolus_min: float
) -> float:
    """Return the bolus for a meal plus any correction, which is negative below the target."""
    dose_u = carbs_g / patient.carb_ratio_g_per_u
    wants_correction = dose_u > 0 or (reacts and reading_mgdl > CORRECT_ABOVE_MGDL)
    if wants_correction and since_bolus_min >= CORRECTION_PAUSE_MIN:
        dose_u += (reading_mgdl - TARGET_MGDL) / patient.correction_mgdl_per_u
    return dose_u


def _needs_rescue(reading_mgdl: float, since_rescue_min: float) -> bool:
    return reading_mgdl < RESCUE_BELOW_MGDL and since_rescue_min >= RESCUE_PAUSE_MIN


def _closed_loop_basal_u_per_h(body: Body, reading_mgdl: float, previous_mgdl: float) -> float:
    """Scale the basal rate by where glucose is heading, and suspend it before a low."""
    trend_mgdl_per_min = (reading_mgdl - previous_mgdl) / DECISION_STEP_MIN
    expected_mgdl = reading_mgdl + LOOK_AHEAD_MIN * trend_mgdl_per_min
    if min(expected_mgdl, reading_mgdl) < SUSPEND_BELOW_MGDL:
        return 0.0
    factor = min(1 + (expected_mgdl - TARGET_MGDL) / 100, MAX_BASAL_FACTOR)
    return _round_to(factor * body.basal_u_per_h, BASAL_INCREMENT_U_PER_H)


def _meal_grams_by_minute(scenario: Scenario) -> tuple[Floats, Floats, Floats]:
    """Return the grams served, logged and bolused for, each at the start of its decision step."""
    served_g, logged_g, bolused_g = np.zeros((3, scenario.duration_min))

    def add(grams_by_minute: Floats, minute: int, grams: float) -> None:
        if minute < scenario.duration_min:
            grams_by_minute[minute - minute % DECISION_STEP_MIN] += grams

    for meal in scenario.meals:
        add(served_g, meal.minute, meal.eaten_g)
        if meal.is_logged:
            add(logged_g, meal.minute, meal.counted_g)
        if meal.bolus_minute is not None:
            add(bolused_g, meal.bolus_minute, meal.counted_g)
    return served_g, logged_g, bolused_g


def _round_to(amount: float, increment: float) -> float:
    return round(amount / increment) * increment
