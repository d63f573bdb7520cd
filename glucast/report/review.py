"""What the report lists for one person: their days, their lows, and the largest misses."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np

from glucast.alarms.events import LEAST_LEAD_MIN, MOST_LEAD_MIN, find_events
from glucast.alarms.settings import Side
from glucast.report.period import Period
from glucast.report.situations import Errors, error_sums
from glucast.windows import WARM_UP_MIN

APART_MIN, MOST_MISSES = 180, 10


@dataclass(frozen=True)
class Day:
    date: str
    middle_slot: int
    errors: list[Errors]
    """At each horizon, of the forecasts that were made on this day."""


@dataclass(frozen=True)
class Low:
    onset: str
    slot: int
    """That of its warning, or else the last before it."""
    lowest_mgdl: float
    lead_min: int | None
    """None if no warning caught it."""


@dataclass(frozen=True)
class Miss:
    origin: str
    slot: int
    predicted_mgdl: float
    actual_mgdl: float


@dataclass(frozen=True, repr=False)
class Review:
    subject: str
    days: list[Day]
    lows: list[Low]
    misses: dict[int, list[Miss]]
    """By horizon."""

    @classmethod
    def of(cls, period: Period, horizons_min: list[int], policy: str | None, low: Side) -> Self:
        return cls(
            period.recording.subject,
            list(_days(period, horizons_min)),
            list(_lows(period, policy, low)),
            {horizon: list(_largest_misses(period, horizon)) for horizon in horizons_min},
        )


def _days(period: Period, horizons_min: list[int]) -> Iterator[Day]:
    dates = period.recording.local_times[period.start :].astype("datetime64[D]")
    by_horizon = [period.errors(horizon) for horizon in horizons_min]
    for date in np.unique(dates):
        slots = np.flatnonzero(dates == date)
        errors = [Errors.of(error_sums(rows[rows["slot"].isin(slots)])) for rows in by_horizon]
        yield Day(str(date), int(slots[len(slots) // 2]), errors)


def _lows(period: Period, policy: str | None, side: Side) -> Iterator[Low]:
    """Those that the alarms' scores count, caught by the same rule."""
    recording, warnings = period.recording, period.warning_slots(policy, side)
    readings = recording.readings_mgdl[period.start :]
    for onset, end in (find_events(recording, side) - period.start).tolist():
        if onset < recording.slots(WARM_UP_MIN):
            continue
        leads_min = (onset - warnings) * recording.step_min
        in_time = (leads_min >= LEAST_LEAD_MIN) & (leads_min <= MOST_LEAD_MIN)
        slot, lead_min = onset - 1, None
        if in_time.any():
            slot, lead_min = int(warnings[in_time][0]), int(leads_min[in_time][0])
        yield Low(
            period.time_at(onset), slot, float(np.nanmin(readings[onset : end + 1])), lead_min
        )


def _largest_misses(period: Period, horizon_min: int) -> Iterator[Miss]:
    """Each is some hours from any larger one, so that one event does not fill the list."""
    rows, apart = period.errors(horizon_min), period.recording.slots(APART_MIN)
    for _ in range(MOST_MISSES):
        if rows.empty:
            return
        worst = rows.loc[rows["error_mgdl"].abs().idxmax()]
        slot = int(worst["slot"])
        yield Miss(period.time_at(slot), slot, worst["predicted_mgdl"], worst["actual_mgdl"])
        rows = rows[(rows["slot"] - slot).abs() > apart]
