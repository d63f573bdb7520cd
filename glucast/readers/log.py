"""The `Log`: one person's readings, doses and meals at the times they happened, before any grid."""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

from glucast.arrays import Ints
from glucast.recording import Recording
from glucast.units import Unit

HOUR_S = 3600
DAY_S = 24 * HOUR_S
YEAR_S = 365 * DAY_S
AMOUNTS = ("bolus_u", "long_acting_u", "carbs_g")
"""The signals whose entries add up within a slot."""


@cache  # An index cannot be changed, so one serves every log.
def no_times() -> pd.DatetimeIndex:
    """Return an empty index of times."""
    return pd.DatetimeIndex(np.array([], "datetime64[s]"))


def no_events() -> pd.Series:
    """Return an empty series that is indexed by time."""
    return pd.Series(np.array([], float), no_times())


def to_seconds(times: pd.Index | pd.Series) -> Ints:
    """Convert times to whole seconds since 1970."""
    return np.asarray(times.values, "datetime64[s]").astype(np.int64)


def date_text(time_s: int) -> str:
    """Write the date of a time in seconds since 1970, as in 2024-03-31."""
    return str(np.datetime64(int(time_s), "s"))[:10]


def count_warnings(faults: Mapping[str, int]) -> tuple[str, ...]:
    """Return a warning, with the count, for each fault that occurred at least once."""
    return tuple(f"{fault}: {count}" for fault, count in faults.items() if count)


@dataclass(frozen=True)
class ExtendedBolus:
    """A bolus that a pump delivers evenly over a period."""

    start: pd.Timestamp
    end: pd.Timestamp
    dose_u: float


@dataclass(frozen=True, repr=False)
class AppForecast:
    """A forecast that the person's closed-loop app made at the time."""

    curve: str
    origin_s: float
    """The time of the reading that the forecast started from."""
    ahead_min: tuple[float, ...]
    glucose_mgdl: tuple[float, ...]


@dataclass(frozen=True, repr=False)
class Log:
    """What a reader finds for one person. Each series is indexed by time, in any order.

    Times run evenly, which means that no hour occurs twice. They are in UTC if the log is `zoned`.
    Otherwise they are on the device's clock as it was at the start, and `utc_offset_min` says how
    far that clock has since been put back.
    """

    subject: str
    file: Path
    """The file to name in a message."""
    format: str
    readings_mgdl: pd.Series
    basal_u_per_h: pd.Series = field(default_factory=no_events)
    """Each rate holds until the next. NaN is an unknown rate."""
    bolus_u: pd.Series = field(default_factory=no_events)
    long_acting_u: pd.Series = field(default_factory=no_events)
    carbs_g: pd.Series = field(default_factory=no_events)
    absorption_min: pd.Series = field(default_factory=no_events)
    """The absorption time that was entered with a meal, at the time of that meal."""
    extended_boluses: tuple[ExtendedBolus, ...] = ()
    censored: pd.DatetimeIndex = field(default_factory=no_times)
    """The times of the readings that were past the sensor's range, and stand at its limit."""
    utc_offset_min: pd.Series | None = None
    zoned: bool = False
    row_times: pd.DatetimeIndex | None = None
    """For a table with a row for each slot: every row's time, with a reading or without."""
    test_start: pd.Timestamp | None = None
    """The start of the test period, where the data set prescribes one."""
    pump_silence_min: pd.Series = field(default_factory=no_events)
    """How long the pump had not answered, as of each reading, status or contact with the pump."""
    profile: dict[str, pd.Series] = field(default_factory=dict)
    """The person's therapy settings, by their names in a recording. Each holds until the next."""
    app_forecasts: tuple[AppForecast, ...] = ()
    unit: Unit | None = None
    """The unit in which the person reads their glucose, if the input shows it."""
    streams_mgdl: tuple[pd.Series, ...] = ()
    """The readings of each device, where the input names several devices."""
    names_subject: bool = False
    """Whether the subject comes from a column, rather than from the file's name."""
    warnings: tuple[str, ...] = ()

    def offsets_at(self, times_s: Ints) -> Ints:
        """Return the UTC offset in minutes at each time: the latest so far, or else the first."""
        if self.utc_offset_min is None:
            return np.zeros(len(times_s), np.int64)
        offsets_min = self.utc_offset_min.sort_index(kind="stable")
        latest = np.searchsorted(to_seconds(offsets_min.index), times_s, side="right") - 1
        return np.asarray(offsets_min.to_numpy()[np.maximum(latest, 0)], np.int64)


def preferred_unit(logs: Iterable[Log]) -> Unit:
    """Return the unit that most of these people read, or mg/dL if nothing shows it."""
    counts = Counter(log.unit for log in logs)
    return "mmol/L" if counts["mmol/L"] > counts["mg/dL"] else "mg/dL"


def as_log(recording: Recording, format_name: str) -> Log:
    """Turn a recording that has no UTC offsets back into the log that would give it."""
    times = pd.DatetimeIndex(recording.local_times)
    return Log(
        recording.subject,
        Path(recording.subject),
        format_name,
        readings_mgdl=pd.Series(recording.readings_mgdl, times).dropna(),
        basal_u_per_h=pd.Series(recording.basal_u_per_h, times),
        **{name: pd.Series(getattr(recording, name), times).dropna() for name in AMOUNTS},
        row_times=times,
    )
