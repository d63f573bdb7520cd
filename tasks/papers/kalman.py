"""The forecasting experiment of Wu, Yang and Shi: 12 hours with a 25 g meal, six steps ahead.

The filter needs a set point and a daily insulin total, so three days of fixed meals come first.
The paper gives no fading or damping factor, and we use the family's defaults. Its "noise
figure" is 1, which we read as white sensor noise of 1 mg/dL. Each person also wears a real sensor.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from glucast.errors import TooLittleDataError
from glucast.gaps import fill_gaps
from glucast.models.families.kalman import Kalman
from glucast.recording import DAY_MIN, Recording
from glucast.simulator.population import Patient, draw_patients
from glucast.simulator.scenarios import Meal, fixed_meals
from glucast.simulator.therapy import run_scenario
from glucast.tasks.papers import kalman_alarms
from glucast.tasks.papers.findings import Findings, Table
from glucast.tasks.papers.plots import draw_traces, panels
from glucast.tasks.papers.traces import Trace

HISTORY_DAYS, TRIAL_MIN, HORIZON_MIN = 3, 12 * 60, 30
ALARM_DAYS = 7  # A shorter record has too few events for Table 2.
QUIET = " quiet"
MEAL_G, MEAL_AFTER_MIN = 25, 30
FILTERS = {
    "plain": Kalman(variant="plain", dynamics="published"),
    "Sage-Husa": Kalman(variant="adaptive", dynamics="published", noise_update="textbook"),
    "improved": kalman_alarms.PUBLISHED_FILTER,
    "identified": Kalman(),
}
# Table 1: MAE and "MSE" for three patients. The latter must be RMSE, as it is below MAE squared.
PUBLISHED = {
    "plain": ((7.0, 10.5), (6.8, 10.0), (7.4, 10.3)),
    "Sage-Husa": ((6.2, 9.0), (6.0, 9.0), (6.4, 8.9)),
    "improved": ((6.0, 8.6), (5.8, 8.4), (5.9, 8.4)),
}

Case = tuple[str, dict[str, Trace], kalman_alarms.Tallies]


def people(patients: Sequence[Patient] | None, seed: int) -> list[Recording]:
    """Three adults, whose last day is a fast until the trial starts. Then everyone, for alarms."""
    patients = patients or draw_patients(9, seed)
    adults = [patient for patient in patients if "adult" in patient.name] or patients
    last_day = HISTORY_DAYS * DAY_MIN
    meal = Meal.without_mistakes(last_day + DAY_MIN - TRIAL_MIN + MEAL_AFTER_MIN, MEAL_G)
    quiet, noisy = [], []
    for index, patient in enumerate(adults[:3]):
        random = np.random.default_rng([seed, index, 1])
        days = fixed_meals(HISTORY_DAYS + 1, random)
        scenario = replace(days, meals=[*(m for m in days.meals if m.minute < last_day), meal])
        unit_noise = replace(scenario, sensor_error_mgdl=random.normal(size=days.duration_min))
        quiet.append(
            run_scenario(
                replace(patient, name=f"{patient.name}{QUIET}"),
                unit_noise,
                random,
                closed_loop=True,
            )
        )
        noisy.append(
            run_scenario(
                replace(patient, name=f"{patient.name} noisy"), scenario, random, closed_loop=True
            )
        )
    staged = [
        kalman_alarms.staged_person(patient, np.random.default_rng([seed, index, 2]))
        for index, patient in enumerate(patients)
    ]
    return [life.to_recording(step_min=5) for life in quiet + noisy] + staged


def study(recording: Recording, seed: int) -> Case:
    if recording.subject.endswith(kalman_alarms.STAGED):
        return recording.subject, {}, kalman_alarms.study(recording)
    trial = len(recording) - recording.slots(TRIAL_MIN)
    if trial < recording.slots(DAY_MIN):
        raise TooLittleDataError("this experiment needs 36 hours")
    training = trial - recording.slots(HORIZON_MIN)
    long_enough = len(recording) >= recording.slots(ALARM_DAYS * DAY_MIN)
    tallies = kalman_alarms.study(recording) if long_enough else {}
    recording = fill_gaps(recording, training)
    tests = {
        name: Trace.of(
            model.unfitted().fit([recording.head(training)]), recording, trial, HORIZON_MIN
        )
        for name, model in FILTERS.items()
    }
    return recording.subject, tests, tallies


def findings(studied: list[Case], papers_scenario: bool) -> Findings:
    cases = [(subject, tests) for subject, tests, _ in studied if tests]
    rows = {}
    for index, (subject, tests) in enumerate(cases):
        for name, test in tests.items():
            as_published = papers_scenario and subject.endswith(QUIET) and name in PUBLISHED
            mae, rmse = PUBLISHED[name][index] if as_published else (np.nan, np.nan)
            row = (mae, *test.score("mae_mgdl"), rmse, *test.score())
            rows[f"{subject.removeprefix('sim-')}: {name}"] = row
    columns = [f"{who} {error}" for error in ("MAE", "RMSE") for who in ("paper", "ours", "last")]
    table = Table(
        "Table 1: errors in mg/dL, 30 min ahead, over the last 12 hours",
        pd.DataFrame(rows, index=columns).T,
        "'last' repeats the last reading. 'identified' is glucast's default, which fits the poles.",
    )

    figure, axes = panels("Forecasts 30 min ahead", len(cases[:6]), 2)
    for subject, tests in cases[:6]:
        for names in (("plain", "Sage-Husa", "improved"), ("identified",)):
            forecasts = {name: tests[name].predicted_mgdl for name in names}
            test = tests[names[0]]
            draw_traces(next(axes), subject, test.hours, test.actual_mgdl, forecasts)
    tables = {"table1": table}
    if tallies := [own for _, _, own in studied if own]:
        tables |= kalman_alarms.tables(tallies)
    if not papers_scenario:
        tables = {name: own.without_published() for name, own in tables.items()}
    return Findings(tables, {"traces": figure})
