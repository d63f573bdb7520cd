"""Telling what time it is for a site's readings, whose uploaders' clocks may each be wrong."""

import math
from collections import defaultdict
from typing import TypeVar

from glucast.alarms.settings import AlarmSettings
from glucast.inference.device_clock import CLOCK_TOLERANCE_S, DeviceClock, Poll
from glucast.inference.remarks import format_duration
from glucast.readers.formats.nightscout.entries import Entry, Reading

DIFFERENT_CLOCKS_S = 2 * CLOCK_TOLERANCE_S  # Clocks that are closer than this count as one.

AnyRecord = TypeVar("AnyRecord")


class SiteClock:
    """The clock of the uploader that is nearest to the machine's time.

    An uploader that is ahead of that clock has its readings dated back. One that is behind is not
    corrected: it may upload late copies, which must not hide the loss of the live uploader.
    """

    def __init__(self) -> None:
        self.offset_s = 0.0
        """How far this clock is ahead of the machine's."""
        self._devices: dict[str, DeviceClock] = {}
        self._has_polled = False

    @property
    def disagreement(self) -> str | None:
        """A warning, if this clock differs from the machine's."""
        if not self.offset_s:
            return None
        difference = format_duration(round(abs(self.offset_s) / 60))
        if self.offset_s > 0:
            direction, cause = "ahead of", "Its clock or the phone's is wrong"
        else:
            direction, cause = "behind", "Its clock or the phone's is wrong, or uploads are late"
        return (
            f"the clocks disagree: new readings are dated {difference} {direction} this machine's "
            f"time. {cause}. Each reading counts as new when it arrives"
        )

    @property
    def corrections(self) -> list[str]:
        """A warning for each kind of change that `corrected` makes."""
        devices = list(self._devices.values())  # A copy, since another thread may add one.
        warnings = []
        if any(device.misdated for device in devices):
            warnings.append("readings that are dated in the future are left out")
        if any(map(self._lead_s, devices)):
            warnings.append(
                "the clocks disagree: one uploader is ahead, so its readings are dated back"
            )
        return warnings

    def machine_moved(self, by_s: float) -> None:
        """Adjust the offsets after the machine's clock has jumped by `by_s`.

        If this clock differs from the machine's, it keeps its time. If not, it jumps too.
        """
        if self.offset_s:
            self.offset_s -= by_s
            for device in self._devices.values():
                device.offset_s -= by_s

    def observe(
        self, entries: list[Entry], machine_s: float, server_s: float, settings: AlarmSettings
    ) -> bool:
        """Take in a poll's entries, and tell whether the newest has arrived since the last poll."""
        readings_by_device: dict[str, set[Reading]] = defaultdict(set)
        for entry in entries:
            if reading := entry.reading:
                readings_by_device[entry.device].add(reading)
        poll = Poll(
            machine_s,
            server_s,
            signal_lost_s=60 * settings.signal_lost_min,
            low_mgdl=settings.low,
            is_first=not self._has_polled,
            reading_times_s=[
                time_s for readings in readings_by_device.values() for time_s, _ in readings
            ],
        )
        self._has_polled = True

        arrivals, offsets_s = [], []
        for name, readings in readings_by_device.items():
            device = self._devices.setdefault(name, DeviceClock(self.offset_s))
            if new_reading := device.observe(readings, poll):
                arrivals.append((new_reading[0], device))
            if device.has_been_on_time:
                offsets_s.append(device.offset_s)
        self.offset_s = min(offsets_s, key=abs, default=self.offset_s)

        if poll.is_first:
            return False
        times_s = [entry.time_s for entry in self.corrected(entries) if entry.reading]
        newest_s = max(times_s, default=math.inf)
        # A corrected time is rounded, so it need only match within a second.
        return any(time_s - self._lead_s(device) >= newest_s - 1 for time_s, device in arrivals)

    def corrected(self, records: list[AnyRecord]) -> list[AnyRecord]:
        """Put every reading on this clock, and drop misdated ones. Other records are unchanged."""
        if not self.corrections:
            return records
        corrected_records: list[AnyRecord] = []
        for record in records:
            if not (
                isinstance(record, Entry) and record.reading and record.device in self._devices
            ):
                corrected_records.append(record)
                continue
            device = self._devices[record.device]
            if record.reading not in device.misdated:
                time_ms = round(1000 * (record.time_s - self._lead_s(device)))
                corrected_records.append(record._replace(time_s=time_ms / 1000))
        return corrected_records

    def _lead_s(self, device: DeviceClock) -> float:
        """Return how far an uploader's readings must be dated back."""
        lead_s = device.offset_s - self.offset_s
        return lead_s if lead_s > DIFFERENT_CLOCKS_S and device.has_been_on_time else 0
