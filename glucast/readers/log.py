"""What a reader finds for one person, at the times it happened, before any grid."""

from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd


def no_events() -> pd.Series:
    return pd.Series(index=pd.DatetimeIndex([], dtype="datetime64[s]"), dtype=float)


@dataclass(frozen=True)
class ExtendedBolus:
    start: pd.Timestamp
    end: pd.Timestamp
    dose_u: float


@dataclass(frozen=True, repr=False)
class Log:
    """Each series is indexed by time, in any order: UTC if there are offsets, else as written."""

    subject: str
    file: Path
    """The file to name in a message."""
    readings_mgdl: pd.Series
    basal_u_per_h: pd.Series = field(default_factory=no_events)
    """Each rate holds until the next."""
    bolus_u: pd.Series = field(default_factory=no_events)
    long_acting_u: pd.Series = field(default_factory=no_events)
    carbs_g: pd.Series = field(default_factory=no_events)
    extended_boluses: tuple[ExtendedBolus, ...] = ()
    utc_offset_min: pd.Series | None = None
    rows: pd.DatetimeIndex | None = None
    """For a table whose rows stand for slots: every row's time, with a reading or without."""
    test_start: pd.Timestamp | None = None
    warnings: tuple[str, ...] = ()
