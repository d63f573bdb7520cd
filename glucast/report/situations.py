"""The best model's errors, by the situation in which each forecast was made."""

from collections import defaultdict
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from glucast.alarms.sensor import trend_mgdl_per_min
from glucast.arrays import Bools, Floats, Ints, last_true
from glucast.recording import DAY_MIN, Recording
from glucast.report.period import Period

GAP_MIN = 30


@dataclass(frozen=True)
class Errors:
    """The best model's RMSE and persistence's, on the same targets."""

    targets: int
    rmse_mgdl: float | None
    baseline_mgdl: float | None

    @classmethod
    def of(cls, sums: Floats) -> Self:
        """From `error_sums`."""
        targets, squares = int(sums[0]), sums[1:]
        if not targets:
            return cls(0, None, None)
        return cls(targets, *np.sqrt(squares / targets).tolist())


def error_sums(rows: pd.DataFrame) -> Floats:
    """Of some of `Period.errors`: the number of targets, and both sums of squared errors."""
    squares = rows[["error_mgdl", "baseline_error_mgdl"]].to_numpy() ** 2
    return np.array([len(rows), *squares.sum(axis=0)])


def situation_sums(period: Period, horizons_min: list[int]) -> dict[str, Floats]:
    """For each situation at the origin, a row of `error_sums` a horizon."""
    sums = defaultdict(list)
    for horizon_min in horizons_min:
        rows = period.errors(horizon_min)
        origins = period.start + rows["slot"].to_numpy()
        for name, holds in _situations(period.recording, origins).items():
            sums[name].append(error_sums(rows[holds]))
    return {name: np.array(rows) for name, rows in sums.items()}


def _situations(recording: Recording, origins: Ints) -> dict[str, Bools]:
    def within(minutes: int, happened: Bools) -> Bools:
        last = last_true(happened)[origins]
        return (last >= 0) & ((origins - last) * recording.step_min < minutes)

    logged = within(DAY_MIN, (recording.bolus_u > 0) | (recording.carbs_g > 0))
    return {
        "all forecasts": np.ones(len(origins), bool),
        "within 2 hours of a logged meal": within(120, recording.carbs_g > 0),
        "at night, from 00:00 to 06:00": recording.minute_of_day[origins] < 6 * 60,
        "in a fall": trend_mgdl_per_min(recording, origins) <= -1,
        "in a gap, or the hour after": within(60, recording.reading_age_min >= GAP_MIN),
        "with a dose or meal logged in the last day": logged,
        "with none": ~logged,
    }
