"""What the report shows of everyone together, gathered from one person at a time."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, Self

import numpy as np

from glucast.arrays import Floats
from glucast.on_demand import Map
from glucast.tasks.report.results import Results
from glucast.tasks.report.situations import Period, situation_sums

GRID_POINTS = 3000
BAND_EDGES_MGDL = [70, 100, 140, 180, 250]


@dataclass(frozen=True, repr=False)
class Overview:
    situations: dict[str, Floats]
    bands: dict[int, Floats]
    """By horizon: the readings in each band, and then those of them inside their interval."""
    points: dict[int, Floats]
    """By horizon: some readings, a row each, with their forecasts."""

    @classmethod
    def of(cls, results: Results, spread: Map) -> Self:
        share = math.ceil(GRID_POINTS / len(results.subjects))
        work = partial(_of_person, results.period, results.horizons_min, share)
        people = list(spread(work, results.subjects))
        return cls(
            _summed([own.situations for own in people]),
            _summed([own.bands for own in people]),
            {
                horizon: _some(np.vstack([own.points[horizon] for own in people]), GRID_POINTS)
                for horizon in results.horizons_min
            },
        )

    @property
    def by_situation(self) -> dict[str, list[dict[str, float]]]:
        """The RMSEs at each horizon, pooled over people."""
        return {
            name: [
                {"targets": int(n), "ours": np.sqrt(ours / n), "held": np.sqrt(held / n)}
                for n, ours, held in own
            ]
            for name, own in self.situations.items()
            if own[:, 0].all()
        }


def _of_person(
    read: Callable[[str], Period], horizons_min: list[int], most_points: int, subject: str
) -> Overview:
    period, bands, points = read(subject), {}, {}
    scored = period.forecasts.dropna(subset="actual_mgdl")
    for horizon in horizons_min:
        rows = scored[scored["horizon_min"] == horizon]
        inside = rows["actual_mgdl"].between(rows["lower_mgdl"], rows["upper_mgdl"])
        # By what was forecast. Bands of the reading would make even perfect intervals look short.
        band, size = np.digitize(rows["predicted_mgdl"], BAND_EDGES_MGDL), len(BAND_EDGES_MGDL) + 1
        bands[horizon] = np.array([np.bincount(band, own, size) for own in (None, inside)], float)
        points[horizon] = _some(rows[["actual_mgdl", "predicted_mgdl"]].to_numpy(), most_points)
    return Overview(situation_sums(period, horizons_min), bands, points)


def _some(rows: Floats, most: int) -> Floats:
    return rows[np.random.default_rng(0).permutation(len(rows))[:most]]


def _summed(people: list[dict[Any, Floats]]) -> dict[Any, Floats]:
    return {key: np.sum([own[key] for own in people], axis=0) for key in people[0]}
