"""Where the alarms' lines are drawn."""

from dataclasses import dataclass
from typing import Literal, Self

from pydantic import Field, model_validator

from glucast.arrays import Bools, Floats
from glucast.settings import Settings
from glucast.units import Level, is_above, is_below

PolicyName = Literal["risk", "kalman", "threshold", "trend", "pretrained"]


@dataclass(frozen=True)
class Side:
    """Lows or highs. One set of rules serves both, mirrored."""

    name: str
    limit_mgdl: float
    urgent_mgdl: float

    @property
    def sign(self) -> int:
        return -1 if self.name == "low" else 1

    def beyond(self, glucose_mgdl: Floats) -> Floats:
        """How far past the limit glucose is. Negative on the safe side."""
        return self.sign * (glucose_mgdl - self.limit_mgdl)

    def is_past(self, glucose_mgdl: Floats) -> Bools:
        return (is_below if self.name == "low" else is_above)(glucose_mgdl, self.limit_mgdl)

    def is_urgent(self, glucose_mgdl: Floats) -> Bools:
        return (is_below if self.name == "low" else is_above)(glucose_mgdl, self.urgent_mgdl)


class AlarmSettings(Settings):
    policies: list[PolicyName] = ["risk", "kalman", "threshold", "trend"]  # noqa: RUF012
    """All are scored. The commands use the first."""
    false_alarms_per_day: float = Field(default=1.0, gt=0)
    """What `risk` may spend on predicted lows, and again on predicted highs."""
    urgent_low: Level = 54
    low: Level = 70
    high: Level = 180
    urgent_high: Level = 250
    signal_lost_min: int = Field(default=20, ge=5)
    pump_lost_min: int = Field(default=30, ge=5)
    most_bolus_u: float = Field(default=25, gt=0)
    most_basal_u_per_h: float = Field(default=10, gt=0)
    most_on_board_u: float = Field(default=30, gt=0)

    @model_validator(mode="after")
    def _are_in_order(self) -> Self:
        if not self.urgent_low < self.low < self.high < self.urgent_high:
            raise ValueError("urgent_low, low, high and urgent_high must rise in that order")
        if len(set(self.policies)) < len(self.policies):
            raise ValueError("policies names a value twice")
        return self

    @property
    def sides(self) -> tuple[Side, Side]:
        return Side("low", self.low, self.urgent_low), Side("high", self.high, self.urgent_high)

    def silence_min(self, step_min: int) -> int:
        """How old the last reading is when the signal counts as lost. One missed is not enough."""
        return max(self.signal_lost_min, 2 * step_min)
