"""The experiments of Aljamaan and Al-Naib (2022): a week of data, of which three days train.

The paper's error is one sample ahead, and its "prediction horizons" are lengths of the validation
stretch. We report that measure, with persistence's, and then the same models' true horizons.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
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
from glucast.tasks.papers.plots import draw_clarke, draw_traces, label, panels
from glucast.tasks.papers.traces import Trace
from glucast.windows import recent_glucose

DAYS, TRAINING_DAYS = 7, 3
PAPER_FORM: dict[str, Any] = {"process_order": 3, "noise_order": 2} | dict.fromkeys(
    ("carbs", "refine", "monotone"), False
)
HORIZONS_MIN = (30, 60)
LENGTHS_H = {"1 h": 1, "6 h": 6, "12 h": 12, "24 h": 24, "the rest": np.inf}
AVERAGE = "-average"

TABLE_2 = {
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
TABLE_3 = {
    1: (0.2408, 2.443, 3.4191, 0.6842, 7.1327),
    2: (0.5479, 1.5796, 1.844, 0.1424, 1.6293),
    3: (0.6008, 0.9112, 0.3175, 0.2229, 0.7957),
}
TABLE_5 = {
    "rmse_mgdl": 0.8749,
    "vaf_pct": 99.8869,
    "mae_mgdl": 0.4605,
    "mape_pct": 2.7469e-7,
    "r2": 0.9989,
}


@dataclass(frozen=True, eq=False, repr=False)
class Case:
    recording: Recording
    model: HammersteinBoxJenkins
    one_step: dict[int, Trace]
    """By the days of training."""
    ahead: dict[str, Trace]
    """By the horizon, after three days of training."""


def people(patients: Sequence[Patient] | None, seed: int) -> list[Recording]:
    """Thirty people and each age group's average, on fixed meals and a closed loop."""
    patients = list(patients or draw_patients(30, seed))
    groups = {group: [p for p in patients if _in(group, p.name)] for group in AGE_GROUPS}
    patients += [
        average_patient(f"sim-{g}{AVERAGE}", members) for g, members in groups.items() if members
    ]
    settings = SimulationSettings(
        days=DAYS, step_min=1, seed=seed, scenario="fixed-meals", closed_loop=True
    )
    return list(simulate(settings, patients))


def study(recording: Recording, seed: int) -> Case:
    week = recording.slots(DAYS * DAY_MIN)
    if len(recording) < week:
        raise TooLittleDataError(f"this experiment needs {DAYS} days")
    recording, one_step = recording.head(week), {}
    for days in TABLE_3:
        training = recording.slots(days * DAY_MIN)
        filled = fill_gaps(recording, training)
        model = _fit(filled.head(training))
        one_step[days] = Trace.of(model, filled, training, recording.step_min)
    return Case(filled, model, one_step, _ahead(model, filled))


def findings(cases: list[Case], papers_scenario: bool) -> Findings:
    step = " or ".join(sorted({str(case.recording.step_min) for case in cases}))
    tables = {
        "table2": Table(
            "Table 2: RMSE in mg/dL on the last four days",
            _table_2(cases),
            f"'1 step' is {step} min ahead: the paper's measure. 'last' repeats the last reading. "
            "'AR(2)' is a regression on the last two readings, with no insulin. "
            "An averaged model has the mean of its group's coefficients.",
        ),
        "table3": Table(
            "Table 3: one-step RMSE in mg/dL, by days of training and length of validation",
            _table_3(cases),
        ),
        "table5": Table("Table 5: five measures, mean over everyone", _table_5(cases)),
    }
    if not papers_scenario:
        tables = {name: table.without_published() for name, table in tables.items()}
    return Findings(tables, _plots(_examples(cases)))


def _in(group: str, name: str) -> bool:
    return name.startswith(f"sim-{group}-")


def _fit(training: Recording) -> HammersteinBoxJenkins:
    """Raise the polynomial's degree until the training error settles, as the paper does."""
    first_target = int(training.measured.argmax()) + training.slots(60)
    models, errors = [], []
    for degree in range(1, 5):
        models.append(HammersteinBoxJenkins(degree=degree, **PAPER_FORM).fit([training]))
        errors.append(Trace.of(models[-1], training, first_target, training.step_min).score()[0])
        if degree > 1 and errors[-1] > 0.99 * errors[-2]:
            return models[-2]
    return models[-1]


def _ahead(model: HammersteinBoxJenkins, recording: Recording) -> dict[str, Trace]:
    start = recording.slots(TRAINING_DAYS * DAY_MIN)
    return {"1 step": Trace.of(model, recording, start, recording.step_min)} | {
        f"{horizon} min": Trace.of(model, recording, start + recording.slots(60), horizon)
        for horizon in HORIZONS_MIN
    }


def _errors(traces: list[dict[str, Trace]]) -> pd.DataFrame:
    return pd.DataFrame(
        {
            f"{who} {horizon}": error
            for horizon, trace in by_horizon.items()
            for who, error in zip(("ours", "last"), trace.score(), strict=True)
        }
        for by_horizon in traces
    )


def _own_errors(cases: list[Case]) -> pd.DataFrame:
    errors = _errors([case.ahead for case in cases])
    errors.insert(1, "AR(2) 1 step", [_ar2_rmse_mgdl(case.recording) for case in cases])
    return errors


def _ar2_rmse_mgdl(recording: Recording) -> float:
    """The one-step error of g(t + 1) = c + a g(t) + b g(t - 1), fitted on the training days."""
    origins = np.arange(recording.measured.argmax(), len(recording) - 1)
    inputs = np.column_stack([np.ones(len(origins)), recent_glucose(recording, origins, 2)])
    targets = recording.readings_mgdl[origins + 1]
    later = origins + 1 >= recording.slots(TRAINING_DAYS * DAY_MIN)
    fitted = ~later & np.isfinite(targets)
    errors = inputs @ np.linalg.lstsq(inputs[fitted], targets[fitted])[0] - targets
    return float(np.sqrt(np.nanmean(errors[later] ** 2)))


def _table_2(cases: list[Case]) -> pd.DataFrame:
    rows: dict[str, pd.Series] = {}
    for group in (*AGE_GROUPS, "all"):
        members = [c for c in cases if group == "all" or _in(group, c.recording.subject)]
        averages = [c for c in members if group != "all" and c.recording.subject.endswith(AVERAGE)]
        members = [case for case in members if case not in averages]
        if not members:
            continue
        own = _own_errors(members)
        rows |= {f"{group}: mean": own.mean(), f"{group}: SD": own.std()}
        if averages:
            rows[f"{group}: average patient"] = _own_errors(averages).mean()
        shared = [_ahead(_averaged(case, members), case.recording) for case in members]
        rows[f"{group}: averaged model"] = _errors(shared).mean()
    table = pd.DataFrame(rows).T[own.columns]
    table.insert(0, "paper 1 step", pd.Series(TABLE_2))
    return table


def _averaged(case: Case, group: list[Case]) -> HammersteinBoxJenkins:
    """The group's mean coefficients, with the person's own basal rate and level."""
    recording = case.recording
    systems = [
        other.model.person_fit(other.recording.subject)
        for other in group
        if other.recording.step_min == recording.step_min
    ]
    # B and m share a scale. Fixing m's first coefficient at 1 would let one person dominate
    # the mean, so each m is brought to unit length first.
    width = max(len(system.gamma) for system in systems)
    ms = np.array([np.pad([1, *s.gamma], (0, width - len(s.gamma))) for s in systems])
    lengths = np.linalg.norm(ms, axis=1, keepdims=True)
    m, b = np.mean(ms / lengths, axis=0), np.mean(lengths * [s.b for s in systems], axis=0)
    mean = replace(
        case.model.person_fit(recording.subject),
        gamma=m[1:] / m[0],
        b=b * m[0],
        **{name: np.mean([getattr(s, name) for s in systems], axis=0) for name in "acd"},
    )
    # A mean of stable polynomials need not be stable.
    mean = replace(mean, a=stabilised(mean.a, radius=1))
    training = recording.head(recording.slots(TRAINING_DAYS * DAY_MIN))
    process = sum(lfilter(*branch) for branch in mean.branches(training))
    mean = replace(mean, level_mgdl=np.nanmean(training.readings_mgdl - process))
    return case.model.with_person_fit(recording.subject, mean)


def _table_3(cases: list[Case]) -> pd.DataFrame:
    rows = {}
    for days, published in TABLE_3.items():
        for (length, hours), paper in zip(LENGTHS_H.items(), published, strict=True):
            scores = pd.DataFrame(case.one_step[days].score(within_h=hours) for case in cases)
            rows[f"{days} d, then {length}"] = (paper, *scores.mean())
    return pd.DataFrame(rows, index=["paper", "ours", "last"]).T


def _table_5(cases: list[Case]) -> pd.DataFrame:
    rows = {
        measure: (paper, *pd.DataFrame(c.ahead["1 step"].score(measure) for c in cases).mean())
        for measure, paper in TABLE_5.items()
    }
    return pd.DataFrame(rows, index=["paper", "ours", "last"]).T


def _examples(cases: list[Case]) -> list[Case]:
    """The first of each age group."""
    firsts = (next((c for c in cases if _in(g, c.recording.subject)), None) for g in AGE_GROUPS)
    return [case for case in firsts if case] or cases[:3]


def _plots(cases: list[Case]) -> dict[str, Figure]:
    traces, trace_axes = panels("The first two days after training", len(cases))
    errors, error_axes = panels("One-step error (blue) and insulin (orange)", len(cases))
    grids, grid_axes = panels("Clarke error grids", len(cases), 3, height=3.6)
    for case in cases:
        name, step, hour = case.recording.subject, case.ahead["1 step"], case.ahead["60 min"]
        shown = case.recording.slots(2 * DAY_MIN)
        later = np.append(np.full(case.recording.slots(60), np.nan), hour.predicted_mgdl)
        forecasts = {"1 step ahead": step.predicted_mgdl[:shown], "60 min ahead": later[:shown]}
        draw_traces(next(trace_axes), name, step.hours[:shown], step.actual_mgdl[:shown], forecasts)

        axes = next(error_axes)
        axes.plot(step.hours, step.predicted_mgdl - step.actual_mgdl, linewidth=0.5)
        axes.set(xlabel="hours after training", ylabel="error (mg/dL)")
        label(axes, name)
        insulin = axes.twinx()
        insulin.plot(
            step.hours, rapid_insulin_u(case.recording)[-len(step.hours) :], "C1", alpha=0.6
        )
        insulin.set(ylabel="insulin (U a step)")

        for horizon, test in case.ahead.items():
            draw_clarke(
                next(grid_axes), f"{name}, {horizon}", test.actual_mgdl, test.predicted_mgdl
            )
    return {"traces": traces, "errors": errors, "clarke": grids}
