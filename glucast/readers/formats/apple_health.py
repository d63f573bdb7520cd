"""Apple Health's export, zipped or not. It can be gigabytes of steps and pulses, so it is streamed.

Records are found by pattern, since some phones write a DTD that no XML parser accepts.
"""

import re
import zipfile
from collections import Counter, defaultdict
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from datetime import datetime
from itertools import pairwise
from pathlib import Path
from typing import IO, NamedTuple

from glucast.errors import InputError
from glucast.read_options import ReadOptions
from glucast.readers.assembly.basal import Override, overridden
from glucast.readers.log import Log, counted, no_events
from glucast.readers.parsing.containers import DAMAGE, member_names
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
PAIR = re.compile(r'key="(\w+)"\s+value="([^"]*)"|(\w+)="([^"]*)"')
BLOCK_BYTES, MOST_BYTES = 2**22, 20 * 2**30
SAME_READING_S = 30
MOST_U_PER_H = 40


class Sample(NamedTuple):
    start_s: float
    end_s: float
    offset_min: float
    amount: float


def recognises(path: Path, options: ReadOptions) -> bool:
    with suppress(*DAMAGE), _opened(path) as stream:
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


def _records(path: Path, faults: Counter[str]) -> Iterator[tuple[str, dict[str, str]]]:
    """Each wanted record's type, with its attributes and metadata."""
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
                    end = ELEMENT.match(text, start)
                    pairs = PAIR.findall(end[0].decode(errors="replace") if end else "")
                    faults["records of other kinds, such as steps, left out"] -= 1
                    yield found[1].decode(), {a or c: b or d for a, b, c, d in pairs}
            if not block:
                faults["signs that the export was cut short"] = b"</HealthData>" not in text
                return


def _read(path: Path) -> Log:
    faults: Counter[str] = Counter()
    found: dict[str, dict[Sample, None]] = defaultdict(dict)
    units: Counter[Unit] = Counter()
    try:
        for kind, record in _records(path, faults):
            role = _role(kind, record)
            sample = _sample(record, lasts=role == "basal")
            if kind == "BloodGlucose":
                units["mmol/L" if record.get("unit", "").startswith("mmol") else "mg/dL"] += 1
            if sample is None:
                faults["records with no time or amount, left out"] += 1
            elif role.endswith("left out"):
                faults[role] += 1
            elif sample in found[role]:  # From two apps, or from inside a Correlation.
                faults["duplicate records, left out"] += 1
            else:
                found[role][sample] = None
    except DAMAGE:
        raise InputError(f"{path}: is damaged or cut short. Export it again") from None

    readings: list[Sample] = []
    for sample in sorted(found["glucose"]):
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
        utc_offset_min=series([(own.start_s, own.offset_min) for own in readings] or [(0, 0)]),
        zoned=True,
        unit=commonest_unit(units.items()),
        warnings=counted(faults),
    )


def _role(kind: str, record: dict[str, str]) -> str:
    if kind == "BloodGlucose":
        return (
            "typed-in glucose values, left out"
            if record.get("HKWasUserEntered") == "1"
            else "glucose"
        )
    if kind == "InsulinDelivery":
        reasons = {"1": "basal", "2": "bolus"}
        return reasons.get(
            record.get("HKInsulinDeliveryReason", ""), "insulin of no known kind, left out"
        )
    return "carbs"


def _sample(record: dict[str, str], lasts: bool) -> Sample | None:
    amount, unit = number(record.get("value")), record.get("unit", "")
    amount *= MGDL_PER_MMOL if unit.startswith("mmol") else 0.001 if unit == "mg" else 1
    try:
        start, end = (
            datetime.fromisoformat(record[key].replace(" ", "T", 1).replace(" ", ""))
            for key in ("startDate", "endDate")
        )
    except (KeyError, ValueError):
        return None
    if (offset := start.utcoffset()) is None or not amount >= 0:
        return None
    return Sample(
        start.timestamp(),
        (end if lasts else start).timestamp(),
        offset.total_seconds() / 60,
        amount,
    )
