"""Faults that reading leaves in the data, for the user to judge."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from glucast.arrays import Bools, Floats, Ints
from glucast.readers.assembly.cleaning import YEAR_S, stretch_numbers
from glucast.readers.log import Log, counted, seconds
from glucast.recording import MGDL_PER_MMOL

DAY_S = 24 * 3600
LOGS = {
    "basal_u_per_h": "basal",
    "bolus_u": "bolus",
    "long_acting_u": "long-acting",
    "carbs_g": "meal",
}
IMPLAUSIBLE = {"basal_u_per_h": 35, "bolus_u": 60, "long_acting_u": 200, "carbs_g": 400}
SILENT_DAYS = 7
DOUBLED_SHARE, NEAR_MGDL = 0.6, 6
LEAST_READINGS = 200
STRAIGHT_STEPS, OFF_SCALE_STEPS = 12, 3
SCALES_MGDL = (1, MGDL_PER_MMOL / 10)
SENSOR_STEPS_MIN = (30, 15, 10, 5)
LEAST_BENDS, ONE_PHASE_SHARE = 15, 0.995


def day_of(time_s: int) -> str:
    return str(np.datetime64(int(time_s), "s"))[:10]


def distinct(log: Log) -> tuple[Ints, Floats]:
    """The readings in time order, with each pair of a time and a value once."""
    times_s, values = seconds(log.readings_mgdl.index), log.readings_mgdl.to_numpy()
    order = np.lexsort([values, times_s])
    times_s, values = times_s[order], values[order]
    new = (np.diff(times_s, prepend=-np.inf) != 0) | (np.diff(values, prepend=-np.inf) != 0)
    return times_s[new], values[new]


def second_stream(log: Log, step_min: int) -> Iterator[str]:
    """Days on which most slots have two readings."""
    times_s, values = distinct(log)
    sizes = pd.Series(times_s).groupby(times_s // (60 * step_min)).size()
    slots = (sizes == 2).groupby(sizes.index * 60 * step_min // DAY_S)
    doubled = (slots.mean() >= DOUBLED_SHARE) & (slots.size() * step_min >= 6 * 60)
    days = doubled.index[doubled].to_numpy()
    for own in np.split(days, np.flatnonzero(np.diff(days) > SILENT_DAYS) + 1) if len(days) else ():
        zigzag = np.median(np.abs(np.diff(values[np.isin(times_s // DAY_S, own)], 2))) / 2
        kind = "nearly identical" if zigzag <= NEAR_MGDL else "different, and perhaps two people's"
        yield (
            f"two interleaved streams of readings from {day_of(own[0] * DAY_S)} to "
            f"{day_of(own[-1] * DAY_S)}: they are {kind}"
        )


def log_faults(log: Log) -> Iterator[str]:
    first_s, last_s = seconds(log.readings_mgdl.index)[[0, -1]]
    for name, label in LOGS.items():
        entries = getattr(log, name).dropna()
        times_s = np.sort(seconds(entries.index))
        yield from counted(
            {f"implausibly large {label} entries, kept": (entries > IMPLAUSIBLE[name]).sum()}
        )
        impossible = (times_s < first_s - YEAR_S) | (times_s > last_s + YEAR_S)
        if impossible.any():
            years = ", ".join(sorted({day_of(time_s)[:4] for time_s in times_s[impossible]})[:5])
            yield f"{label} entries with an impossible date ({years}): {impossible.sum()}"
        times_s = times_s[~impossible]
        if len(times_s) < 2:
            continue
        for days, fault in (
            (first_s - times_s[0], "starts {} days before the first reading"),
            (times_s[0] - first_s, "starts {} days late"),
            (last_s - times_s[-1], "stops early, {} days before the last reading"),
        ):
            if days >= SILENT_DAYS * DAY_S:
                yield f"the {label} log {fault.format(days // DAY_S)}"


def interpolated(log: Log, step_min: int) -> Iterator[str]:
    """Straight lines: a long one, or a short one through values that the sensor cannot show."""
    times_s, values = seconds(log.readings_mgdl.index), log.readings_mgdl.to_numpy()
    if len(values) <= STRAIGHT_STEPS:
        return
    change, even = np.diff(values), np.diff(times_s) <= 90 * step_min
    straight = (
        (np.abs(np.diff(change)) <= 0.101) & (np.abs(change[1:]) > 0.2) & even[1:] & even[:-1]
    )
    middles = np.flatnonzero(straight) + 1
    runs = stretch_numbers(middles, 1)
    off_scale = _off_scale(values)
    lengths, odd = np.bincount(runs), np.bincount(runs, off_scale[middles])
    # A fast, fine sensor follows a smooth curve closely, so the line must also last an hour.
    found = lengths[(odd >= OFF_SCALE_STEPS - 1) | (lengths >= max(STRAIGHT_STEPS, 60 // step_min))]
    if len(found):
        yield f"stretches that look already interpolated: {len(found)}, of {found.sum()} readings"


def upsampled(log: Log, step_min: int) -> Iterator[str]:
    """Days on which the trace bends only every few readings, so the rest were drawn between."""
    times_s, values = seconds(log.readings_mgdl.index), log.readings_mgdl.to_numpy()
    if len(values) < LEAST_READINGS:
        return
    even = np.abs(np.diff(times_s) - 60 * step_min) <= 30
    # Rounding to the sensor's scale leaves a line a step of that scale off straight.
    scale = next((unit for unit in SCALES_MGDL if _is_off(values, unit).mean() < 0.01), 0.1)
    rows = pd.DataFrame(
        {
            "day": times_s[1:-1] // DAY_S,
            "slot": np.round((times_s[1:-1] - times_s[0]) / (60 * step_min)),
            "bends": np.abs(np.diff(values, 2)) > 1.1 * scale,
        }
    )[even[1:] & even[:-1]]
    for every_min in (m for m in SENSOR_STEPS_MIN if m > step_min and not m % step_min):
        phases = rows.groupby(["day", rows["slot"] % (every_min // step_min)])["bends"].sum()
        most, total = phases.groupby("day").max(), phases.groupby("day").sum()
        drawn = (most >= LEAST_BENDS) & (most >= ONE_PHASE_SHARE * total)
        if drawn.sum() > (total >= LEAST_BENDS).sum() / 2:
            yield (
                f"the trace looks interpolated between readings {every_min} min apart. Such values "
                "hold the future, so forecasts will look better than they are"
            )
            return


def _is_off(values: Floats, unit_mgdl: float) -> Bools:
    return np.abs(values - unit_mgdl * np.round(values / unit_mgdl)) > 0.07


def _off_scale(values: Floats) -> Floats:
    """Values between the whole mg/dL or tenths of mmol/L that most of the record keeps to."""
    for unit_mgdl in SCALES_MGDL:
        if (off := _is_off(values, unit_mgdl)).mean() < 0.5:
            return off.astype(float)
    return np.zeros(len(values))
