"""The quality report: what a person's log holds, and what is wrong with it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

import numpy as np

from glucast.errors import InputError
from glucast.physiology import daily_insulin_u
from glucast.readers.assembly.cleaning import clean_log
from glucast.readers.assembly.grid import STEPS_MIN, grid_clean_log
from glucast.readers.log import DAY_S, HOUR_S, Log, count_warnings, to_seconds
from glucast.readers.quality.clinical import HIGH_MGDL, LOW_MGDL, ClinicalMetrics
from glucast.readers.quality.copies import SharedTrace, shared_traces, trace_hashes
from glucast.readers.quality.faults import (
    interpolation_warnings,
    second_stream_warnings,
    therapy_warnings,
    upsampling_warnings,
)
from glucast.recording import DAY_MIN, Recording
from glucast.units import is_above, is_below

LISTED_GAPS = 3


@dataclass(frozen=True)
class Gap:
    """A period with no readings."""

    start: str
    hours: float


@dataclass(frozen=True, repr=False)
class QualityReport:
    """A summary of one person's log. What cannot be known is None.

    Times are in ISO 8601, and in UTC if the input had offsets. `bolus_u`, `long_acting_u` and
    `carbs_g` are totals of all that was logged, also outside the sensor's record.
    """

    subject: str
    format: str
    readings: int
    first: str | None
    last: str | None
    days: float
    step_min: int | None
    coverage_pct: float | None
    longest_gaps: list[Gap]
    mean_mgdl: float | None
    """The mean leaves out the readings that were past the sensor's range."""
    below_range_pct: float | None
    in_range_pct: float | None
    above_range_pct: float | None
    bolus_u: float
    long_acting_u: float
    carbs_g: float
    insulin_u_per_day: float | None
    carbs_g_per_day: float | None
    clinical: ClinicalMetrics | None
    warnings: list[str]
    censored_readings: int = 0
    """How many of the readings were Low or High."""


def inspect_logs(logs: Sequence[Log]) -> list[QualityReport]:
    """Report on each log, including any readings that it shares with another."""
    traces = list(shared_traces(logs, [trace_hashes(log) for log in logs]))
    return [
        inspect_log(log, [trace for trace in traces if trace.subject == log.subject])
        for log in logs
    ]


def inspect_log(raw_log: Log, traces: Sequence[SharedTrace] = ()) -> QualityReport:
    """Report on one log. `traces` are the readings that it shares with other people's."""
    log = clean_log(raw_log)
    readings, times_s = log.readings_mgdl, to_seconds(log.readings_mgdl.index)
    recording, warnings = _grid_and_find_faults(log, raw_log)
    step_min = None if recording is None else recording.step_min
    coverage_pct = None if recording is None else 100 * recording.measured.mean()
    days = float(np.diff(times_s).sum() / DAY_S)

    gaps = _longest_gaps(log, step_min or max(STEPS_MIN))
    if gaps and gaps[0].hours >= 24:
        warnings.append(f"a gap of {gaps[0].hours:.0f} hours in glucose, from {gaps[0].start[:10]}")
    is_censored = readings.index.isin(log.censored)
    warnings += count_warnings(
        {"readings past the sensor's range, kept at its limit": is_censored.sum()}
    )
    warnings += [trace.warning for trace in traces]

    is_low, is_high = is_below(readings, LOW_MGDL), is_above(readings, HIGH_MGDL)
    extended_u = sum(bolus.dose_u for bolus in log.extended_boluses)
    clinical = None
    if len(readings):
        clinical = ClinicalMetrics.of(readings.to_numpy(), days, coverage_pct or 0, is_censored)
    return QualityReport(
        log.subject,
        log.format,
        readings=len(readings),
        first=_iso_time(log, times_s[0]) if len(readings) else None,
        last=_iso_time(log, times_s[-1]) if len(readings) else None,
        days=round(days, 2),
        step_min=step_min,
        coverage_pct=_rounded(coverage_pct),
        longest_gaps=gaps,
        mean_mgdl=_rounded(readings[~is_censored].mean()),
        below_range_pct=_rounded(100 * is_low.mean()),
        in_range_pct=_rounded(100 * (~is_low & ~is_high).mean()),
        above_range_pct=_rounded(100 * is_high.mean()),
        bolus_u=round(float(log.bolus_u.sum() + extended_u), 3),
        long_acting_u=round(float(log.long_acting_u.sum()), 3),
        carbs_g=round(float(log.carbs_g.sum()), 3),
        insulin_u_per_day=None if recording is None else _rounded(daily_insulin_u(recording)),
        carbs_g_per_day=None if recording is None else _rounded(_carbs_g_per_day(recording)),
        clinical=clinical,
        warnings=warnings,
        censored_readings=int(is_censored.sum()),
    )


def _grid_and_find_faults(log: Log, raw_log: Log) -> tuple[Recording | None, list[str]]:
    """Return a clean log's recording, or None if it cannot have one, and the warnings so far."""
    try:
        recording, warnings = grid_clean_log(log)
    except InputError as error:
        reason = str(error).removeprefix(f"{log.file}: ")
        return None, [*log.warnings, f"cannot be put on a grid: {reason}"]
    return recording, [
        *warnings,
        # This needs the raw log, since cleaning drops readings that share a time with another.
        *second_stream_warnings(raw_log, recording.step_min),
        *therapy_warnings(log),
        *interpolation_warnings(log, recording.step_min),
        *upsampling_warnings(log, recording.step_min),
    ]


def _longest_gaps(log: Log, step_min: int) -> list[Gap]:
    """List the longest intervals between readings, if they are over two steps."""
    times_s = to_seconds(log.readings_mgdl.index)
    intervals_s = np.diff(times_s)
    return [
        Gap(_iso_time(log, times_s[reading]), round(intervals_s[reading] / HOUR_S, 1))
        for reading in np.argsort(-intervals_s, kind="stable")[:LISTED_GAPS]
        if intervals_s[reading] > 2 * 60 * step_min
    ]


def _carbs_g_per_day(recording: Recording) -> float:
    days = len(recording) * recording.step_min / DAY_MIN
    return np.nansum(recording.carbs_g) / days


def _rounded(value: float | None) -> float | None:
    return None if value is None or math.isnan(value) else round(float(value), 2)


def _iso_time(log: Log, time_s: int) -> str:
    """Write one of a log's times: in UTC if the log is zoned, otherwise as its clock showed it."""
    time = datetime(1970, 1, 1) + timedelta(seconds=int(time_s))
    if log.zoned:
        return time.replace(tzinfo=UTC).isoformat()
    (offset_min,) = log.offsets_at(np.array([time_s]))
    return (time + timedelta(minutes=int(offset_min))).isoformat()
