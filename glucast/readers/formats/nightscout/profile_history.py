"""Which Nightscout profile was in force at each moment, and the settings that follow from that."""

import math
from bisect import bisect_left, bisect_right
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import pairwise
from operator import attrgetter
from typing import Protocol, Self

import numpy as np
import pandas as pd

from glucast.arrays import Floats, Ints
from glucast.readers.formats.nightscout.fields import LoopApp, time_series
from glucast.readers.formats.nightscout.profile import (
    SCHEDULE_KEYS,
    Profile,
    ProfileDocument,
    ProfileSwitch,
)
from glucast.readers.formats.nightscout.zone import (
    LocalClock,
    Zones,
    split_into_periods,
    zone_named,
)
from glucast.readers.log import DAY_S, HOUR_S, no_events
from glucast.recording import PROFILE
from glucast.units import Unit

SIGNAL_NAMES = dict(zip(SCHEDULE_KEYS, PROFILE, strict=True))
"""Each schedule's name in a recording, by its key in a profile."""
SWITCH_NOTE_DELAY_S = 60  # AndroidAPS notes each switch again when the pump has taken it.


class Upload(Protocol):
    """Any record that a closed-loop app may have uploaded."""

    @property
    def time_s(self) -> float: ...

    @property
    def loop_app(self) -> LoopApp | None: ...


@dataclass(frozen=True)
class ProfileHistory:
    """The profiles that were in force, in time order. Each holds until the next one starts."""

    starts_s: list[float]
    profiles: list[Profile]

    @classmethod
    def of(
        cls,
        documents: list[ProfileDocument],
        switches: list[ProfileSwitch],
        other_records: Iterable[Upload],
        faults: Counter[str],
    ) -> Self:
        """Work out the history. The other records show whether AndroidAPS was running."""
        faults["profiles that are Nightscout's own default, so they give no basal rate"] = sum(
            document.is_placeholder for document in documents
        )
        timeline = _Timeline(documents, switches, other_records)
        starts_s = timeline.change_times_s()
        return cls(starts_s, [timeline.profile_at(start_s) for start_s in starts_s])

    @property
    def unit(self) -> Unit | None:
        """The unit that the person reads now."""
        return next((profile.unit for profile in reversed(self.profiles) if profile.unit), None)

    def zones(self, faults: Counter[str]) -> tuple[Zones, Zones]:
        """Return the time zones that the documents name, and those that the switches name."""
        document_zones, switch_zones = [], []
        for start_s, profile in zip(self.starts_s, self.profiles, strict=True):
            if profile.document_zone and (zone := zone_named(profile.document_zone)):
                document_zones.append((start_s, zone))
            elif profile.document_zone:
                faults["profiles whose time zone is not known, so it is not used"] = 1
            if profile.switch_zone and (zone := zone_named(profile.switch_zone)):
                switch_zones.append((start_s, zone))
        return document_zones, switch_zones

    def scheduled(self, near_s: Floats, clock: LocalClock) -> dict[str, pd.Series]:
        """Return each schedule's changes, to the minute, on the days around some times."""
        changes = dict.fromkeys(SIGNAL_NAMES.values(), no_events())
        keys = [
            key
            for key in SCHEDULE_KEYS
            if any(profile.schedules[key].values.size for profile in self.profiles)
        ]
        if not keys:
            return changes
        days = np.unique(near_s.astype(np.int64) // DAY_S)
        days = np.unique([days - 1, days, days + 1])
        times_s = (DAY_S * days[:, None] + np.arange(0, DAY_S, 60)).ravel()
        for key, values in self._values(keys, times_s, clock).items():
            is_change = np.diff(np.where(np.isnan(values), -1, values), prepend=-1) != 0
            changes[SIGNAL_NAMES[key]] = time_series(times_s[is_change], values[is_change])
        return changes

    def _values(self, keys: list[str], times_s: Ints, clock: LocalClock) -> dict[str, Floats]:
        """Return the values of some schedules at each time, or NaN where a profile has none."""
        local_s = times_s + clock.offsets_s(times_s)
        values = {key: np.full(len(times_s), np.nan) for key in keys}
        for index, period in split_into_periods(self.starts_s, times_s):
            profile = self.profiles[index]
            shifted_s = local_s[period] - profile.shift_s
            time_of_day_s = shifted_s - DAY_S * np.floor(shifted_s / DAY_S)  # Quicker than `%`.
            for key in keys:
                schedule = profile.schedules[key]
                if schedule.values.size:
                    # Before the day's first step, -1 picks the last step of the day before.
                    steps = np.searchsorted(schedule.starts_s, time_of_day_s, "right") - 1
                    values[key][period] = schedule.values[steps]
        return values


class _Timeline:
    """The documents and switches in time order, and the rules by which one replaces another."""

    def __init__(
        self,
        documents: list[ProfileDocument],
        switches: list[ProfileSwitch],
        other_records: Iterable[Upload],
    ) -> None:
        self._documents = sorted(documents, key=attrgetter("time_s"))
        # AndroidAPS's notes repeat the switches. So they count only before the first real switch,
        # where the switch that they repeat is older than the records.
        first_s = next((switch.time_s for switch in switches if not switch.is_note), math.inf)
        self._switches = [
            switch for switch in switches if not switch.is_note or switch.time_s < first_s
        ]
        self._lasting_switches = [switch for switch in self._switches if not switch.duration_min]
        self._uploads: list[tuple[float, bool]] = []
        """When a closed-loop app uploaded something, and whether that app was AndroidAPS."""
        if self._switches:
            self._uploads = sorted(
                (record.time_s, record.loop_app == "AndroidAPS")
                for record in (*documents, *other_records)
                if record.loop_app and math.isfinite(record.time_s)
            )

    def change_times_s(self) -> list[float]:
        """Return every time at which the profile in force may change."""
        times_s = {-math.inf}
        for switch in self._switches:
            times_s |= {switch.time_s, switch.time_s + 60 * switch.duration_min}
        for (_, was_androidaps), (time_s, is_androidaps) in pairwise(self._uploads):
            if is_androidaps != was_androidaps:
                times_s.add(time_s)
        for document in self._documents:
            times_s.add(document.time_s)
            next_upload = bisect_left(self._uploads, (document.time_s, False))
            if next_upload < len(self._uploads):
                times_s.add(self._uploads[next_upload][0])
        return sorted(times_s)

    def profile_at(self, time_s: float) -> Profile:
        """Return the profile in force. The first document also holds before its start."""
        switch = _last_switch(self._switches, time_s)
        if switch and 0 < 60 * switch.duration_min <= time_s - switch.time_s:
            # This switch was temporary and has ended, so the last lasting one holds again.
            switch = _last_switch(self._lasting_switches, time_s)
        started_count = bisect_right(self._documents, time_s, key=attrgetter("time_s"))
        if not started_count:
            document = self._documents[0] if self._documents else ProfileDocument({})
            return document.profile(switch)
        document = self._documents[started_count - 1]
        # A newer document ends a switch, unless AndroidAPS is running, which keeps to its switch.
        if switch and switch.time_s < document.time_s:
            since_s = max(document.time_s - HOUR_S, switch.time_s + SWITCH_NOTE_DELAY_S)
            if not self._androidaps_uploaded_last(since_s, time_s):
                switch = None
        return document.profile(switch)

    def _androidaps_uploaded_last(self, since_s: float, until_s: float) -> bool:
        count = bisect_right(self._uploads, (until_s, True))
        if not count:
            return False
        time_s, is_androidaps = self._uploads[count - 1]
        return is_androidaps and time_s > since_s


def _last_switch(switches: list[ProfileSwitch], time_s: float) -> ProfileSwitch | None:
    count = bisect_right(switches, time_s, key=attrgetter("time_s"))
    return switches[count - 1] if count else None
