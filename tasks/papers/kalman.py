"""The forecasting experiment of Wu, Yang and Shi, on adaptive Kalman filters (their Table 1).

The trial lasts 12 hours, with one meal of 25 g, and forecasts are six steps ahead. The filter needs
a set point and a daily insulin total, so we put three days of fixed meals before the trial.

The paper gives no fading or damping factor, so we use the family's defaults. Its "noise figure" is
1, which we read as white sensor noise of 1 mg/dL. Each person is simulated with that ("quiet"), and
again with a realistic sensor ("noisy"). The paper's alarm experiment is in `kalman_alarms`.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from glucast.errors import TooLittleDataError
from glucast.gaps import fill_gaps
from glucast.models.families.kalman import Kalman
from glucast.recording import DAY_MIN, Recording
from glucast.simulator.population import Patient, draw_patients
from glucast.simulator.scenarios import Meal, fixed_meals
from glucast.simulator.therapy import run_scenario
from glucast.tasks.papers import kalman_alarms
from glucast.tasks.papers.findings import Findings, Table
from glucast.tasks.papers.plots import draw_traces, figure_with_panels
from glucast.tasks.papers.traces import Trace, backtest_trace

HISTORY_DAYS = 3
TRIAL_MIN = 12 * 60
HORIZON_MIN = 30
STEP_MIN = 5
MEAL_G = 25
MEAL_AFTER_MIN = 30
MIN_DAYS_FOR_ALARMS = 7  # A shorter record has too few events for Table 2.
QUIET_SUFFIX = " quiet"
MAX_PEOPLE_PLOTTED = 6
FILTERS = {
    "plain": Kalman(variant="plain", dynamics="published"),
    "Sage-Husa": Kalman(variant="adaptive", dynamics="published", noise_update="textbook"),
    "improved": kalman_alarms.PUBLISHED_FILTER,
    "identified": Kalman(),
}
# The paper's MAE and "MSE" for its three patients. Its "MSE" is below the square of the MAE, so it
# must be the RMSE.
PUBLISHED_TABLE_1 = {
    "plain": ((7.0, 10.5), (6.8, 10.0), (7.4, 10.3)),
    "Sage-Husa": ((6.2, 9.0), (6.0, 9.0), (6.4, 8.9)),
    "improved": ((6.0, 8.6), (5.8, 8.4), (5.9, 8.4)),
}


@dataclass(frozen=True, repr=False)
class PersonResult:
    """One person's results in the paper's two experiments. Either result may be empty."""

    subject: str
    traces: dict[str, Trace]
    """By the name in `FILTERS`."""
    alarm_tallies: kalman_alarms.Tallies


def simulate_people(patients: Sequence[Patient] | None, seed: int) -> list[Recording]:
    """Simulate three adults' trials with each sensor, and then everyone's staged dangers."""
    patients = patients or draw_patients(9, seed)
    adults = [patient for patient in patients if "adult" in patient.name] or patients
    quiet_trials, noisy_trials = [], []
    for index, patient in enumerate(adults[:3]):
        quiet, noisy = _simulate_trial(patient, np.random.default_rng([seed, index, 1]))
        quiet_trials.append(quiet)
        noisy_trials.append(noisy)
    staged_dangers = [
        kalman_alarms.simulate_staged_dangers(patient, np.random.default_rng([seed, index, 2]))
        for index, patient in enumerate(patients)
    ]
    return [*quiet_trials, *noisy_trials, *staged_dangers]


def _simulate_trial(patient: Patient, random: np.random.Generator) -> tuple[Recording, Recording]:
    """Simulate the history, a fast and the trial, with a quiet sensor and with a noisy one."""
    scenario = fixed_meals(HISTORY_DAYS + 1, random)
    history_meals = [meal for meal in scenario.meals if meal.minute < HISTORY_DAYS * DAY_MIN]
    trial_start_minute = scenario.duration_min - TRIAL_MIN
    trial_meal = Meal.without_mistakes(trial_start_minute + MEAL_AFTER_MIN, MEAL_G)
    noisy_scenario = replace(scenario, meals=[*history_meals, trial_meal])
    white_noise_mgdl = random.normal(size=scenario.duration_min)
    quiet_scenario = replace(noisy_scenario, sensor_error_mgdl=white_noise_mgdl)

    quiet_patient = replace(patient, name=patient.name + QUIET_SUFFIX)
    noisy_patient = replace(patient, name=f"{patient.name} noisy")
    quiet_log = run_scenario(quiet_patient, quiet_scenario, random, closed_loop=True)
    noisy_log = run_scenario(noisy_patient, noisy_scenario, random, closed_loop=True)
    return quiet_log.to_recording(STEP_MIN), noisy_log.to_recording(STEP_MIN)


def study_person(recording: Recording, seed: int) -> PersonResult:
    """Forecast the last 12 hours with each filter, and score the alarms if the record is long."""
    if recording.subject.endswith(kalman_alarms.STAGED_SUFFIX):
        return PersonResult(recording.subject, {}, kalman_alarms.tally_alarms(recording))
    trial_start = len(recording) - recording.slots(TRIAL_MIN)
    if trial_start < recording.slots(DAY_MIN):
        raise TooLittleDataError("this experiment needs 36 hours")

    alarm_tallies = {}
    if len(recording) >= recording.slots(MIN_DAYS_FOR_ALARMS * DAY_MIN):
        alarm_tallies = kalman_alarms.tally_alarms(recording)

    training_slots = trial_start - recording.slots(HORIZON_MIN)
    recording = fill_gaps(recording, training_slots)
    traces = {}
    for name, kalman_filter in FILTERS.items():
        model = kalman_filter.unfitted().fit([recording.head(training_slots)])
        traces[name] = backtest_trace(model, recording, trial_start, HORIZON_MIN)
    return PersonResult(recording.subject, traces, alarm_tallies)


def summarise(results: list[PersonResult], is_paper_scenario: bool) -> Findings:
    """Make the paper's Table 1, its Table 2 if any alarms were scored, and a plot of the trials."""
    trials = [result for result in results if result.traces]
    tables = {"table1": _table_1(trials, is_paper_scenario)}
    if alarm_tallies := [result.alarm_tallies for result in results if result.alarm_tallies]:
        tables |= kalman_alarms.alarm_tables(alarm_tallies)
    if not is_paper_scenario:
        tables = {name: table.without_published() for name, table in tables.items()}
    return Findings(tables, {"traces": _plot_trials(trials[:MAX_PEOPLE_PLOTTED])})


def _table_1(trials: list[PersonResult], is_paper_scenario: bool) -> Table:
    rows = {}
    for index, trial in enumerate(trials):
        # The quiet trials come first, and stand in for the paper's three patients in order.
        is_comparable = is_paper_scenario and trial.subject.endswith(QUIET_SUFFIX)
        for name, trace in trial.traces.items():
            published_mae = published_rmse = np.nan
            if is_comparable and name in PUBLISHED_TABLE_1:
                published_mae, published_rmse = PUBLISHED_TABLE_1[name][index]
            row = (published_mae, *trace.score("mae_mgdl"), published_rmse, *trace.score())
            rows[f"{trial.subject.removeprefix('sim-')}: {name}"] = row
    columns = ["paper MAE", "ours MAE", "last MAE", "paper RMSE", "ours RMSE", "last RMSE"]
    return Table(
        "Table 1: errors in mg/dL, 30 min ahead, over the last 12 hours",
        pd.DataFrame(rows, index=columns).T,
        "'last' repeats the last reading. 'identified' is glucast's default, which fits the poles.",
    )


def _plot_trials(trials: list[PersonResult]) -> Figure:
    """Draw each trial with the paper's three filters on the left, and ours on the right."""
    figure, panels = figure_with_panels("Forecasts 30 min ahead", len(trials), 2)
    for trial in trials:
        trace = trial.traces["plain"]  # Every trace has the same readings.
        for names in (list(PUBLISHED_TABLE_1), ["identified"]):
            forecasts_mgdl = {name: trial.traces[name].predicted_mgdl for name in names}
            draw_traces(next(panels), trial.subject, trace.hours, trace.actual_mgdl, forecasts_mgdl)
    return figure
