"""What the report shows of everyone together, gathered from one person at a time."""

import math
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, Self

import numpy as np

from glucast.alarms.events import are_false, find_events
from glucast.alarms.settings import Side
from glucast.arrays import Floats
from glucast.on_demand import Map
from glucast.report.period import Period
from glucast.report.results import Results
from glucast.report.situations import Errors, situation_sums

GRID_POINTS = 3000
BAND_EDGES_MGDL = [70, 100, 140, 180, 250]


@dataclass(frozen=True, repr=False)
class Overview:
    situations: dict[str, Floats]
    bands: dict[int, Floats]
    """By horizon: the readings in each band, and then those of them inside their interval."""
    points: dict[int, Floats]
    """By horizon: some readings, a row each, with their forecasts."""
    false_alarms: Counter[tuple[str, str]]
    """By policy and side. The stored scores have only rates."""

    @classmethod
    def of(cls, results: Results, parallel_map: Map) -> Self:
        share, sides = math.ceil(GRID_POINTS / len(results.subjects)), results.alarm_settings.sides
        work = partial(_of_person, results.period, results.horizons_min, sides, share)
        people = list(parallel_map(work, results.subjects))
        return cls(
            _summed([person.situations for person in people]),
            _summed([person.bands for person in people]),
            {
                horizon: _some(
                    np.vstack([person.points[horizon] for person in people]), GRID_POINTS
                )
                for horizon in results.horizons_min
            },
            sum((person.false_alarms for person in people), Counter()),
        )

    @property
    def by_situation(self) -> dict[str, list[Errors]]:
        """At each horizon, pooled over people."""
        return {
            name: list(map(Errors.of, sums))
            for name, sums in self.situations.items()
            if sums[:, 0].all()
        }


def _of_person(
    read: Callable[[str], Period],
    horizons_min: list[int],
    sides: tuple[Side, Side],
    most_points: int,
    subject: str,
) -> Overview:
    period, bands, points = read(subject), {}, {}
    scored = period.forecasts.dropna(subset="actual_mgdl")
    for horizon in horizons_min:
        rows = scored[scored["horizon_min"] == horizon]
        inside = rows["actual_mgdl"].between(rows["lower_mgdl"], rows["upper_mgdl"])
        # By what was forecast. Bands of the reading would make even perfect intervals look short.
        band, size = np.digitize(rows["predicted_mgdl"], BAND_EDGES_MGDL), len(BAND_EDGES_MGDL) + 1
        counts = [np.bincount(band, weights, size) for weights in (None, inside)]
        bands[horizon] = np.array(counts, float)
        points[horizon] = _some(rows[["actual_mgdl", "predicted_mgdl"]].to_numpy(), most_points)
    return Overview(
        situation_sums(period, horizons_min), bands, points, _false_alarms(period, sides)
    )


def _false_alarms(period: Period, sides: tuple[Side, Side]) -> Counter[tuple[str, str]]:
    counts = Counter[tuple[str, str]]()
    for side in sides:
        events = find_events(period.recording, side) - period.start
        for policy in period.alarms["model"].unique():
            false = are_false(events, period.warning_slots(policy, side), period.recording.step_min)
            counts[policy, side.name] = int(false.sum())
    return counts


def _some(rows: Floats, most: int) -> Floats:
    return rows[np.random.default_rng(0).permutation(len(rows))[:most]]


def _summed(people: list[dict[Any, Floats]]) -> dict[Any, Floats]:
    return {key: np.sum([person[key] for person in people], axis=0) for key in people[0]}
