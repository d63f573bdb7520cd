"""One person's judged days, with the best model's forecasts and every policy's alarms."""

from dataclasses import dataclass
from typing import Self

import pandas as pd

from glucast.alarms.settings import Side
from glucast.arrays import Ints
from glucast.recording import Recording
from glucast.windows import WARM_UP_MIN


@dataclass(frozen=True, repr=False)
class Period:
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
        """The scored forecasts, with their errors and persistence's."""
        rows = self.forecasts[self.forecasts["horizon_min"] == horizon_min].dropna(
            subset="actual_mgdl"
        )
        rows = rows[rows["slot"] * self.recording.step_min + horizon_min >= WARM_UP_MIN]
        last_mgdl = self.recording.last_reading_mgdl[self.start + rows["slot"].to_numpy()]
        return rows.assign(
            error_mgdl=rows["predicted_mgdl"] - rows["actual_mgdl"],
            baseline_error_mgdl=last_mgdl - rows["actual_mgdl"],
        )

    def alarms_of(self, policy: str | None) -> pd.DataFrame:
        return self.alarms[self.alarms["model"] == policy]

    def warning_slots(self, policy: str | None, side: Side) -> Ints:
        alarms = self.alarms_of(policy)
        return alarms.loc[alarms["kind"] == f"predicted_{side.name}", "slot"].to_numpy(int)

    def time_at(self, slot: int) -> str:
        return f"{self.recording.time_at(self.start + slot):%Y-%m-%d %H:%M}"
