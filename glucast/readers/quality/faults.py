"""Warn of the faults that stay in the data after reading, which only the user can judge."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from glucast.arrays import Bools, Floats, Ints
from glucast.readers.assembly.cleaning import stretch_numbers
from glucast.readers.log import DAY_S, YEAR_S, Log, count_warnings, date_text, to_seconds
from glucast.recording import MGDL_PER_MMOL

THERAPY_LABELS = {
    "basal_u_per_h": "basal",
    "bolus_u": "bolus",
    "long_acting_u": "long-acting",
    "carbs_g": "meal",
}
MAX_PLAUSIBLE = {"basal_u_per_h": 35, "bolus_u": 60, "long_acting_u": 200, "carbs_g": 400}
LONG_SILENCE_DAYS = 7

MIN_DOUBLED_SHARE = 0.6
MIN_DOUBLED_DAY_MIN = 6 * 60
SAME_PERSON_MGDL = 6

RESOLUTIONS_MGDL = (1, MGDL_PER_MMOL / 10)
"""Sensors report whole mg/dL, or tenths of mmol/L."""
LONG_LINE_READINGS = 12
MIN_OFF_SCALE_READINGS = 2

SENSOR_INTERVALS_MIN = (30, 15, 10, 5)
MIN_READINGS_FOR_UPSAMPLING = 200
MIN_BENDS_PER_DAY = 15
MIN_SAME_PHASE_SHARE = 0.995


def distinct_readings(log: Log) -> tuple[Ints, Floats]:
    """Return the readings' times and values in time order, without exact duplicates."""
    times_s, values_mgdl = to_seconds(log.readings_mgdl.index), log.readings_mgdl.to_numpy()
    order = np.lexsort([values_mgdl, times_s])
    times_s, values_mgdl = times_s[order], values_mgdl[order]
    is_new = (np.diff(times_s, prepend=-np.inf) != 0) | (np.diff(values_mgdl, prepend=-np.inf) != 0)
    return times_s[is_new], values_mgdl[is_new]


def second_stream_warnings(log: Log, step_min: int) -> Iterator[str]:
    """Warn of each period in which most slots have two readings."""
    times_s, values_mgdl = distinct_readings(log)
    step_s = 60 * step_min
    slot_sizes = pd.Series(times_s).groupby(times_s // step_s).size()
    by_day = (slot_sizes == 2).groupby(slot_sizes.index * step_s // DAY_S)
    is_long_enough = by_day.size() * step_min >= MIN_DOUBLED_DAY_MIN
    is_doubled = (by_day.mean() >= MIN_DOUBLED_SHARE) & is_long_enough
    doubled_days = is_doubled.index[is_doubled].to_numpy()
    if not len(doubled_days):
        return
    period_starts = np.flatnonzero(np.diff(doubled_days) > LONG_SILENCE_DAYS) + 1
    for days in np.split(doubled_days, period_starts):
        # Interleaved streams zigzag, so half the second difference is the distance between them.
        second_differences = np.diff(values_mgdl[np.isin(times_s // DAY_S, days)], 2)
        if np.median(np.abs(second_differences)) / 2 <= SAME_PERSON_MGDL:
            verdict = "nearly identical"
        else:
            verdict = "different, and perhaps two people's"
        yield (
            f"two interleaved streams of readings from {date_text(days[0] * DAY_S)} to "
            f"{date_text(days[-1] * DAY_S)}: they are {verdict}"
        )


def therapy_warnings(log: Log) -> Iterator[str]:
    """Warn of doses and meals that are implausible, misdated, or logged for other days."""
    first_s, last_s = to_seconds(log.readings_mgdl.index)[[0, -1]]
    for name, label in THERAPY_LABELS.items():
        entries = getattr(log, name).dropna()
        too_large = (entries > MAX_PLAUSIBLE[name]).sum()
        yield from count_warnings({f"implausibly large {label} entries, kept": too_large})
        times_s = np.sort(to_seconds(entries.index))
        is_misdated = (times_s < first_s - YEAR_S) | (times_s > last_s + YEAR_S)
        if is_misdated.any():
            years = sorted({date_text(time_s)[:4] for time_s in times_s[is_misdated]})
            yield (
                f"{label} entries with an impossible date ({', '.join(years[:5])}): "
                f"{is_misdated.sum()}"
            )
        times_s = times_s[~is_misdated]
        if len(times_s) < 2:
            continue
        if (days := (first_s - times_s[0]) // DAY_S) >= LONG_SILENCE_DAYS:
            yield f"the {label} log starts {days} days before the first reading"
        if (days := (times_s[0] - first_s) // DAY_S) >= LONG_SILENCE_DAYS:
            yield f"the {label} log starts {days} days late"
        if (days := (last_s - times_s[-1]) // DAY_S) >= LONG_SILENCE_DAYS:
            yield f"the {label} log stops early, {days} days before the last reading"


def interpolation_warnings(log: Log, step_min: int) -> Iterator[str]:
    """Warn of straight lines: long ones, or short ones through values that no sensor shows."""
    times_s, values_mgdl = to_seconds(log.readings_mgdl.index), log.readings_mgdl.to_numpy()
    if len(values_mgdl) <= LONG_LINE_READINGS:
        return
    changes_mgdl = np.diff(values_mgdl)
    is_one_step = np.diff(times_s) <= 1.5 * 60 * step_min
    is_straight = np.abs(np.diff(changes_mgdl)) <= 0.101  # Values may be rounded to tenths.
    is_sloping = np.abs(changes_mgdl[1:]) > 0.2
    on_a_line = np.flatnonzero(is_straight & is_sloping & is_one_step[1:] & is_one_step[:-1]) + 1
    line_numbers = stretch_numbers(on_a_line, 1)
    lengths = np.bincount(line_numbers)
    off_scale_counts = np.bincount(line_numbers, _is_off_usual_scale(values_mgdl)[on_a_line])
    # A fast, fine sensor follows a smooth curve closely, so the line must also last an hour.
    is_long = lengths >= max(LONG_LINE_READINGS, 60 // step_min)
    lengths = lengths[is_long | (off_scale_counts >= MIN_OFF_SCALE_READINGS)]
    if len(lengths):
        yield (
            f"stretches that look already interpolated: {len(lengths)}, of {lengths.sum()} readings"
        )


def upsampling_warnings(log: Log, step_min: int) -> Iterator[str]:
    """Warn if the trace bends only at every few readings, so that the others were interpolated."""
    times_s, values_mgdl = to_seconds(log.readings_mgdl.index), log.readings_mgdl.to_numpy()
    if len(values_mgdl) < MIN_READINGS_FOR_UPSAMPLING:
        return
    is_one_step = np.abs(np.diff(times_s) - 60 * step_min) <= 30
    points = pd.DataFrame(
        {
            "day": times_s[1:-1] // DAY_S,
            "slot": np.round((times_s[1:-1] - times_s[0]) / (60 * step_min)),
            # Rounding alone can bend a straight line by one step of the resolution.
            "is_bend": np.abs(np.diff(values_mgdl, 2)) > 1.1 * _resolution_mgdl(values_mgdl),
        }
    )[is_one_step[1:] & is_one_step[:-1]]
    for interval_min in SENSOR_INTERVALS_MIN:
        is_multiple = interval_min > step_min and interval_min % step_min == 0
        if is_multiple and _bends_only_every(interval_min // step_min, points):
            yield (
                f"the trace looks interpolated between readings {interval_min} min apart. Such "
                "values hold the future, so forecasts will look better than they are"
            )
            return


def _bends_only_every(slots: int, points: pd.DataFrame) -> bool:
    """Return whether, on most days, nearly all the bends are a multiple of `slots` apart."""
    bends_by_phase = points.groupby(["day", points["slot"] % slots])["is_bend"].sum()
    in_commonest_phase = bends_by_phase.groupby("day").max()
    in_all_phases = bends_by_phase.groupby("day").sum()
    is_periodic = in_commonest_phase >= MIN_SAME_PHASE_SHARE * in_all_phases
    is_periodic &= in_commonest_phase >= MIN_BENDS_PER_DAY
    return bool(is_periodic.sum() > (in_all_phases >= MIN_BENDS_PER_DAY).sum() / 2)


def _is_off_scale(values_mgdl: Floats, resolution_mgdl: float) -> Bools:
    """Mark the values that are not a whole multiple of a resolution."""
    return np.abs(values_mgdl - resolution_mgdl * np.round(values_mgdl / resolution_mgdl)) > 0.07


def _is_off_usual_scale(values_mgdl: Floats) -> Bools:
    """If most values are whole mg/dL, or tenths of mmol/L, mark the ones that are not."""
    for resolution_mgdl in RESOLUTIONS_MGDL:
        is_off = _is_off_scale(values_mgdl, resolution_mgdl)
        if is_off.mean() < 0.5:
            return is_off
    return np.zeros(len(values_mgdl), bool)


def _resolution_mgdl(values_mgdl: Floats) -> float:
    """Return the resolution that nearly all the values keep to, or else a tenth of mg/dL."""
    for resolution_mgdl in RESOLUTIONS_MGDL:
        if _is_off_scale(values_mgdl, resolution_mgdl).mean() < 0.01:
            return resolution_mgdl
    return 0.1
