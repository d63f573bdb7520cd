"""What the report shows of the whole cohort, gathered from one person at a time."""

import math
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, Self

import numpy as np
import pandas as pd

from glucast.alarms.events import are_false_alarms, find_events
from glucast.alarms.settings import Side
from glucast.arrays import Floats
from glucast.on_demand import Map
from glucast.report.error_sums import RmsePair
from glucast.report.period import ScoredPeriod
from glucast.report.results import Results
from glucast.report.situations import error_sums_by_situation

MAX_GRID_POINTS = 3000
BAND_EDGES_MGDL = [70, 100, 140, 180, 250]


@dataclass(frozen=True, repr=False)
class CohortOverview:
    """Sums, counts and samples of the best model's forecasts and of the alarms."""

    error_sums: dict[str, Floats]
    """By situation: a row of `error_sums` for each horizon."""
    band_counts: dict[int, Floats]
    """By horizon: a row of each band's targets, and a row of those inside their interval."""
    grid_points_mgdl: dict[int, Floats]
    """By horizon: a sample for the error grids, with a reading and its forecast in each row."""
    false_alarm_counts: Counter[tuple[str, str]]
    """By policy and side. They are counted here because the stored scores have only rates."""

    @classmethod
    def of(cls, results: Results, parallel_map: Map) -> Self:
        """Make an overview of each person, and add them up."""
        overview_of_person = partial(
            _person_overview,
            read_period=results.period_reader,
            horizons_min=results.horizons_min,
            sides=results.alarm_settings.sides,
            max_grid_points=math.ceil(MAX_GRID_POINTS / len(results.subjects)),
        )
        people = list(parallel_map(overview_of_person, results.subjects))
        grid_points_mgdl = {}
        for horizon_min in results.horizons_min:
            points_mgdl = np.vstack([person.grid_points_mgdl[horizon_min] for person in people])
            grid_points_mgdl[horizon_min] = _sample_rows(points_mgdl, MAX_GRID_POINTS)
        return cls(
            _sum_by_key([person.error_sums for person in people]),
            _sum_by_key([person.band_counts for person in people]),
            grid_points_mgdl,
            sum((person.false_alarm_counts for person in people), Counter()),
        )

    @property
    def rmse_by_situation(self) -> dict[str, list[RmsePair]]:
        """The pooled RMSE at each horizon, for the situations that have targets at all of them."""
        rmse_by_situation = {}
        for situation, sums_by_horizon in self.error_sums.items():
            pairs = [RmsePair.of(sums) for sums in sums_by_horizon]
            if all(pair.target_count for pair in pairs):
                rmse_by_situation[situation] = pairs
        return rmse_by_situation


def _person_overview(
    subject: str,
    read_period: Callable[[str], ScoredPeriod],
    horizons_min: list[int],
    sides: tuple[Side, Side],
    max_grid_points: int,
) -> CohortOverview:
    """Make the overview of a cohort of one person."""
    period = read_period(subject)
    scored_forecasts = period.forecasts.dropna(subset="actual_mgdl")
    band_counts, grid_points_mgdl = {}, {}
    for horizon_min in horizons_min:
        rows = scored_forecasts[scored_forecasts["horizon_min"] == horizon_min]
        band_counts[horizon_min] = _band_counts(rows)
        points_mgdl = rows[["actual_mgdl", "predicted_mgdl"]].to_numpy()
        grid_points_mgdl[horizon_min] = _sample_rows(points_mgdl, max_grid_points)
    return CohortOverview(
        error_sums_by_situation(period, horizons_min),
        band_counts,
        grid_points_mgdl,
        _false_alarm_counts(period, sides),
    )


def _band_counts(forecasts: pd.DataFrame) -> Floats:
    """Count the targets in each band of glucose, and those that were inside their interval."""
    # Rows are grouped by the forecast. Grouping by the reading would put the largest errors in the
    # outer bands, where even perfect intervals would look too narrow.
    bands = np.digitize(forecasts["predicted_mgdl"], BAND_EDGES_MGDL)
    band_count = len(BAND_EDGES_MGDL) + 1
    is_inside = forecasts["actual_mgdl"].between(forecasts["lower_mgdl"], forecasts["upper_mgdl"])
    target_counts = np.bincount(bands, minlength=band_count)
    inside_counts = np.bincount(bands[is_inside], minlength=band_count)
    return np.array([target_counts, inside_counts], float)


def _false_alarm_counts(period: ScoredPeriod, sides: tuple[Side, Side]) -> Counter[tuple[str, str]]:
    counts = Counter[tuple[str, str]]()
    for side in sides:
        events = find_events(period.recording, side) - period.start
        for policy in period.alarms["model"].unique():
            slots = period.warning_slots(policy, side)
            is_false = are_false_alarms(events, slots, period.recording.step_min)
            counts[policy, side.name] = int(is_false.sum())
    return counts


def _sample_rows(rows: Floats, max_count: int) -> Floats:
    """Take a random sample of rows, which is the same each time."""
    return rows[np.random.default_rng(0).permutation(len(rows))[:max_count]]


def _sum_by_key(people: list[dict[Any, Floats]]) -> dict[Any, Floats]:
    return {key: np.sum([person[key] for person in people], axis=0) for key in people[0]}
