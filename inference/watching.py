"""Following a Nightscout site, with the same engine and models as a replay."""

import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from glucast.alarms.engine import Alarm, AlarmEngine
from glucast.alarms.nights import Night, night_from_now
from glucast.alarms.policy import Trend
from glucast.alarms.settings import AlarmSettings
from glucast.errors import FitError, GlucastError, InputError, TooLittleDataError
from glucast.inference.forecasting import (
    Forecast,
    latest_forecast,
    on_grid,
)
from glucast.inference.mirror import Mirror
from glucast.inference.notifying import LEVELS, Message
from glucast.inference.stored_models import StoredModels
from glucast.readers.formats.nightscout.log import to_log
from glucast.readers.formats.nightscout.site import Site
from glucast.readers.parsing.json_records import as_time
from glucast.recording import Recording
from glucast.tasks.execution.observer import Observer
from glucast.tasks.workspace import Workspace
from glucast.tasks.workspace.params import NotifySettings, load_group
from glucast.units import Unit

PATIENCE_S = 3  # A busy site is left for the next poll, so that no alarm waits for it.
BEDTIME_MIN = 60  # The night's chance is given once, at the first fresh reading in this time.


@dataclass(frozen=True, repr=False)
class Update:
    alarms: list[Alarm]
    """Newly raised."""
    forecast: Forecast | None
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
        unit: Unit = "mg/dL",
    ) -> None:
        self._mirror, self._subject, self._observer = Mirror(site, observer), subject, observer
        self._asked_for, self._unit = (model, policy), unit
        self._engine = AlarmEngine(Trend(), unit=unit)
        self._versions = _versions(stored.workspace)
        self._take_up(stored)
        self._night_at_s = 0.0
        self._forecast_from: datetime | None = None
        self._had_nothing = False
        self._faults: set[str] = set()

    @property
    def settings(self) -> AlarmSettings:
        return self._engine.settings

    @property
    def introduction(self) -> str:
        return f"Watching, with forecasts by {self._title} and the {self.policy} policy."

    def follow(self, interval_s: float) -> Iterator[Update]:
        while True:
            yield self.poll(time.time())
            time.sleep(interval_s)

    def poll(self, now_s: float) -> Update:
        self._keep_up()
        log = to_log(self._subject, Path("the site"), self._mirror.refresh(now_s), now_s)
        for warning in log.warnings:
            if (fault := warning.rpartition(":")[0]) not in self._faults:
                self._faults.add(fault)
                self._observer.warn(warning)
        try:
            recording = on_grid(log, Observer(), as_time(now_s))
        except TooLittleDataError:
            again, self._had_nothing = self._had_nothing, True
            now = datetime.fromtimestamp(int(now_s), UTC)
            lost = Alarm(now, 0, "signal_lost", "high", "No sensor reading has been received", True)
            return Update([] if again else [lost], None)
        self._had_nothing = False
        return Update(
            self._alarms(recording), self._forecast(recording), self._night(recording, now_s)
        )

    def messages(self, update: Update) -> Iterator[Message]:
        """What of an update is worth a notification."""
        for alarm in update.alarms:
            is_night = self.settings.night.covers(
                np.array(60 * alarm.time.hour + alarm.time.minute)
            )
            least = self._notify.night if is_night else self._notify.day
            title = f"glucast: {alarm.kind.replace('_', ' ')}"
            level = "urgent" if alarm.urgent else alarm.level
            if LEVELS.index(level) >= LEVELS.index(least):
                yield Message(title, f"{alarm.time:%H:%M} {alarm.message}.", level)
        if (night := update.night) and 100 * night.probability >= self._notify.bedtime_chance_pct:
            body = f"{night.time:%H:%M} {night.sentence(self._unit)}."
            yield Message("glucast: tonight", body, "medium")

    def _take_up(self, stored: StoredModels) -> None:
        """All is opened before anything is changed."""
        subject, (family, policy) = self._subject, self._asked_for
        name, chosen = stored.policy(subject, policy)
        model, night_model = stored.forecaster(subject, family), stored.night_model(subject)
        notify = load_group(stored.workspace.params, "notify", NotifySettings)
        self._horizons_min, self._title = stored.horizons_min(model), stored.title(model, subject)
        self._engine.settings, self._engine.policy = stored.alarm_settings, chosen
        self.model, self.policy, self._night_model = model, name, night_model
        self._workspace, self._notify = stored.workspace, notify

    def _keep_up(self) -> None:
        """With a new champion, new policies or new settings."""
        if (versions := _versions(self._workspace)) != self._versions:
            self._versions = versions
            try:
                self._take_up(StoredModels.at(self._workspace.root, self._observer))
                self._observer.note(f"The workspace has changed. {self.introduction}")
            except (GlucastError, OSError) as fault:
                self._observer.warn(f"{fault}. The watch goes on as it was")

    def _night(self, recording: Recording, now_s: float) -> Night | None:
        since_min = self.settings.night.since_bedtime_min(recording.minute_of_day)[-1]
        if since_min >= BEDTIME_MIN or now_s - self._night_at_s < 2 * 60 * BEDTIME_MIN:
            return None
        if night := night_from_now(self._night_model, recording, self.settings):
            self._night_at_s = now_s
        return night

    def _alarms(self, recording: Recording) -> list[Alarm]:
        try:
            return self._engine.announce(recording)
        except (FitError, InputError) as fault:  # A measured low must not depend on a model.
            self._observer.warn(f"{fault}. From now on, predicted alarms use the trend policy")
            self.policy, self._engine.policy = "trend", Trend()
            return self._engine.announce(recording)

    def _forecast(self, recording: Recording) -> Forecast | None:
        age_min = recording.reading_age_min[-1]
        recording = recording.head(len(recording) - age_min // recording.step_min)
        origin = recording.time_at(len(recording) - 1)
        stale = age_min >= self.settings.silence_min(recording.step_min)
        if stale or origin == self._forecast_from:
            return None
        self._forecast_from = origin
        try:
            return Forecast(
                recording,
                latest_forecast(self.model, recording, self._horizons_min, self.settings),
                self._engine.active,
                self._title,
            )
        except (FitError, InputError) as mismatch:  # As when the sensor's step changes.
            self._observer.warn(str(mismatch))
            return None


def _versions(workspace: Workspace) -> list[int]:
    versions = []
    for path in (workspace.params, workspace.ledger, workspace.best, workspace.policies):
        with suppress(OSError):
            versions.append(path.stat().st_mtime_ns)
    return versions
