"""The chance, given at bedtime, that a low starts within seven hours, and its scores."""

import math
from dataclasses import dataclass
from datetime import datetime
from typing import Protocol

import numpy as np
import pandas as pd

from glucast.alarms.events import find_events, outcomes
from glucast.alarms.measured import is_low_now
from glucast.alarms.sensor import SensorCheck
from glucast.alarms.settings import AlarmSettings, Side
from glucast.arrays import Floats, Ints
from glucast.recording import Recording
from glucast.units import Unit, with_unit
from glucast.windows import WARM_UP_MIN

NIGHT_MIN = 7 * 60
LEAST_NIGHTS_FOR_AUC = 200


class NightModel(Protocol):
    def night_chance(self, recording: Recording, origins: Ints, side: Side) -> Floats: ...


@dataclass(frozen=True)
class Night:
    time: datetime
    probability: float
    limit_mgdl: float

    def sentence(self, unit: Unit) -> str:
        low = f"a low below {with_unit(self.limit_mgdl, unit)}"
        return f"The chance of {low} within {NIGHT_MIN // 60} hours is {self.probability:.0%}"


def night_from_now(
    model: NightModel, recording: Recording, settings: AlarmSettings
) -> Night | None:
    """None while the signal is lost, and during a low, when the chance of another would mislead."""
    low = settings.night_sides[0]
    if is_low_now(recording, settings) or low.is_past(recording.last_reading_mgdl[-1]):
        return None
    slots, chances = _chances(model, recording, np.array([len(recording) - 1]), settings)
    if not len(slots):
        return None
    return Night(recording.time_at(slots[0]), float(chances[0]), low.limit_mgdl)


def nights_table(
    model: NightModel, recording: Recording, start: int, settings: AlarmSettings
) -> pd.DataFrame:
    """A row for each bedtime from slot `start` that has a signal.

    `happened` is NaN for a night that is not scored: one that was mostly unmeasured, that began in
    the period's first hour, or whose bedtime had no reading or was low already.
    """
    bedtimes, low = settings.night.bedtimes(recording), settings.night_sides[0]
    slots, chances = _chances(model, recording, bedtimes[bedtimes >= start], settings)
    glucose = recording.readings_mgdl[slots]
    counts = np.isfinite(glucose) & ~low.is_past(glucose)
    counts &= slots >= start + recording.slots(WARM_UP_MIN)
    happened = outcomes(recording, find_events(recording, low), slots, NIGHT_MIN)
    columns = {"slot": slots, "probability": chances, "glucose_mgdl": glucose}
    return pd.DataFrame(columns | {"happened": np.where(counts, happened, np.nan)})


def night_scores(table: pd.DataFrame) -> dict[str, float]:
    """Pooled over people. Bedtime glucose alone is the baseline."""
    scored = table.dropna(subset="happened")
    chance, happened = scored["probability"], scored["happened"]
    return {
        "nights": len(scored),
        "low_pct": 100 * happened.mean(),
        "mean_chance_pct": 100 * chance.mean(),
        "brier": ((chance - happened) ** 2).mean(),
        "auc": _area_under_curve(chance, happened > 0),
        "bedtime_glucose_auc": _area_under_curve(-scored["glucose_mgdl"], happened > 0),
    }


def _chances(
    model: NightModel, recording: Recording, slots: Ints, settings: AlarmSettings
) -> tuple[Ints, Floats]:
    trusted = SensorCheck.of(recording).trusted
    fresh = recording.reading_age_min[slots] < settings.silence_min(recording.step_min)
    slots = slots[fresh & np.isfinite(trusted.last_reading_mgdl[slots])]
    return slots, model.night_chance(trusted, slots, settings.night_sides[0])


def _area_under_curve(score: pd.Series, happened: pd.Series) -> float:
    """The chance that a night with a low has a higher score than one without."""
    ranks = score.rank()
    gap = ranks[happened].mean() - ranks[~happened].mean()
    return 0.5 + gap / len(ranks) if len(ranks) else math.nan
