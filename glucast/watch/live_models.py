"""The workspace's settings and models during a watch. Each may fail, and the others go on."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import datetime

from glucast.alarms.engine import Alarm, AlarmEngine
from glucast.alarms.nights import Night, NightModel, night_from_now
from glucast.alarms.policy import Trend
from glucast.errors import InputError
from glucast.inference.faults import described
from glucast.inference.forecasting import Forecast
from glucast.inference.remarks import remark_on
from glucast.inference.served_model import ServedModel
from glucast.inference.stored_models import StoredModels, policy_title
from glucast.models.families.pretrained import Pretrained
from glucast.observer import Observer
from glucast.recording import Recording
from glucast.units import Unit
from glucast.workspace import Workspace
from glucast.workspace.params import NotifySettings, load_group

BEDTIME_MIN = 60  # The night's chance is given once, at the first fresh reading in this time.
AS_IT_WAS = "The watch goes on as it was"


class LiveModels:
    def __init__(
        self,
        stored: StoredModels,
        observer: Observer,
        subject: str,
        family: str | None,
        policy: str | None,
    ) -> None:
        """A bad setting is an error here, as is a model or a policy that was asked for in vain."""
        self._stored, self._observer, self._subject = stored, observer, subject
        self._family, self._policy_asked_for = family, policy
        self._versions = _versions(stored.workspace)
        self._said: set[str] = set()
        self._take_up_settings()
        self.policy, self._engine = "trend", AlarmEngine(Trend())
        self.model = ServedModel(Pretrained(), Pretrained.name)
        self._night_model: NightModel | None = None
        self._forecast_from: datetime | None = None
        self._night_at_min = 0
        with self.surviving("Forecasts are by the shipped model", but_for_input=bool(family)):
            self._take_up_model()
        with self.surviving("Predicted alarms use the trend policy", but_for_input=bool(policy)):
            self._take_up_policy()
        with self.surviving("There will be no chance for the night"):
            self._take_up_night_model()

    @property
    def introduction(self) -> str:
        return f"Watching, with forecasts by {self.model.title} and {policy_title(self.policy)}."

    @contextmanager
    def surviving(self, consequence: str, but_for_input: bool = False) -> Iterator[None]:
        try:
            yield
        except (Exception, SystemExit) as fault:  # A user's own model may raise anything.
            if but_for_input and isinstance(fault, InputError):
                raise
            self.warn_once(f"{described(fault)}. {consequence}")

    def warn_once(self, warning: str, about: str | None = None) -> None:
        """What is wrong at one poll mostly still is at the next."""
        if (about or warning) not in self._said:
            self._said.add(about or warning)
            self._observer.warn(warning)

    def keep_up(self) -> None:
        """With a new champion, new policies or new settings."""
        workspace, observer = self._stored.workspace, self._observer
        if (versions := _versions(workspace)) == self._versions:
            return
        self._versions = versions
        with self.surviving(AS_IT_WAS):
            self._stored = StoredModels.at(workspace.root, observer)
            self._take_up_settings()
            for take_up in (self._take_up_model, self._take_up_policy, self._take_up_night_model):
                with self.surviving(AS_IT_WAS):
                    take_up()
            observer.note(f"The workspace has changed. {self.introduction}")

    def start_again(self) -> None:
        """After the clock has gone back, when the quiet periods would end too late."""
        self._engine = AlarmEngine(self._engine.policy)

    def alarms(self, recording: Recording, unit: Unit) -> list[Alarm]:
        self._engine.settings, self._engine.unit = self.settings, unit
        with self.surviving("From now on, predicted alarms use the trend policy"):
            return self._engine.feed(recording, live_slot=len(recording) - 1)
        self.policy, self._engine.policy = "trend", Trend()
        return self._engine.feed(recording, live_slot=len(recording) - 1)

    def forecast(self, recording: Recording, unit: Unit) -> Forecast | None:
        """From each new reading."""
        if self.settings.is_signal_lost(recording):
            return None
        age_slots = recording.reading_age_min[-1] // recording.step_min
        recording = recording.head(len(recording) - age_slots)
        if (origin := recording.time_at(len(recording) - 1)) == self._forecast_from:
            return None
        self._forecast_from = origin
        with self.surviving("There is no forecast"):
            table = self.model.latest(recording, self.settings)
            remark = remark_on(table, recording, self.settings)
            return Forecast(
                recording, table, self._engine.active, self.model.title, remark=remark, unit=unit
            )
        return None

    def night(self, recording: Recording) -> Night | None:
        now_min = int(recording.minutes[-1])
        since_min = self.settings.night.since_bedtime_min(recording.minute_of_day)[-1]
        was_given = abs(now_min - self._night_at_min) < 2 * BEDTIME_MIN
        if since_min >= BEDTIME_MIN or was_given or not self._night_model:
            return None
        with self.surviving("There is no chance for the night"):
            if night := night_from_now(self._night_model, recording, self.settings):
                self._night_at_min = now_min
            return night
        return None

    def _take_up_settings(self) -> None:
        notify = load_group(self._stored.workspace.params, "notify", NotifySettings)
        self.settings, self.notify = self._stored.alarm_settings, notify

    def _take_up_model(self) -> None:
        self.model = self._stored.model(self._subject, self._family)

    def _take_up_policy(self) -> None:
        self.policy, self._engine.policy = self._stored.policy(
            self._subject, self._policy_asked_for
        )

    def _take_up_night_model(self) -> None:
        self._night_model = self._stored.night_model(self._subject)


def _versions(workspace: Workspace) -> list[int]:
    versions = []
    for path in (workspace.params, workspace.ledger, workspace.best, workspace.policies):
        with suppress(OSError):
            versions.append(path.stat().st_mtime_ns)
    return versions
