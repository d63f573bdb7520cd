"""What a reader finds for one person, at the times it happened, before any grid."""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd

from glucast.arrays import Ints
from glucast.recording import Recording
from glucast.units import Unit

AMOUNTS = ("bolus_u", "long_acting_u", "carbs_g")


def no_times() -> pd.DatetimeIndex:
    return pd.DatetimeIndex([], dtype="datetime64[s]")


def no_events() -> pd.Series:
    return pd.Series(index=no_times(), dtype=float)


def seconds(times: pd.Index | pd.Series) -> Ints:
    return times.to_numpy("datetime64[s]").astype(np.int64)


def counted(faults: Mapping[str, int]) -> tuple[str, ...]:
    """A warning for each fault that occurred."""
    return tuple(f"{fault}: {count}" for fault, count in faults.items() if count)


@dataclass(frozen=True)
class ExtendedBolus:
    start: pd.Timestamp
    end: pd.Timestamp
    dose_u: float


@dataclass(frozen=True, repr=False)
class AppForecast:
    """What the person's own closed-loop app forecast at the time."""

    curve: str
    origin_s: float
    """The time of the reading that it started from."""
    ahead_min: tuple[float, ...]
    glucose_mgdl: tuple[float, ...]


@dataclass(frozen=True, repr=False)
class Log:
    """Each series is indexed by time, in any order.

    Times run evenly. They are UTC if the log is `zoned`, and otherwise the device's clock as it
    was at the start: after it is put back, `utc_offset_min` says by how much.
    """

    subject: str
    file: Path
    """The file to name in a message."""
    format: str
    readings_mgdl: pd.Series
    basal_u_per_h: pd.Series = field(default_factory=no_events)
    """Each rate holds until the next. NaN is an unknown one."""
    bolus_u: pd.Series = field(default_factory=no_events)
    long_acting_u: pd.Series = field(default_factory=no_events)
    carbs_g: pd.Series = field(default_factory=no_events)
    absorption_min: pd.Series = field(default_factory=no_events)
    """The absorption time that was entered with a meal, at the time of that meal."""
    extended_boluses: tuple[ExtendedBolus, ...] = ()
    censored: pd.DatetimeIndex = field(default_factory=no_times)
    """The readings that were past the sensor's range, and stand at its limit."""
    utc_offset_min: pd.Series | None = None
    zoned: bool = False
    rows: pd.DatetimeIndex | None = None
    """For a table whose rows stand for slots: every row's time, with a reading or without."""
    test_start: pd.Timestamp | None = None
    pump_silence_min: pd.Series = field(default_factory=no_events)
    """How long the pump had not answered, at each time when there was news of any kind."""
    profile: dict[str, pd.Series] = field(default_factory=dict)
    """The person's settings, by their names in a recording. Each holds until the next."""
    app_forecasts: tuple[AppForecast, ...] = ()
    unit: Unit | None = None
    """The unit in which the person reads their glucose, if the input shows it."""
    streams_mgdl: tuple[pd.Series, ...] = ()
    """Each device's own readings, where the input names several devices."""
    names_subject: bool = False
    """Whether a column gives the subject, rather than the file's name."""
    warnings: tuple[str, ...] = ()

    def offsets_at(self, times_s: Ints) -> Ints:
        """The latest offset seen at each time, in minutes."""
        if self.utc_offset_min is None:
            return np.zeros(len(times_s), np.int64)
        ordered = self.utc_offset_min.sort_index(kind="stable")
        latest = np.searchsorted(seconds(ordered.index), times_s, side="right") - 1
        return np.asarray(ordered.to_numpy()[np.maximum(latest, 0)], np.int64)


def unit_of(logs: Iterable[Log]) -> Unit:
    """The unit that most of these people read. Where nothing shows it, mg/dL."""
    units = Counter(log.unit for log in logs)
    return "mmol/L" if units["mmol/L"] > units["mg/dL"] else "mg/dL"


def as_log(recording: Recording, format_name: str) -> Log:
    """A recording with no offsets, as the log that would give it."""
    times = pd.DatetimeIndex(recording.local_times)
    return Log(
        recording.subject,
        Path(recording.subject),
        format_name,
        readings_mgdl=pd.Series(recording.readings_mgdl, times).dropna(),
        basal_u_per_h=pd.Series(recording.basal_u_per_h, times),
        **{name: pd.Series(getattr(recording, name), times).dropna() for name in AMOUNTS},
        rows=times,
    )
