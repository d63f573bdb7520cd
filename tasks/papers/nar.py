"""The experiment of Asad, Qamar and Abbas (2021): NAR against a feedforward net, at 15-min samples.

The paper has one noise-free day of each of two people, and does not say how it splits it. We train
on one day, choose from its 10 x 10 grid on the next, and score the third. Days that repeat without
noise flatter any model, so the same two people also live three ordinary days with a real sensor.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
import pandas as pd
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

from glucast.arrays import Floats
from glucast.errors import TooLittleDataError
from glucast.gaps import fill_gaps
from glucast.models.families.ffnn import Feedforward
from glucast.models.families.nar import Nar
from glucast.recording import DAY_MIN, Recording
from glucast.simulator.population import Patient, draw_patients
from glucast.simulator.scenarios import daily_life, fixed_meals
from glucast.simulator.therapy import run_scenario
from glucast.tasks.papers.findings import Findings, Table
from glucast.tasks.papers.plots import draw_traces, label, panels
from glucast.tasks.papers.traces import Trace
from glucast.windows import Windows, WindowSettings

STEP_MIN, DAY = 15, DAY_MIN // 15
SETTLING_DAYS = 2
LEAD_IN = 12  # Slots before the first day, so that all of it can be trained on.
HORIZONS_MIN = (15, 30)
GRID = range(1, 11)
EPOCHS = 50
IDEAL = " ideal"
# Table 3, for the two people: RMSE at 15 and 30 min.
PUBLISHED = {"nar": ((0.606, 1.127), (0.7911, 1.6756)), "ffnn": ((0.9984, 3.78), (1.43, 3.51))}


@dataclass(frozen=True, repr=False)
class Choice:
    validation_rmse_mgdl: Floats
    """A row a delay and a column a number of neurons."""
    delay: int
    hidden_neurons: int
    tests: dict[int, Trace]


Case = tuple[str, dict[str, Choice]]


def people(patients: Sequence[Patient] | None, seed: int) -> list[Recording]:
    ideal, ordinary = [], []
    for index, patient in enumerate((patients or draw_patients(2, seed))[:2]):
        random, days = np.random.default_rng([seed, index, 1]), SETTLING_DAYS + 3
        fixed = fixed_meals(days, random)
        noise_free = replace(fixed, sensor_error_mgdl=0 * fixed.sensor_error_mgdl)
        ideal.append(
            run_scenario(
                replace(patient, name=f"{patient.name}{IDEAL}"),
                noise_free,
                random,
                closed_loop=False,
            )
        )
        life = daily_life(days, patient.physiology.BW, random)
        ordinary.append(
            run_scenario(
                replace(patient, name=f"{patient.name} daily"), life, random, closed_loop=False
            )
        )
    return [life.to_recording(STEP_MIN) for life in ideal + ordinary]


def study(recording: Recording, seed: int) -> Case:
    day_2, day_3 = LEAD_IN + DAY, LEAD_IN + 2 * DAY
    recording = fill_gaps(_last_three_days(recording), day_2)
    settings = WindowSettings(past_min=max(GRID) * STEP_MIN)
    training = Windows.of(recording.head(day_2), max(HORIZONS_MIN), settings)
    choices = {}
    for family in (Nar, Feedforward):
        models = [
            family(
                delay=delay, hidden_neurons=neurons, predicts="level", weight_decay=0, epochs=EPOCHS
            ).fit([training], seed)
            for delay, neurons in product(GRID, GRID)
        ]
        checks = (Trace.at(m, recording.head(day_3), day_2 + 2, HORIZONS_MIN) for m in models)
        errors = np.array([np.mean([test.score()[0] for test in by.values()]) for by in checks])
        best = models[errors.argmin()]
        tests = Trace.at(best, recording, day_3 + 2, HORIZONS_MIN)
        grid = errors.reshape(len(GRID), len(GRID))
        choices[family.name] = Choice(grid, best.delay, best.hidden_neurons, tests)
    return recording.subject, choices


def findings(cases: list[Case], papers_scenario: bool) -> Findings:
    rows = {}
    for index, (subject, choices) in enumerate(cases):
        for name, choice in choices.items():
            row: dict[str, float] = {"delay": choice.delay, "size": choice.hidden_neurons}
            published = (
                PUBLISHED[name][index]
                if papers_scenario and subject.endswith(IDEAL)
                else (np.nan, np.nan)
            )
            for (horizon, test), paper in zip(choice.tests.items(), published, strict=True):
                ours, last = test.score()
                row |= {f"paper {horizon}": paper, f"ours {horizon}": ours, f"last {horizon}": last}
            rows[f"{subject.removeprefix('sim-')}: {name}"] = row
    table = Table(
        "Tables 1 to 3: RMSE in mg/dL at 15 and 30 min, of the best of the 10 x 10 grid",
        pd.DataFrame.from_dict(rows, orient="index"),
        "'size' is hidden neurons. 'last' repeats the last reading.",
    )
    return Findings(
        {"table3": table if papers_scenario else table.without_published()}, _plots(cases[:4])
    )


def _last_three_days(recording: Recording) -> Recording:
    """At 15-min samples. The networks see glucose alone, so the rest is dropped."""
    glucose = recording.readings_mgdl[:: -recording.slots(STEP_MIN)][: LEAD_IN + 3 * DAY][::-1]
    if len(glucose) < LEAD_IN + 3 * DAY:
        raise TooLittleDataError("this experiment needs 3 days and 3 hours")
    start = recording.local_times[-1] - np.timedelta64((len(glucose) - 1) * STEP_MIN, "m")
    return Recording.from_arrays(recording.subject, str(start), STEP_MIN, glucose)


def _plots(cases: list[Case]) -> dict[str, Figure]:
    traces, trace_axes = panels("Forecasts 30 min ahead, on the test day", len(cases))
    grids, grid_axes = panels("Validation RMSE (mg/dL); the star is chosen", len(cases), 2, 3)
    for subject, choices in cases:
        forecasts = {name: choice.tests[30].predicted_mgdl for name, choice in choices.items()}
        test = choices["nar"].tests[30]
        draw_traces(next(trace_axes), subject, test.hours, test.actual_mgdl, forecasts)
        for name, choice in choices.items():
            axes = next(grid_axes)
            cells = axes.pcolormesh(GRID, GRID, choice.validation_rmse_mgdl, norm=LogNorm())
            axes.plot(choice.hidden_neurons, choice.delay, "w*", markersize=12)
            axes.set(xlabel="hidden neurons", ylabel="delay", xticks=GRID, yticks=GRID)
            label(axes, f"{subject}: {name}")
            grids.colorbar(
                cells, ax=axes, format="%g", ticks=LogLocator(subs=(1, 2, 5))
            ).minorticks_off()
    return {"traces": traces, "grid": grids}
