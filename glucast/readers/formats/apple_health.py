"""Apple Health's export, zipped or not. It can be gigabytes of steps and pulses, so it is streamed.

Records are found by pattern, since some phones write a DTD that no XML parser accepts.
"""

import re
import zipfile
from bisect import bisect_right
from collections import Counter, defaultdict
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from datetime import datetime, timedelta, timezone, tzinfo
from functools import lru_cache
from itertools import compress, pairwise
from pathlib import Path
from typing import IO, NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from glucast.errors import InputError
from glucast.read_options import ReadOptions
from glucast.readers.assembly.basal import Override, overridden
from glucast.readers.log import Log, counted, no_events
from glucast.readers.parsing.containers import ARCHIVE_ERRORS, member_names
from glucast.readers.parsing.device_codes import decode_readings
from glucast.readers.parsing.glucose import commonest_unit
from glucast.readers.parsing.json_records import number, series
from glucast.recording import MGDL_PER_MMOL
from glucast.units import Unit

NAME = "apple-health"
ROOT = re.compile(rb"<!DOCTYPE HealthData|<HealthData\b")
WANTED = re.compile(
    rb'"HKQuantityTypeIdentifier(BloodGlucose|InsulinDelivery|DietaryCarbohydrates)"'
)
ELEMENT = re.compile(rb'<Record(?:[^">]|"[^"]*")*+>(?:\s*<MetadataEntry(?:[^">]|"[^"]*")*+>)*')
TAG = re.compile(r'<\w+((?:[^">]|"[^"]*")*+)>')
ATTRIBUTE = re.compile(r'([^\s="]+)\s*=\s*"([^"]*)"')
FIXED_ZONE = re.compile(r"(?:GMT|UTC)([+-])(0?\d|1[0-4]):?([0-5]\d)?")
BLOCK_BYTES, MOST_BYTES = 2**22, 20 * 2**30
SAME_READING_S = 30
MOST_U_PER_H = 40
SAME_PLACE_S, SEASON_S = 7 * 86_400, 91 * 86_400


class Record(NamedTuple):
    """An app may give its metadata any key, so those are kept apart from the attributes."""

    kind: str
    attributes: dict[str, str]
    metadata: dict[str, str]


class Sample(NamedTuple):
    start_s: float
    end_s: float
    offset_min: float
    """As written: the offset of the day of export, whenever the sample was taken."""
    amount: float


def recognises(path: Path, options: ReadOptions) -> bool:
    with suppress(*ARCHIVE_ERRORS), _opened(path) as stream:
        return stream is not None
    return False


def read(paths: list[Path], options: ReadOptions) -> list[Log]:
    return [_read(path) for path in paths]


@contextmanager
def _opened(path: Path) -> Iterator[IO[bytes] | None]:
    """The XML is known by its root, since its name may be translated."""
    with ExitStack() as stack:
        streams: Iterator[IO[bytes]] = iter([stack.enter_context(path.open("rb"))])
        if names := [name for name in member_names(path) if name.lower().endswith(".xml")]:
            archive = stack.enter_context(zipfile.ZipFile(path))
            streams = (stack.enter_context(archive.open(name)) for name in names[:20])
        stream = next((own for own in streams if ROOT.search(own.read(4096))), None)
        if stream:
            stream.seek(0)
        yield stream


def _records(path: Path, faults: Counter[str]) -> Iterator[Record]:
    rest, size = b"", 0
    with _opened(path) as stream:
        assert stream is not None
        while True:
            block = stream.read(BLOCK_BYTES)
            if (size := size + len(block)) > MOST_BYTES:
                raise InputError(f"{path}: unpacks to over {MOST_BYTES >> 30} GB")
            text = rest + block
            # The last record may go on in the next block.
            cut = max(text.rfind(b"<Record"), len(text) - BLOCK_BYTES) if block else len(text)
            text, rest = text[: max(cut, 0)], text[max(cut, 0) :]
            faults["records of other kinds, such as steps, left out"] += text.count(b"<Record")
            for found in WANTED.finditer(text):
                start = text.rfind(b"<", 0, found.start())
                if text.startswith(b"<Record", start):
                    element = ELEMENT.match(text, start)
                    faults["records of other kinds, such as steps, left out"] -= 1
                    yield _record(found[1].decode(), element[0] if element else b"")
            if not block:
                faults["signs that the export was cut short"] = b"</HealthData>" not in text
                return


def _record(kind: str, element: bytes) -> Record:
    tags = TAG.findall(element.decode(errors="replace")) or [""]
    attributes, *entries = (dict(ATTRIBUTE.findall(tag)) for tag in tags)
    metadata = {entry.get("key", ""): entry.get("value", "") for entry in entries}
    return Record(kind, attributes, metadata)


def _read(path: Path) -> Log:
    faults: Counter[str] = Counter()
    found: dict[str, dict[Sample, str]] = defaultdict(dict)  # With the app that wrote each.
    units: Counter[Unit] = Counter()
    zones: dict[float, tzinfo] = {}
    try:
        for record in _records(path, faults):
            role = _role(record)
            sample = _sample(record.attributes, lasts=role == "basal")
            if role == "glucose":
                in_mmol = record.attributes.get("unit", "").startswith("mmol")
                units["mmol/L" if in_mmol else "mg/dL"] += 1
            if sample and (zone_name := record.metadata.get("HKTimeZone")):
                if zone := _zone(zone_name):
                    zones[sample.start_s] = zone
                else:
                    faults["records whose time zone has no known name"] += 1
            if sample is None:
                faults["records with no time or amount, left out"] += 1
            elif role.endswith("left out"):
                faults[role] += 1
            elif sample in found[role]:  # From two apps, or from inside a Correlation.
                faults["duplicate records, left out"] += 1
            else:
                found[role][sample] = record.attributes.get("sourceName", "")
    except ARCHIVE_ERRORS:
        raise InputError(f"{path}: is damaged or cut short. Export it again") from None

    readings: list[Sample] = []
    glucose, censored = _decoded(found["glucose"], faults)
    for sample in sorted(glucose):
        if readings and sample.start_s - readings[-1].start_s <= SAME_READING_S:
            faults["duplicate records, left out"] += 1
        else:
            readings.append(sample)
    injected, rates = [], []
    for own in sorted(found["basal"]):
        hours = (own.end_s - own.start_s) / 3600
        # Diary apps write a long-acting injection as basal that takes no time.
        if own.amount >= MOST_U_PER_H * hours:
            injected.append(own)
        else:
            rates.append(Override(own.start_s, own.end_s, own.amount / hours))
    faults["basal records that another interrupts, left out from there on"] = sum(
        earlier.end_s > later.start_s + SAME_READING_S for earlier, later in pairwise(rates)
    )
    return Log(
        path.stem,
        path,
        NAME,
        readings_mgdl=series([(own.start_s, own.amount) for own in readings]),
        basal_u_per_h=overridden(no_events(), rates),
        bolus_u=series([(own.start_s, own.amount) for own in found["bolus"]]),
        long_acting_u=series([(own.start_s, own.amount) for own in injected]),
        carbs_g=series([(own.start_s, own.amount) for own in found["carbs"]]),
        utc_offset_min=series(_offsets_min(readings, zones) or [(0, 0)]),
        censored=series([(sample.start_s, 0) for sample in readings if sample in censored]).index,
        zoned=True,
        unit=commonest_unit(units.items()),
        warnings=counted(faults),
    )


def _decoded(apps: dict[Sample, str], faults: Counter[str]) -> tuple[list[Sample], set[Sample]]:
    """The samples that are readings, and those of them that were past the sensor's range."""
    times_s = np.array([sample.start_s for sample in apps])
    values = np.array([sample.amount for sample in apps])
    decoded = decode_readings(times_s, values, list(apps.values()))
    faults.update(decoded.counts)
    samples = [
        sample._replace(amount=value)
        for sample, value in zip(apps, decoded.glucose_mgdl.tolist(), strict=True)
    ]
    readings = compress(samples, np.isfinite(decoded.glucose_mgdl))
    return list(readings), set(compress(samples, decoded.censored))


@lru_cache(maxsize=256)
def _zone(name: str) -> tzinfo | None:
    if fixed := FIXED_ZONE.fullmatch(name):
        offset = timedelta(hours=int(fixed[2]), minutes=int(fixed[3] or 0))
        return timezone(offset if fixed[1] == "+" else -offset)
    with suppress(KeyError, OSError, ValueError):
        return ZoneInfo(name)
    return None


def _offsets_min(readings: list[Sample], zones: dict[float, tzinfo]) -> list[tuple[float, float]]:
    """Only some apps name the zone, so a reading takes the one that was last named.

    One named long ago holds only if the export could have been made there: the person may have
    moved since.
    """
    if not zones:
        return [(sample.start_s, sample.offset_min) for sample in readings]
    named_s, offsets = sorted(zones), []
    for sample in readings:
        last_s = named_s[max(bisect_right(named_s, sample.start_s) - 1, 0)]
        offset_min = _offset_min(zones[last_s], sample.start_s)
        if abs(sample.start_s - last_s) > SAME_PLACE_S:
            seasons_s = (sample.start_s + season * SEASON_S for season in range(4))
            if all(_offset_min(zones[last_s], at_s) != sample.offset_min for at_s in seasons_s):
                offset_min = sample.offset_min
        offsets.append((sample.start_s, offset_min))
    return offsets


def _offset_min(zone: tzinfo, time_s: float) -> float:
    return (datetime.fromtimestamp(time_s, zone).utcoffset() or timedelta()) / timedelta(minutes=1)


def _role(record: Record) -> str:
    if record.kind == "BloodGlucose":
        typed_in = record.metadata.get("HKWasUserEntered") == "1"
        return "typed-in glucose values, left out" if typed_in else "glucose"
    if record.kind == "InsulinDelivery":
        reason = record.metadata.get("HKInsulinDeliveryReason", "")
        return {"1": "basal", "2": "bolus"}.get(reason, "insulin of no known kind, left out")
    return "carbs"


def _sample(attributes: dict[str, str], lasts: bool) -> Sample | None:
    amount, unit = number(attributes.get("value")), attributes.get("unit", "")
    amount *= MGDL_PER_MMOL if unit.startswith("mmol") else 0.001 if unit == "mg" else 1
    try:
        start, end = (
            datetime.fromisoformat(attributes[key].replace(" ", "T", 1).replace(" ", ""))
            for key in ("startDate", "endDate")
        )
    except (KeyError, ValueError):
        return None
    if (offset := start.utcoffset()) is None or not amount >= 0 or not 1 < start.year < 9998:
        return None
    return Sample(
        start.timestamp(),
        (end if lasts else start).timestamp(),
        offset.total_seconds() / 60,
        amount,
    )
