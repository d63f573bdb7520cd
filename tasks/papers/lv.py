"""The experiment of Sun et al. (2020), by the rules of that year's BGLP challenge on OhioT1DM.

A person's test file is scored from its second hour on, at every reading. The number of neighbours
is chosen on the last tenth of the training data, and 95% of the variance is kept. Data with no test
file of its own is split as the pipeline splits it.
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
from glucast.tasks.papers.plots import draw_clarke, draw_traces, label, panels
from glucast.tasks.papers.traces import Trace
from glucast.windows import WARM_UP_MIN, Split, SplitSettings

HORIZONS_MIN = (15, 30, 45, 60)
NEIGHBOURS = (100, 300, 1000, 3000)
KEPT_VARIANCE = 0.95
OFFICIAL_POINTS = {"540": 2884, "544": 2704, "552": 2352, "567": 2377, "584": 2653, "596": 2731}
PUBLISHED = {"RMSE 30 min": 19.37, "RMSE 60 min": 32.59, "Clarke A % 30 min": 87.91}


@dataclass(frozen=True, repr=False)
class Case:
    subject: str
    in_challenge: bool
    neighbours: int
    tests: dict[int, Trace]


def people(patients: Sequence[Patient] | None, seed: int) -> list[Recording]:
    """Six people for eight weeks, like the challenge's."""
    return list(simulate(SimulationSettings(people=6, days=56, seed=seed), (patients or [])[:6]))


def study(recording: Recording, seed: int) -> Case:
    test_start = Split.of(recording, SplitSettings()).test_start
    fitting, warm_up = int(0.9 * test_start), recording.slots(WARM_UP_MIN)
    before_test = fill_gaps(recording.head(test_start), fitting)

    def validation_rmse(neighbours: int) -> float:
        model = LatentVariable(neighbours=neighbours, kept_variance=KEPT_VARIANCE)
        model.fit([before_test.head(fitting)])
        tests = Trace.at(model, before_test, fitting + warm_up, (30, 60))
        return sum(test.score()[0] for test in tests.values())

    neighbours = min(NEIGHBOURS, key=validation_rmse)
    filled = fill_gaps(recording, test_start)
    model = LatentVariable(neighbours=neighbours, kept_variance=KEPT_VARIANCE)
    model.fit([filled.head(test_start)])
    in_challenge = recording.subject in OFFICIAL_POINTS and recording.test_start is not None
    tests = Trace.at(model, filled, test_start + warm_up, HORIZONS_MIN)
    return Case(recording.subject, in_challenge, neighbours, tests)


def findings(cases: list[Case], papers_scenario: bool) -> Findings:
    challenge = [case for case in cases if case.in_challenge]
    by_person = pd.DataFrame.from_dict({c.subject: _row(c) for c in cases}, orient="index")
    if challenge:
        official = {case.subject: OFFICIAL_POINTS[case.subject] for case in challenge}
        by_person.insert(2, "paper points", pd.Series(official))

    # The published mean is over the challenge's six, whoever else the folder holds.
    comparable = len(challenge) == len(OFFICIAL_POINTS)
    group = challenge if comparable else cases
    means = pd.concat([_summary(case) for case in group]).groupby(level=0, sort=False).mean()
    if comparable:
        means.insert(0, "paper", pd.Series(PUBLISHED))
    tables = {
        "people": Table("Table 1: errors in mg/dL, at 30 and 60 min, with N neighbours", by_person),
        "mean": Table(
            "Mean over the challenge's six people" if comparable else "Mean over people",
            means,
            "'last' repeats the last reading."
            + (
                ""
                if comparable
                else " The paper's figures are for OhioT1DM, so they are not shown."
            ),
        ),
    }
    return Findings(tables, _plots(group))


def _row(case: Case) -> dict[str, float]:
    points = np.isfinite(case.tests[30].actual_mgdl).sum()
    row: dict[str, float] = {"N": case.neighbours, "points": points}
    for horizon in (30, 60):
        test = case.tests[horizon]
        row[f"RMSE {horizon}"], row[f"last {horizon}"] = test.score()
        row[f"MAE {horizon}"] = test.score("mae_mgdl")[0]
    return row


def _summary(case: Case) -> pd.DataFrame:
    rows = {}
    for horizon in (30, 60):
        test = case.tests[horizon]
        scored = np.isfinite(test.actual_mgdl)
        rows[f"RMSE {horizon} min"] = test.score()
        rows[f"MAE {horizon} min"] = test.score("mae_mgdl")
        zones = [
            clarke_zones(test.actual_mgdl[scored], forecasts[scored])
            for forecasts in (test.predicted_mgdl, test.persistence_mgdl)
        ]
        for zone in ZONES:
            rows[f"Clarke {zone} % {horizon} min"] = tuple(100 * np.mean(z == zone) for z in zones)
    return pd.DataFrame(rows, index=["ours", "last"]).T


def _plots(cases: list[Case]) -> dict[str, Figure]:
    errors, axes = panels("Error against horizon, mean over people", 1, 2, height=3.6)
    for measure, name in (("rmse_mgdl", "RMSE"), ("mae_mgdl", "MAE")):
        scores = [[case.tests[h].score(measure) for h in HORIZONS_MIN] for case in cases]
        panel = next(axes)
        panel.plot(HORIZONS_MIN, np.mean(scores, axis=0), "o-", label=["lv", "last reading"])
        panel.set(xlabel="horizon (min)", ylabel="mg/dL", xticks=HORIZONS_MIN, ylim=(0, None))
        panel.legend(frameon=False)
        label(panel, name)

    traces, trace_axes = panels("The first two test days of one person", 2)
    grids, grid_axes = panels("Clarke error grids, everyone", 1, 2, height=5)
    for horizon in (30, 60):
        test = cases[0].tests[horizon]
        shown = test.hours < 48
        forecasts = {f"{horizon} min ahead": test.predicted_mgdl[shown]}
        hours, actual = test.hours[shown], test.actual_mgdl[shown]
        draw_traces(next(trace_axes), cases[0].subject, hours, actual, forecasts)
        actual = np.concatenate([case.tests[horizon].actual_mgdl for case in cases])
        predicted = np.concatenate([case.tests[horizon].predicted_mgdl for case in cases])
        draw_clarke(next(grid_axes), f"{horizon} min", actual, predicted)
    return {"errors": errors, "traces": traces, "clarke": grids}
