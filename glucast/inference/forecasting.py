"""Forecasts and alarms for a record, from a workspace's models or the pre-trained one."""

import time
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from glucast.alarms.engine import Alarm, AlarmEngine
from glucast.alarms.nights import Night, night_from_now
from glucast.alarms.policy import Policy
from glucast.errors import InputError, TooLittleDataError
from glucast.inference.faults import Faults
from glucast.inference.remarks import remark_on
from glucast.inference.served_model import ServedModel, no_forecast
from glucast.inference.site_clock import SiteClock
from glucast.inference.stored_models import (
    LEARNT_POLICIES,
    UNFITTED_FAMILIES,
    StoredModels,
    policy_title,
)
from glucast.models.families.loop import Loop
from glucast.models.interface.forecaster import HORIZONS_MIN
from glucast.observer import Observer
from glucast.read_options import ReadOptions
from glucast.readers import read_source
from glucast.readers.assembly.cleaning import cleaned
from glucast.readers.assembly.grid import to_grid
from glucast.readers.formats.nightscout.site import Site, is_url
from glucast.readers.log import Log, unit_of
from glucast.readers.parsing.json_records import as_time
from glucast.recording import DAY_MIN, USUAL_STEP_MIN, Recording
from glucast.units import Unit
from glucast.windows import readings_ahead

LEAD_IN_MIN = 60
NEAR_BEDTIME_MIN = 120
MODEL_FAILED = "There is no forecast: the model failed."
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
    remark: str = ""
    """What must be said with it: that it assumes a low is treated, or why it has no figures."""
    unit: Unit = "mg/dL"
    """That of the alarms' messages, and the one to show it in. The table is in mg/dL."""

    def __repr__(self) -> str:
        return f"<Forecast at {len(self.table)} horizons, with {len(self.alarms)} alarms>"


def forecast(
    path: str | Path,
    workdir: str | Path = ".",
    *,
    model: str | None = None,
    policy: str | None = None,
    at: str | datetime | None = None,
    unit: Unit | None = "mg/dL",
    options: ReadOptions | None = None,
    observer: Observer | None = None,
) -> list[Forecast]:
    """What comes next for each person in a file or folder, from `at` or the end of their record.

    With `unit=None`, each person's messages are in the unit of their export.
    """
    stored = StoredModels.at(workdir, observer or Observer())
    forecasts, faults = [], Faults(stored.observer)
    logs = _logs(path, stored, options)
    until = _present(str(path), stored) if at is None and is_url(path) else None
    for log in logs:
        with faults.noted(f"{log.subject} was skipped"):
            whole = on_grid(log, stored.observer, until)
            recording = whole if at is None else _as_it_stood(log, whole, at)
            shown_in = unit or unit_of([log])
            forecasts.append(_forecast(recording, whole, stored, faults, model, policy, shown_in))
    faults.report(has_a_low=any(a.kind == "low" for each in forecasts for a in each.alarms))
    return forecasts


def _present(url: str, stored: StoredModels) -> pd.Timestamp:
    """A site is live, so its silence counts. This is the end of the slot that is under way."""
    site, clock, now_s = Site(url), SiteClock(), time.time()
    clock.observe(site.newest_entries(now_s - 3600), now_s, site.server_s, stored.alarm_settings)
    if clock.disagreement:
        stored.observer.warn(clock.disagreement)
    return as_time(now_s + clock.offset_s + 60 * USUAL_STEP_MIN)


def _forecast(
    recording: Recording,
    whole: Recording,
    stored: StoredModels,
    faults: Faults,
    family: str | None,
    policy: str | None,
    unit: Unit,
) -> Forecast:
    """It starts from the measured alarms, and adds whatever the models are able to give."""
    subject, settings = recording.subject, stored.alarm_settings

    def active(policy: Policy | None) -> list[Alarm]:
        engine = AlarmEngine(policy, settings, unit)
        engine.feed(recording, max(0, len(recording) - recording.slots(LEAD_IN_MIN)))
        return engine.active

    table = no_forecast(recording, family or "", list(HORIZONS_MIN))
    result = Forecast(recording, table, active(None), remark=MODEL_FAILED, unit=unit)
    with faults.noted(f"{subject} has no forecast"):
        model = stored.model_after(recording, family)
        table = model.latest(recording, settings)
        effects, remark = _effects(model, recording, table), remark_on(table, recording, settings)
        result = replace(result, table=table, title=model.title, effects=effects, remark=remark)
        if len(recording) < len(whole):
            steps = table["horizon_min"].to_numpy() // whole.step_min
            table["actual_mgdl"] = readings_ahead(whole, np.array([len(recording) - 1]), steps)[0]
            is_fitted = not (
                model.name in UNFITTED_FAMILIES or stored.needs_a_past(subject, family)
            )
            if is_fitted and stored.fitted_slots(whole) > len(recording):
                stored.observer.warn(f"{subject}: {model.name} {FLATTERED} that time")
    with faults.noted(f"{subject} has no predicted alarms"):
        alarms = active(stored.policy(subject, policy)[1])
        return replace(result, alarms=alarms, night=_night(stored, recording))
    return result


def _effects(model: ServedModel, recording: Recording, table: pd.DataFrame) -> pd.DataFrame | None:
    if not isinstance(model.forecaster, Loop) or table["predicted_mgdl"].isna().all():
        return None
    origin, horizons = np.array([len(recording) - 1]), table["horizon_min"].to_numpy()
    parts = model.forecaster.effects(model.prepared(recording), origin, horizons)
    return pd.DataFrame({name: part[0] for name, part in parts._asdict().items()})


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
    unit: Unit | None = "mg/dL",
    options: ReadOptions | None = None,
    observer: Observer | None = None,
) -> list[dict[str, Any]]:
    """Every alarm that a record would have raised, with the columns of alarms.parquet.

    With `unit=None`, each person's messages are in the unit of their export.
    """
    stored = StoredModels.at(workdir, observer := observer or Observer())
    rows = []
    for log in _logs(path, stored, options):
        name, chosen = stored.policy(log.subject, policy)
        recording = on_grid(log, observer)
        is_fitted = name in LEARNT_POLICIES and chosen is not stored.pretrained_risk
        if is_fitted and (slots := stored.fitted_slots(recording)):
            until = f"{recording.time_at(slots - 1):%Y-%m-%d}"
            observer.warn(f"{log.subject}: {name} {FLATTERED} this record up to {until}")
        engine = AlarmEngine(chosen, stored.alarm_settings, unit or unit_of([log]))
        if not (alarms := engine.feed(recording)):
            observer.note(f"{log.subject} has no alarm, with {policy_title(name)}.")
        rows += [{"subject": log.subject, "model": name, **alarm.as_row()} for alarm in alarms]
    return rows


def _logs(path: str | Path, stored: StoredModels, options: ReadOptions | None) -> list[Log]:
    """Read by the workspace's `input` settings, except for those that the options give."""
    given = options.model_dump(exclude_unset=True) if options else {}
    source = read_source(path, stored.read_options.model_copy(update=given))
    logs = [log for log in source.logs if len(cleaned(log).readings_mgdl)]
    if not logs:
        raise InputError(f"{path}: has no glucose reading")
    for warning in source.warnings:
        stored.observer.warn(warning)
    for subject in {log.subject for log in source.logs} - {log.subject for log in logs}:
        stored.observer.warn(f"{subject} was skipped: there is no glucose reading")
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


def _as_it_stood(log: Log, whole: Recording, at: str | datetime) -> Recording:
    """Up to the last slot that had ended. A time with no offset is on the person's own clock."""
    try:
        asked = datetime.fromisoformat(at) if isinstance(at, str) else at
    except ValueError:
        raise InputError(f"--at {at}: write a time like 2024-03-31T14:05") from None
    offset, wall = asked.utcoffset(), np.datetime64(asked.replace(tzinfo=None), "s")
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
