"""The experiment of Sun et al. (2020), on a latent-variable model.

It follows the rules of that year's BGLP challenge on OhioT1DM: a person's test file is scored at
every reading from its second hour on. The number of neighbours is chosen on the last tenth of the
training data, and 95% of the variance is kept. Data with no test file is split as the pipeline
splits it.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from glucast.gaps import fill_gaps
from glucast.models.families.lv import LatentVariable
from glucast.recording import Recording
from glucast.scoring import clarke_zones
from glucast.scoring.grids import ZONES
from glucast.simulator.cohort import simulate
from glucast.simulator.population import Patient
from glucast.simulator.settings import SimulationSettings
from glucast.tasks.papers.findings import Findings, Table
from glucast.tasks.papers.plots import (
    draw_clarke_grid,
    draw_traces,
    figure_with_panels,
    set_panel_title,
)
from glucast.tasks.papers.traces import Trace, backtest_traces
from glucast.windows import WARM_UP_MIN, Split, SplitSettings

HORIZONS_MIN = (15, 30, 45, 60)
CHALLENGE_HORIZONS_MIN = (30, 60)
NEIGHBOUR_COUNTS = (100, 300, 1000, 3000)
KEPT_VARIANCE = 0.95
# The challenge's six people, and how many readings it scores for each.
CHALLENGE_POINTS = {"540": 2884, "544": 2704, "552": 2352, "567": 2377, "584": 2653, "596": 2731}
PUBLISHED_MEANS = {"RMSE 30 min": 19.37, "RMSE 60 min": 32.59, "Clarke A % 30 min": 87.91}


@dataclass(frozen=True, repr=False)
class PersonResult:
    """One person's chosen number of neighbours, and their test period's trace at each horizon."""

    subject: str
    is_in_challenge: bool
    neighbour_count: int
    traces: dict[int, Trace]


def simulate_people(patients: Sequence[Patient] | None, seed: int) -> list[Recording]:
    """Simulate six people for eight weeks, like the challenge's."""
    settings = SimulationSettings(people=6, days=56, seed=seed)
    return list(simulate(settings, patients[: settings.people] if patients else None))


def study_person(recording: Recording, seed: int) -> PersonResult:
    """Choose the number of neighbours, fit on all the training data, and forecast the test days."""
    test_start = Split.of(recording, SplitSettings()).test_start
    neighbour_count = _choose_neighbour_count(recording.head(test_start))
    is_in_challenge = recording.subject in CHALLENGE_POINTS and recording.test_start is not None
    traces = _fit_and_backtest(
        fill_gaps(recording, test_start), test_start, neighbour_count, HORIZONS_MIN
    )
    return PersonResult(recording.subject, is_in_challenge, neighbour_count, traces)


def _choose_neighbour_count(training: Recording) -> int:
    validation_start = int(0.9 * len(training))
    training = fill_gaps(training, validation_start)

    def total_rmse_mgdl(neighbour_count: int) -> float:
        traces = _fit_and_backtest(
            training, validation_start, neighbour_count, CHALLENGE_HORIZONS_MIN
        )
        return sum(trace.score().model for trace in traces.values())

    return min(NEIGHBOUR_COUNTS, key=total_rmse_mgdl)


def _fit_and_backtest(
    recording: Recording, start: int, neighbour_count: int, horizons_min: Sequence[int]
) -> dict[int, Trace]:
    """Fit on the slots before `start`, and forecast the rest from its second hour on."""
    model = LatentVariable(neighbours=neighbour_count, kept_variance=KEPT_VARIANCE)
    model.fit([recording.head(start)])
    return backtest_traces(model, recording, start + recording.slots(WARM_UP_MIN), horizons_min)


def summarise(results: list[PersonResult], is_paper_scenario: bool) -> Findings:
    """Make tables by person and of the means, with the paper's means if the data is OhioT1DM."""
    challenge_results = [result for result in results if result.is_in_challenge]
    rows = {result.subject: _person_row(result) for result in results}
    by_person = pd.DataFrame.from_dict(rows, orient="index")
    if challenge_results:
        points = {result.subject: CHALLENGE_POINTS[result.subject] for result in challenge_results}
        by_person.insert(2, "paper points", pd.Series(points))
    people_table = Table("Table 1: errors in mg/dL, at 30 and 60 min, with N neighbours", by_person)

    note = "'last' repeats the last reading."
    if len(challenge_results) == len(CHALLENGE_POINTS):
        # The published means are over the challenge's six, whoever else the folder holds.
        results = challenge_results
        means = _mean_scores(results)
        means.insert(0, "paper", pd.Series(PUBLISHED_MEANS))
        mean_table = Table("Mean over the challenge's six people", means, note)
    else:
        note += " The paper's figures are for OhioT1DM, so they are not shown."
        mean_table = Table("Mean over people", _mean_scores(results), note)

    plots = {
        "errors": _plot_errors(results),
        "traces": _plot_first_two_days(results[0]),
        "clarke": _plot_clarke_grids(results),
    }
    return Findings({"people": people_table, "mean": mean_table}, plots)


def _person_row(result: PersonResult) -> dict[str, float]:
    point_count = np.isfinite(result.traces[30].actual_mgdl).sum()
    row: dict[str, float] = {"N": result.neighbour_count, "points": point_count}
    for horizon_min in CHALLENGE_HORIZONS_MIN:
        trace = result.traces[horizon_min]
        row[f"RMSE {horizon_min}"], row[f"last {horizon_min}"] = trace.score()
        row[f"MAE {horizon_min}"] = trace.score("mae_mgdl").model
    return row


def _mean_scores(results: list[PersonResult]) -> pd.DataFrame:
    scores = pd.concat([_person_scores(result) for result in results])
    return scores.groupby(level=0, sort=False).mean()


def _person_scores(result: PersonResult) -> pd.DataFrame:
    """Return a row for each score and horizon, with the model's value and persistence's."""
    rows: dict[str, tuple[float, float]] = {}
    for horizon_min in CHALLENGE_HORIZONS_MIN:
        trace = result.traces[horizon_min]
        rows[f"RMSE {horizon_min} min"] = trace.score()
        rows[f"MAE {horizon_min} min"] = trace.score("mae_mgdl")
        has_reading = np.isfinite(trace.actual_mgdl)
        model_zones = clarke_zones(trace.actual_mgdl, trace.predicted_mgdl)[has_reading]
        persistence_zones = clarke_zones(trace.actual_mgdl, trace.persistence_mgdl)[has_reading]
        for zone in ZONES:
            rows[f"Clarke {zone} % {horizon_min} min"] = (
                100 * np.mean(model_zones == zone),
                100 * np.mean(persistence_zones == zone),
            )
    return pd.DataFrame(rows, index=["ours", "last"]).T


def _plot_errors(results: list[PersonResult]) -> Figure:
    title = "Error against horizon, mean over people"
    figure, panels = figure_with_panels(title, 1, 2, row_height_in=3.6)
    for axes, (name, label) in zip(
        panels, [("rmse_mgdl", "RMSE"), ("mae_mgdl", "MAE")], strict=True
    ):
        means = [
            np.mean([result.traces[horizon_min].score(name) for result in results], axis=0)
            for horizon_min in HORIZONS_MIN
        ]
        axes.plot(HORIZONS_MIN, means, "o-", label=["lv", "last reading"])
        axes.set(xlabel="horizon (min)", ylabel="mg/dL", xticks=HORIZONS_MIN, ylim=(0, None))
        axes.legend(frameon=False)
        set_panel_title(axes, label)
    return figure


def _plot_first_two_days(result: PersonResult) -> Figure:
    figure, panels = figure_with_panels("The first two test days of one person", 2)
    for axes, horizon_min in zip(panels, CHALLENGE_HORIZONS_MIN, strict=True):
        trace = result.traces[horizon_min]
        two_days = trace.hours < 48
        forecasts_mgdl = {f"{horizon_min} min ahead": trace.predicted_mgdl[two_days]}
        hours, actual_mgdl = trace.hours[two_days], trace.actual_mgdl[two_days]
        draw_traces(axes, result.subject, hours, actual_mgdl, forecasts_mgdl)
    return figure


def _plot_clarke_grids(results: list[PersonResult]) -> Figure:
    figure, panels = figure_with_panels("Clarke error grids, everyone", 1, 2, row_height_in=5)
    for axes, horizon_min in zip(panels, CHALLENGE_HORIZONS_MIN, strict=True):
        traces = [result.traces[horizon_min] for result in results]
        actual_mgdl = np.concatenate([trace.actual_mgdl for trace in traces])
        predicted_mgdl = np.concatenate([trace.predicted_mgdl for trace in traces])
        draw_clarke_grid(axes, f"{horizon_min} min", actual_mgdl, predicted_mgdl)
    return figure
