"""The workspace's settings and models during a watch. If one of them fails, the others go on."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import datetime

from glucast.alarms.engine import Alarm, AlarmEngine
from glucast.alarms.nights import Night, NightModel, night_from_now
from glucast.alarms.policy import Trend
from glucast.errors import InputError, NotInstalledError
from glucast.inference.faults import describe_error
from glucast.inference.forecasting import Forecast
from glucast.inference.remarks import remark_on
from glucast.inference.served_model import ServedModel
from glucast.inference.stored_models import StoredModels, policy_title
from glucast.models.families.pretrained import Pretrained
from glucast.observer import Observer
from glucast.recording import Recording
from glucast.units import Unit
from glucast.workspace import Workspace
from glucast.workspace.params import load_group
from glucast.workspace.params.schema import NotifySettings

BEDTIME_WINDOW_MIN = 60  # The night's chance is given once, at the first reading in this time.
NOTHING_CHANGES = "The watch goes on as it was"


class LiveModels:
    """One person's forecaster, alarm policy and night model, reloaded when the workspace changes.

    At the start, a bad setting is an error, and so is a `family` or a `policy` that the user named
    and the workspace does not have. Every other failure is a warning.
    """

    def __init__(
        self,
        stored: StoredModels,
        observer: Observer,
        subject: str,
        family: str | None,
        policy: str | None,
    ) -> None:
        self._stored = stored
        self._observer = observer
        self._subject = subject
        self._requested_family = family
        self._requested_policy = policy
        self._modification_times = _modification_times(stored.workspace)
        self._warned_topics: set[str] = set()
        self._last_forecast_origin: datetime | None = None
        self._last_night_minute = 0
        self._load_settings()

        # These stay in use if the workspace's own cannot be loaded.
        self.model = ServedModel(Pretrained(), Pretrained.name)
        self.policy = "trend"
        self._engine = AlarmEngine(Trend())
        self._night_model: NightModel | None = None
        with self.warn_on_error("Forecasts are by the shipped model", raise_bad_input=bool(family)):
            self._load_model()
        with self.warn_on_error(
            "Predicted alarms use the trend policy", raise_bad_input=bool(policy)
        ):
            self._load_policy()
        with self.warn_on_error("There will be no chance for the night"):
            self._load_night_model()

    @property
    def introduction(self) -> str:
        """A sentence that names the model and the policy in use."""
        return f"Watching, with forecasts by {self.model.title} and {policy_title(self.policy)}."

    @contextmanager
    def warn_on_error(self, consequence: str, raise_bad_input: bool = False) -> Iterator[None]:
        """Turn an error in the block into a warning. `consequence` says what happens instead."""
        try:
            yield
        except NotInstalledError as error:
            # This message ends with a command to copy, so nothing may follow it.
            self.warn_once(f"{consequence[0].lower()}{consequence[1:]}: {error}")
        except (Exception, SystemExit) as error:  # A user's own model may raise anything.
            if raise_bad_input and isinstance(error, InputError):
                raise
            self.warn_once(f"{describe_error(error)}. {consequence}")

    def warn_once(self, warning: str, topic: str | None = None) -> None:
        """Give a warning, unless it, or another on the same `topic`, has been given before."""
        topic = topic or warning
        if topic not in self._warned_topics:
            self._warned_topics.add(topic)
            self._observer.warn(warning)

    def reload_if_changed(self) -> None:
        """Load a new champion, new policies or new settings, if the workspace has any."""
        workspace = self._stored.workspace
        modification_times = _modification_times(workspace)
        if modification_times == self._modification_times:
            return
        self._modification_times = modification_times
        with self.warn_on_error(NOTHING_CHANGES):
            self._stored = StoredModels.at(workspace.root, self._observer)
            self._load_settings()
            for load in (self._load_model, self._load_policy, self._load_night_model):
                with self.warn_on_error(NOTHING_CHANGES):
                    load()
            self._observer.note(f"The workspace has changed. {self.introduction}")

    def reset_alarms(self) -> None:
        """Forget which alarms have sounded, and so end their quiet periods."""
        self._engine = AlarmEngine(self._engine.policy)

    def alarms(self, recording: Recording, unit: Unit) -> list[Alarm]:
        """Return the new alarms of every kind that hold at the recording's last slot."""
        last_slot = len(recording) - 1
        self._engine.settings, self._engine.unit = self.settings, unit
        with self.warn_on_error("From now on, predicted alarms use the trend policy"):
            return self._engine.feed(recording, live_slot=last_slot)
        self.policy, self._engine.policy = "trend", Trend()
        return self._engine.feed(recording, live_slot=last_slot)

    def forecast(self, recording: Recording, unit: Unit) -> Forecast | None:
        """Return the forecast from the latest reading, unless it was given before or is too old."""
        if self.settings.is_signal_lost(recording):
            return None
        age_slots = recording.reading_age_min[-1] // recording.step_min
        recording = recording.head(len(recording) - age_slots)
        origin = recording.time_at(len(recording) - 1)
        if origin == self._last_forecast_origin:
            return None
        self._last_forecast_origin = origin
        with self.warn_on_error("There is no forecast"):
            table = self.model.latest(recording, self.settings)
            remark = remark_on(table, recording, self.settings)
            return Forecast(
                recording, table, self._engine.active, self.model.title, remark=remark, unit=unit
            )
        return None

    def night(self, recording: Recording) -> Night | None:
        """Return the chance of a low in the night, once each bedtime."""
        now_minute = int(recording.minutes[-1])
        since_bedtime_min = self.settings.night.since_bedtime_min(recording.minute_of_day[-1:])[0]
        was_given_tonight = abs(now_minute - self._last_night_minute) < 2 * BEDTIME_WINDOW_MIN
        if since_bedtime_min >= BEDTIME_WINDOW_MIN or was_given_tonight or not self._night_model:
            return None
        with self.warn_on_error("There is no chance for the night"):
            night = night_from_now(self._night_model, recording, self.settings)
            if night:
                self._last_night_minute = now_minute
            return night
        return None

    def _load_settings(self) -> None:
        # Both groups are read before either is replaced, in case one of them is wrong.
        notify = load_group(self._stored.workspace.params, "notify", NotifySettings)
        self.settings, self.notify = self._stored.alarm_settings, notify

    def _load_model(self) -> None:
        self.model = self._stored.model(self._subject, self._requested_family)

    def _load_policy(self) -> None:
        self.policy, self._engine.policy = self._stored.policy(
            self._subject, self._requested_policy
        )

    def _load_night_model(self) -> None:
        self._night_model = self._stored.night_model(self._subject)


def _modification_times(workspace: Workspace) -> list[int]:
    """Return when the files that decide the models and settings were last changed."""
    times_ns = []
    for path in (workspace.params, workspace.ledger, workspace.best, workspace.policies):
        with suppress(OSError):
            times_ns.append(path.stat().st_mtime_ns)
    return times_ns
