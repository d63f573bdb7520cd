"""Forecasts and alarms for an export or a site, by a workspace's models or the shipped one."""

import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from glucast.alarms.engine import Alarm, AlarmEngine
from glucast.alarms.nights import Night, night_from_now
from glucast.alarms.policy import Policy
from glucast.errors import InputError, TooLittleDataError
from glucast.inference.faults import DeferredErrors
from glucast.inference.recordings import recording_of, recording_until
from glucast.inference.remarks import remark_on
from glucast.inference.served_model import ServedModel, forecast_table, whole_steps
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
from glucast.readers.formats.nightscout.site import Site, is_url
from glucast.readers.log import Log, preferred_unit
from glucast.readers.parsing.json_records import as_time
from glucast.recording import DAY_MIN, USUAL_STEP_MIN, Recording
from glucast.units import Unit
from glucast.windows import readings_ahead

ALARM_HISTORY_MIN = 60
"""How much of a record is replayed to find the alarms that are active at its end."""
NEAR_BEDTIME_MIN = 120
MODEL_FAILED = "There is no forecast: the model failed."
TRAINED_ON_WARNING = "will look better than it is, since the workspace was trained on"


@dataclass(frozen=True, repr=False)
class Forecast:
    """One person's forecast from one moment, and the alarms that are active then."""

    recording: Recording
    """The person's record, up to the forecast's origin."""
    table: pd.DataFrame
    """A row for each horizon, as in forecasts.parquet. The values are NaN if the signal is lost."""
    alarms: list[Alarm]
    """The alarms that are active at the origin."""
    title: str = ""
    """The model's family, followed by its id if it is the champion."""
    night: Night | None = None
    """The chance of a low in the next seven hours, if bedtime is near."""
    effects: pd.DataFrame | None = None
    """For `loop` only: each effect's part of the change, in mg/dL, at the table's horizons."""
    remark: str = ""
    """A caveat to show with the forecast: that it assumes a low is treated, or why it is NaN."""
    unit: Unit = "mg/dL"
    """The unit of the alarms' messages, and the one to display. The table is always in mg/dL."""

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
    """Forecast glucose for each person in a file, a folder or a Nightscout site.

    The forecast is made from the end of each record, or from the time `at`. With `unit=None`, the
    alarms' messages are in the unit of each person's export.
    """
    stored = StoredModels.at(workdir, observer or Observer())
    logs = _read_logs(path, stored, options)
    present = _present_on_site(str(path), stored) if at is None and is_url(path) else None
    forecasts, faults = [], DeferredErrors(stored.observer)
    for log in logs:
        with faults.catch(f"{log.subject} was skipped"):
            full_recording = _recording_or_none(log, stored.observer, present)
            if full_recording is None:
                continue
            recording = full_recording if at is None else recording_until(log, full_recording, at)
            result = _measured_alarms_only(recording, stored, model, unit or preferred_unit([log]))
            # A measured low must be shown whatever fails, so the models only add to this result.
            with faults.catch(f"{log.subject} has no forecast"):
                result = _with_forecast(result, full_recording, stored, model)
            with faults.catch(f"{log.subject} has no predicted alarms"):
                result = _with_predicted_alarms(result, stored, policy)
            forecasts.append(result)
    faults.report(has_a_low=any(map(_has_measured_low, forecasts)))
    if not forecasts:
        raise _no_readings_error(path)
    return forecasts


def replay(
    path: str | Path,
    workdir: str | Path = ".",
    *,
    policy: str | None = None,
    unit: Unit | None = "mg/dL",
    options: ReadOptions | None = None,
    observer: Observer | None = None,
) -> list[dict[str, Any]]:
    """List every alarm that each person's record would have raised, as rows of alarms.parquet.

    With `unit=None`, the messages are in the unit of each person's export.
    """
    stored = StoredModels.at(workdir, observer or Observer())
    rows, has_readings = [], False
    for log in _read_logs(path, stored, options):
        recording = _recording_or_none(log, stored.observer)
        if recording is not None:
            rows += _replay_recording(recording, stored, policy, unit or preferred_unit([log]))
            has_readings = True
    if not has_readings:
        raise _no_readings_error(path)
    return rows


def _read_logs(
    path: str | Path, stored: StoredModels, options: ReadOptions | None
) -> Sequence[Log]:
    """Read by the workspace's `input` settings, except for those that `options` sets."""
    overrides = options.model_dump(exclude_unset=True) if options else {}
    source = read_source(path, stored.read_options.model_copy(update=overrides))
    if all(log.readings_mgdl.empty for log in source.logs):
        raise _no_readings_error(path)
    for warning in source.warnings:
        stored.observer.warn(warning)
    return source.logs


def _no_readings_error(path: str | Path) -> InputError:
    return InputError(f"{path}: has no glucose reading")


def _recording_or_none(
    log: Log, observer: Observer, until: pd.Timestamp | None = None
) -> Recording | None:
    """Put a log on the grid, or warn that the person is skipped if it has no usable reading."""
    try:
        return recording_of(log, observer, until)
    except TooLittleDataError as reason:
        observer.warn(f"{log.subject} was skipped: {reason}")
        return None


def _present_on_site(url: str, stored: StoredModels) -> pd.Timestamp:
    """Return the end of the current slot by the site's clock, so that a silent sensor shows."""
    site, clock, now_s = Site(url), SiteClock(), time.time()
    clock.observe(site.newest_entries(now_s - 3600), now_s, site.server_s, stored.alarm_settings)
    if clock.disagreement:
        stored.observer.warn(clock.disagreement)
    return as_time(now_s + clock.offset_s + 60 * USUAL_STEP_MIN)


def _measured_alarms_only(
    recording: Recording, stored: StoredModels, family: str | None, unit: Unit
) -> Forecast:
    """Return what is known without any model: the measured alarms, and a table of NaN."""
    table = forecast_table(recording, family or "", whole_steps(HORIZONS_MIN, recording))
    alarms = _active_alarms(recording, stored, None, unit)
    return Forecast(recording, table, alarms, remark=MODEL_FAILED, unit=unit)


def _with_forecast(
    result: Forecast, full_recording: Recording, stored: StoredModels, family: str | None
) -> Forecast:
    """Add the model's forecast, and what really followed if the whole record goes on."""
    recording, subject = result.recording, full_recording.subject
    model = stored.model_for(recording, family)
    table = model.latest(recording, stored.alarm_settings)
    if len(recording) < len(full_recording):
        origin = np.array([len(recording) - 1])
        steps = table["horizon_min"].to_numpy() // full_recording.step_min
        table["actual_mgdl"] = readings_ahead(full_recording, origin, steps)[0]
        fitted_here = not (model.name in UNFITTED_FAMILIES or stored.fits_now(subject, family))
        if fitted_here and stored.fitted_slots(full_recording) > len(recording):
            stored.observer.warn(f"{subject}: {model.name} {TRAINED_ON_WARNING} that time")
    return replace(
        result,
        table=table,
        title=model.title,
        effects=_loop_effects(model, recording, table),
        remark=remark_on(table, recording, stored.alarm_settings),
    )


def _with_predicted_alarms(result: Forecast, stored: StoredModels, name: str | None) -> Forecast:
    """Add the policy's alarms, and the chance of a low in the night if bedtime is near."""
    recording, settings = result.recording, stored.alarm_settings
    _, policy = stored.policy(recording.subject, name)
    alarms = _active_alarms(recording, stored, policy, result.unit)
    night = None
    since_bedtime_min = settings.night.since_bedtime_min(recording.minute_of_day)[-1]
    if min(since_bedtime_min, DAY_MIN - since_bedtime_min) <= NEAR_BEDTIME_MIN:
        night = night_from_now(stored.night_model(recording.subject), recording, settings)
    return replace(result, alarms=alarms, night=night)


def _active_alarms(
    recording: Recording, stored: StoredModels, policy: Policy | None, unit: Unit
) -> list[Alarm]:
    engine = AlarmEngine(policy, stored.alarm_settings, unit)
    engine.feed(recording, max(0, len(recording) - recording.slots(ALARM_HISTORY_MIN)))
    return engine.active


def _has_measured_low(result: Forecast) -> bool:
    return any(alarm.kind == "low" for alarm in result.alarms)


def _loop_effects(
    model: ServedModel, recording: Recording, table: pd.DataFrame
) -> pd.DataFrame | None:
    """Split a forecast by `loop` into its effects. Other families have none."""
    if not isinstance(model.forecaster, Loop) or table["predicted_mgdl"].isna().all():
        return None
    origin, horizons_min = np.array([len(recording) - 1]), table["horizon_min"].to_numpy()
    effects = model.forecaster.effects(model.fill_gaps(recording), origin, horizons_min)
    return pd.DataFrame({name: values[0] for name, values in effects._asdict().items()})


def _replay_recording(
    recording: Recording, stored: StoredModels, policy_name: str | None, unit: Unit
) -> list[dict[str, Any]]:
    subject, observer = recording.subject, stored.observer
    name, policy = stored.policy(subject, policy_name)
    fitted_here = name in LEARNT_POLICIES and policy is not stored.pretrained_risk
    if fitted_here and (fitted_slots := stored.fitted_slots(recording)):
        last_day = f"{recording.time_at(fitted_slots - 1):%Y-%m-%d}"
        observer.warn(f"{subject}: {name} {TRAINED_ON_WARNING} this record up to {last_day}")
    alarms = AlarmEngine(policy, stored.alarm_settings, unit).feed(recording)
    if not alarms:
        observer.note(f"{subject} has no alarm, with {policy_title(name)}.")
    return [{"subject": subject, "model": name, **alarm.as_row()} for alarm in alarms]
