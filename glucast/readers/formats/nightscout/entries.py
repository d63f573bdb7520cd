"""Nightscout's entries: the sensor's readings, with error codes and duplicates left out."""

import math
import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from glucast.arrays import Bools, Floats, Ints
from glucast.errors import TooLittleDataError
from glucast.readers.assembly.grid import sensor_step_min
from glucast.readers.formats.nightscout.fields import LoopApp, loop_app_of, uploader_of
from glucast.readers.formats.nightscout.zone import stated_offset_min
from glucast.readers.log import HOUR_S
from glucast.readers.parsing.device_codes import SENSOR_RANGE_MGDL, decode_readings
from glucast.readers.parsing.json_records import Record, as_number, epoch_s

SAME_READING_S = 30
LARGEST_SHIFT_H = 26
# A run counts as a copy only if it has this many readings, and this many different values.
LEAST_COPIED_READINGS = 6
LEAST_COPIED_VALUES = 4
# If a reading's time is ahead of its upload by an amount in this range, a wrong time zone is the
# likely cause. Less may be a clock's drift, and more is beyond any zone's offset.
ZONE_ERROR_S = (20 * 60, 15 * HOUR_S)
MONGO_ID = re.compile(r"[0-9a-fA-F]{24}")
DUPLICATES = "duplicate readings, left out"
DATED_AFTER_UPLOAD = "readings dated later than their upload, so probably local time marked as UTC"

Reading = tuple[float, float]
"""A time in seconds, and glucose in mg/dL."""


class Entry(NamedTuple):
    """What glucast uses of one entry. A number that is missing is NaN."""

    time_s: float
    glucose_mgdl: float
    is_from_sensor: bool
    """False for a meter's reading, a calibration, and an entry that was withdrawn."""
    device: str
    uploaded_s: float
    utc_offset_min: float
    uploader: str
    loop_app: LoopApp | None

    @property
    def reading(self) -> Reading | None:
        """The entry's time and glucose, or None. It has not been checked against other entries."""
        if math.isfinite(self.time_s) and self.glucose_mgdl >= SENSOR_RANGE_MGDL[0]:
            return self.time_s, self.glucose_mgdl
        return None


class Readings(NamedTuple):
    """Glucose readings, in time order."""

    times_s: Floats
    glucose_mgdl: Floats

    def select(self, selection: Bools | Ints) -> "Readings":
        """Return the readings that a mask or some indices pick."""
        return Readings(self.times_s[selection], self.glucose_mgdl[selection])


def is_entry(record: Record) -> bool:
    """Tell whether a record belongs to the collection `entries`."""
    return "sgv" in record or str(record.get("type")).lower() in ("sgv", "mbg", "cal")


def parse_entry(record: Record) -> Entry:
    """Read the fields of one entry."""
    kind = str(record.get("type") or "sgv").strip().lower()
    return Entry(
        time_s=epoch_s(record.get("date") or record.get("dateString")),
        glucose_mgdl=as_number(record.get("sgv")),
        is_from_sensor=kind == "sgv" and record.get("isValid") is not False,
        device=str(record.get("device")),
        uploaded_s=_uploaded_s(record),
        utc_offset_min=stated_offset_min(record),
        uploader=uploader_of(record),
        loop_app=loop_app_of(record),
    )


def read_entries(entries: Sequence[Entry], faults: Counter[str]) -> tuple[Readings, list[Readings]]:
    """Return all the readings as one sequence, and each sensor's own if there are several."""
    readings, *other_sensors = _split_close_readings(_distinct_readings(entries, faults))
    faults[DUPLICATES] += sum(len(stream.times_s) for stream in other_sensors)
    if len({entry.device for entry in entries}) <= 1:
        streams = [readings, *other_sensors]
    else:
        streams = _streams_by_device(entries)
    return readings, streams if len(streams) > 1 else []


def _streams_by_device(entries: Sequence[Entry]) -> list[Readings]:
    entries_by_device = defaultdict(list)
    for entry in entries:
        entries_by_device[entry.device].append(entry)
    streams = []
    for device_entries in entries_by_device.values():
        streams += _split_close_readings(_distinct_readings(device_entries, Counter()))
    return [stream for stream in streams if len(stream.times_s)]


def _split_close_readings(readings: Readings) -> list[Readings]:
    """Set apart any readings that follow another within seconds, as those of a second sensor.

    Two sensors may upload under one device's name.
    """
    is_close = _is_too_soon(readings.times_s, np.diff(readings.times_s) <= SAME_READING_S)
    if not is_close.any():
        return [readings]
    return [readings.select(~is_close), readings.select(is_close)]


def _distinct_readings(entries: Sequence[Entry], faults: Counter[str]) -> Readings:
    """Return the sensor's readings in time order, without error codes, repeats or copies."""
    readings = _valid_readings(entries, faults)
    readings = readings.select(np.lexsort([readings.glucose_mgdl, readings.times_s]))
    is_repeat = _is_repeat(readings)
    readings = readings.select(~is_repeat)
    is_copy = _is_shifted_copy(readings)
    faults["readings uploaded again whole hours off, left out"] = int(is_copy.sum())
    faults[DUPLICATES] = int(is_repeat.sum())
    return readings.select(~is_copy)


def _valid_readings(entries: Sequence[Entry], faults: Counter[str]) -> Readings:
    """Return the sensor's readings that have a time and a value, and are no error code."""
    from_sensor = [entry for entry in entries if entry.is_from_sensor]
    times_s = np.fromiter([entry.time_s for entry in from_sensor], float)
    values_mgdl = np.fromiter([entry.glucose_mgdl for entry in from_sensor], float)
    ahead_s = times_s - np.fromiter([entry.uploaded_s for entry in from_sensor], float)
    is_incomplete = np.isnan(times_s + values_mgdl)
    values_mgdl[is_incomplete] = np.nan  # So a value with no time is left out too.
    is_ahead = ~is_incomplete & (ZONE_ERROR_S[0] < ahead_s) & (ahead_s < ZONE_ERROR_S[1])
    devices = [entry.device for entry in from_sensor]
    # Decoding is much quicker with one name for all.
    sources = devices[0] if len(set(devices)) == 1 else devices
    decoded = decode_readings(times_s, values_mgdl, sources)

    faults[DATED_AFTER_UPLOAD] = int(is_ahead.sum())
    faults["meter, calibration or withdrawn entries, left out"] = len(entries) - len(from_sensor)
    faults["entries with no time or value, left out"] = int(is_incomplete.sum())
    faults.update(decoded.counts)
    return Readings(times_s, decoded.glucose_mgdl).select(np.isfinite(decoded.glucose_mgdl))


def _uploaded_s(record: Record) -> float:
    """Return when a record was uploaded. MongoDB's own ids start with that time."""
    record_id = str(record.get("_id"))
    return int(record_id[:8], 16) if MONGO_ID.fullmatch(record_id) else math.nan


def _is_repeat(readings: Readings) -> Bools:
    """Tell which readings repeat a value within seconds, as when two apps upload one sensor."""
    is_repeat = np.zeros(len(readings.times_s), bool)
    if (np.diff(readings.times_s) <= SAME_READING_S).any():
        by_value = np.argsort(readings.glucose_mgdl, kind="stable")
        times_s, glucose_mgdl = readings.select(by_value)
        is_near = (np.diff(glucose_mgdl) == 0) & (np.diff(times_s) <= SAME_READING_S)
        is_repeat[by_value] = _is_too_soon(times_s, is_near)
    return is_repeat


def _is_too_soon(times_s: Floats, is_near_next: Bools) -> Bools:
    """Go through readings in order, and drop each that comes within seconds of the last one kept.

    Return which are dropped. Only a reading that follows one marked in `is_near_next` can be, so
    the loop visits no others.
    """
    is_dropped = np.zeros(len(times_s), bool)
    last_kept_s = -math.inf
    for index in np.flatnonzero(is_near_next).tolist():
        if not is_dropped[index]:
            last_kept_s = times_s[index]
        is_dropped[index + 1] = times_s[index + 1] - last_kept_s <= SAME_READING_S
    return is_dropped


def _is_shifted_copy(readings: Readings) -> Bools:
    """Tell which readings a back-fill uploaded again, whole hours off, after a change of zone.

    Of two runs with the same values, the copy is the one that is crowded among other readings.
    """
    is_copy = np.zeros(len(readings.times_s), bool)
    try:
        step_s = 60 * sensor_step_min(readings.times_s.astype(np.int64))
    except TooLittleDataError:
        return is_copy
    is_near_next = np.diff(readings.times_s) <= 0.55 * step_s
    is_crowded = np.append(is_near_next, False) | np.append(False, is_near_next)
    if is_crowded.sum() < LEAST_COPIED_READINGS:
        return is_copy

    for earlier, later in _equal_runs(readings, step_s):
        if is_crowded[earlier].sum() <= is_crowded[later].sum():
            originals, copies = earlier, later
        else:  # The two may overlap, so start from the end where the original stands alone.
            originals, copies = later[::-1], earlier[::-1]
        if is_crowded[copies].sum() > max(is_crowded[originals].sum(), len(copies) / 2):
            for original, copy in zip(originals, copies, strict=True):
                is_copy[copy] |= is_crowded[copy] and not is_copy[original]
    return is_copy


def _equal_runs(readings: Readings, step_s: int) -> list[tuple[Ints, Ints]]:
    """Return the indices of each pair of runs that have the same values, whole hours apart."""
    times_s, glucose_mgdl = readings
    # These sort by value and then by time, so one search finds the same value at another time.
    keys = 1e10 * np.unique(glucose_mgdl, return_inverse=True)[1] + times_s
    order = keys.argsort()
    pairs = []
    for shift_s in HOUR_S * np.arange(1, LARGEST_SHIFT_H + 1):
        ranks = np.searchsorted(keys[order], keys + shift_s - SAME_READING_S)
        twins = order[np.minimum(ranks, len(keys) - 1)]
        matches = np.flatnonzero(np.abs(keys[twins] - keys - shift_s) <= SAME_READING_S)
        starts = np.flatnonzero(np.diff(times_s[matches], prepend=-np.inf) > 2.5 * step_s)
        ends = np.append(starts, len(matches))[1:]
        for start, end in np.column_stack([starts, ends])[ends - starts >= LEAST_COPIED_READINGS]:
            run = matches[start:end]
            if len(set(glucose_mgdl[run])) >= LEAST_COPIED_VALUES:
                pairs.append((run, twins[run]))
    return pairs
