"""Estimating how far the clock that dates one uploader's readings is from the machine's.

A Raspberry Pi starts with the wrong time, and a phone's time can be set by hand. So the machine's
clock is believed only while readings arrive when it expects them.
"""

import math
from dataclasses import dataclass

from glucast.readers.formats.nightscout.entries import Reading

CLOCK_TOLERANCE_S = 5 * 60  # A reading may be dated this far ahead, with no doubt about the clocks.
LARGEST_ZONE_DIFFERENCE_S = 26 * 3600
NEIGHBOUR_S = 20 * 60  # A reading stands alone if there is no other in this time before it.
SAME_DELAY_S = 150  # Two readings are equally late if their delays differ by no more than this.
# While readings arrive on time this often, any late ones must come from a second source.
ON_TIME_INTERVAL_S = 9 * 60


@dataclass(frozen=True, repr=False)
class Poll:
    """What is known at one poll of a site, besides one uploader's readings."""

    machine_s: float
    server_s: float
    """NaN if the site's server gave no time."""
    signal_lost_s: float
    """How old the newest reading must be for the signal to count as lost."""
    low_mgdl: float
    is_first: bool
    """At the first poll, nobody knows when the readings arrived."""
    reading_times_s: list[float]
    """The times of every uploader's readings."""


class DeviceClock:
    """One uploader's clock, as the arrival of its readings shows it."""

    def __init__(self, offset_s: float) -> None:
        self.offset_s = offset_s
        """How far this clock is ahead of the machine's."""
        self.misdated: set[Reading] = set()
        """Readings that were dated in this clock's future. They are ignored for good."""
        self._last_on_time_s = -math.inf
        """The machine's time when a reading last arrived that was fresh by this clock."""
        self._readings: set[Reading] = set()
        self._last_delay_s = math.nan

    @property
    def has_been_on_time(self) -> bool:
        """Whether any reading has arrived that was fresh by this clock."""
        return math.isfinite(self._last_on_time_s)

    def observe(self, readings: set[Reading], poll: Poll) -> Reading | None:
        """Take in a poll's readings, and return the newest one that the last poll did not have."""
        new_readings = sorted(readings - self._readings - self.misdated)
        self._readings = readings
        while new_readings and self._has_wrong_date(new_readings[-1], poll):
            self.misdated.add(new_readings.pop())
        if not new_readings:
            return None

        newest_s, old_offset_s = new_readings[-1][0], self.offset_s
        is_late_by_machine = poll.machine_s - newest_s >= poll.signal_lost_s
        is_fresh_by_server = -CLOCK_TOLERANCE_S <= poll.server_s - newest_s < poll.signal_lost_s
        if poll.is_first and is_late_by_machine and is_fresh_by_server:
            self.offset_s = poll.server_s - poll.machine_s
        self._update_offset(poll.machine_s - newest_s, poll)
        if self.offset_s < old_offset_s - CLOCK_TOLERANCE_S:  # The clock has been put back.
            self.misdated |= {reading for reading in readings if reading[0] > newest_s}
        return new_readings[-1]

    def _update_offset(self, delay_s: float, poll: Poll) -> None:
        """Adjust the offset to a new reading, which is `delay_s` old by the machine's clock."""
        age_s = delay_s + self.offset_s
        is_ahead = age_s < (0 if self.offset_s else -CLOCK_TOLERANCE_S)
        # One late reading may be the start of a back-fill. If two in a row are equally late, the
        # uploader's clock is behind.
        is_behind = (
            age_s >= poll.signal_lost_s
            and abs(delay_s - self._last_delay_s) <= SAME_DELAY_S
            and poll.machine_s - self._last_on_time_s >= ON_TIME_INTERVAL_S
        )
        if -CLOCK_TOLERANCE_S / 2 <= delay_s < poll.signal_lost_s / 2:
            self.offset_s = 0
        elif is_ahead or is_behind:
            self.offset_s = -delay_s
        self._last_delay_s = math.nan if poll.is_first else delay_s
        if delay_s + self.offset_s < poll.signal_lost_s:
            self._last_on_time_s = poll.machine_s

    def _has_wrong_date(self, reading: Reading, poll: Poll) -> bool:
        """Tell whether a reading is dated in the future and has no other reading just before it.

        If the uploader's clock has jumped ahead, the next reading will follow this one closely,
        and so will be accepted.
        """
        time_s, glucose_mgdl = reading
        now_s = poll.machine_s + self.offset_s
        if time_s <= now_s + CLOCK_TOLERANCE_S:
            return False
        if any(time_s - NEIGHBOUR_S <= other_s < time_s for other_s, _ in self._readings):
            return False
        if time_s > now_s + LARGEST_ZONE_DIFFERENCE_S:
            return len(poll.reading_times_s) > 1
        site_has_fresh_reading = any(
            -CLOCK_TOLERANCE_S <= now_s - other_s < poll.signal_lost_s
            for other_s in poll.reading_times_s
        )
        # A low is accepted at once, because its alarm cannot wait for the next reading.
        return site_has_fresh_reading and glucose_mgdl >= poll.low_mgdl
