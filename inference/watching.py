"""Following a Nightscout site, with the same engine and models as a replay."""

import time
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

from glucast.alarms.engine import Alarm, AlarmEngine
from glucast.alarms.policy import Trend
from glucast.errors import FitError, InputError, TooLittleDataError
from glucast.inference.forecasting import (
    Forecast,
    latest_forecast,
    on_grid,
)
from glucast.inference.stored_models import StoredModels
from glucast.readers.formats.nightscout.log import to_log
from glucast.readers.formats.nightscout.site import TIME_FIELDS, AccessError, Site, SiteError
from glucast.readers.parsing.json_records import Record, as_time, epoch_s
from glucast.recording import Recording
from glucast.tasks.execution.observer import Observer
from glucast.units import Unit

HISTORY_S = 21 * 24 * 3600  # Enough for the pooled models to know the person's habits.
OVERLAP_S = 6 * 3600  # Fetched again each time, for what came late or was corrected.
STATUS_HISTORY_S, STATUS_OVERLAP_S = 24 * 3600, 1800  # Device status is large.
PROFILE_S = 3600
CLOCK_SKEW_S = 120
PATIENCE_S = 3  # A busy site is left for the next poll, so that no alarm waits for it.


@dataclass(frozen=True, repr=False)
class Update:
    alarms: list[Alarm]
    """Newly raised."""
    forecast: Forecast | None
    """After a new reading."""


class Mirror:
    """A copy of a site's recent records. What it has outlasts the site's failures."""

    def __init__(self, site: Site, observer: Observer) -> None:
        self._site, self._observer = site, observer
        self._records: dict[str, list[Record]] = {name: [] for name in (*TIME_FIELDS, "profile")}
        self._fetched_s: dict[str, float] = {}
        self._troubles: set[str] = set()

    def refresh(self, now_s: float) -> list[Record]:
        troubles = set()
        for collection in self._records:
            try:
                self._fetch(collection, now_s)
            except SiteError as trouble:
                if isinstance(trouble, AccessError) and not self._fetched_s:
                    raise
                troubles.add(str(trouble))
                if collection == "entries":
                    break
        for trouble_text in troubles - self._troubles:
            self._observer.warn(f"{trouble_text}. Still trying")
        self._troubles = troubles
        return [record for records in self._records.values() for record in records]

    def _fetch(self, collection: str, now_s: float) -> None:
        fetched_s = self._fetched_s.get(collection, 0)
        is_status = collection == "devicestatus"
        oldest_s = now_s - (STATUS_HISTORY_S if is_status else HISTORY_S)
        if collection == "profile":
            if now_s - fetched_s < PROFILE_S:
                return
            # With the switches that will have left the treatments by the next time.
            switches = self._site.switches_before(oldest_s + PROFILE_S)
            self._records[collection] = self._site.profiles() + switches
        else:
            since_s = max(fetched_s - (STATUS_OVERLAP_S if is_status else OVERLAP_S), oldest_s)
            fresh = self._site.between(collection, since_s, now_s + CLOCK_SKEW_S)
            field = TIME_FIELDS[collection]
            kept = [r for r in self._records[collection] if oldest_s <= epoch_s(r[field]) < since_s]
            self._records[collection] = kept + fresh
        self._fetched_s[collection] = now_s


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
        self._mirror, self._settings = Mirror(site, observer), stored.alarm_settings
        self._subject, self._observer = subject, observer
        self.policy, chosen = stored.policy(subject, policy)
        self._engine = AlarmEngine(chosen, self._settings, unit)
        self.model = stored.forecaster(subject, model)
        self._horizons_min = stored.horizons_min(self.model)
        self._forecast_from: datetime | None = None
        self._had_nothing = False
        self._faults: set[str] = set()

    def follow(self, interval_s: float) -> Iterator[Update]:
        while True:
            yield self.poll(time.time())
            time.sleep(interval_s)

    def poll(self, now_s: float) -> Update:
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
            lost = Alarm(now, 0, "signal_lost", "high", "No sensor reading has been received")
            return Update([] if again else [lost], None)
        self._had_nothing = False
        return Update(self._alarms(recording), self._forecast(recording))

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
        stale = age_min >= self._settings.silence_min(recording.step_min)
        if stale or origin == self._forecast_from:
            return None
        self._forecast_from = origin
        try:
            return Forecast(
                recording,
                latest_forecast(self.model, recording, self._horizons_min, self._settings),
                self._engine.active,
            )
        except (
            FitError,
            InputError,
        ) as mismatch:  # As when the sensor's step changes. Alarms must go on.
            self._observer.warn(str(mismatch))
            return None
