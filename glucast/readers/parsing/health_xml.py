"""Stream the glucose, insulin and carbohydrate records out of Apple Health's XML.

An export can be gigabytes of steps and pulses, so it is read a block at a time. Records are found
by pattern, since some phones write a DTD that no XML parser accepts.
"""

import re
import zipfile
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, NamedTuple

from glucast.errors import InputError
from glucast.readers.parsing.containers import ARCHIVE_ERRORS, member_names

ROOT_ELEMENT = re.compile(rb"<!DOCTYPE HealthData|<HealthData\b")
WANTED_TYPE = re.compile(
    rb'"HKQuantityTypeIdentifier(BloodGlucose|InsulinDelivery|DietaryCarbohydrates)"'
)
RECORD_WITH_METADATA = re.compile(
    rb'<Record(?:[^">]|"[^"]*")*+>(?:\s*<MetadataEntry(?:[^">]|"[^"]*")*+>)*'
)
TAG = re.compile(r'<\w+((?:[^">]|"[^"]*")*+)>')
ATTRIBUTE = re.compile(r'([^\s="]+)\s*=\s*"([^"]*)"')
BLOCK_BYTES = 2**22
MAX_EXPORT_BYTES = 20 * 2**30
MAX_XML_FILES_SEARCHED = 20
OTHER_RECORDS = "records of other kinds, such as steps, left out"


class HealthRecord(NamedTuple):
    """One record's text. An app may give its metadata any key, so those are kept apart."""

    type: str
    attributes: dict[str, str]
    metadata: dict[str, str]


def is_health_export(path: Path) -> bool:
    """Return whether a file is Apple Health's XML, or a zip that holds it."""
    try:
        with _open_xml(path) as stream:
            return stream is not None
    except ARCHIVE_ERRORS:
        return False


def health_records(path: Path, faults: Counter[str]) -> Iterator[HealthRecord]:
    """Yield the records of the wanted types, and count the others in `faults`."""
    block = b""
    for block in _blocks_of_whole_records(path):
        faults[OTHER_RECORDS] += block.count(b"<Record")
        for type_match in WANTED_TYPE.finditer(block):
            start = block.rfind(b"<", 0, type_match.start())
            if block.startswith(b"<Record", start):
                faults[OTHER_RECORDS] -= 1
                element = RECORD_WITH_METADATA.match(block, start)
                yield _parse_record(type_match[1].decode(), element[0] if element else b"")
    if b"</HealthData>" not in block:
        faults["signs that the export was cut short"] = 1


@contextmanager
def _open_xml(path: Path) -> Iterator[IO[bytes] | None]:
    """Open the export's XML, which is known by its root element, as its name may be translated."""
    xml_names = [name for name in member_names(path) if name.lower().endswith(".xml")]
    if not xml_names:
        with path.open("rb") as file:
            yield file if _has_root_element(file) else None
        return
    with zipfile.ZipFile(path) as archive:
        for name in xml_names[:MAX_XML_FILES_SEARCHED]:
            with archive.open(name) as member:
                if _has_root_element(member):
                    yield member
                    return
        yield None


def _has_root_element(stream: IO[bytes]) -> bool:
    start = stream.read(4096)
    stream.seek(0)
    return ROOT_ELEMENT.search(start) is not None


def _blocks_of_whole_records(path: Path) -> Iterator[bytes]:
    """Yield the XML in blocks that each end just before a record."""
    leftover, size_bytes = b"", 0
    try:
        with _open_xml(path) as stream:
            assert stream is not None
            while block := stream.read(BLOCK_BYTES):
                size_bytes += len(block)
                if size_bytes > MAX_EXPORT_BYTES:
                    raise InputError(f"{path}: unpacks to over {MAX_EXPORT_BYTES >> 30} GB")
                text = leftover + block
                # The last record may go on in the next block. At most a block is held back for it.
                cut = max(text.rfind(b"<Record"), len(text) - BLOCK_BYTES, 0)
                leftover = text[cut:]
                yield text[:cut]
    except ARCHIVE_ERRORS:
        raise InputError(f"{path}: is damaged or cut short. Export it again") from None
    yield leftover


def _parse_record(record_type: str, element: bytes) -> HealthRecord:
    tags = TAG.findall(element.decode(errors="replace")) or [""]
    attributes, *entries = (dict(ATTRIBUTE.findall(tag)) for tag in tags)
    metadata = {entry.get("key", ""): entry.get("value", "") for entry in entries}
    return HealthRecord(record_type, attributes, metadata)
