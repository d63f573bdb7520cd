"""One person's test period, with the best model's forecasts and every policy's alarms."""

from dataclasses import dataclass
from typing import Self

import pandas as pd

from glucast.alarms.settings import Side
from glucast.arrays import Ints
from glucast.recording import Recording
from glucast.windows import WARM_UP_MIN


@dataclass(frozen=True, repr=False)
class ScoredPeriod:
    """The part of a recording that was scored, from slot `start` to its end.

    Both tables have a column `slot`. There, and in the methods, slots count from `start`.
    """

    recording: Recording
    start: int
    forecasts: pd.DataFrame
    alarms: pd.DataFrame

    @classmethod
    def of(
        cls, recording: Recording, start: int, forecasts: pd.DataFrame, alarms: pd.DataFrame
    ) -> Self:
        """Make a period from one person's rows of forecasts.parquet and alarms.parquet."""
        # Every slot up to the record's end is an origin, so the last origins are the slots' times.
        slot_count = len(recording) - start
        slot_times = pd.Index(forecasts["origin"].unique()).sort_values()[-slot_count:]
        forecasts = forecasts.assign(slot=slot_times.get_indexer(forecasts["origin"]))
        # With a slow sensor, an alarm for a measured low or high may come before its slot ends.
        alarms = alarms.assign(slot=slot_times.searchsorted(alarms["time"]))
        return cls(recording, start, forecasts[forecasts["slot"] >= 0], alarms)

    @property
    def slot_count(self) -> int:
        """The period's length."""
        return len(self.recording) - self.start

    def errors(self, horizon_min: int) -> pd.DataFrame:
        """Return the scored forecasts at one horizon, with their errors and persistence's."""
        rows = self.forecasts[self.forecasts["horizon_min"] == horizon_min]
        is_after_warm_up = rows["slot"] * self.recording.step_min + horizon_min >= WARM_UP_MIN
        rows = rows[is_after_warm_up].dropna(subset="actual_mgdl")
        last_reading_mgdl = self.recording.last_reading_mgdl[self.start + rows["slot"].to_numpy()]
        return rows.assign(
            error_mgdl=rows["predicted_mgdl"] - rows["actual_mgdl"],
            baseline_error_mgdl=last_reading_mgdl - rows["actual_mgdl"],
        )

    def alarms_of(self, policy: str | None) -> pd.DataFrame:
        """Return one policy's alarms. There are none if `policy` is None."""
        return self.alarms[self.alarms["model"] == policy]

    def warning_slots(self, policy: str | None, side: Side) -> Ints:
        """Return the slots at which a policy predicted an event on this side."""
        alarms = self.alarms_of(policy)
        return alarms.loc[alarms["kind"] == f"predicted_{side.name}", "slot"].to_numpy(int)

    def format_time(self, slot: int) -> str:
        """Return a slot's date and time, on the person's clock."""
        return f"{self.recording.time_at(self.start + slot):%Y-%m-%d %H:%M}"
