"""How the clock that dates one uploader's readings stands to the machine's.

A Raspberry Pi starts with the wrong time, and a phone's can be set by hand. So the machine's clock
is believed only while readings arrive when it expects them.
"""

import math
from dataclasses import dataclass

from glucast.readers.formats.nightscout.entries import Reading

AHEAD_S = 5 * 60  # A reading may be dated this far ahead, with no doubt about the clocks.
FURTHEST_ZONE_S = 26 * 3600
NEIGHBOUR_S = 20 * 60  # With no reading in this time before it, one stands alone.
SAME_DELAY_S = 150
LIVE_S = 9 * 60  # While readings come on time this often, late ones are from a second source.


@dataclass(frozen=True, repr=False)
class Poll:
    machine_s: float
    server_s: float
    """NaN if the site's server gave no time."""
    late_s: float
    """A reading that is this old would count as a lost signal."""
    low_mgdl: float
    is_first: bool
    """Then nobody knows when its readings arrived."""
    times_s: list[float]
    """Those of every uploader's readings."""


class DeviceClock:
    def __init__(self, offset_s: float) -> None:
        self.offset_s = offset_s
        """How far it is ahead of the machine's."""
        self.misdated: set[Reading] = set()
        """Readings that lay in its future. They stay out when their time comes."""
        self.on_time_at_s = -math.inf
        """When a reading last arrived that was fresh by this clock."""
        self._seen: set[Reading] = set()
        self._last_delay_s = math.nan

    def observe(self, readings: set[Reading], poll: Poll) -> Reading | None:
        """Gives the newest of those that have arrived since the last poll."""
        arrived, self._seen = sorted(readings - self._seen - self.misdated), readings
        while arrived and self._is_stray(arrived[-1], poll):
            self.misdated.add(arrived.pop())
        if not arrived:
            return None
        newest_s, before_s = arrived[-1][0], self.offset_s
        is_late = poll.machine_s - newest_s >= poll.late_s
        if poll.is_first and is_late and -AHEAD_S <= poll.server_s - newest_s < poll.late_s:
            self.offset_s = poll.server_s - poll.machine_s
        self._set_by(poll.machine_s - newest_s, poll)
        if self.offset_s < before_s - AHEAD_S:
            self.misdated |= {reading for reading in readings if reading[0] > newest_s}
        return arrived[-1]

    def _set_by(self, delay_s: float, poll: Poll) -> None:
        age_s = delay_s + self.offset_s
        # One late reading may be the start of a back-fill. Two that are as late show a clock.
        keeps_pace = abs(delay_s - self._last_delay_s) <= SAME_DELAY_S
        is_behind = age_s >= poll.late_s and poll.machine_s - self.on_time_at_s >= LIVE_S
        if -AHEAD_S / 2 <= delay_s < poll.late_s / 2:
            self.offset_s = 0
        elif age_s < (0 if self.offset_s else -AHEAD_S) or (is_behind and keeps_pace):
            self.offset_s = -delay_s
        self._last_delay_s = math.nan if poll.is_first else delay_s
        if delay_s + self.offset_s < poll.late_s:
            self.on_time_at_s = poll.machine_s

    def _is_stray(self, reading: Reading, poll: Poll) -> bool:
        """Whether it is one wrong date. If the clock has moved, the next reading will show it."""
        (time_s, glucose_mgdl), now_s = reading, poll.machine_s + self.offset_s
        has_neighbour = any(time_s - NEIGHBOUR_S <= other_s < time_s for other_s, _ in self._seen)
        if time_s <= now_s + AHEAD_S or has_neighbour:
            return False
        if time_s > now_s + FURTHEST_ZONE_S:
            return len(poll.times_s) > 1
        is_beside_fresh = any(-AHEAD_S <= now_s - other_s < poll.late_s for other_s in poll.times_s)
        return is_beside_fresh and glucose_mgdl >= poll.low_mgdl  # A low does not wait.
