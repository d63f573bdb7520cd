"""Forecasts and alarms for a record, from a workspace's models or the pre-trained one."""

from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from glucast.alarms.engine import Alarm, AlarmEngine
from glucast.alarms.nights import Night, night_from_now
from glucast.alarms.settings import AlarmSettings
from glucast.errors import InputError, TooLittleDataError
from glucast.inference.stored_models import LEARNT_POLICIES, UNFITTED_FAMILIES, StoredModels
from glucast.models import Forecaster
from glucast.models.families.loop import Loop
from glucast.read_options import ReadOptions
from glucast.readers import read_source
from glucast.readers.assembly.cleaning import cleaned
from glucast.readers.assembly.grid import to_grid
from glucast.readers.formats.nightscout.site import is_url
from glucast.readers.log import Log
from glucast.recording import DAY_MIN, Recording
from glucast.tasks.execution.observer import Observer
from glucast.units import Unit
from glucast.windows import readings_ahead

LEAD_IN_MIN = 60
NEAR_BEDTIME_MIN = 120
USUAL_STEP_MIN = 5
FLATTERED = "will look better than it is, since the workspace was trained on"


@dataclass(frozen=True, repr=False)
class Forecast:
    """What a model says about one person at one moment."""

    recording: Recording
    """It ends at the origin."""
    table: pd.DataFrame
    """The columns of forecasts.parquet. While the signal is lost, the forecasts are NaN."""
    alarms: list[Alarm]
    """Those that hold at the origin."""
    title: str = ""
    """The model's family, and its identity if it is the champion."""
    night: Night | None = None
    """The chance of a low in the next seven hours, if bedtime is near."""
    effects: pd.DataFrame | None = None
    """For `loop`: each effect's part of the change, in mg/dL, at the table's horizons."""

    def __repr__(self) -> str:
        return f"<Forecast at {len(self.table)} horizons, with {len(self.alarms)} alarms>"


def forecast(
    path: str | Path,
    workdir: str | Path = ".",
    *,
    model: str | None = None,
    policy: str | None = None,
    at: str | datetime | None = None,
    unit: Unit = "mg/dL",
    options: ReadOptions | None = None,
    observer: Observer | None = None,
) -> list[Forecast]:
    """What comes next for each person in a file or folder, from `at` or the end of their record."""
    stored = StoredModels.at(workdir, observer := observer or Observer())
    forecasts = []
    if at is None and is_url(path):  # A site is live, so its silence counts.
        at = datetime.now(UTC) + timedelta(minutes=USUAL_STEP_MIN)
    for log in _logs(path, options, observer):
        whole = on_grid(log, observer)
        recording = whole if at is None else _as_it_stood(log, whole, at)
        forecaster = stored.forecaster_after(recording, model)
        engine = AlarmEngine(stored.policy(log.subject, policy)[1], stored.alarm_settings, unit)
        engine.feed(recording, max(0, len(recording) - recording.slots(LEAD_IN_MIN)))
        table = latest_forecast(
            forecaster, recording, stored.horizons_min(forecaster), stored.alarm_settings
        )
        if len(recording) < len(whole):
            is_fitted = forecaster.name not in UNFITTED_FAMILIES and not stored.needs_a_past(
                log.subject, model
            )
            if is_fitted and stored.fitted_slots(whole) > len(recording):
                observer.warn(f"{log.subject}: {forecaster.name} {FLATTERED} that time")
            steps = table["horizon_min"].to_numpy() // whole.step_min
            table["actual_mgdl"] = readings_ahead(whole, np.array([len(recording) - 1]), steps)[0]
        title, night = stored.title(forecaster, log.subject), _night(stored, recording)
        effects = _effects(forecaster, recording, table)
        forecasts.append(Forecast(recording, table, engine.active, title, night, effects))
    return forecasts


def _effects(model: Forecaster, recording: Recording, table: pd.DataFrame) -> pd.DataFrame | None:
    if not isinstance(model, Loop) or table["predicted_mgdl"].isna().all():
        return None
    parts = model.effects(
        recording, np.array([len(recording) - 1]), table["horizon_min"].to_numpy()
    )
    return pd.DataFrame({name: own[0] for name, own in parts._asdict().items()})


def _night(stored: StoredModels, recording: Recording) -> Night | None:
    since_min = stored.alarm_settings.night.since_bedtime_min(recording.minute_of_day)[-1]
    if min(since_min, DAY_MIN - since_min) > NEAR_BEDTIME_MIN:
        return None
    return night_from_now(stored.night_model(recording.subject), recording, stored.alarm_settings)


def replay(
    path: str | Path,
    workdir: str | Path = ".",
    *,
    policy: str | None = None,
    unit: Unit = "mg/dL",
    options: ReadOptions | None = None,
    observer: Observer | None = None,
) -> list[dict[str, Any]]:
    """Every alarm that a record would have raised, with the columns of alarms.parquet."""
    stored = StoredModels.at(workdir, observer := observer or Observer())
    rows = []
    for log in _logs(path, options, observer):
        name, chosen = stored.policy(log.subject, policy)
        recording = on_grid(log, observer)
        is_fitted = name in LEARNT_POLICIES and chosen is not stored.pretrained_risk
        if is_fitted and (slots := stored.fitted_slots(recording)):
            until = f"{recording.time_at(slots - 1):%Y-%m-%d}"
            observer.warn(f"{log.subject}: {name} {FLATTERED} this record up to {until}")
        if not (alarms := AlarmEngine(chosen, stored.alarm_settings, unit).feed(recording)):
            observer.note(f"{log.subject} has no alarm, with the {name} policy.")
        rows += [{"subject": log.subject, "model": name, **alarm.as_row()} for alarm in alarms]
    return rows


def _logs(path: str | Path, options: ReadOptions | None, observer: Observer) -> list[Log]:
    source = read_source(path, options)
    logs = [log for log in source.logs if len(cleaned(log).readings_mgdl)]
    if not logs:
        raise InputError(f"{path}: has no glucose reading")
    for warning in source.warnings:
        observer.warn(warning)
    for subject in {log.subject for log in source.logs} - {log.subject for log in logs}:
        observer.warn(f"{subject} was skipped: there is no glucose reading")
    return logs


def on_grid(log: Log, observer: Observer, until: pd.Timestamp | None = None) -> Recording:
    """Even a reading or two will do, since a low must not wait for more."""
    try:
        recording, faults = to_grid(log, until)
    except TooLittleDataError:
        recording, faults = to_grid(log, until, USUAL_STEP_MIN)
    if faults:
        observer.warn(f"{log.subject}: {'; '.join(faults)}")
    return recording


def latest_forecast(
    model: Forecaster, recording: Recording, horizons_min: list[int], settings: AlarmSettings
) -> pd.DataFrame:
    origin = len(recording) - 1
    horizons = [horizon for horizon in horizons_min if horizon % recording.step_min == 0]
    values = np.full((3, 1, len(horizons)), np.nan)
    if recording.reading_age_min[origin] < settings.silence_min(recording.step_min):
        values = np.array(model.forecast_interval(recording, origin, horizons))
    return pd.DataFrame(
        {
            "subject": recording.subject,
            "model": model.name,
            "origin": recording.time_at(origin),
            "horizon_min": horizons,
            **dict(zip(("predicted_mgdl", "lower_mgdl", "upper_mgdl"), values[:, 0], strict=True)),
            "actual_mgdl": np.nan,
        }
    )


def _as_it_stood(log: Log, whole: Recording, at: str | datetime) -> Recording:
    """Up to the last slot that had ended. A time with no offset is on the person's own clock."""
    try:
        time = datetime.fromisoformat(at) if isinstance(at, str) else at
    except ValueError:
        raise InputError(f"--at {at}: write a time like 2024-03-31T14:05") from None
    offset, wall = time.utcoffset(), np.datetime64(time.replace(tzinfo=None), "s")
    if offset is not None and not whole.has_utc_offsets:
        raise InputError(f"--at {at}: {log.file} has no UTC offsets, so leave this one out")
    if offset is None and whole.utc_offset_min is not None:
        slot = np.flatnonzero(whole.local_times <= wall).max(initial=0)
        offset = timedelta(minutes=int(whole.utc_offset_min[slot]))
    moment = wall - np.timedelta64(offset or timedelta(0))
    slots = int((moment - whole.start) // np.timedelta64(whole.step_min, "m")) + 1
    if slots <= whole.measured.argmax():
        first = whole.time_at(int(whole.measured.argmax())).isoformat(timespec="minutes")
        raise InputError(f"--at {at}: {log.subject}'s first reading is later, at {first}")
    longer = whole if slots <= len(whole) else on_grid(log, Observer(), pd.Timestamp(moment))
    return longer.head(slots)
