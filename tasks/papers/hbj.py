"""The experiments of Aljamaan and Al-Naib (2022), on a Hammerstein Box-Jenkins model.

They use a week of data, of which the first three days are for training. The paper's error is one
sample ahead, and what it calls "prediction horizons" are lengths of the validation period. We
report that error beside persistence's, and then the same models' errors 30 and 60 minutes ahead.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.signal import lfilter

from glucast.errors import TooLittleDataError
from glucast.gaps import fill_gaps
from glucast.models.families.hbj import HammersteinBoxJenkins
from glucast.models.families.hbj.stability import stabilised
from glucast.physiology import rapid_insulin_u
from glucast.recording import DAY_MIN, Recording
from glucast.simulator.cohort import simulate
from glucast.simulator.population import AGE_GROUPS, Patient, average_patient, draw_patients
from glucast.simulator.settings import SimulationSettings
from glucast.tasks.papers.findings import Findings, Table
from glucast.tasks.papers.plots import (
    draw_clarke_grid,
    draw_traces,
    figure_with_panels,
    set_panel_title,
)
from glucast.tasks.papers.traces import Trace, backtest_trace
from glucast.windows import recent_glucose

DAYS = 7
TRAINING_DAYS = 3
PAPER_MODEL_SETTINGS: dict[str, Any] = {
    "process_order": 3,
    "noise_order": 2,
    "carbs": False,
    "refine": False,
    "monotone": False,
}
MAX_DEGREE = 4
HORIZONS_MIN = (30, 60)
VALIDATION_HOURS = {"1 h": 1, "6 h": 6, "12 h": 12, "24 h": 24, "the rest": np.inf}
AVERAGE_PATIENT_SUFFIX = "-average"

# The paper's one-step RMSE, in mg/dL.
PUBLISHED_TABLE_2 = {
    "adult: mean": 1.0404,
    "adult: SD": 0.2689,
    "adult: average patient": 0.7729,
    "adult: averaged model": 0.5637,
    "adolescent: mean": 0.9684,
    "adolescent: SD": 0.1944,
    "adolescent: average patient": 0.7798,
    "adolescent: averaged model": 0.7486,
    "child: mean": 0.8368,
    "child: SD": 0.4449,
    "child: average patient": 1.05,
    "child: averaged model": 0.5944,
    "all: mean": 0.8749,
    "all: SD": 0.3284,
    "all: averaged model": 0.565,
}
# The same, by days of training, for each of the lengths in `VALIDATION_HOURS`.
PUBLISHED_TABLE_3 = {
    1: (0.2408, 2.443, 3.4191, 0.6842, 7.1327),
    2: (0.5479, 1.5796, 1.844, 0.1424, 1.6293),
    3: (0.6008, 0.9112, 0.3175, 0.2229, 0.7957),
}
PUBLISHED_TABLE_5 = {
    "rmse_mgdl": 0.8749,
    "vaf_pct": 99.8869,
    "mae_mgdl": 0.4605,
    "mape_pct": 2.7469e-7,
    "r2": 0.9989,
}


@dataclass(frozen=True, eq=False, repr=False)
class PersonResult:
    """One person's week, with the model that was fitted on its first three days."""

    recording: Recording
    model: HammersteinBoxJenkins
    one_step_traces: dict[int, Trace]
    """By the number of days of training."""
    horizon_traces: dict[str, Trace]
    """By the horizon's label, such as "1 step" or "30 min", after three days of training."""

    @property
    def subject(self) -> str:
        """The person's name."""
        return self.recording.subject


def simulate_people(patients: Sequence[Patient] | None, seed: int) -> list[Recording]:
    """Simulate 30 people and each age group's average patient, on fixed meals and a closed loop."""
    patients = patients or draw_patients(30, seed)
    average_patients = []
    for group in AGE_GROUPS:
        members = [patient for patient in patients if _is_in_group(patient.name, group)]
        if members:
            name = f"sim-{group}{AVERAGE_PATIENT_SUFFIX}"
            average_patients.append(average_patient(name, members))
    settings = SimulationSettings(
        days=DAYS, step_min=1, seed=seed, scenario="fixed-meals", closed_loop=True
    )
    return list(simulate(settings, [*patients, *average_patients]))


def study_person(recording: Recording, seed: int) -> PersonResult:
    """Fit on one, two and three days of the first week, and forecast the rest of that week."""
    week_slots = recording.slots(DAYS * DAY_MIN)
    if len(recording) < week_slots:
        raise TooLittleDataError(f"this experiment needs {DAYS} days")
    one_step_traces = {}
    for days in range(1, TRAINING_DAYS + 1):
        training_slots = recording.slots(days * DAY_MIN)
        week = fill_gaps(recording.head(week_slots), training_slots)
        model = _fit(week.head(training_slots))
        one_step_traces[days] = backtest_trace(model, week, training_slots, week.step_min)
    # `week` and `model` are those of the loop's last pass, which trained on `TRAINING_DAYS` days.
    return PersonResult(week, model, one_step_traces, _horizon_traces(model, week))


def summarise(results: list[PersonResult], is_paper_scenario: bool) -> Findings:
    """Make the paper's Tables 2, 3 and 5, and plots of one person from each age group."""
    steps_min = " or ".join(sorted({str(result.recording.step_min) for result in results}))
    tables = {
        "table2": Table(
            "Table 2: RMSE in mg/dL on the last four days",
            _table_2(results),
            f"'1 step' is {steps_min} min ahead: the paper's measure. "
            "'last' repeats the last reading. "
            "'AR(2)' is a regression on the last two readings, with no insulin. "
            "An averaged model has the mean of its group's coefficients.",
        ),
        "table3": Table(
            "Table 3: one-step RMSE in mg/dL, by days of training and length of validation",
            _table_3(results),
        ),
        "table5": Table("Table 5: five measures, mean over everyone", _table_5(results)),
    }
    if not is_paper_scenario:
        tables = {name: table.without_published() for name, table in tables.items()}
    return Findings(tables, _plots(_examples(results)))


def _is_in_group(subject: str, age_group: str) -> bool:
    return subject.startswith(f"sim-{age_group}-")


def _fit(training: Recording) -> HammersteinBoxJenkins:
    """Fit as the paper does, raising the degree until the training RMSE falls by less than 1%."""
    first_target = int(training.measured.argmax()) + training.slots(60)

    def fit_and_score(degree: int) -> tuple[HammersteinBoxJenkins, float]:
        model = HammersteinBoxJenkins(degree=degree, **PAPER_MODEL_SETTINGS).fit([training])
        return model, backtest_trace(model, training, first_target, training.step_min).score().model

    best_model, best_rmse_mgdl = fit_and_score(degree=1)
    for degree in range(2, MAX_DEGREE + 1):
        model, rmse_mgdl = fit_and_score(degree)
        if rmse_mgdl > 0.99 * best_rmse_mgdl:
            break
        best_model, best_rmse_mgdl = model, rmse_mgdl
    return best_model


def _horizon_traces(model: HammersteinBoxJenkins, week: Recording) -> dict[str, Trace]:
    """Forecast the days after training, one step ahead and at each of `HORIZONS_MIN`."""
    start = week.slots(TRAINING_DAYS * DAY_MIN)
    traces = {"1 step": backtest_trace(model, week, start, week.step_min)}
    first_target = start + week.slots(max(HORIZONS_MIN))
    for horizon_min in HORIZONS_MIN:
        traces[f"{horizon_min} min"] = backtest_trace(model, week, first_target, horizon_min)
    return traces


def _table_2(results: list[PersonResult]) -> pd.DataFrame:
    rows: dict[str, pd.Series] = {}
    for group in AGE_GROUPS:
        members = [result for result in results if _is_in_group(result.subject, group)]
        averages = [result for result in members if result.subject.endswith(AVERAGE_PATIENT_SUFFIX)]
        individuals = [result for result in members if result not in averages]
        if individuals:
            rows |= _table_2_rows(group, individuals, averages)
    rows |= _table_2_rows("all", results, average_patients=[])

    table = pd.DataFrame(rows).T[rows["all: mean"].index]
    table.insert(0, "paper 1 step", pd.Series(PUBLISHED_TABLE_2))
    return table


def _table_2_rows(
    group: str, members: list[PersonResult], average_patients: list[PersonResult]
) -> dict[str, pd.Series]:
    errors = _personal_model_errors(members)
    rows = {f"{group}: mean": errors.mean(), f"{group}: SD": errors.std()}
    if average_patients:
        rows[f"{group}: average patient"] = _personal_model_errors(average_patients).mean()
    averaged_model_errors = [
        _rmse_row(_horizon_traces(_averaged_model(member, members), member.recording))
        for member in members
    ]
    rows[f"{group}: averaged model"] = pd.DataFrame(averaged_model_errors).mean()
    return rows


def _personal_model_errors(results: list[PersonResult]) -> pd.DataFrame:
    """Return a row for each person, with the RMSE of their model, of AR(2) and of persistence."""
    errors = pd.DataFrame([_rmse_row(result.horizon_traces) for result in results])
    errors.insert(1, "AR(2) 1 step", [_ar2_rmse_mgdl(result.recording) for result in results])
    return errors


def _rmse_row(horizon_traces: dict[str, Trace]) -> dict[str, float]:
    row = {}
    for horizon, trace in horizon_traces.items():
        row[f"ours {horizon}"], row[f"last {horizon}"] = trace.score()
    return row


def _ar2_rmse_mgdl(week: Recording) -> float:
    """Return the one-step RMSE of g(t + 1) = c + a g(t) + b g(t - 1), fitted on training days."""
    origins = np.arange(week.measured.argmax(), len(week) - 1)
    inputs = np.column_stack([np.ones(len(origins)), recent_glucose(week, origins, 2)])
    targets_mgdl = week.readings_mgdl[origins + 1]
    is_test = origins + 1 >= week.slots(TRAINING_DAYS * DAY_MIN)
    is_training = ~is_test & np.isfinite(targets_mgdl)
    coefficients, *_ = np.linalg.lstsq(inputs[is_training], targets_mgdl[is_training])
    errors_mgdl = inputs @ coefficients - targets_mgdl
    return float(np.sqrt(np.nanmean(errors_mgdl[is_test] ** 2)))


def _averaged_model(person: PersonResult, group: list[PersonResult]) -> HammersteinBoxJenkins:
    """Give a person's model the group's mean coefficients, but their own basal rate and level."""
    week = person.recording
    fits = [
        member.model.person_fit(member.subject)
        for member in group
        if member.recording.step_min == week.step_min
    ]
    # The input's polynomial m = (1, *gamma) and the filter B share a scale. With m's first
    # coefficient fixed at 1, one person could dominate the mean, so each m is given unit length.
    longest = max(len(fit.gamma) for fit in fits)
    m = np.array([np.pad([1, *fit.gamma], (0, longest - len(fit.gamma))) for fit in fits])
    lengths = np.linalg.norm(m, axis=1, keepdims=True)
    mean_m = np.mean(m / lengths, axis=0)
    mean_b = np.mean(lengths * [fit.b for fit in fits], axis=0)
    mean_fit = replace(
        person.model.person_fit(person.subject),
        gamma=mean_m[1:] / mean_m[0],
        b=mean_b * mean_m[0],
        # A mean of stable polynomials need not be stable.
        a=stabilised(np.mean([fit.a for fit in fits], axis=0), radius=1),
        c=np.mean([fit.c for fit in fits], axis=0),
        d=np.mean([fit.d for fit in fits], axis=0),
    )

    training = week.head(week.slots(TRAINING_DAYS * DAY_MIN))
    response_mgdl = sum(lfilter(*branch) for branch in mean_fit.branches(training))
    mean_fit = replace(mean_fit, level_mgdl=np.nanmean(training.readings_mgdl - response_mgdl))
    return person.model.with_person_fit(person.subject, mean_fit)


def _table_3(results: list[PersonResult]) -> pd.DataFrame:
    rows = {}
    for days, published_row in PUBLISHED_TABLE_3.items():
        traces = [result.one_step_traces[days] for result in results]
        for (length, hours), published in zip(VALIDATION_HOURS.items(), published_row, strict=True):
            scores = pd.DataFrame([trace.score(first_hours=hours) for trace in traces])
            rows[f"{days} d, then {length}"] = (published, *scores.mean())
    return pd.DataFrame(rows, index=["paper", "ours", "last"]).T


def _table_5(results: list[PersonResult]) -> pd.DataFrame:
    traces = [result.horizon_traces["1 step"] for result in results]
    rows = {}
    for name, published in PUBLISHED_TABLE_5.items():
        scores = pd.DataFrame([trace.score(name) for trace in traces])
        rows[name] = (published, *scores.mean())
    return pd.DataFrame(rows, index=["paper", "ours", "last"]).T


def _examples(results: list[PersonResult]) -> list[PersonResult]:
    """Choose the first person of each age group, or the first three if there are no groups."""
    examples = []
    for group in AGE_GROUPS:
        members = [result for result in results if _is_in_group(result.subject, group)]
        examples += members[:1]
    return examples or results[:3]


def _plots(results: list[PersonResult]) -> dict[str, Figure]:
    rows = len(results)
    traces, trace_panels = figure_with_panels("The first two days after training", rows)
    errors, error_panels = figure_with_panels("One-step error (blue) and insulin (orange)", rows)
    grids, grid_panels = figure_with_panels("Clarke error grids", rows, 3, row_height_in=3.6)
    for result in results:
        _draw_first_two_days(next(trace_panels), result)
        _draw_error_and_insulin(next(error_panels), result)
        for horizon, trace in result.horizon_traces.items():
            title = f"{result.subject}, {horizon}"
            draw_clarke_grid(next(grid_panels), title, trace.actual_mgdl, trace.predicted_mgdl)
    return {"traces": traces, "errors": errors, "clarke": grids}


def _draw_first_two_days(axes: Axes, result: PersonResult) -> None:
    one_step = result.horizon_traces["1 step"]
    # The 60-minute forecasts start an hour later than the one-step ones.
    first_hour = np.full(result.recording.slots(60), np.nan)
    hour_ahead_mgdl = np.append(first_hour, result.horizon_traces["60 min"].predicted_mgdl)
    two_days = slice(result.recording.slots(2 * DAY_MIN))
    forecasts_mgdl = {
        "1 step ahead": one_step.predicted_mgdl[two_days],
        "60 min ahead": hour_ahead_mgdl[two_days],
    }
    hours, actual_mgdl = one_step.hours[two_days], one_step.actual_mgdl[two_days]
    draw_traces(axes, result.subject, hours, actual_mgdl, forecasts_mgdl)


def _draw_error_and_insulin(axes: Axes, result: PersonResult) -> None:
    one_step = result.horizon_traces["1 step"]
    axes.plot(one_step.hours, one_step.predicted_mgdl - one_step.actual_mgdl, linewidth=0.5)
    axes.set(xlabel="hours after training", ylabel="error (mg/dL)")
    set_panel_title(axes, result.subject)

    insulin_u = rapid_insulin_u(result.recording)[-len(one_step.hours) :]
    insulin_axes = axes.twinx()
    insulin_axes.plot(one_step.hours, insulin_u, "C1", alpha=0.6)
    insulin_axes.set(ylabel="insulin (U a step)")
