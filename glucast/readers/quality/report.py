"""What a person's log holds, and what is wrong with it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

import numpy as np

from glucast.errors import InputError
from glucast.readers.assembly.cleaning import cleaned
from glucast.readers.assembly.grid import to_grid
from glucast.readers.log import Log, counted, seconds
from glucast.readers.quality.clinical import Clinical
from glucast.readers.quality.copies import SharedTrace, shared_traces, trace_hashes
from glucast.readers.quality.faults import (
    DAY_S,
    interpolated,
    log_faults,
    second_stream,
    upsampled,
)
from glucast.units import is_above, is_below

IN_RANGE_MGDL = (70, 180)
LISTED_GAPS = 3


@dataclass(frozen=True)
class Gap:
    start: str
    hours: float


@dataclass(frozen=True, repr=False)
class Report:
    """Times are ISO 8601: in UTC if the input had offsets. What cannot be known is None."""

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
    """Without the readings that were past the sensor's range."""
    below_range_pct: float | None
    in_range_pct: float | None
    above_range_pct: float | None
    bolus_u: float
    long_acting_u: float
    carbs_g: float
    """These three are totals of all that was logged, also outside the sensor's record."""
    insulin_u_per_day: float | None
    carbs_g_per_day: float | None
    clinical: Clinical | None
    warnings: list[str]
    censored_readings: int = 0
    """How many of the readings were Low or High."""


def inspect_logs(logs: Sequence[Log]) -> list[Report]:
    shared = list(shared_traces(logs, list(map(trace_hashes, logs))))
    return [inspect_log(log, [t for t in shared if t.own == log.subject]) for log in logs]


def inspect_log(raw: Log, shared: Sequence[SharedTrace] = ()) -> Report:
    log = cleaned(raw)
    readings, times_s = log.readings_mgdl, seconds(log.readings_mgdl.index)
    step_min = coverage_pct = insulin_u = carbs_g = None
    try:
        recording, warnings = to_grid(log)
    except InputError as reason:
        warnings = [
            *log.warnings,
            f"cannot be put on a grid: {str(reason).removeprefix(f'{log.file}: ')}",
        ]
    else:
        step_min, coverage_pct = recording.step_min, 100 * recording.measured.mean()
        days = len(recording) * step_min * 60 / DAY_S
        basal_u = np.nansum(recording.basal_u_per_h) * step_min / 60
        insulin_u = (basal_u + np.nansum([recording.bolus_u, recording.long_acting_u])) / days
        carbs_g = np.nansum(recording.carbs_g) / days
        warnings += [
            *second_stream(raw, step_min),
            *log_faults(log),
            *interpolated(log, step_min),
            *upsampled(log, step_min),
        ]

    pauses_s = np.diff(times_s)
    span_days = float(pauses_s.sum() / DAY_S)
    longest = np.argsort(-pauses_s, kind="stable")[:LISTED_GAPS]
    gaps = [
        Gap(_written(log, times_s[gap]), round(pauses_s[gap] / 3600, 1))
        for gap in longest
        if pauses_s[gap] > 2 * 60 * (step_min or 15)
    ]
    if gaps and gaps[0].hours >= 24:
        warnings.append(f"a gap of {gaps[0].hours:.0f} hours in glucose, from {gaps[0].start[:10]}")
    censored = readings.index.isin(log.censored)
    warnings += counted({"readings past the sensor's range, kept at its limit": censored.sum()})
    below, above = is_below(readings, IN_RANGE_MGDL[0]), is_above(readings, IN_RANGE_MGDL[1])
    return Report(
        log.subject,
        log.format,
        readings=len(readings),
        first=_written(log, times_s[0]) if len(readings) else None,
        last=_written(log, times_s[-1]) if len(readings) else None,
        days=round(span_days, 2),
        step_min=step_min,
        coverage_pct=_rounded(coverage_pct),
        longest_gaps=gaps,
        mean_mgdl=_rounded(readings[~censored].mean()),
        below_range_pct=_rounded(100 * below.mean()),
        in_range_pct=_rounded(100 * (~below & ~above).mean()),
        above_range_pct=_rounded(100 * above.mean()),
        bolus_u=round(float(log.bolus_u.sum() + sum(b.dose_u for b in log.extended_boluses)), 3),
        long_acting_u=round(float(log.long_acting_u.sum()), 3),
        carbs_g=round(float(log.carbs_g.sum()), 3),
        insulin_u_per_day=_rounded(insulin_u),
        carbs_g_per_day=_rounded(carbs_g),
        clinical=Clinical.of(readings.to_numpy(), span_days, coverage_pct or 0, censored)
        if len(readings)
        else None,
        warnings=[*warnings, *(trace.warning for trace in shared)],
        censored_readings=int(censored.sum()),
    )


def _rounded(value: float | None) -> float | None:
    return None if value is None or math.isnan(value) else round(float(value), 2)


def _written(log: Log, time_s: int) -> str:
    time = datetime(1970, 1, 1) + timedelta(seconds=int(time_s))
    if log.zoned:
        return time.replace(tzinfo=UTC).isoformat()
    return (time + timedelta(minutes=int(log.offsets_at(np.array([time_s]))[0]))).isoformat()
