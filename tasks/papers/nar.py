"""The experiment of Asad, Qamar and Abbas (2021): a NAR network against a feedforward one.

The paper has one noise-free day of each of two people, sampled every 15 minutes, and does not say
how it splits that day. We train on one day, choose from its 10 x 10 grid of delays and sizes on the
next, and score the third. Days that repeat without noise ("ideal") flatter any model, so the same
two people are also simulated in daily life, with a realistic sensor ("daily").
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
from glucast.tasks.papers.plots import draw_traces, figure_with_panels, set_panel_title
from glucast.tasks.papers.traces import Trace, backtest_traces
from glucast.windows import Windows, WindowSettings

STEP_MIN = 15
SLOTS_PER_DAY = DAY_MIN // STEP_MIN
SETTLING_DAYS = 2  # Simulated days that are not used, while the body leaves its resting state.
HORIZONS_MIN = (15, 30)
GRID_VALUES = range(1, 11)  # Of both the delay and the number of hidden neurons.
EPOCHS = 50
IDEAL_SUFFIX = " ideal"
MAX_PEOPLE_PLOTTED = 4

# The slots at which the three days start. The slots before the training day give its first windows
# their history.
TRAINING_START = 12
VALIDATION_START = TRAINING_START + SLOTS_PER_DAY
TEST_START = VALIDATION_START + SLOTS_PER_DAY
SLOT_COUNT = TEST_START + SLOTS_PER_DAY

# The paper's RMSE at 15 and 30 minutes, for each of its two people.
PUBLISHED_TABLE_3 = {
    "nar": ((0.606, 1.127), (0.7911, 1.6756)),
    "ffnn": ((0.9984, 3.78), (1.43, 3.51)),
}


@dataclass(frozen=True, repr=False)
class GridSearch:
    """One family's search of the grid, and its best network's test traces by horizon."""

    validation_rmse_mgdl: Floats
    """A row for each delay, and a column for each number of hidden neurons."""
    delay: int
    hidden_neurons: int
    traces: dict[int, Trace]


@dataclass(frozen=True, repr=False)
class PersonResult:
    """One person's searches, by the family's name."""

    subject: str
    searches: dict[str, GridSearch]


def simulate_people(patients: Sequence[Patient] | None, seed: int) -> list[Recording]:
    """Simulate two people on ideal days, and then the same two in daily life."""
    patients = patients or draw_patients(2, seed)
    days = SETTLING_DAYS + 3
    ideal_logs, daily_logs = [], []
    for index, patient in enumerate(patients[:2]):
        random = np.random.default_rng([seed, index, 1])
        scenario = replace(fixed_meals(days, random), sensor_error_mgdl=np.zeros(days * DAY_MIN))
        ideal_patient = replace(patient, name=patient.name + IDEAL_SUFFIX)
        ideal_logs.append(run_scenario(ideal_patient, scenario, random, closed_loop=False))

        scenario = daily_life(days, patient.physiology.BW, random)
        daily_patient = replace(patient, name=f"{patient.name} daily")
        daily_logs.append(run_scenario(daily_patient, scenario, random, closed_loop=False))
    return [log.to_recording(STEP_MIN) for log in ideal_logs + daily_logs]


def study_person(recording: Recording, seed: int) -> PersonResult:
    """Search the grid for both families, on the record's last three days."""
    recording = fill_gaps(_last_three_days(recording), VALIDATION_START)
    settings = WindowSettings(past_min=max(GRID_VALUES) * STEP_MIN)
    training = Windows.of(recording.head(VALIDATION_START), max(HORIZONS_MIN), settings)
    searches = {
        family.name: _search_grid(family, training, recording, seed)
        for family in (Nar, Feedforward)
    }
    return PersonResult(recording.subject, searches)


def _last_three_days(recording: Recording) -> Recording:
    """Resample the record's end to 15 minutes, keeping only glucose, the networks' one input."""
    newest_first_mgdl = recording.readings_mgdl[::-1][:: recording.slots(STEP_MIN)]
    if len(newest_first_mgdl) < SLOT_COUNT:
        raise TooLittleDataError("this experiment needs 3 days and 3 hours")
    glucose_mgdl = newest_first_mgdl[:SLOT_COUNT][::-1]
    start = recording.local_times[-1] - np.timedelta64((SLOT_COUNT - 1) * STEP_MIN, "m")
    return Recording.from_arrays(recording.subject, str(start), STEP_MIN, glucose_mgdl)


def _search_grid(
    family: type[Nar | Feedforward], training: Windows, recording: Recording, seed: int
) -> GridSearch:
    # A day's first targets are left out, so that no forecast is made from the day before.
    skipped_slots = max(HORIZONS_MIN) // STEP_MIN
    before_test = recording.head(TEST_START)
    models, errors_mgdl = [], []
    for delay, neurons in product(GRID_VALUES, GRID_VALUES):
        model = family(
            delay=delay, hidden_neurons=neurons, predicts="level", weight_decay=0, epochs=EPOCHS
        ).fit([training], seed)
        traces = backtest_traces(model, before_test, VALIDATION_START + skipped_slots, HORIZONS_MIN)
        models.append(model)
        errors_mgdl.append(np.mean([trace.score().model for trace in traces.values()]))

    best = models[np.argmin(errors_mgdl)]
    return GridSearch(
        np.reshape(errors_mgdl, (len(GRID_VALUES), len(GRID_VALUES))),
        best.delay,
        best.hidden_neurons,
        backtest_traces(best, recording, TEST_START + skipped_slots, HORIZONS_MIN),
    )


def summarise(results: list[PersonResult], is_paper_scenario: bool) -> Findings:
    """Make one table for the paper's Tables 1 to 3, and plots of the test day and of the grid."""
    rows = {}
    for index, result in enumerate(results):
        for family, search in result.searches.items():
            published_mgdl = (np.nan, np.nan)
            # The ideal people come first, and stand in for the paper's two in order.
            if is_paper_scenario and result.subject.endswith(IDEAL_SUFFIX):
                published_mgdl = PUBLISHED_TABLE_3[family][index]
            label = f"{result.subject.removeprefix('sim-')}: {family}"
            rows[label] = _table_row(search, published_mgdl)
    table = Table(
        "Tables 1 to 3: RMSE in mg/dL at 15 and 30 min, of the best of the 10 x 10 grid",
        pd.DataFrame.from_dict(rows, orient="index"),
        "'size' is hidden neurons. 'last' repeats the last reading.",
    )
    if not is_paper_scenario:
        table = table.without_published()
    examples = results[:MAX_PEOPLE_PLOTTED]
    plots = {"traces": _plot_test_days(examples), "grid": _plot_grids(examples)}
    return Findings({"table3": table}, plots)


def _table_row(search: GridSearch, published_mgdl: tuple[float, float]) -> dict[str, float]:
    row: dict[str, float] = {"delay": search.delay, "size": search.hidden_neurons}
    for horizon_min, published in zip(HORIZONS_MIN, published_mgdl, strict=True):
        row[f"paper {horizon_min}"] = published
        row[f"ours {horizon_min}"], row[f"last {horizon_min}"] = search.traces[horizon_min].score()
    return row


def _plot_test_days(results: list[PersonResult]) -> Figure:
    figure, panels = figure_with_panels("Forecasts 30 min ahead, on the test day", len(results))
    for axes, result in zip(panels, results, strict=True):
        forecasts_mgdl = {
            family: search.traces[30].predicted_mgdl for family, search in result.searches.items()
        }
        trace = result.searches["nar"].traces[30]  # Both families' traces have the same readings.
        draw_traces(axes, result.subject, trace.hours, trace.actual_mgdl, forecasts_mgdl)
    return figure


def _plot_grids(results: list[PersonResult]) -> Figure:
    title = "Validation RMSE (mg/dL); the star is chosen"
    figure, panels = figure_with_panels(title, len(results), 2, row_height_in=3)
    for result in results:
        for family, search in result.searches.items():
            axes = next(panels)
            errors_mgdl = search.validation_rmse_mgdl
            cells = axes.pcolormesh(GRID_VALUES, GRID_VALUES, errors_mgdl, norm=LogNorm())
            axes.plot(search.hidden_neurons, search.delay, "w*", markersize=12)
            axes.set(
                xlabel="hidden neurons", ylabel="delay", xticks=GRID_VALUES, yticks=GRID_VALUES
            )
            set_panel_title(axes, f"{result.subject}: {family}")
            colorbar = figure.colorbar(
                cells, ax=axes, format="%g", ticks=LogLocator(subs=(1, 2, 5))
            )
            colorbar.minorticks_off()
    return figure
