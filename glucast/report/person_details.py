"""What the report lists for one person: each day's error, their lows, and the largest misses.

Each entry has a slot, counted from the start of the test period, which its link in the page opens.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from glucast.alarms.events import LEAST_LEAD_MIN, MOST_LEAD_MIN, find_events
from glucast.alarms.settings import Side
from glucast.report.error_sums import RmsePair, error_sums
from glucast.report.period import ScoredPeriod
from glucast.windows import WARM_UP_MIN

MAX_MISSES = 10
MISS_SEPARATION_MIN = 180


@dataclass(frozen=True)
class DayErrors:
    """The RMSE at each horizon of the forecasts that were made on one day."""

    date: str
    middle_slot: int
    rmse_by_horizon: list[RmsePair]


@dataclass(frozen=True)
class LowEvent:
    """One low, and how far ahead it was warned of."""

    onset_time: str
    slot: int
    """The slot of the warning, or the slot before the onset if there was none."""
    lowest_mgdl: float
    lead_min: int | None
    """None if there was no warning."""


@dataclass(frozen=True)
class ForecastMiss:
    """One forecast that was far from the reading."""

    origin_time: str
    slot: int
    predicted_mgdl: float
    actual_mgdl: float


@dataclass(frozen=True, repr=False)
class PersonDetails:
    """The three lists below one person's trace."""

    subject: str
    days: list[DayErrors]
    lows: list[LowEvent]
    misses_by_horizon: dict[int, list[ForecastMiss]]

    @classmethod
    def of(
        cls, period: ScoredPeriod, horizons_min: list[int], policy: str | None, low_side: Side
    ) -> Self:
        """Make the lists. The lows' warnings are those of `policy`."""
        return cls(
            period.recording.subject,
            _errors_by_day(period, horizons_min),
            _low_events(period, policy, low_side),
            {horizon_min: _largest_misses(period, horizon_min) for horizon_min in horizons_min},
        )


def _errors_by_day(period: ScoredPeriod, horizons_min: list[int]) -> list[DayErrors]:
    dates = period.recording.local_times[period.start :].astype("datetime64[D]")
    errors_by_horizon = [period.errors(horizon_min) for horizon_min in horizons_min]
    days = []
    for date in np.unique(dates):
        slots = np.flatnonzero(dates == date)
        rmse_by_horizon = [
            RmsePair.of(error_sums(errors[errors["slot"].isin(slots)]))
            for errors in errors_by_horizon
        ]
        days.append(DayErrors(str(date), int(slots[len(slots) // 2]), rmse_by_horizon))
    return days


def _low_events(period: ScoredPeriod, policy: str | None, side: Side) -> list[LowEvent]:
    """List the lows that the alarms' scores count, and judge their warnings by the same rule."""
    recording = period.recording
    readings_mgdl = recording.readings_mgdl[period.start :]
    warning_slots = period.warning_slots(policy, side)
    lows = []
    for onset, end in (find_events(recording, side) - period.start).tolist():
        if onset < recording.slots(WARM_UP_MIN):
            continue
        leads_min = (onset - warning_slots) * recording.step_min
        is_in_time = (leads_min >= LEAST_LEAD_MIN) & (leads_min <= MOST_LEAD_MIN)
        if is_in_time.any():
            slot, lead_min = int(warning_slots[is_in_time][0]), int(leads_min[is_in_time][0])
        else:
            slot, lead_min = onset - 1, None
        lowest_mgdl = float(np.nanmin(readings_mgdl[onset : end + 1]))
        lows.append(LowEvent(period.format_time(onset), slot, lowest_mgdl, lead_min))
    return lows


def _largest_misses(period: ScoredPeriod, horizon_min: int) -> list[ForecastMiss]:
    """List the largest errors, hours apart from each other so that no event fills the list."""
    candidates = period.errors(horizon_min)
    separation_slots = period.recording.slots(MISS_SEPARATION_MIN)
    misses: list[ForecastMiss] = []
    while len(misses) < MAX_MISSES and not candidates.empty:
        worst = candidates.loc[candidates["error_mgdl"].abs().idxmax()]
        slot = int(worst["slot"])
        time = period.format_time(slot)
        misses.append(ForecastMiss(time, slot, worst["predicted_mgdl"], worst["actual_mgdl"]))
        candidates = candidates[(candidates["slot"] - slot).abs() > separation_slots]
    return misses
