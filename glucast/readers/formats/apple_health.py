"""Read Apple Health's export, zipped or not."""

import re
from bisect import bisect_right
from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from datetime import datetime, timedelta, timezone, tzinfo
from functools import lru_cache
from itertools import compress, pairwise
from pathlib import Path
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from glucast.read_options import ReadOptions
from glucast.readers.assembly.basal import Override, apply_overrides
from glucast.readers.log import DAY_S, HOUR_S, Log, count_warnings, no_events
from glucast.readers.parsing.device_codes import decode_readings
from glucast.readers.parsing.glucose import commonest_unit
from glucast.readers.parsing.health_xml import HealthRecord, health_records, is_health_export
from glucast.readers.parsing.json_records import as_number, as_series
from glucast.recording import MGDL_PER_MMOL
from glucast.units import Unit

NAME = "apple-health"
FIXED_OFFSET_ZONE = re.compile(r"(?:GMT|UTC)([+-])(0?\d|1[0-4]):?([0-5]\d)?")
INSULIN_KINDS = {"1": "basal", "2": "bolus"}
"""The values of the metadata key HKInsulinDeliveryReason."""
DUPLICATES = "duplicate records, left out"
SAME_TIME_S = 30
MAX_BASAL_U_PER_H = 40
RECENT_ZONE_S = 7 * DAY_S
SEASON_S = 91 * DAY_S


class Sample(NamedTuple):
    """A reading in mg/dL, a dose in units, or a meal in grams."""

    start_s: float
    end_s: float
    export_offset_min: float
    """The UTC offset in the file. Apple writes the offset at export, and not the sample's own."""
    amount: float


@dataclass(repr=False)
class Export:
    """What an export's records have held so far."""

    samples: dict[str, dict[Sample, str]] = field(default_factory=lambda: defaultdict(dict))
    """For each kind of sample: the samples, and the app that wrote each."""
    zones: dict[float, tzinfo] = field(default_factory=dict)
    """The time zones that records named, by the records' times."""
    unit_counts: Counter[Unit] = field(default_factory=Counter)
    faults: Counter[str] = field(default_factory=Counter)

    def add(self, record: HealthRecord) -> None:
        """Keep a record's sample, or count the reason for leaving it out."""
        kind = _kind_of(record)
        if kind == "glucose":
            is_mmol = record.attributes.get("unit", "").startswith("mmol")
            self.unit_counts["mmol/L" if is_mmol else "mg/dL"] += 1
        sample = _parse_sample(record.attributes, has_duration=kind == "basal")
        if sample is None:
            self.faults["records with no time or amount, left out"] += 1
            return
        if zone_name := record.metadata.get("HKTimeZone"):
            self._add_zone(sample.start_s, zone_name)
        if kind == "typed glucose":
            self.faults["typed-in glucose values, left out"] += 1
        elif kind == "other insulin":
            self.faults["insulin of no known kind, left out"] += 1
        elif sample in self.samples[kind]:  # Two apps wrote it, or a Correlation repeats it.
            self.faults[DUPLICATES] += 1
        else:
            self.samples[kind][sample] = record.attributes.get("sourceName", "")

    def _add_zone(self, time_s: float, name: str) -> None:
        if zone := _zone_named(name):
            self.zones[time_s] = zone
        else:
            self.faults["records whose time zone has no known name"] += 1


def recognises(path: Path, options: ReadOptions) -> bool:
    """Return whether a file is an Apple Health export."""
    return is_health_export(path)


def read(paths: list[Path], options: ReadOptions) -> list[Log]:
    """Read each export as one person."""
    return [_read_export(path) for path in paths]


def _read_export(path: Path) -> Log:
    export = Export()
    for record in health_records(path, export.faults):
        export.add(record)
    readings, censored = _sensor_readings(export.samples["glucose"], export.faults)
    rates, injections = _split_basal(export.samples["basal"], export.faults)
    return Log(
        path.stem,
        path,
        NAME,
        readings_mgdl=_amounts(readings),
        basal_u_per_h=apply_overrides(no_events(), rates),
        bolus_u=_amounts(export.samples["bolus"]),
        long_acting_u=_amounts(injections),
        carbs_g=_amounts(export.samples["carbs"]),
        utc_offset_min=as_series(_offsets_min(readings, export.zones) or [(0, 0)]),
        censored=_amounts(censored).index,
        zoned=True,
        unit=commonest_unit(export.unit_counts.items()),
        warnings=count_warnings(export.faults),
    )


def _kind_of(record: HealthRecord) -> str:
    if record.type == "BloodGlucose":
        return "typed glucose" if record.metadata.get("HKWasUserEntered") == "1" else "glucose"
    if record.type == "InsulinDelivery":
        reason = record.metadata.get("HKInsulinDeliveryReason", "")
        return INSULIN_KINDS.get(reason, "other insulin")
    return "carbs"


def _parse_sample(attributes: dict[str, str], has_duration: bool) -> Sample | None:
    """Return a record's times and amount, or None if one of them is missing or impossible."""
    amount, unit = as_number(attributes.get("value")), attributes.get("unit", "")
    if unit.startswith("mmol"):
        amount *= MGDL_PER_MMOL
    elif unit == "mg":
        amount *= 0.001
    try:
        start, end = _parse_time(attributes["startDate"]), _parse_time(attributes["endDate"])
    except (KeyError, ValueError):
        return None
    offset = start.utcoffset()
    # In the calendar's first and last years, converting between zones could overflow.
    if offset is None or np.isnan(amount) or amount < 0 or not 1 < start.year < 9998:
        return None
    end_s = end.timestamp() if has_duration else start.timestamp()
    return Sample(start.timestamp(), end_s, offset.total_seconds() / 60, amount)


def _parse_time(text: str) -> datetime:
    """Parse a time such as `2024-03-13 08:30:00 -0700`."""
    return datetime.fromisoformat(text.replace(" ", "T", 1).replace(" ", ""))


def _amounts(samples: Iterable[Sample]) -> pd.Series:
    return as_series([(sample.start_s, sample.amount) for sample in samples])


def _sensor_readings(
    apps_by_sample: dict[Sample, str], faults: Counter[str]
) -> tuple[list[Sample], list[Sample]]:
    """Return the readings in time order, and those of them that were past the sensor's range."""
    times_s = np.array([sample.start_s for sample in apps_by_sample])
    values_mgdl = np.array([sample.amount for sample in apps_by_sample])
    decoded = decode_readings(times_s, values_mgdl, list(apps_by_sample.values()))
    faults.update(decoded.counts)
    samples = [
        sample._replace(amount=glucose_mgdl)
        for sample, glucose_mgdl in zip(apps_by_sample, decoded.glucose_mgdl.tolist(), strict=True)
    ]
    readings: list[Sample] = []
    for sample in sorted(compress(samples, np.isfinite(decoded.glucose_mgdl))):
        if readings and sample.start_s - readings[-1].start_s <= SAME_TIME_S:
            faults[DUPLICATES] += 1
        else:
            readings.append(sample)
    censored = set(compress(samples, decoded.censored))
    return readings, [sample for sample in readings if sample in censored]


def _split_basal(
    samples: Iterable[Sample], faults: Counter[str]
) -> tuple[list[Override], list[Sample]]:
    """Separate a pump's rates from injections, which diary apps write as basal of no duration."""
    rates, injections = [], []
    for sample in sorted(samples):
        hours = (sample.end_s - sample.start_s) / HOUR_S
        if sample.amount >= MAX_BASAL_U_PER_H * hours:
            injections.append(sample)
        else:
            rates.append(Override(sample.start_s, sample.end_s, sample.amount / hours))
    faults["basal records that another interrupts, left out from there on"] = sum(
        earlier.end_s > later.start_s + SAME_TIME_S for earlier, later in pairwise(rates)
    )
    return rates, injections


@lru_cache(maxsize=256)
def _zone_named(name: str) -> tzinfo | None:
    if match := FIXED_OFFSET_ZONE.fullmatch(name):
        sign, hours, minutes = match.groups()
        offset = timedelta(hours=int(hours), minutes=int(minutes or 0))
        return timezone(offset if sign == "+" else -offset)
    try:
        return ZoneInfo(name)
    except (KeyError, OSError, ValueError):
        return None


def _offsets_min(readings: list[Sample], zones: dict[float, tzinfo]) -> list[tuple[float, float]]:
    """Return each reading's time and UTC offset.

    Only some apps name the zone, so a reading takes the one that was last named. The person may
    have moved since, so a zone named long ago holds only if the export could have been made there.
    """
    if not zones:
        return [(reading.start_s, reading.export_offset_min) for reading in readings]
    naming_times_s, offsets = sorted(zones), []
    for reading in readings:
        named_at_s = naming_times_s[max(bisect_right(naming_times_s, reading.start_s) - 1, 0)]
        zone = zones[named_at_s]
        if abs(reading.start_s - named_at_s) <= RECENT_ZONE_S or _fits_export_offset(zone, reading):
            offsets.append((reading.start_s, _offset_min(zone, reading.start_s)))
        else:
            offsets.append((reading.start_s, reading.export_offset_min))
    return offsets


def _fits_export_offset(zone: tzinfo, sample: Sample) -> bool:
    """Return whether a zone has the export's UTC offset in some season of the year."""
    return any(
        _offset_min(zone, sample.start_s + season * SEASON_S) == sample.export_offset_min
        for season in range(4)
    )


def _offset_min(zone: tzinfo, time_s: float) -> float:
    return (datetime.fromtimestamp(time_s, zone).utcoffset() or timedelta()) / timedelta(minutes=1)
