"""Nightscout's entries: the sensor's readings, less error codes and copies."""

import math
import re
from collections import Counter, defaultdict

import numpy as np
import pandas as pd

from glucast.arrays import Bools, Floats
from glucast.errors import TooLittleDataError
from glucast.readers.assembly.grid import sensor_step_min
from glucast.readers.parsing.device_codes import SENSOR_MGDL, decode_readings
from glucast.readers.parsing.json_records import Record, epoch_s, number, series

SAME_READING_S = 30
HOUR_S, MOST_SHIFT_H = 3600, 26
LEAST_COPIED, LEAST_COPIED_VALUES = 6, 4
AHEAD_S = (20 * 60, 15 * HOUR_S)  # More than a clock's drift, and no more than a zone's offset.

Reading = tuple[float, float]
"""A time in seconds, and glucose in mg/dL."""


def is_entry(record: Record) -> bool:
    return "sgv" in record or str(record.get("type")).lower() in ("sgv", "mbg", "cal")


def entry_s(entry: Record) -> float:
    return epoch_s(entry.get("date") or entry.get("dateString"))


def as_reading(entry: Record) -> Reading | None:
    """What one record says by itself, before any is left out as an error or a copy."""
    seconds, value = entry_s(entry), number(entry.get("sgv"))
    return (seconds, value) if math.isfinite(seconds) and value >= SENSOR_MGDL[0] else None


def readings(entries: list[Record], faults: Counter[str]) -> list[Reading]:
    """In time order."""
    kept, close = _one_at_a_time(_distinct(entries, faults))
    faults["duplicate readings, left out"] += len(close)
    return kept


def _distinct(entries: list[Record], faults: Counter[str]) -> list[Reading]:
    found, devices = [], []
    for entry in entries:
        seconds, value = entry_s(entry), number(entry.get("sgv"))
        kind = str(entry.get("type") or "sgv").strip().lower()
        if kind != "sgv" or entry.get("isValid") is False:
            faults["meter, calibration or withdrawn entries, left out"] += 1
        elif math.isnan(seconds + value):
            faults["entries with no time or value, left out"] += 1
        else:
            found.append((seconds, value))
            devices.append(str(entry.get("device")))
            faults[
                "readings dated later than their upload, so probably local time marked as UTC"
            ] += AHEAD_S[0] < seconds - _uploaded_s(entry) < AHEAD_S[1]
    valid = sorted(_without_codes(found, devices, faults))
    distinct = _without_repeats(valid)
    copies = _shifted_copies(*np.reshape(distinct, (-1, 2)).T)
    faults["readings uploaded again whole hours off, left out"] = int(copies.sum())
    faults["duplicate readings, left out"] = len(valid) - len(distinct)
    return [reading for reading, is_copy in zip(distinct, copies, strict=True) if not is_copy]


def _one_at_a_time(ordered: list[Reading]) -> tuple[list[Reading], list[Reading]]:
    """Those that are kept, and those that follow one of them within seconds."""
    kept: list[Reading] = []
    close: list[Reading] = []
    for reading in ordered:
        (close if kept and reading[0] - kept[-1][0] <= SAME_READING_S else kept).append(reading)
    return kept, close


def streams_mgdl(entries: list[Record]) -> tuple[pd.Series, ...]:
    """Each sensor's readings, if there are several. Two may upload under one device's name."""
    by_device = defaultdict(list)
    for entry in entries:
        by_device[str(entry.get("device"))].append(entry)
    parts = (_one_at_a_time(_distinct(listed, Counter())) for listed in by_device.values())
    streams = [stream for pair in parts for stream in pair if stream]
    return tuple(map(series, streams)) if len(streams) > 1 else ()


def _uploaded_s(entry: Record) -> float:
    """MongoDB's own ids start with the time when they were made."""
    name = str(entry.get("_id"))
    return int(name[:8], 16) if re.fullmatch(r"[0-9a-fA-F]{24}", name) else math.nan


def _without_codes(found: list[Reading], devices: list[str], faults: Counter[str]) -> list[Reading]:
    times_s, values = np.reshape(found, (-1, 2)).T
    decoded = decode_readings(times_s, values, devices)
    faults.update(decoded.counts)
    kept = np.isfinite(decoded.glucose_mgdl)
    return list(zip(times_s[kept].tolist(), decoded.glucose_mgdl[kept].tolist(), strict=True))


def _without_repeats(ordered: list[Reading]) -> list[Reading]:
    """One of each value that came twice within seconds, as from two uploaders."""
    last_s: dict[float, float] = {}
    kept = []
    for seconds, value in ordered:
        if seconds - last_s.get(value, -math.inf) > SAME_READING_S:
            last_s[value] = seconds
            kept.append((seconds, value))
    return kept


def _shifted_copies(times_s: Floats, values: Floats) -> Bools:
    """A back-fill after a change of zone uploads a run of readings again, whole hours off.

    Of two runs with the same values, the copy is the one that lies among other readings.
    """
    copies = np.zeros(len(times_s), bool)
    try:
        step_s = 60 * sensor_step_min(times_s.astype(np.int64))
    except TooLittleDataError:
        return copies
    close = np.diff(times_s) <= 0.55 * step_s
    crowded = np.append(close, False) | np.append(False, close)
    if crowded.sum() < LEAST_COPIED:
        return copies
    keys = 1e10 * np.unique(values, return_inverse=True)[1] + times_s  # By value, then by time.
    order = keys.argsort()
    for shift_s in HOUR_S * np.arange(1, MOST_SHIFT_H + 1):
        places = np.searchsorted(keys[order], keys + shift_s - SAME_READING_S)
        twins = order[np.minimum(places, len(keys) - 1)]
        matched = np.flatnonzero(np.abs(keys[twins] - keys - shift_s) <= SAME_READING_S)
        starts = np.flatnonzero(np.diff(times_s[matched], prepend=-np.inf) > 2.5 * step_s)
        lengths = np.diff(starts, append=len(matched))
        for start, length in np.column_stack([starts, lengths])[lengths >= LEAST_COPIED]:
            run = matched[start : start + length]
            alone, among = sorted((run, twins[run]), key=lambda own: crowded[own].sum())
            varied = len(set(values[run])) >= LEAST_COPIED_VALUES
            if varied and crowded[among].sum() > max(crowded[alone].sum(), length / 2):
                # From the end where the run stands alone, since the two may overlap.
                for source, copy in np.column_stack([alone, among])[:: 1 if alone is run else -1]:
                    copies[copy] |= crowded[copy] and not copies[source]
    return copies
