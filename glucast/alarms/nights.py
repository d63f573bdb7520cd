"""The chance, given at bedtime, that a low starts within seven hours, and how it is scored."""

import math
from dataclasses import dataclass
from datetime import datetime
from typing import TYPE_CHECKING, Protocol

import numpy as np

from glucast.alarms.events import event_outcomes, find_events
from glucast.alarms.measured import is_low_now
from glucast.alarms.sensor import SensorCheck
from glucast.alarms.settings import AlarmSettings, Side
from glucast.arrays import Floats, Ints
from glucast.recording import Recording
from glucast.units import Unit, with_unit
from glucast.windows import WARM_UP_MIN

if TYPE_CHECKING:
    import pandas as pd

NIGHT_MIN = 7 * 60
LEAST_NIGHTS_FOR_AUC = 200


class NightModel(Protocol):
    """A model that can give the chance of a low in the night."""

    def night_chance(self, recording: Recording, origins: Ints, side: Side) -> Floats:
        """Return the probability that an event starts within `NIGHT_MIN` of each origin."""


@dataclass(frozen=True)
class Night:
    """The chance of a low in the seven hours after `time`."""

    time: datetime
    probability: float
    limit_mgdl: float

    def sentence(self, unit: Unit) -> str:
        """Put the chance in words, with no full stop."""
        low = f"a low below {with_unit(self.limit_mgdl, unit)}"
        return f"The chance of {low} within {NIGHT_MIN // 60} hours is {self.probability:.0%}"


def night_from_now(
    model: NightModel, recording: Recording, settings: AlarmSettings
) -> Night | None:
    """Return the chance of a low in the seven hours after the recording's last slot.

    There is none while the signal is lost, nor during a low, when the chance of another low would
    mislead.
    """
    low = settings.night_sides[0]
    if is_low_now(recording, settings) or low.is_past(recording.last_reading_mgdl[-1]):
        return None
    slots, chances = _chances(model, recording, np.array([len(recording) - 1]), settings)
    if not len(slots):
        return None
    return Night(recording.time_at(slots[0]), float(chances[0]), low.limit_mgdl)


def nights_table(
    model: NightModel, recording: Recording, start: int, settings: AlarmSettings
) -> "pd.DataFrame":
    """Return a row for each bedtime from slot `start` at which the signal was not lost.

    `happened` is NaN for a night that is not scored: one that was mostly unmeasured, that began in
    the period's first hour, or whose bedtime had no reading or was low already.
    """
    import pandas as pd  # Nothing else in this package needs it, and it is slow to import.

    low = settings.night_sides[0]
    bedtimes = settings.night.bedtimes(recording)
    slots, chances = _chances(model, recording, bedtimes[bedtimes >= start], settings)
    glucose_mgdl = recording.readings_mgdl[slots]
    is_scored = np.isfinite(glucose_mgdl) & ~low.is_past(glucose_mgdl)
    is_scored &= slots >= start + recording.slots(WARM_UP_MIN)
    had_low = event_outcomes(recording, find_events(recording, low), slots, NIGHT_MIN)
    return pd.DataFrame(
        {
            "slot": slots,
            "probability": chances,
            "glucose_mgdl": glucose_mgdl,
            "happened": np.where(is_scored, had_low, np.nan),
        }
    )


def night_scores(table: "pd.DataFrame") -> dict[str, float]:
    """Score the rows of `nights_table`, pooled over people. Bedtime glucose is the baseline."""
    nights = table.dropna(subset="happened")
    chance, had_low = nights["probability"], nights["happened"]
    return {
        "nights": len(nights),
        "low_pct": 100 * had_low.mean(),
        "mean_chance_pct": 100 * chance.mean(),
        "brier": ((chance - had_low) ** 2).mean(),
        "auc": _area_under_curve(chance, had_low > 0),
        "bedtime_glucose_auc": _area_under_curve(-nights["glucose_mgdl"], had_low > 0),
    }


def _chances(
    model: NightModel, recording: Recording, slots: Ints, settings: AlarmSettings
) -> tuple[Ints, Floats]:
    """Return those of the slots that have a signal, and the night's chance at each."""
    trusted = SensorCheck.of(recording).trusted
    has_signal = recording.reading_age_min[slots] < settings.silence_min(recording.step_min)
    slots = slots[has_signal & np.isfinite(trusted.last_reading_mgdl[slots])]
    return slots, model.night_chance(trusted, slots, settings.night_sides[0])


def _area_under_curve(score: "pd.Series", had_low: "pd.Series") -> float:
    """Return the chance that a night with a low has a higher score than a night without."""
    if score.empty:
        return math.nan
    # This is the Mann-Whitney U over the number of pairs, in terms of the two groups' mean ranks.
    ranks = score.rank()
    return 0.5 + (ranks[had_low].mean() - ranks[~had_low].mean()) / len(ranks)
