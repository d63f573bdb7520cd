"""Following a Nightscout site, with the same alarm engine and models as a replay.

Each poll has two parts. `measure` fetches the newest readings and raises the measured alarms, and
needs nothing else. `predict` runs in another thread, and has all that may be slow or may fail: the
other collections, the workspace's files and the models.
"""

import math
import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta, timezone
from pathlib import Path

import numpy as np

from glucast.alarms.engine import Alarm, AlarmEngine
from glucast.alarms.nights import Night
from glucast.errors import TooLittleDataError
from glucast.inference.device_clock import CLOCK_TOLERANCE_S
from glucast.inference.forecasting import Forecast
from glucast.inference.recordings import recording_of
from glucast.inference.site_clock import DIFFERENT_CLOCKS_S, SiteClock
from glucast.inference.stored_models import StoredModels
from glucast.observer import Observer
from glucast.readers.formats.nightscout.log import build_log
from glucast.readers.formats.nightscout.records import ParsedRecord
from glucast.readers.formats.nightscout.site import Site
from glucast.readers.log import DAY_S, Log
from glucast.readers.parsing.json_records import as_time
from glucast.units import Unit
from glucast.watch.background import BackgroundQueue
from glucast.watch.live_models import LiveModels
from glucast.watch.mirror import Mirror
from glucast.watch.notifying import LEVELS, Message

PATIENCE_S = 3  # A busy site is left for the next poll, so that no alarm waits for it.
PREFERENCES_WAIT_S = 2  # At the start, so that the first alarm has the person's unit and time zone.
STUCK_S = 600  # The user is warned if no forecast has finished for this long.
MEASURED_KINDS = ("low", "high", "signal_lost", "sensor_fault")


@dataclass(frozen=True, repr=False)
class Update:
    """What one part of a poll has to tell the person."""

    alarms: list[Alarm] = field(default_factory=list)
    """The alarms that are newly raised."""
    forecast: Forecast | None = None
    """The latest forecast, or None if no new reading has arrived."""
    night: Night | None = None


class Monitor:
    """Watches one person's site. `follow` polls it for ever, and `measure` and `predict` once."""

    def __init__(
        self,
        site: Site,
        stored: StoredModels,
        observer: Observer,
        *,
        subject: str,
        model: str | None = None,
        policy: str | None = None,
        unit: Unit | None = None,
        timezone: str | None = None,
    ) -> None:
        self.models = LiveModels(stored, observer, subject, model, policy)
        self._site = site
        self._observer = observer
        self._subject = subject
        self._timezone = timezone
        self._requested_unit = unit
        self._unit_of_records: Unit | None = None
        self._mirror = Mirror(site, observer)
        self._clock = SiteClock()
        self._measured_engine = AlarmEngine(policy=None)
        self._background = BackgroundQueue(most_waiting=1)
        self._started_s: float | None = None
        self._now_s = -math.inf
        """The time of the latest poll, by the readings' clock."""
        self._reported_offset_s = 0.0
        self._has_reported_no_readings = False

    @property
    def unit(self) -> Unit:
        """The unit in which glucose is shown."""
        return self._requested_unit or self._mirror.unit or self._unit_of_records or "mg/dL"

    def follow(self, interval_s: float, publish: Callable[[Update], None]) -> None:
        """Poll for ever. `publish` is called from both threads, and must not wait for anything."""
        last_prediction_s = time.monotonic()

        def predict_and_publish() -> None:
            nonlocal last_prediction_s
            with self.models.warn_on_error("Measured alarms go on"):
                for update in self.predict():
                    publish(update)
            last_prediction_s = time.monotonic()

        # The difference between these two clocks changes when the machine's clock is set.
        clock_difference_s = time.time() - time.monotonic()
        while True:
            clock_jump_s = time.time() - time.monotonic() - clock_difference_s
            clock_difference_s += clock_jump_s
            if abs(clock_jump_s) > CLOCK_TOLERANCE_S:
                self._clock.machine_moved(clock_jump_s)
            publish(self.measure(time.time()))
            if time.monotonic() - last_prediction_s > STUCK_S + interval_s:
                self.models.warn_once(
                    "forecasts and predicted alarms are stuck. Measured alarms go on"
                )
            self._background.submit(predict_and_publish)
            time.sleep(interval_s)

    def measure(self, machine_s: float) -> Update:
        """Run the first part of a poll: fetch the newest readings, and raise measured alarms."""
        if self._started_s is None:
            self._started_s = machine_s
            self._background.submit(self._mirror.fetch_preferences)
            self._background.wait(PREFERENCES_WAIT_S)
        self._mirror.fetch_newest(min(machine_s, machine_s + self._clock.offset_s))
        has_new_reading = self._update_clock(machine_s)
        log = self._log_of_newest_entries()
        self._unit_of_records = self._unit_of_records or log.unit
        try:
            recording = recording_of(log, Observer(), as_time(self._now_s))
        except TooLittleDataError:
            return Update(self._alarms_for_no_readings(log, machine_s - self._started_s))

        # A reading that has just arrived can raise an alarm even if it looks old, since a clock may
        # be wrong.
        if has_new_reading:
            live_slot = int(np.flatnonzero(recording.measured)[-1])
        else:
            live_slot = len(recording) - 1
        self._measured_engine.settings, self._measured_engine.unit = self.models.settings, self.unit
        alarms = self._measured_engine.feed(recording, live_slot=live_slot)
        return Update([self._with_cause(alarm) for alarm in alarms if alarm.kind in MEASURED_KINDS])

    def predict(self) -> Iterator[Update]:
        """Run the second part of a poll. Its alarms come first, so they wait for no forecast."""
        self.models.reload_if_changed()
        now_s = self._now_s  # The other thread may start the next poll meanwhile.
        log = self._build_log(self._clock.corrected(self._mirror.fetch_history(now_s)))
        self._unit_of_records = log.unit
        for warning in log.warnings:
            # A warning ends with a count, which may differ at each poll.
            self.models.warn_once(warning, topic=warning.rpartition(":")[0])
        try:
            recording = recording_of(log, Observer(), as_time(now_s))
        except TooLittleDataError:
            return
        alarms = self.models.alarms(recording, self.unit)
        yield Update([alarm for alarm in alarms if alarm.kind not in MEASURED_KINDS])
        yield Update([], self.models.forecast(recording, self.unit), self.models.night(recording))

    def messages(self, update: Update) -> Iterator[Message]:
        """Yield a notification for each part of an update that the `notify` settings ask for."""
        night_settings, notify = self.models.settings.night, self.models.notify
        for alarm in update.alarms:
            is_night = night_settings.covers(np.array(60 * alarm.time.hour + alarm.time.minute))
            lowest_level = notify.night if is_night else notify.day
            level = "urgent" if alarm.urgent else alarm.level
            if LEVELS.index(level) >= LEVELS.index(lowest_level):
                title = f"glucast: {alarm.kind.replace('_', ' ')}"
                yield Message(title, f"{alarm.time:%H:%M} {alarm.message}.", level)
        night = update.night
        if night and 100 * night.probability >= notify.bedtime_chance_pct:
            body = f"{night.time:%H:%M} {night.sentence(self.unit)}."
            yield Message("glucast: tonight", body, "medium")

    def _update_clock(self, machine_s: float) -> bool:
        """Set the present by the readings' clock, and tell whether a new reading has arrived."""
        has_new_reading = False
        if not self._mirror.error:
            has_new_reading = self._clock.observe(
                self._mirror.newest, machine_s, self._site.server_s, self.models.settings
            )
        self._report_clock_changes()
        now_s = machine_s + self._clock.offset_s
        if now_s < self._now_s - CLOCK_TOLERANCE_S:
            # Time has gone back, so the quiet periods would end too late.
            self._measured_engine = AlarmEngine(policy=None)
            self.models.reset_alarms()
        self._now_s = now_s
        return has_new_reading

    def _report_clock_changes(self) -> None:
        # Once a difference has been reported, small changes in it are not.
        tolerance_s = DIFFERENT_CLOCKS_S if self._reported_offset_s else 0
        if abs(self._clock.offset_s - self._reported_offset_s) > tolerance_s:
            self._reported_offset_s = self._clock.offset_s
            if self._clock.disagreement:
                self._observer.warn(self._clock.disagreement)
            else:
                self._observer.note("The clocks agree again.")
        for warning in self._clock.corrections:
            self.models.warn_once(warning)

    def _log_of_newest_entries(self) -> Log:
        """Build a log of the newest entries, with the profiles if they can be read."""
        entries = self._clock.corrected(self._mirror.newest)
        newest_s = max((entry.time_s for entry in entries), default=0)
        entries = [entry for entry in entries if entry.time_s >= newest_s - DAY_S]
        with self.models.warn_on_error("Measured alarms go on without the profile"):
            return self._build_log([*entries, *self._mirror.profiles])
        return self._build_log(entries)

    def _build_log(self, records: Iterable[ParsedRecord]) -> Log:
        file = Path("the site")
        return build_log(self._subject, file, records, self._now_s, timezone=self._timezone)

    def _alarms_for_no_readings(self, log: Log, waited_s: float) -> list[Alarm]:
        """Raise `signal_lost` once, if the site has given no reading since the watch began."""
        if self._has_reported_no_readings or waited_s < 60 * self.models.settings.signal_lost_min:
            return []
        self._has_reported_no_readings = True
        now_s = int(self._now_s)
        offset = timedelta(minutes=int(log.offsets_at(np.array([now_s]))[0]))
        now = datetime.fromtimestamp(now_s, timezone(offset))
        message = f"No sensor reading in the {waited_s // 60:.0f} min since the watch began"
        alarm = Alarm(now, 0, "signal_lost", "high", message, urgent=True, message_mgdl=message)
        return [self._with_cause(alarm)]

    def _with_cause(self, alarm: Alarm) -> Alarm:
        """Add the site's error to the message of a `signal_lost` alarm."""
        error = self._mirror.error
        if alarm.kind != "signal_lost" or not error:
            return alarm
        cause = f". {error[0].upper()}{error[1:]}"
        return replace(
            alarm, message=alarm.message + cause, message_mgdl=alarm.message_mgdl + cause
        )
