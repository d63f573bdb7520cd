"""Where the best model's errors arise: by situation, and at its worst moments."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from glucast.alarms.events import LEAST_LEAD_MIN, MOST_LEAD_MIN, find_events
from glucast.alarms.sensor import trend_mgdl_per_min
from glucast.alarms.settings import Side
from glucast.arrays import Bools, Floats, Ints, last_true
from glucast.recording import DAY_MIN, Recording
from glucast.windows import WARM_UP_MIN

GAP_MIN, APART_MIN, MOST_MISSES = 30, 180, 10


@dataclass(frozen=True, repr=False)
class Period:
    """One person's judged days."""

    recording: Recording
    start: int
    forecasts: pd.DataFrame
    alarms: pd.DataFrame
    """Both have a `slot`, counted from the start."""

    @classmethod
    def of(
        cls, recording: Recording, start: int, forecasts: pd.DataFrame, alarms: pd.DataFrame
    ) -> Self:
        origins = pd.Index(forecasts["origin"].unique()).sort_values()[start - len(recording) :]
        forecasts = forecasts.assign(slot=origins.get_indexer(forecasts["origin"])).query(
            "slot >= 0"
        )
        # On a slow grid, a measured alarm may come before its slot ends.
        alarms = alarms.assign(slot=origins.searchsorted(alarms["time"]))
        return cls(recording, start, forecasts, alarms)

    def errors(self, horizon_min: int) -> pd.DataFrame:
        """The scored ones, with persistence's."""
        rows = self.forecasts[self.forecasts["horizon_min"] == horizon_min].dropna(
            subset="actual_mgdl"
        )
        rows = rows[rows["slot"] * self.recording.step_min + horizon_min >= WARM_UP_MIN]
        held = self.recording.last_reading_mgdl[self.start + rows["slot"].to_numpy()]
        return rows.assign(
            ours=rows["predicted_mgdl"] - rows["actual_mgdl"], held=held - rows["actual_mgdl"]
        )

    def moment(self, slot: int) -> dict[str, Any]:
        time = self.recording.time_at(self.start + slot)
        return {
            "subject": self.recording.subject,
            "slot": int(slot),
            "time": f"{time:%Y-%m-%d %H:%M}",
        }

    def missed_lows(self, side: Side) -> Iterator[dict[str, Any]]:
        warned = self.alarms.loc[self.alarms["kind"] == "predicted_low", "slot"].to_numpy()
        for onset in find_events(self.recording, side)[:, 0] - self.start:
            lead_min = (onset - warned) * self.recording.step_min
            caught = (lead_min >= LEAST_LEAD_MIN) & (lead_min <= MOST_LEAD_MIN)
            if onset >= self.recording.slots(WARM_UP_MIN) and not caught.any():
                yield self.moment(onset - 1)


def situation_sums(period: Period, horizons_min: list[int]) -> dict[str, Floats]:
    """For each situation at the origin, a row a horizon: targets, and both squared errors."""
    sums = defaultdict(list)
    for horizon_min in horizons_min:
        rows = period.errors(horizon_min)
        squares = rows[["ours", "held"]].to_numpy() ** 2
        origins = period.start + rows["slot"].to_numpy()
        for name, holds in _situations(period.recording, origins).items():
            sums[name].append([holds.sum(), *squares[holds].sum(axis=0)])
    return {name: np.array(rows) for name, rows in sums.items()}


def largest_misses(periods: list[Period], horizon_min: int) -> list[dict[str, Any]]:
    """Each is some hours from any larger one, so that one event does not fill the list."""
    misses = []
    for period in periods:
        rows, apart = period.errors(horizon_min), period.recording.slots(APART_MIN)
        for _ in range(MOST_MISSES):
            if len(rows):
                worst = rows.loc[rows["ours"].abs().idxmax()]
                misses.append(period.moment(worst["slot"]) | {"error_mgdl": float(worst["ours"])})
                rows = rows[(rows["slot"] - worst["slot"]).abs() > apart]
    return sorted(misses, key=lambda own: -abs(own["error_mgdl"]))[:MOST_MISSES]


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
