"""Following a Nightscout site, with the same engine and models as a replay.

Each poll has two parts. The first fetches the newest readings and raises the measured alarms, and
needs nothing else. The second runs in another thread, and has all that may be slow or may fail:
the other collections, the workspace's files and the models.
"""

import math
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta, timezone
from pathlib import Path

import numpy as np

from glucast.alarms.engine import Alarm, AlarmEngine
from glucast.alarms.nights import Night
from glucast.errors import TooLittleDataError
from glucast.inference.device_clock import AHEAD_S
from glucast.inference.forecasting import Forecast, on_grid
from glucast.inference.site_clock import APART_S, SiteClock
from glucast.inference.stored_models import StoredModels
from glucast.observer import Observer
from glucast.readers.formats.nightscout.entries import entry_s
from glucast.readers.formats.nightscout.log import to_log
from glucast.readers.formats.nightscout.site import Site
from glucast.readers.log import Log
from glucast.readers.parsing.json_records import Record, as_time
from glucast.units import Unit
from glucast.watch.background import Background
from glucast.watch.live_models import LiveModels
from glucast.watch.mirror import DAY_S, Mirror
from glucast.watch.notifying import LEVELS, Message

PATIENCE_S = 3  # A busy site is left for the next poll, so that no alarm waits for it.
PREFERENCES_WAIT_S = 2  # Once, so that the first alarm has the person's unit and time zone.
STUCK_S = 600
MEASURED = ("low", "high", "signal_lost", "sensor_fault")


@dataclass(frozen=True, repr=False)
class Update:
    alarms: list[Alarm] = field(default_factory=list)
    """Newly raised."""
    forecast: Forecast | None = None
    """After a new reading."""
    night: Night | None = None


class Monitor:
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
        self._site, self._subject, self._observer = site, subject, observer
        self._unit_asked_for, self._timezone = unit, timezone
        self._unit_of_records: Unit | None = None
        self.models = LiveModels(stored, observer, subject, model, policy)
        self._mirror, self._clock = Mirror(site, observer), SiteClock()
        self._engine, self._background = AlarmEngine(None), Background(most_waiting=1)
        self._now_s = -math.inf
        """At the latest poll, by the readings' clock."""
        self._started_s: float | None = None
        self._has_told_of_nothing, self._told_offset_s = False, 0.0

    @property
    def unit(self) -> Unit:
        return self._unit_asked_for or self._mirror.unit or self._unit_of_records or "mg/dL"

    def follow(self, interval_s: float, publish: Callable[[Update], None]) -> None:
        """For ever. `publish` is called from both threads, and must not wait for anything."""
        predicted_s = time.monotonic()

        def predict() -> None:
            nonlocal predicted_s
            with self.models.surviving("Measured alarms go on"):
                for update in self.predict():
                    publish(update)
            predicted_s = time.monotonic()

        epoch_s = time.time() - time.monotonic()
        while True:
            before_s, epoch_s = epoch_s, time.time() - time.monotonic()
            if abs(epoch_s - before_s) > AHEAD_S:
                self._clock.machine_moved(epoch_s - before_s)
            publish(self.measure(time.time()))
            if time.monotonic() - predicted_s > STUCK_S + interval_s:
                self.models.warn_once(
                    "forecasts and predicted alarms are stuck. Measured alarms go on"
                )
            self._background.submit(predict)
            time.sleep(interval_s)

    def measure(self, machine_s: float) -> Update:
        """The first part of a poll."""
        if self._started_s is None:
            self._started_s = machine_s
            self._background.submit(self._mirror.fetch_preferences)
            self._background.wait(PREFERENCES_WAIT_S)
        self._mirror.fetch_newest(min(machine_s, machine_s + self._clock.offset_s))
        just_arrived = self._set_clock(machine_s)
        entries = self._clock.corrected(self._mirror.newest or [])
        newest_s = max(map(entry_s, entries), default=0)
        entries = [entry for entry in entries if entry_s(entry) >= newest_s - DAY_S]
        log = self._log(entries)
        with self.models.surviving("Measured alarms go on without the profile"):
            log = self._log(entries + self._mirror.profiles)
        self._unit_of_records = self._unit_of_records or log.unit
        try:
            recording = on_grid(log, Observer(), as_time(self._now_s))
        except TooLittleDataError:
            return Update(self._nothing_received(log, machine_s - self._started_s))
        self._engine.settings, self._engine.unit = self.models.settings, self.unit
        live_slot = np.flatnonzero(recording.measured)[-1] if just_arrived else len(recording) - 1
        alarms = self._engine.feed(recording, live_slot=int(live_slot))
        return Update([self._with_cause(alarm) for alarm in alarms if alarm.kind in MEASURED])

    def predict(self) -> Iterator[Update]:
        """The second part of a poll. Its alarms come first, so that they wait for no forecast."""
        self.models.keep_up()
        now_s = self._now_s
        log = self._log(self._clock.corrected(self._mirror.everything(now_s)))
        self._unit_of_records = log.unit
        for warning in log.warnings:
            self.models.warn_once(warning, about=warning.rpartition(":")[0] or warning)
        try:
            recording = on_grid(log, Observer(), as_time(now_s))
        except TooLittleDataError:
            return
        alarms = self.models.alarms(recording, self.unit)
        yield Update([alarm for alarm in alarms if alarm.kind not in MEASURED])
        yield Update([], self.models.forecast(recording, self.unit), self.models.night(recording))

    def messages(self, update: Update) -> Iterator[Message]:
        """What of an update is worth a notification."""
        night_hours, notify = self.models.settings.night, self.models.notify
        for alarm in update.alarms:
            is_night = night_hours.covers(np.array(60 * alarm.time.hour + alarm.time.minute))
            least = notify.night if is_night else notify.day
            title = f"glucast: {alarm.kind.replace('_', ' ')}"
            level = "urgent" if alarm.urgent else alarm.level
            if LEVELS.index(level) >= LEVELS.index(least):
                yield Message(title, f"{alarm.time:%H:%M} {alarm.message}.", level)
        if (night := update.night) and 100 * night.probability >= notify.bedtime_chance_pct:
            body = f"{night.time:%H:%M} {night.sentence(self.unit)}."
            yield Message("glucast: tonight", body, "medium")

    def _set_clock(self, machine_s: float) -> bool:
        """Gives whether the newest reading has just arrived."""
        clock, just_arrived = self._clock, False
        if not self._mirror.trouble:
            entries, server_s = self._mirror.newest or [], self._site.server_s
            just_arrived = clock.observe(entries, machine_s, server_s, self.models.settings)
        if abs(clock.offset_s - self._told_offset_s) > (APART_S if self._told_offset_s else 0):
            self._told_offset_s = clock.offset_s
            if clock.disagreement:
                self._observer.warn(clock.disagreement)
            else:
                self._observer.note("The clocks agree again.")
        for warning in clock.corrections:
            self.models.warn_once(warning)
        if machine_s + clock.offset_s < self._now_s - AHEAD_S:  # Quiet periods would end too late.
            self._engine = AlarmEngine(None)
            self.models.start_again()
        self._now_s = machine_s + clock.offset_s
        return just_arrived

    def _log(self, records: list[Record]) -> Log:
        return to_log(
            self._subject, Path("the site"), records, self._now_s, timezone=self._timezone
        )

    def _nothing_received(self, log: Log, waited_s: float) -> list[Alarm]:
        if self._has_told_of_nothing or waited_s < 60 * self.models.settings.signal_lost_min:
            return []
        self._has_told_of_nothing = True
        offset = timedelta(minutes=int(log.offsets_at(np.array([int(self._now_s)]))[0]))
        now = datetime.fromtimestamp(int(self._now_s), timezone(offset))
        message = f"No sensor reading in the {waited_s // 60:.0f} min since the watch began"
        return [self._with_cause(Alarm(now, 0, "signal_lost", "high", message, True, message))]

    def _with_cause(self, alarm: Alarm) -> Alarm:
        if alarm.kind != "signal_lost" or not (trouble := self._mirror.trouble):
            return alarm
        cause = f". {trouble[0].upper()}{trouble[1:]}"
        return replace(
            alarm, message=alarm.message + cause, message_mgdl=alarm.message_mgdl + cause
        )
