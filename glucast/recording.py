"""The `Recording`: one person's glucose, insulin and meals on an even grid."""

from dataclasses import dataclass, replace
from datetime import datetime, timedelta, timezone
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from glucast.arrays import Bools, Floats, Ints, last_true
from glucast.errors import InputError

DAY_MIN = 24 * 60
USUAL_STEP_MIN = 5
USUAL_ABSORPTION_MIN = 180  # Loop assumes this for a meal with no absorption time.
MGDL_PER_MMOL = 18.01559
THERAPY = ("basal_u_per_h", "bolus_u", "long_acting_u", "carbs_g")
SIGNALS = ("glucose_mgdl", "measured", *THERAPY)
PROFILE = ("scheduled_u_per_h", "sensitivity_mgdl_per_u", "carb_ratio_g_per_u")
OPTIONAL_SIGNALS = ("utc_offset_min", "pump_silence_min", "absorption_min", *PROFILE)


class Stream(NamedTuple):
    """One sensor's readings in time order.

    Times are seconds since 1970 on the same clock as a recording's `start`, so they never go back.
    """

    times_s: Ints
    glucose_mgdl: Floats

    def __repr__(self) -> str:
        return f"<Stream of {len(self.times_s)} readings>"

    def where(self, mask: Bools) -> "Stream":
        """Return only the readings where `mask` is true."""
        return Stream(self.times_s[mask], self.glucose_mgdl[mask])


@dataclass(frozen=True, eq=False, repr=False)
class Recording:
    """One person's signals, with a value for each slot of an even grid.

    A slot holds what happened after the previous slot's time, up to and including its own.

    NaN means unknown: no glucose, no known basal rate, no dose or meal logged. Zero is a value: a
    basal rate of 0 is a suspension.
    """

    subject: str
    start: np.datetime64
    """The first slot's time: in UTC if there are UTC offsets, otherwise as the input wrote it."""
    step_min: int
    glucose_mgdl: Floats
    measured: Bools
    """Where glucose is a sensor reading, rather than filled in or unknown."""
    basal_u_per_h: Floats
    bolus_u: Floats
    long_acting_u: Floats
    carbs_g: Floats
    utc_offset_min: Ints | None = None
    """What to add to each slot's time to get the time on the person's clock."""
    test_start: int | None = None
    """The first slot of the test period, where the data set prescribes one."""
    zoned: bool = True
    """Whether the offsets are from UTC. Otherwise they say how far the clock has been put back."""
    pump_silence_min: Floats | None = None
    """How long the pump had not answered, where the input reports on its link."""
    scheduled_u_per_h: Floats | None = None
    """The scheduled basal rate, where the input has a therapy profile."""
    sensitivity_mgdl_per_u: Floats | None = None
    """The insulin sensitivity factor, where the input has a therapy profile."""
    carb_ratio_g_per_u: Floats | None = None
    """The carbohydrate ratio, where the input has a therapy profile."""
    streams: tuple[Stream, ...] = ()
    """Each sensor's readings. They are kept only if the grid would hide or delay an alarm."""
    absorption_min: Floats | None = None
    """How long each slot's meal was expected to take to absorb, where the person entered that."""

    def __post_init__(self) -> None:
        for name in SIGNALS:
            shape = getattr(self, name).shape
            if shape != (len(self),):
                raise InputError(f"{name} must have {len(self)} values, like glucose, got {shape}")

    @classmethod
    def from_arrays(
        cls,
        subject: str,
        start: str | datetime,
        step_min: int,
        glucose_mgdl: ArrayLike,
        **therapy: ArrayLike,
    ) -> Self:
        """Make a recording from evenly spaced values. Therapy that is left out is unknown."""
        if unknown_names := sorted(set(therapy) - set(THERAPY)):
            raise InputError(f"unknown signal {unknown_names[0]!r}; allowed: {', '.join(THERAPY)}")
        glucose = np.array(glucose_mgdl, float)
        signals: dict[str, Any] = {name: np.full(len(glucose), np.nan) for name in THERAPY}
        signals |= {name: np.array(values, float) for name, values in therapy.items()}
        first_time = np.datetime64(start, "s")
        return cls(subject, first_time, step_min, glucose, np.isfinite(glucose), **signals)

    def __len__(self) -> int:
        return len(self.glucose_mgdl)

    def __repr__(self) -> str:
        # This shows no values, since a repr ends up in logs and tracebacks.
        return f"<Recording of {len(self)} slots of {self.step_min} min>"

    @property
    def signals(self) -> dict[str, Any]:
        """The arrays that have a value for each slot, by name."""
        arrays = {name: getattr(self, name) for name in (*SIGNALS, *OPTIONAL_SIGNALS)}
        return {name: values for name, values in arrays.items() if values is not None}

    @property
    def has_utc_offsets(self) -> bool:
        """Whether the input said how its times relate to UTC."""
        return self.zoned and self.utc_offset_min is not None

    @property
    def local_times(self) -> NDArray[np.datetime64]:
        """What the person's clock showed at each slot."""
        minutes = np.arange(len(self)) * self.step_min
        if self.utc_offset_min is not None:
            minutes = minutes + self.utc_offset_min
        return self.start + minutes.astype("timedelta64[m]")

    @property
    def start_s(self) -> int:
        """The first slot's time in seconds since 1970."""
        return int(self.start.astype("datetime64[s]").astype(np.int64))

    @property
    def minutes(self) -> Ints:
        """Each slot's time in minutes since 1970, unaffected by changes of the person's clock."""
        return self.start_s // 60 + self.step_min * np.arange(len(self))

    @property
    def minute_of_day(self) -> Ints:
        """Each slot's minutes since midnight on the person's clock."""
        return self.local_times.astype("datetime64[m]").astype(np.int64) % DAY_MIN

    @property
    def readings_mgdl(self) -> Floats:
        """Glucose where it was measured, and NaN elsewhere."""
        return np.where(self.measured, self.glucose_mgdl, np.nan)

    @property
    def last_reading_mgdl(self) -> Floats:
        """The latest reading at each slot, however old, and NaN before the first."""
        return self.readings_mgdl[np.maximum(last_true(self.measured), 0)]

    @property
    def reading_age_min(self) -> Ints:
        """How old the latest reading is at each slot."""
        return (np.arange(len(self)) - last_true(self.measured)) * self.step_min

    def time_at(self, slot: int) -> datetime:
        """Return a slot's time as the input wrote it: with its UTC offset, if it had one."""
        elapsed = np.timedelta64(int(slot) * self.step_min, "m")
        time: datetime = (self.start + elapsed).astype("datetime64[s]").item()
        if self.utc_offset_min is None:
            return time
        offset = timedelta(minutes=int(self.utc_offset_min[slot]))
        return (time + offset).replace(tzinfo=timezone(offset) if self.zoned else None)

    def slots(self, minutes: float) -> int:
        """Return how many whole slots fit in a duration."""
        return int(minutes // self.step_min)

    def head(self, slots: int) -> Self:
        """Return the first `slots` slots, as if nothing later had been recorded."""
        signals = {name: values[:slots] for name, values in self.signals.items()}
        last_s = self.start_s + 60 * self.step_min * (len(signals["measured"]) - 1)
        streams = tuple(stream.where(stream.times_s <= last_s) for stream in self.streams)
        return replace(self, **signals, streams=streams, test_start=None)

    def since(self, slot: int) -> Self:
        """Return the recording from a slot on, as if nothing earlier had been recorded."""
        signals = {name: values[slot:] for name, values in self.signals.items()}
        start = self.start + np.timedelta64(slot * self.step_min, "m")
        before_s = self.start_s + 60 * self.step_min * (slot - 1)
        streams = tuple(stream.where(stream.times_s > before_s) for stream in self.streams)
        return replace(self, **signals, start=start, streams=streams, test_start=None)
