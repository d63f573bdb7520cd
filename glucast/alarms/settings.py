"""The settings under `alarms` in params.yaml: the limits, the policies and the night."""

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
# The remarks that go with a forecast that starts in a low, or passes through one.
ASSUMES_TREATMENT = (
    "assumes that the low is treated, as most lows in the data were. Do not count on a recovery "
    "that it shows."
)
IN_LOW_REMARK = f"Glucose is low. The forecast {ASSUMES_TREATMENT}"
THROUGH_LOW_REMARK = f"The forecast passes through a low, and {ASSUMES_TREATMENT}"


@dataclass(frozen=True)
class Side:
    """The limits for lows, or those for highs. One set of rules serves both sides, mirrored."""

    name: str
    """Either `low` or `high`."""
    limit_mgdl: float
    urgent_mgdl: float
    false_per_day: float | None = None
    """The budget of false alarms. If it is None, a policy keeps the one it was fitted with."""

    @property
    def sign(self) -> int:
        """The direction in which glucose gets worse."""
        return -1 if self.name == "low" else 1

    def distance_past_mgdl(self, glucose_mgdl: Floats) -> Floats:
        """Return how far past the limit glucose is, in mg/dL. The safe side is negative."""
        return self.sign * (glucose_mgdl - self.limit_mgdl)

    def is_past(self, glucose_mgdl: Floats) -> Bools:
        """Tell where glucose is past the limit."""
        return self._is_worse_than(glucose_mgdl, self.limit_mgdl)

    def is_urgent(self, glucose_mgdl: Floats) -> Bools:
        """Tell where glucose is past the urgent limit."""
        return self._is_worse_than(glucose_mgdl, self.urgent_mgdl)

    def _is_worse_than(self, glucose_mgdl: Floats, level_mgdl: float) -> Bools:
        if self.name == "low":
            return is_below(glucose_mgdl, level_mgdl)
        return is_above(glucose_mgdl, level_mgdl)


def _check_time_of_day(text: str) -> str:
    if not re.fullmatch(r"([01]?\d|2[0-3]):[0-5]\d", text):
        raise ValueError("write a time of day, as in '23:00'")
    return text


def _minute_of_day(text: str) -> int:
    hours, minutes = text.split(":")
    return 60 * int(hours) + int(minutes)


def _levels_text(levels_mgdl: list[float], unit: Unit) -> str:
    *others, last = levels_mgdl
    return f"{', '.join(in_unit(level, unit) for level in others)} and {with_unit(last, unit)}"


class NightSettings(Settings):
    """When the night is, and its own limits. A limit that is left empty is the same as by day."""

    bedtime: Annotated[str, AfterValidator(_check_time_of_day)] = "23:00"
    until: Annotated[str, AfterValidator(_check_time_of_day)] = "07:00"
    low: Level | None = None
    high: Level | None = None
    false_alarms_per_day: float | None = Field(default=None, gt=0)

    def since_bedtime_min(self, minute_of_day: Ints) -> Ints:
        """Return the minutes since the last bedtime, for each time of day."""
        return (minute_of_day - _minute_of_day(self.bedtime)) % DAY_MIN

    def covers(self, minute_of_day: Ints) -> Bools:
        """Tell which times of day are in the night."""
        length_min = (_minute_of_day(self.until) - _minute_of_day(self.bedtime)) % DAY_MIN
        return self.since_bedtime_min(minute_of_day) < length_min

    def bedtimes(self, recording: Recording) -> Ints:
        """Return each day's slot at bedtime, or its last slot before bedtime."""
        until_bedtime_min = -self.since_bedtime_min(recording.minute_of_day) % DAY_MIN
        return np.flatnonzero(until_bedtime_min < recording.step_min)


class AlarmSettings(Settings):
    """The limits at which alarms sound, and the policies that predict them."""

    policies: list[PolicyName] = ["risk", "kalman", "threshold", "trend"]  # noqa: RUF012
    """All are scored. The commands use the first, and with none they predict no alarm."""
    false_alarms_per_day: float = Field(default=1.0, gt=0)
    """How many false alarms `risk` may give each person, for lows and for highs separately."""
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
    def _check_levels_and_policies(self) -> Self:
        for when, (low, high) in {"": self.sides, ", also at night": self.night_sides}.items():
            levels = [low.urgent_mgdl, low.limit_mgdl, high.limit_mgdl, high.urgent_mgdl]
            if levels != sorted(set(levels)):
                raise ValueError(
                    f"urgent_low, low, high and urgent_high must rise in that order{when}, but "
                    f"they are {_levels_text(levels, 'mg/dL')}, or {_levels_text(levels, 'mmol/L')}"
                )
        if len(set(self.policies)) < len(self.policies):
            raise ValueError("policies names a value twice")
        return self

    @property
    def sides(self) -> tuple[Side, Side]:
        """The limits for lows and for highs, by day."""
        return self._sides(NightSettings())

    @property
    def night_sides(self) -> tuple[Side, Side]:
        """The limits for lows and for highs, at night."""
        return self._sides(self.night)

    def _sides(self, overrides: NightSettings) -> tuple[Side, Side]:
        budget = overrides.false_alarms_per_day
        if budget is None and "false_alarms_per_day" in self.model_fields_set:
            budget = self.false_alarms_per_day
        return (
            Side("low", overrides.low or self.low, self.urgent_low, budget),
            Side("high", overrides.high or self.high, self.urgent_high, budget),
        )

    def silence_min(self, step_min: int) -> int:
        """Return how old the last reading must be for the signal to count as lost.

        One missed reading is never enough.
        """
        return max(self.signal_lost_min, 2 * step_min)

    def is_signal_lost(self, recording: Recording) -> bool:
        """Tell whether the signal is lost at the recording's last slot."""
        return bool(recording.reading_age_min[-1] >= self.silence_min(recording.step_min))

    def low_at_end_of(self, recording: Recording) -> Side:
        """Return the limits for lows that apply at the recording's last slot."""
        is_night = self.night.covers(recording.minute_of_day[-1:])[0]
        low, _ = self.night_sides if is_night else self.sides
        return low
