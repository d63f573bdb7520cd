"""What time it is by the clock that dates a site's readings.

A Raspberry Pi starts with the wrong time, and a phone's can be set by hand. So the machine's clock
is believed only while readings arrive when it expects them.
"""

import math

from glucast.inference.remarks import duration
from glucast.readers.formats.nightscout.entries import Reading

AHEAD_S = 5 * 60  # A reading may be dated this far ahead, with no doubt about the clocks.
FURTHEST_ZONE_S = 26 * 3600
NEIGHBOUR_S = 20 * 60  # With no reading in this time before it, one stands alone.
SAME_DELAY_S = 150
LIVE_S = 9 * 60  # While readings come on time this often, late ones are from a second source.


class SiteClock:
    def __init__(self) -> None:
        self.offset_s = 0.0
        """How far it is ahead of the machine's."""
        self.misdated: set[Reading] = set()
        """Readings that lay in its future. They stay out when their time comes."""
        self._seen: set[Reading] | None = None
        self._last_delay_s, self._on_time_at_s = math.nan, -math.inf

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

    def machine_moved(self, by_s: float) -> None:
        """The machine's clock has been set, which does not move a clock known to differ."""
        if self.offset_s:
            self.offset_s -= by_s

    def observe(self, readings: set[Reading], now_s: float, late_s: float, server_s: float) -> bool:
        """Take in a poll's readings, and say whether the newest has arrived since the last poll.

        A reading that is `late_s` old would count as a lost signal. `server_s` is the time by the
        site's server, or NaN.
        """
        is_first, arrived = self._seen is None, readings - (self._seen or set())
        self._seen = readings
        times_s = sorted(time_s for time_s, _ in arrived - self.misdated)
        while times_s and self._is_stray(times_s, readings, now_s + self.offset_s, late_s):
            stray_s = times_s.pop()
            self.misdated |= {reading for reading in arrived if reading[0] == stray_s}
        if not times_s:
            return False
        newest_s, before_s = times_s[-1], self.offset_s
        if is_first and now_s - newest_s >= late_s and -AHEAD_S <= server_s - newest_s < late_s:
            self.offset_s = server_s - now_s
        else:
            self._set_by(newest_s, now_s, late_s)
        if is_first:  # Nobody knows when those readings arrived.
            self._last_delay_s = math.nan
        if self.offset_s < before_s - AHEAD_S:
            self.misdated |= {reading for reading in readings if reading[0] > newest_s}
        return not is_first and newest_s == max(time_s for time_s, _ in readings - self.misdated)

    def _set_by(self, newest_s: float, now_s: float, late_s: float) -> None:
        delay_s = now_s - newest_s
        age_s = delay_s + self.offset_s
        # One late reading may be the start of a back-fill. Two that are as late show a clock.
        keeps_pace = abs(delay_s - self._last_delay_s) <= SAME_DELAY_S
        if -AHEAD_S / 2 <= delay_s < late_s / 2:
            self.offset_s = 0
        elif age_s < (0 if self.offset_s else -AHEAD_S) or (
            age_s >= late_s and keeps_pace and now_s - self._on_time_at_s >= LIVE_S
        ):
            self.offset_s = -delay_s
        self._last_delay_s = delay_s
        if delay_s + self.offset_s < late_s:
            self._on_time_at_s = now_s

    @staticmethod
    def _is_stray(
        times_s: list[float], readings: set[Reading], now_s: float, late_s: float
    ) -> bool:
        """Whether the last of these arrivals is one wrong date, and not a clock that has moved."""
        last_s = times_s[-1]
        has_neighbour = any(last_s - NEIGHBOUR_S <= time_s < last_s for time_s, _ in readings)
        if last_s <= now_s + AHEAD_S or has_neighbour:
            return False
        beside_current = any(-AHEAD_S <= now_s - time_s < late_s for time_s in times_s)
        return beside_current or (last_s > now_s + FURTHEST_ZONE_S and len(readings) > 1)
