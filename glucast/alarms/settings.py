"""Where the alarms' lines are drawn."""

import re
from dataclasses import dataclass
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import AfterValidator, Field, model_validator

from glucast.arrays import Bools, Floats, Ints
from glucast.recording import DAY_MIN, Recording
from glucast.settings import Settings
from glucast.units import Level, Unit, in_unit, is_above, is_below, with_unit

PolicyName = Literal["risk", "kalman", "threshold", "trend"]
ASSUMES_TREATMENT = (
    "assumes that the low is treated, as most lows in the data were. Do not count on a recovery "
    "that it shows."
)
IN_A_LOW = f"Glucose is low. The forecast {ASSUMES_TREATMENT}"
THROUGH_A_LOW = f"The forecast passes through a low, and {ASSUMES_TREATMENT}"


@dataclass(frozen=True)
class Side:
    """Lows or highs. One set of rules serves both, mirrored."""

    name: str
    limit_mgdl: float
    urgent_mgdl: float
    false_per_day: float | None = None
    """The budget, if the settings give one. Otherwise a policy keeps the one it was fitted with."""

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


def _on_the_clock(text: str) -> str:
    if not re.fullmatch(r"([01]?\d|2[0-3]):[0-5]\d", text):
        raise ValueError("write a time of day, as in '23:00'")
    return text


def _minute_of_day(text: str) -> int:
    hours, minutes = text.split(":")
    return 60 * int(hours) + int(minutes)


def _listed(levels_mgdl: list[float], unit: Unit) -> str:
    *others, last = levels_mgdl
    return f"{', '.join(in_unit(level, unit) for level in others)} and {with_unit(last, unit)}"


class NightSettings(Settings):
    """What is left empty is as by day."""

    bedtime: Annotated[str, AfterValidator(_on_the_clock)] = "23:00"
    until: Annotated[str, AfterValidator(_on_the_clock)] = "07:00"
    low: Level | None = None
    high: Level | None = None
    false_alarms_per_day: float | None = Field(default=None, gt=0)

    def since_bedtime_min(self, minute_of_day: Ints) -> Ints:
        return (minute_of_day - _minute_of_day(self.bedtime)) % DAY_MIN

    def covers(self, minute_of_day: Ints) -> Bools:
        length_min = (_minute_of_day(self.until) - _minute_of_day(self.bedtime)) % DAY_MIN
        return self.since_bedtime_min(minute_of_day) < length_min

    def bedtimes(self, recording: Recording) -> Ints:
        """The slots at bedtime, or the last before it."""
        until_min = -self.since_bedtime_min(recording.minute_of_day) % DAY_MIN
        return np.flatnonzero(until_min < recording.step_min)


class AlarmSettings(Settings):
    policies: list[PolicyName] = ["risk", "kalman", "threshold", "trend"]  # noqa: RUF012
    """All are scored. The commands use the first, and with none they predict no alarm."""
    false_alarms_per_day: float = Field(default=1.0, gt=0)
    """What `risk` may spend on each person's predicted lows, and again on their highs."""
    weights: str | None = Field(default=None, min_length=1)
    """A file that `glucast pretrain` wrote for `risk`, in place of the shipped one."""
    urgent_low: Level = 54
    low: Level = 70
    high: Level = 180
    urgent_high: Level = 250
    signal_lost_min: int = Field(default=20, ge=5)
    pump_lost_min: int = Field(default=30, ge=5)
    most_bolus_u: float = Field(default=25, gt=0)
    most_basal_u_per_h: float = Field(default=10, gt=0)
    most_on_board_u: float = Field(default=30, gt=0)
    night: NightSettings = NightSettings()

    @model_validator(mode="after")
    def _are_in_order(self) -> Self:
        for when, (low, high) in {"": self.sides, ", also at night": self.night_sides}.items():
            levels = [low.urgent_mgdl, low.limit_mgdl, high.limit_mgdl, high.urgent_mgdl]
            if levels != sorted(set(levels)):
                raise ValueError(
                    f"urgent_low, low, high and urgent_high must rise in that order{when}, but "
                    f"they are {_listed(levels, 'mg/dL')}, or {_listed(levels, 'mmol/L')}"
                )
        if len(set(self.policies)) < len(self.policies):
            raise ValueError("policies names a value twice")
        return self

    @property
    def sides(self) -> tuple[Side, Side]:
        return self._sides(NightSettings())

    @property
    def night_sides(self) -> tuple[Side, Side]:
        return self._sides(self.night)

    def _sides(self, own: NightSettings) -> tuple[Side, Side]:
        given = "false_alarms_per_day" in self.model_fields_set
        budget = own.false_alarms_per_day or (self.false_alarms_per_day if given else None)
        return (
            Side("low", own.low or self.low, self.urgent_low, budget),
            Side("high", own.high or self.high, self.urgent_high, budget),
        )

    def silence_min(self, step_min: int) -> int:
        """How old the last reading is when the signal counts as lost. One missed is not enough."""
        return max(self.signal_lost_min, 2 * step_min)

    def is_signal_lost(self, recording: Recording) -> bool:
        """At its last slot."""
        return bool(recording.reading_age_min[-1] >= self.silence_min(recording.step_min))

    def low_at_end_of(self, recording: Recording) -> Side:
        is_night = self.night.covers(recording.minute_of_day[-1:])[0]
        return (self.night_sides if is_night else self.sides)[0]
