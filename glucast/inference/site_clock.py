"""What time it is for a site's readings, whose uploaders' clocks may each be wrong."""

import math
from collections import defaultdict

from glucast.alarms.settings import AlarmSettings
from glucast.inference.device_clock import AHEAD_S, DeviceClock, Poll
from glucast.inference.remarks import duration
from glucast.readers.formats.nightscout.entries import Reading, as_reading
from glucast.readers.parsing.json_records import Record

APART_S = 2 * AHEAD_S


class SiteClock:
    """It goes by the uploader that is nearest to the machine's time.

    One that is ahead of that has its readings dated back. One that is behind counts as a late copy,
    which must not pass for a signal once the live one is lost.
    """

    def __init__(self) -> None:
        self.offset_s = 0.0
        """How far it is ahead of the machine's."""
        self._devices: dict[str, DeviceClock] = {}
        self._has_polled = False

    @property
    def disagreement(self) -> str | None:
        if not self.offset_s:
            return None
        by = duration(round(abs(self.offset_s) / 60))
        dated, cause = (
            ("ahead of", "") if self.offset_s > 0 else ("behind", ", or uploads are late")
        )
        return (
            f"the clocks disagree: new readings are dated {by} {dated} this machine's time. Its "
            f"clock or the phone's is wrong{cause}. Each reading counts as new when it arrives"
        )

    @property
    def corrections(self) -> list[str]:
        """What `corrected` does, as warnings."""
        warnings, devices = [], list(self._devices.values())  # Another thread may add one.
        if any(device.misdated for device in devices):
            warnings.append("readings that are dated in the future are left out")
        if any(map(self._lead_s, devices)):
            warnings.append(
                "the clocks disagree: one uploader is ahead, so its readings are dated back"
            )
        return warnings

    def machine_moved(self, by_s: float) -> None:
        """The machine's clock has been set, which does not move a clock known to differ."""
        if self.offset_s:
            self.offset_s -= by_s
            for device in self._devices.values():
                device.offset_s -= by_s

    def observe(
        self, entries: list[Record], machine_s: float, server_s: float, settings: AlarmSettings
    ) -> bool:
        """Take in a poll's entries, and say whether the newest has arrived since the last poll."""
        by_device: dict[str, set[Reading]] = defaultdict(set)
        for entry in entries:
            if reading := as_reading(entry):
                by_device[_device(entry)].add(reading)
        times_s = [time_s for readings in by_device.values() for time_s, _ in readings]
        late_s = 60 * settings.signal_lost_min
        poll = Poll(machine_s, server_s, late_s, settings.low, not self._has_polled, times_s)
        self._has_polled = True
        clocks = {
            name: self._devices.setdefault(name, DeviceClock(self.offset_s)) for name in by_device
        }
        arrived = {name: clock.observe(by_device[name], poll) for name, clock in clocks.items()}
        heard = [clock.offset_s for clock in clocks.values() if math.isfinite(clock.on_time_at_s)]
        self.offset_s = min(heard, key=abs, default=self.offset_s)
        newest_s = max(filter(None, map(as_reading, self.corrected(entries))), default=(math.inf,))[
            0
        ]
        return not poll.is_first and any(
            reading and reading[0] - self._lead_s(clocks[name]) >= newest_s - 1
            for name, reading in arrived.items()
        )

    def corrected(self, records: list[Record]) -> list[Record]:
        """With every reading on this clock. Other records stay as they are."""
        if not self.corrections:
            return records
        kept = []
        for record in records:
            reading, device = as_reading(record), self._devices.get(_device(record))
            if not (reading and device):
                kept.append(record)
            elif reading not in device.misdated:
                kept.append(record | {"date": round(1000 * (reading[0] - self._lead_s(device)))})
        return kept

    def _lead_s(self, device: DeviceClock) -> float:
        lead_s = device.offset_s - self.offset_s
        return lead_s if lead_s > APART_S and math.isfinite(device.on_time_at_s) else 0


def _device(entry: Record) -> str:
    return str(entry.get("device"))
